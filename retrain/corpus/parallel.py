"""Walking several line-parallel files together."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import zip_longest
from typing import Any, NamedTuple

from retrain.base.errors import RetrainError


class Column(NamedTuple):
    name: str
    records: Iterable[Any]
    """Each has a `blank` attribute."""
    filler: Any = None
    """What follows the last record, in formats that do not write a trailing pair without links."""


def parallel_rows(columns: Sequence[Column], keep_blank_end: bool = False) -> Iterator[tuple[Any, ...]]:
    """Yield one record of each file per pair. Blank lines at the very end are not pairs, unless asked."""
    counts = [0] * len(columns)
    held: list[tuple[Any, ...]] = []
    short = uneven = False
    for number, found in enumerate(zip_longest(*(column.records for column in columns)), 1):
        blank = all(record is None or record.blank for record in found)
        for index, record in enumerate(found):
            if record is not None and not (blank and short):
                counts[index] = number
        if None in found:
            found = tuple(c.filler if r is None else r for c, r in zip(columns, found, strict=True))
            short = None in found
        uneven |= short and not blank
        if short:
            continue
        held.append(found)
        if keep_blank_end or not blank:
            yield from held
            held.clear()
    if uneven:
        bounded = [index for index, column in enumerate(columns) if column.filler is None]
        least, most = min(bounded, key=counts.__getitem__), counts.index(max(counts))
        raise RetrainError(
            f"{columns[least].name} is short: it has {counts[least]} sentences but {columns[most].name} has "
            f"{counts[most]}; every file needs one entry per pair, so look at line {counts[least] + 1} and before"
        )
