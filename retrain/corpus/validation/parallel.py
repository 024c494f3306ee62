"""Walking several line-parallel files together."""

from array import array
from collections.abc import Iterable, Iterator, Sequence
from itertools import zip_longest
from typing import Any, NamedTuple

import numpy as np

from retrain.base.arrays.ragged import Array
from retrain.base.errors import RetrainError
from retrain.corpus.validation.ids import IdCheck

_FEWEST_TO_TELL, _MOST_SHIFTS = 8, 32
_MOST_SIZES = 10**7
"""The lengths of so many sentences are kept, to tell where files drift apart."""


class Column(NamedTuple):
    name: str
    records: Iterable[Any]
    """Each has a `blank` attribute, and a `size` that grows with the sentence's length."""
    filler: Any = None
    """What follows the last record, in formats that do not write a trailing pair without links."""


def parallel_rows(
    columns: Sequence[Column], keep_blank_end: bool = False, ids: IdCheck | None = None
) -> Iterator[tuple[Any, ...]]:
    """Yield one record of each file per pair. Blank lines at the very end are not pairs, unless asked."""
    counts = [0] * len(columns)
    sizes = [array("i") for _ in columns]
    held: list[tuple[Any, ...]] = []
    short = uneven = False
    for number, found in enumerate(zip_longest(*(column.records for column in columns)), 1):
        # Most rows are settled by their first record.
        blank = (found[0] is None or found[0].blank) and all(record is None or record.blank for record in found)
        for index, record in enumerate(found):
            if record is not None and not (blank and short):
                counts[index] = number
                if number <= _MOST_SIZES:
                    sizes[index].append(record.size)
        if None in found:
            found = tuple(c.filler if r is None else r for c, r in zip(columns, found, strict=True))
            short = None in found
        uneven |= short and not blank
        if short:
            continue
        if ids:
            ids.add(found)
        held.append(found)
        if keep_blank_end or not blank:
            yield from held
            held.clear()
    if uneven:
        bounded = [index for index, column in enumerate(columns) if column.filler is None]
        least = min(bounded, key=counts.__getitem__)
        most = counts.index(max(counts))
        pair = drift(np.array(sizes[least]), np.array(sizes[most])) if counts[most] <= _MOST_SIZES else None
        advice = f"look at line {counts[least] + 1} and before"
        if pair is not None:
            advice = f"look near line {pair + 1} (in sentences), where they drift apart"
        raise RetrainError(
            f"{columns[least].name} is short: it has {counts[least]} sentences but {columns[most].name} has "
            f"{counts[most]}; every file needs one entry per pair, so {advice}"
        )


def drift(shorter: Array, longer: Array) -> int | None:
    """The first pair, from 0, after which the lengths of two files' sentences no longer go together, if any.

    Up to there the files are compared as they stand. The rest is compared under a shift that grows by one at each
    missing line. Past the most shifts, it has most of the cost of unrelated sentences.
    """
    if len(shorter) < _FEWEST_TO_TELL:
        return None
    first, second = ((each - each.mean()) / (each.std() + 1e-9) for each in map(np.log1p, (shorter, longer)))

    def costs_before(others: Array) -> Array:
        return np.cumsum(np.append(0, np.minimum((first - others[: len(first)]) ** 2, 4)))

    unrelated = costs_before(np.roll(second, len(first) // 2))[-1] / len(first)
    missing = len(second) - len(first)
    rest = np.arange(len(first), -1, -1) * (0.6 if missing > _MOST_SHIFTS else 4) * unrelated
    for shift in range(min(missing, _MOST_SHIFTS), 0, -1):
        before = costs_before(second[shift:])
        rest = np.minimum.accumulate((before + rest)[::-1])[::-1] - before
    total = costs_before(second) + rest
    pair = int(total.argmin())
    return pair if total[-1] - total[pair] > 2 * unrelated else None
