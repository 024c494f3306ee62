"""What the site adds to the pages: the references, generated from the source, and equations as MathML."""

import html
import re
from collections.abc import Iterator
from dataclasses import fields

import click
from latex2mathml.converter import convert

import retrain
from retrain.cli.main import cli
from retrain.models.parameters import AUTO, allowed_values


def _text(text: str) -> str:
    """Make help text safe for Markdown. What stands in backticks stays as it is."""
    parts = re.split(r"(`[^`]*`)", " ".join(text.split()))
    parts[::2] = [re.sub(r"([][*_])", r"\\\1", html.escape(part, quote=False)) for part in parts[::2]]
    return "".join(parts)


def _commands(group: click.Group = cli, prefix: str = "retrain") -> Iterator[str]:
    for name, command in group.commands.items():
        if isinstance(command, click.Group):
            yield from _commands(command, f"{prefix} {name}")
            continue
        context = click.Context(command)
        usage = " ".join([prefix, name, *command.collect_usage_pieces(context)])
        yield from (f"## {prefix} {name}", _text(command.help or ""), f"```text\n{usage}\n```")
        for heading, rows in command.option_rows(context).items():
            yield f"**{heading}**"
            yield from (f"`{option}`\n:   {_text(meaning)}" for option, meaning in rows)


def _parameters() -> Iterator[str]:
    for table in fields(retrain.Parameters):
        record = type(table.default)
        yield from (f"## `[{table.name}]`", f"{record.__doc__} In Python, this is `retrain.{record.__name__}`.")
        for parameter in fields(record):
            default = AUTO if parameter.default is None else parameter.default
            meaning = _text(f"{parameter.metadata['meaning']} It takes {allowed_values(parameter)}.")
            yield f"`{parameter.name}` (default: {default})\n:   {meaning}"


def _api() -> Iterator[str]:
    for heading, is_class in (("Functions", False), ("Classes", True)):
        yield f"## {heading}"
        for name in retrain.__all__:
            if not name.startswith("_") and name[0].isupper() == is_class:
                yield f"::: retrain.{name}\n    options:\n      heading_level: 3"


_REFERENCES = {"commands": _commands, "parameters": _parameters, "api": _api}


def on_page_markdown(markdown: str, **_: object) -> str:
    markdown = re.sub(r"<!-- generated: (\w+) -->", lambda found: "\n\n".join(_REFERENCES[found[1]]()), markdown)
    return re.sub(
        r"```math\n(.*?)```",
        lambda found: f'<div class="equation">{convert(found[1], display="block")}</div>',
        markdown,
        flags=re.DOTALL,
    )
