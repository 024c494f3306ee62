"""All the models' parameters as one record, and as a TOML file."""

import json
import re
import textwrap
import tomllib
from collections.abc import Collection, Iterator, Mapping
from dataclasses import asdict, dataclass, fields, replace
from difflib import get_close_matches
from typing import Any

from retrain.base.errors import RetrainError, error_at
from retrain.base.files.lines import name_of, read_lines
from retrain.base.files.output import PathLike
from retrain.models.parameters import (
    AUTO,
    ClassifierParameters,
    GuidedParameters,
    HmmParameters,
    MayKnightParameters,
    allowed_values,
)


@dataclass(frozen=True, kw_only=True)
class Parameters:
    """The parameters of every model. `str()` gives them as TOML with their meanings, as `retrain config` prints."""

    hmm: HmmParameters = HmmParameters()
    """Those of the HMM aligner."""
    guided: GuidedParameters = GuidedParameters()
    """Those of the default model of `realign`."""
    may_knight: MayKnightParameters = MayKnightParameters()
    """Those of the models `plain` and `size`."""
    classifier: ClassifierParameters = ClassifierParameters()
    """Those of the supervised link classifier."""

    def __post_init__(self) -> None:
        for table in fields(self):
            if not isinstance(getattr(self, table.name), type(table.default)):
                raise RetrainError(f"{table.name} must be a retrain.{type(table.default).__name__}")

    @classmethod
    def load(cls, path: PathLike) -> "Parameters":
        """Read a file of `--config`. What it leaves out keeps its default.

        Args:
            path: A TOML file with a table for each model.
        """
        lines = list(read_lines(path))
        try:
            return with_changes(tomllib.loads("\n".join(lines)))
        except (ValueError, RecursionError) as error:
            cause = error if isinstance(error, tomllib.TOMLDecodeError) else "a value is too long or too deep"
            raise RetrainError(
                f"{name_of(path)}: this is not TOML ({cause}); `retrain config` shows the form"
            ) from None
        except _BadEntryError as error:
            raise error_at(name_of(path), _line_of(error.keys, lines), str(error)) from None

    def __str__(self) -> str:
        return "\n".join(_toml_lines(self)).strip()


class _BadEntryError(RetrainError):
    def __init__(self, cause: str, *keys: str) -> None:
        super().__init__(cause)
        self.keys = keys


def _line_of(keys: tuple[str, ...], lines: list[str]) -> int:
    """Return the number of the line that has the last key, below those that have the others."""
    found = 0
    for key in keys:
        pattern = re.compile(rf"[^#]*\b{re.escape(key)}\b")
        found = next((number for number in range(found, len(lines)) if pattern.match(lines[number])), found)
    return found + 1


def _hint(name: str, known: Collection[str]) -> str:
    close = get_close_matches(name, known, 1)
    return f"did you mean {close[0]}?" if close else "`retrain config` lists them"


def with_changes(changes: Mapping[str, Any]) -> Parameters:
    """Return the defaults with these values, which are by table and then by name."""
    tables: dict[str, Any] = {table.name: table.default for table in fields(Parameters)}
    for table, values in changes.items():
        if not isinstance(values, Mapping):
            raise _BadEntryError(f"{table} stands outside any table; put it under a heading such as [hmm]", table)
        if table not in tables:
            raise _BadEntryError(f"[{table}] is no table of parameters; {_hint(table, tables)}", table)
        defaults = asdict(type(tables[table])())
        for name, value in values.items():
            if name not in defaults:
                raise _BadEntryError(f"[{table}] has no parameter {name}; {_hint(name, defaults)}", table, name)
            is_auto = value == AUTO and defaults[name] is None
            try:
                tables[table] = replace(tables[table], **{name: None if is_auto else value})
            except RetrainError as error:
                raise _BadEntryError(str(error), table, name) from None
    return Parameters(**tables)


def changes_of(parameters: Parameters) -> dict[str, dict[str, Any]]:
    """Return the values that differ from the defaults, as `with_changes` takes them."""
    defaults = asdict(Parameters())
    changes = {
        table: {name: value for name, value in values.items() if value != defaults[table][name]}
        for table, values in asdict(parameters).items()
    }
    return {table: values for table, values in changes.items() if values}


def _comment(text: str) -> list[str]:
    return textwrap.wrap(text.replace("`", ""), 100, initial_indent="# ", subsequent_indent="# ")


def _toml_lines(parameters: Parameters) -> Iterator[str]:
    for table in fields(parameters):
        record = getattr(parameters, table.name)
        yield from (*_comment(type(record).__doc__ or ""), f"[{table.name}]", "")
        for parameter in fields(record):
            value = getattr(record, parameter.name)
            allowed = allowed_values(parameter) + (f', or "{AUTO}"' if parameter.default is None else "")
            yield from _comment(f"{parameter.metadata['meaning']} It takes {allowed}.")
            yield from (f"{parameter.name} = {json.dumps(AUTO if value is None else value)}", "")
