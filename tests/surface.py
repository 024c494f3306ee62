"""All that a program can name in retrain. Run it to record a release: python tests/surface.py > FILE"""

import dataclasses
import inspect
import json

import click

import retrain
from retrain.cli.main import cli

_CONSTRUCTED = ("Corpus", "Extraction", "LinkFile", "Outputs", "Resources", "Table", "Training", "Parameters")
"""The classes that programs construct. Only retrain constructs the others."""


def commands(group=cli, prefix=""):
    for name, command in group.commands.items():
        yield from commands(command, f"{name} ") if isinstance(command, click.Group) else [(prefix + name, command)]


def _plain(value):
    return value if isinstance(value, str | int | float) else None


def _options(command):
    for position, each in enumerate(command.params):
        form = "flag" if getattr(each, "is_flag", False) else f"{each.nargs} values" + " repeated" * each.multiple
        for name in (*each.opts, *each.secondary_opts) if isinstance(each, click.Option) else [f"#{position}"]:
            yield f"{name} takes {form}" + " required" * each.required
            yield from [f"{name} defaults to {each.default}"] * bool(_plain(each.default))
            yield from (f"{name} {choice}" for choice in getattr(each.type, "choices", ()))


def _parameters(function):
    for position, each in enumerate(inspect.signature(function).parameters.values()):
        place = "keyword" if each.kind is each.KEYWORD_ONLY else f"at {position}"
        yield f"({each.name}) {place}, " + ("required" if each.default is each.empty else f"default {each.default!r}")


def _members(value):
    if inspect.isfunction(value):
        yield from _parameters(value)
    elif inspect.isclass(value) and not issubclass(value, Exception):
        fields = [field.name for field in dataclasses.fields(value)] if dataclasses.is_dataclass(value) else []
        if value.__name__.endswith(_CONSTRUCTED):
            yield from _parameters(value)
        for name in sorted({*fields, *dir(value)}):
            if not name.startswith("_"):
                yield f".{name}"
                if inspect.isroutine(member := getattr(value, name, None)):
                    yield from (f".{name}{line}" for line in _parameters(member))


def surface():
    """By command or public name: facts about it, each as a line."""
    found = {f"retrain {name}": list(_options(command)) for name, command in commands()}
    return found | {name: list(_members(getattr(retrain, name))) for name in retrain.__all__}


if __name__ == "__main__":
    print(json.dumps(surface(), indent=1))
