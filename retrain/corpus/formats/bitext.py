"""Files with both sides of a pair on one line, perhaps among other columns."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from retrain.base.errors import RetrainError, excerpt
from retrain.corpus.formats.plain_text import BARS, UNSPLIT
from retrain.corpus.formats.spreadsheet import rows_of, split_row
from retrain.corpus.lines import OVERSIZE

DELIMITERS = {"bars": "|||", "tabs": "\t", "csv": ",", "semicolons": ";"}
"""By format."""
_BARS_BEFORE_TREE = re.compile(r"(?<![^ \t])\|\|\|(?=[ \t]+\([^ \t]*[ \t]*\()")
_QUOTED = re.compile(r'"((?:[^"]|"")*)"')


def _split_at_bars(line: str) -> list[str]:
    cells = BARS.split(line)
    if len(cells) == 1:
        return line.split("|||")
    return _BARS_BEFORE_TREE.split(line) if len(cells) > 2 and _BARS_BEFORE_TREE.search(line) else cells


def _split_at_tabs(line: str) -> list[str]:
    """Undo a spreadsheet's quotes only where they show themselves, since text has quotes of its own."""
    cells = line.split("\t")
    if '"' not in line:
        return cells
    quoted = [_QUOTED.fullmatch(cell) for cell in cells]
    is_all_quoted = all(match and match[1] == match[1].strip(" ") for match in quoted)
    return [
        match[1].replace('""', '"') if match and (is_all_quoted or '""' in match[1]) else cell
        for cell, match in zip(cells, quoted, strict=True)
    ]


def split_line(line: str, format_name: str) -> list[str]:
    if format_name == "bars":
        return _split_at_bars(line)
    return _split_at_tabs(line) if format_name == "tabs" else split_row(line, DELIMITERS[format_name])


def rows_in(lines: Iterator[str], format_name: str) -> Iterator[list[str]]:
    if format_name in ("bars", "tabs"):
        return (split_line(line, format_name) for line in lines)
    return (cells for _, cells in rows_of(lines, DELIMITERS[format_name]))


def named_columns(cells: Sequence[str], columns: Sequence[int | str]) -> tuple[int, int] | None:
    """Return the places of two columns, from 0, or None if one is a name that this row does not have."""
    names = [cell.strip().casefold() for cell in cells]
    if not all(isinstance(column, int) or column.strip().casefold() in names for column in columns):
        return None
    source, target = (each - 1 if isinstance(each, int) else names.index(each.strip().casefold()) for each in columns)
    return source, target


def missing_columns(name: str, columns: Sequence[int | str], first_line: str) -> RetrainError:
    cause = (
        f"no header row has the columns {columns[0]!r} and {columns[1]!r}, and the file starts {excerpt(first_line)}"
    )
    return RetrainError(f"{name}: {cause}; give --columns the names in its header, or numbers from 1")


class RowLayout(NamedTuple):
    """Where the two sides stand in a row."""

    format: str
    columns: tuple[int, int] | None
    """From 0. Without them, a row must have just two cells."""

    def sides(self, cells: Sequence[str]) -> tuple[str, str]:
        """Return the source and the target. For a row that lacks them, the source is UNSPLIT and the cause."""
        if len(cells) == 1 and cells[0] in ("", OVERSIZE):
            return cells[0], cells[0]
        source, target = self.columns or (0, 1)
        separator = "tab" if self.format == "tabs" else DELIMITERS[self.format]
        if self.columns is None and len(cells) > 2 and (self.format == "bars" or any(cells[2:])):
            cause = f"the separator {separator} occurs {len(cells) - 1} times"
            return f"{UNSPLIT}{cause}; name the two sides with --columns, as in --columns 2,3", ""
        if len(cells) == 1:
            return f"{UNSPLIT}the line has no {separator} between two sides; correct or remove it", ""
        if len(cells) <= max(source, target):
            return f"{UNSPLIT}the line has only {len(cells)} columns; correct it, or check --columns", ""
        return cells[source].replace("\n", " ").strip(" \t"), cells[target].replace("\n", " ").strip(" \t")
