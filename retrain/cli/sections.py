"""Help that shows a command's usual options first, and all of them under headings on request."""

from collections.abc import Callable
from functools import partial
from typing import Any

import click

_HEADINGS: dict[click.Parameter, str] = {}
_SOURCE_FILES = ("--strings", "--bitext", "--example")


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


class AliasedOption(click.Option):
    """An option with further names, which work but which help does not show."""

    def get_help_record(self, ctx: click.Context) -> tuple[str, str] | None:
        row = super().get_help_record(ctx)
        return row and (f"{self.opts[0]} {self.metavar}", row[1])

    def get_error_hint(self, ctx: click.Context | None) -> str:
        return f"'{self.opts[0]}'"


def _show_all(ctx: click.Context, _option: click.Parameter, is_given: bool) -> None:
    if is_given and not ctx.resilient_parsing:
        ctx.meta[__name__] = True
        click.echo(ctx.get_help())
        ctx.exit()


class Command(click.Command):
    """`usual` lists the options that --help shows, in order. Without it, --help shows all."""

    def __init__(self, *arguments: Any, usual: str = "", **more: Any) -> None:
        super().__init__(*arguments, **more)
        self._usual = usual.split()
        self.params.append(
            click.Option(
                ["--help-all"],
                is_flag=True,
                is_eager=True,
                expose_value=False,
                hidden=not usual,
                callback=_show_all,
                help="Show every option and exit.",
            )
        )

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        """Where --source is a choice of sides, it names the source's file if it has another value."""
        choice = next((each.type for each in self.params if "--source" in each.opts), None)
        if isinstance(choice, click.Choice):
            args = list(args)
            has_file = any(each.partition("=")[0] in _SOURCE_FILES for each in args)
            for place, (name, equals, value) in enumerate(
                each.partition("=") for each in args[: len(args) * (not has_file)]
            ):
                if name == "--source" and (value or "".join(args[place + 1 : place + 2])) not in choice.choices:
                    args[place] = f"--strings{equals}{value}"
        return super().parse_args(ctx, args)

    def option_rows(self, ctx: click.Context) -> dict[str, list[tuple[str, str]]]:
        """Return the name and the help of every option, by heading."""
        sections: dict[str, list[tuple[str, str]]] = {}
        for parameter in self.get_params(ctx):
            if isinstance(parameter, click.Option) and (row := parameter.get_help_record(ctx)):
                sections.setdefault(_HEADINGS.get(parameter, "Options"), []).append(row)
        return sections

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        sections = self.option_rows(ctx)
        if self._usual and not ctx.meta.get(__name__):
            by_name = {name: parameter for parameter in self.params for name in parameter.opts}
            rows = (by_name[name].get_help_record(ctx) for name in (*self._usual, "--help-all"))
            sections = {"Usual options": [row for row in rows if row]}
        for heading, listed in sections.items():
            with formatter.section(heading):
                formatter.write_dl(listed)


command = partial(click.command, cls=Command)
