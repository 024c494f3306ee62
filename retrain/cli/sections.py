"""Help that lists a command's options under headings."""

from collections.abc import Callable
from functools import partial
from typing import Any

import click

_HEADINGS: dict[click.Parameter, str] = {}


def section(heading: str, *options: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """Add options to a command, under this heading unless they have one."""

    def decorate(function: Any) -> Any:
        before = len(getattr(function, "__click_params__", ()))
        for option in reversed(options):
            function = option(function)
        for parameter in function.__click_params__[before:]:
            _HEADINGS.setdefault(parameter, heading)
        return function

    return decorate


class Command(click.Command):
    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        sections: dict[str, list[tuple[str, str]]] = {"Options": []}
        for parameter in self.get_params(ctx):
            if row := parameter.get_help_record(ctx):
                sections.setdefault(_HEADINGS.get(parameter, "Options"), []).append(row)
        for heading, rows in sections.items():
            with formatter.section(heading):
                formatter.write_dl(rows)


command = partial(click.command, cls=Command)
