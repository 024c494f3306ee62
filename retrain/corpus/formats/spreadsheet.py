"""Rows of cells, as spreadsheets save them."""

import csv
from collections import deque
from collections.abc import Iterator
from itertools import islice

_MOST_LINES = 20
"""In one quoted cell. A quote that is not closed by then is taken for an ordinary character."""


def _parsed(lines: list[str], delimiter: str) -> list[str] | None:
    try:
        return next(
            csv.reader([f"{line}\n" for line in lines], delimiter=delimiter, strict=True, skipinitialspace=True)
        )
    except csv.Error:
        return None


def split_row(line: str, delimiter: str) -> list[str]:
    """Return the cells of a row that stands on one line."""
    return (_parsed([line], delimiter) if '"' in line else None) or line.split(delimiter)


def rows_of(lines: Iterator[str], delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """Yield the first line and the cells of each row. A quoted cell may run over several lines."""
    numbered = enumerate(lines, 1)
    ahead: deque[tuple[int, str]] = deque()
    while entry := ahead.popleft() if ahead else next(numbered, None):
        number, line = entry
        cells = None
        if line.count('"') % 2 and _parsed([line], delimiter) is None:
            ahead.extend(islice(numbered, _MOST_LINES - len(ahead)))
            closing = next((count for count, (_, each) in enumerate(ahead, 1) if each.count('"') % 2), 0)
            cells = _parsed([line, *(each for _, each in islice(ahead, closing))], delimiter)
            for _ in range(closing if cells else 0):
                ahead.popleft()
        yield number, cells or split_row(line, delimiter)
