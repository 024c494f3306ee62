"""Rows of cells, as spreadsheets save them."""

import csv
from collections.abc import Iterable, Iterator


def whole_rows(lines: Iterable[str], delimiter: str) -> Iterator[tuple[int, str]]:
    """Yield the first line and the text of each row. Lines that are no valid CSV are a row each."""
    number, taken = 1, list[str]()

    def noted() -> Iterator[str]:
        for line in lines:
            taken.append(line)
            yield f"{line}\n"

    reader = csv.reader(noted(), delimiter=delimiter, strict=True, skipinitialspace=True)
    while True:
        try:
            if next(reader, None) is None:
                return
            yield number, "\n".join(taken)
        except csv.Error:
            yield from enumerate(taken, number)
        number += len(taken)
        taken.clear()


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
