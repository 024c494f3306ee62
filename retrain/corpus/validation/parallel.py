"""Walking several parallel files together, a batch of pairs at a time."""

from array import array
from collections.abc import Iterator, Sequence
from itertools import chain, islice
from operator import itemgetter
from typing import Any, TypeAlias

import numpy as np

from retrain.base.arrays.ragged import Array
from retrain.base.errors import RetrainError
from retrain.corpus.formats.interface import BITEXT, LINKS, Entry
from retrain.corpus.opening import Opened
from retrain.corpus.validation.ids import IdCheck, ids_of

Columns: TypeAlias = list[list[Entry]]
"""For each file, its entries for the same pairs."""
FILLER = -1, ""
"""The entry of a pair past the end of a file that may end early."""

_FEWEST_TO_TELL, _MOST_SHIFTS = 8, 32
_MOST_SIZES = 10**7
"""The lengths of so many sentences are kept, to tell where files drift apart."""


class _File:
    def __init__(self, opened: Opened, partial_links: bool) -> None:
        self.name = opened.name
        # NAACL columns say nothing of last pairs that have no links.
        self.may_end_early = opened.format.holds == LINKS and (partial_links or opened.format.name.startswith("naacl"))
        self.sizes = array("i")
        self._file = opened.file._replace(parse=None)
        self._entries = opened.entries()

    def take(self, count: int) -> list[Entry]:
        entries = list(islice(self._entries, count))
        if len(self.sizes) < _MOST_SIZES and not self._file.reading.is_repeated:
            self.sizes.extend(map(len, map(itemgetter(1), entries)))
        return entries

    def is_blank(self, entry: Entry) -> bool:
        (record,) = self._file.read([entry])
        return not any(record) if self._file.format.holds == BITEXT else record.blank

    def surplus(self, taken: list[Entry]) -> int:
        """Return how many entries there are, from these on to the last that is not blank."""
        count = 0
        for number, entry in enumerate(chain(taken, chain.from_iterable(iter(lambda: self.take(1000), []))), 1):
            if entry[1] and (count or not self.is_blank(entry)):
                count = number
        return count


def _batches(files: Sequence[_File], size: int) -> Iterator[Columns]:
    """A file that has more than blank lines past the end of another is refused, after the pairs that they share."""
    done = 0
    while any(columns := [file.take(size) for file in files]):
        longest = max(map(len, columns))
        lengths = [longest if file.may_end_early else len(own) for file, own in zip(files, columns, strict=True)]
        if shared := min(lengths):
            yield [(own + [FILLER] * (shared - len(own)))[:shared] for own in columns]
        done += shared
        if shared < longest:
            surplus = [file.surplus(own[shared:]) for file, own in zip(files, columns, strict=True)]
            if any(surplus):
                raise _too_short(files[lengths.index(shared)], done, files[surplus.index(max(surplus))], max(surplus))


def _too_short(short: _File, count: int, long: _File, surplus: int) -> RetrainError:
    most = count + surplus
    pair = (
        drift(np.array(short.sizes), np.array(long.sizes[:most]))
        if most <= len(long.sizes) and count == len(short.sizes)
        else None
    )
    advice = f"look at line {count + 1} and before"
    if pair is not None:
        advice = f"look near line {pair + 1} (in sentences), where they drift apart"
    cause = f"{short.name} is short: it has {count} sentences but {long.name} has {most}"
    return RetrainError(f"{cause}; every file needs one entry per pair, so {advice}")


def in_step(
    opened: Sequence[Opened], size: int, keep_blank_end: bool, partial_links: bool = False
) -> Iterator[Columns]:
    """Yield so many pairs at a time, and then the rest. Blank lines at the very end are not pairs, unless asked."""
    files = [_File(each, partial_links) for each in opened]
    held: list[Columns] = []
    held_filled = 0
    try:
        for columns in _batches(files, size):
            filled = len(columns[0])
            while filled and not keep_blank_end and all(map(_File.is_blank, files, (c[filled - 1] for c in columns))):
                filled -= 1
            if filled:
                yield from held
                held, held_filled = [], filled % size
            if filled == size:
                yield columns
            else:
                held.append(columns)
    except RetrainError:
        # A fault in these pairs may be the cause of the later one, and must be told first.
        yield from held
        raise
    if held_filled:
        yield [own[:held_filled] for own in held[0]]


def records_in_step(opened: Sequence[Opened], size: int, keep_blank_end: bool = False) -> Iterator[list[list[Any]]]:
    """Read the batches of `in_step` in this thread, for a job that has no corpus."""
    check = IdCheck([each.file for each in opened])
    for number, columns in enumerate(in_step(opened, size, keep_blank_end)):
        records = [each.file.read(own) for each, own in zip(opened, columns, strict=True)]
        check.add(range(number * size, (number + 1) * size), ids_of([each.file for each in opened], records))
        yield records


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
