"""Rows of unequal length in two flat arrays."""

import io
from collections.abc import Iterable, Sequence
from itertools import chain
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from retrain.base.compiled.decorators import kernel, slicer
from retrain.base.files.records import stored

Array: TypeAlias = NDArray[Any]


@stored("start values")
class Ragged(NamedTuple):
    """Row r is values[start[r]:start[r + 1]]."""

    start: Array
    values: Array

    @property
    def rows(self) -> int:
        return len(self.start) - 1

    def lengths(self) -> Array:
        # For a stream's one pair, np.diff takes several times as long.
        return self.start[1:] - self.start[:-1]

    def at(self, index: int) -> Array:
        return self.values[self.start[index] : self.start[index + 1]]

    def take(self, rows: Array) -> "Ragged":
        start = starts(self.start[rows + 1] - self.start[rows])
        return Ragged(start, gather(self.values, self.start[rows], start))

    def mapped(self, table: Array) -> "Ragged":
        return Ragged(self.start, table.take(self.values))

    def where(self, keep: Array) -> "Ragged":
        """Return the same rows with only the values that the mask keeps."""
        kept = np.flatnonzero(keep)
        return Ragged(np.searchsorted(kept, self.start), self.values[kept])

    def sums(self, weights: Array) -> Array:
        """Add up, row by row, one integer per value."""
        return _row_sums(self.start, weights)


@kernel
def gather(values: Array, origin: Array, start: Array) -> Array:
    """Return the values of rows that begin at `origin` and get the offsets `start`.

    Indexing would need 8 bytes and more for each value, which a large grammar cannot afford.
    """
    gathered = np.empty(start[-1], values.dtype)
    for index in range(len(origin)):
        for offset in range(start[index + 1] - start[index]):
            gathered[start[index] + offset] = values[origin[index] + offset]
    return gathered


@kernel
def _row_sums(start: Array, weights: Array) -> Array:
    sums = np.zeros(len(start) - 1, np.int64)
    for index in range(len(sums)):
        for weight in weights[start[index] : start[index + 1]]:
            sums[index] += weight
    return sums


def starts(lengths: Array | Sequence[int]) -> Array:
    """The offsets of consecutive rows with these lengths, and the end of the last."""
    start = np.zeros(len(lengths) + 1, np.int64)
    np.cumsum(lengths, out=start[1:], dtype=np.int64)
    return start


def owners(start: Array) -> Array:
    """For each value, the row that it is in."""
    return np.arange(len(start) - 1).repeat(start[1:] - start[:-1])


def select_rows(start: Array, rows: Array) -> tuple[Array, Array]:
    """The offsets that the chosen rows get, and the positions that their values have now."""
    lengths = start[rows + 1] - start[rows]
    chosen = starts(lengths)
    return chosen, np.arange(chosen[-1]) + np.repeat(start[rows] - chosen[:-1], lengths)


def ragged(rows: Sequence[Sequence[int]], dtype: type[np.integer] = np.int32) -> Ragged:
    start = starts([len(values) for values in rows])
    return Ragged(start, np.fromiter(chain.from_iterable(rows), dtype, start[-1]))


def ragged_text(texts: Iterable[str]) -> Ragged:
    """Texts as rows of UTF-8 bytes."""
    joined = io.BytesIO()
    lengths = np.fromiter((joined.write(text.encode()) for text in texts), np.int64)
    return Ragged(starts(lengths), np.frombuffer(joined.getbuffer(), np.uint8))


def concatenate(parts: Sequence[Ragged]) -> Ragged:
    lengths = np.concatenate([part.lengths() for part in parts])
    return Ragged(starts(lengths), np.concatenate([part.values for part in parts]))


def extended(rows: Array, size: int) -> Array:
    """With zeros up to so many rows."""
    longer = np.zeros((size, *rows.shape[1:]), rows.dtype)
    longer[: len(rows)] = rows
    return longer


def is_well_formed(start: Array, values: Array) -> bool:
    """Whether `start` cuts exactly `values` into rows."""
    return len(start) > 0 and start[0] == 0 and start[-1] == len(values) and bool((np.diff(start) >= 0).all())


@slicer
def row(rows: Ragged, index: int) -> Array:
    return rows.values[rows.start[index] : rows.start[index + 1]]


def code_points(texts: Sequence[str]) -> Ragged:
    return Ragged(
        starts(list(map(len, texts))), np.frombuffer("".join(texts).encode("utf-32-le", "surrogatepass"), np.int32)
    )
