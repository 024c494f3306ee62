"""Rows of cells, as spreadsheets save them."""

import csv
from collections import deque
from collections.abc import Iterator
from itertools import islice

_MOST_LINES = 20
"""In one quoted cell. A quote that is not closed by then is taken for an ordinary character."""


def _parsed(lines: list[str], delimiter: str) -> list[str] | None:
    is_spaced = any(f'{delimiter} "' in line for line in lines)
    try:
        rows = csv.reader([f"{line}\n" for line in lines], delimiter=delimiter, strict=True, skipinitialspace=is_spaced)
        return next(rows)
    except csv.Error:
        return None


def split_row(text: str, delimiter: str) -> list[str]:
    """Return the cells of one row."""
    return (_parsed(text.split("\n"), delimiter) if '"' in text else None) or text.split(delimiter)


def whole_rows(lines: Iterator[str], delimiter: str) -> Iterator[tuple[int, str]]:
    """Yield the first line and the text of each row. A quoted cell may run over several lines."""
    numbered = enumerate(lines, 1)
    ahead: deque[tuple[int, str]] = deque()
    while entry := ahead.popleft() if ahead else next(numbered, None):
        number, line = entry
        if line.count('"') % 2 and _parsed([line], delimiter) is None:
            ahead.extend(islice(numbered, _MOST_LINES - len(ahead)))
            closing = next((count for count, (_, each) in enumerate(ahead, 1) if each.count('"') % 2), 0)
            if _parsed([line, *(each for _, each in islice(ahead, closing))], delimiter):
                line = "\n".join([line, *(ahead.popleft()[1] for _ in range(closing))])
        yield number, line


def rows_of(lines: Iterator[str], delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """Yield the first line and the cells of each row."""
    return ((number, split_row(text, delimiter)) for number, text in whole_rows(lines, delimiter))
