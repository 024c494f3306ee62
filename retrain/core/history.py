"""What EM did to the expected counts of the rules, update by update."""

import tempfile
import weakref
from typing import NamedTuple

import numpy as np

from retrain.base.arrays.ragged import Array
from retrain.base.files.records import stored

_MOVED = 20


@stored("keys moves sizes")
class History(NamedTuple):
    """Its tables are flat. Each has a row for the first weights, and one for those after each update."""

    keys: Array
    """Of the rules that moved most, ascending."""
    moves: Array
    """The expected counts of those."""
    sizes: Array
    """By size, from 0: the expected count of all rules."""


def most_moved(first: Array, last: Array) -> Array:
    """Return the rows whose counts changed most, ascending."""
    return np.sort(np.argsort(-np.abs(last - first), kind="stable")[:_MOVED])


class HistoryRecorder:
    """Only the last counts tell which rules moved most, so the others wait in a file."""

    def __init__(self, keys: Array, sizes: Array) -> None:
        self._keys, self._sizes, self._rows = keys, sizes, 0
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        weakref.finalize(self, self._file.close)

    def add(self, counts: Array) -> None:
        self._file.write(counts.astype(np.float64).data)
        self._rows += 1

    def _row(self, number: int) -> Array:
        self._file.seek(8 * len(self._keys) * number)
        return np.frombuffer(self._file.read(8 * len(self._keys)))

    def finish(self, last: Array) -> History:
        self.add(last)
        moved = most_moved(self._row(0), last)
        rows = [(counts[moved], np.bincount(self._sizes, counts)) for counts in map(self._row, range(self._rows))]
        return History(self._keys[moved], *map(np.concatenate, zip(*rows, strict=True)))
