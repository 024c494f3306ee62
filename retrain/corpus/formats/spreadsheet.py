"""Rows of cells, as spreadsheets save them."""

import csv
from collections import deque
from collections.abc import Iterable, Iterator
from itertools import islice

_MOST_LINES = 20
"""In one quoted cell. `csv` by itself would let a stray quote swallow all the rows up to the next one."""


def _is_one_row(lines: list[str], delimiter: str) -> bool:
    try:
        rows = csv.reader([f"{line}\n" for line in lines], delimiter=delimiter, strict=True, skipinitialspace=True)
        return len(list(rows)) == 1
    except csv.Error:
        return False


def whole_rows(lines: Iterable[str], delimiter: str) -> Iterator[tuple[int, str]]:
    """Yield the first line and the text of each row. A quote that is alone in its cell is a word."""
    numbered, ahead = enumerate(lines, 1), deque[tuple[int, str]]()
    while entry := ahead.popleft() if ahead else next(numbered, None):
        number, line = entry
        if line.count('"') % 2 and '"' not in line.split(delimiter) and not _is_one_row([line], delimiter):
            ahead.extend(islice(numbered, _MOST_LINES - len(ahead)))
            closing = next((count for count, (_, each) in enumerate(ahead, 1) if each.count('"') % 2), 0)
            if _is_one_row([line, *(each for _, each in islice(ahead, closing))], delimiter):
                line = "\n".join([line, *(ahead.popleft()[1] for _ in range(closing))])
        yield number, line


def split_row(text: str, delimiter: str) -> list[str]:
    """Return the cells of one row. If it is no valid CSV, its quotes are characters like any other."""
    try:
        return next(
            csv.reader([text], delimiter=delimiter, strict=True, skipinitialspace=f'{delimiter} "' in text)
        ) or [""]
    except csv.Error:
        return text.split(delimiter)


def rows_of(lines: Iterable[str], delimiter: str) -> Iterator[tuple[int, list[str]]]:
    return ((number, split_row(text, delimiter)) for number, text in whole_rows(lines, delimiter))
