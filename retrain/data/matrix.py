"""Weighted alignment matrices (Liu et al. 2009), sparse. A 1-best alignment is a matrix of ones."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from retrain.base.arrays.byte_buffer import LONGEST_NUMBER, ByteBuffer, new_buffer, put_byte, put_integer, put_number
from retrain.base.arrays.packed_keys import pack, second_of
from retrain.base.arrays.ragged import Array, Ragged, concatenate, owners, select_rows
from retrain.base.arrays.sparse_counts import SparseCounts, counts_at, sum_by_key
from retrain.base.compiled.decorators import filler, inline, kernel
from retrain.base.files.records import stored
from retrain.data.cells import Link, narrow_cells, source_of, swap_cell, target_of, to_cell, to_link

SMALLEST_WRITTEN = 1e-3
"""Cells below this are left out of the matrices that retrain computes."""
_BLANK, _DASH, _COLON, _NEWLINE = b" -:\n"


@stored("start cells p")
class Matrices(NamedTuple):
    """Matrix r has the ascending cells[start[r]:start[r + 1]], and 0 everywhere else."""

    start: Array
    cells: Array
    p: Array

    @property
    def rows(self) -> int:
        return len(self.start) - 1

    def take(self, rows: Array) -> "Matrices":
        start, positions = select_rows(self.start, rows)
        return Matrices(start, self.cells[positions], self.p[positions])

    def where(self, keep: Array) -> "Matrices":
        return Matrices(*Ragged(self.start, self.cells).where(keep), self.p[keep])

    def transposed(self) -> "Matrices":
        return collect(self.rows, owners(self.start), swap_cell(self.cells.astype(np.int64)), self.p)

    def keys(self) -> Array:
        """`pack(row, cell)` for every cell, ascending."""
        return pack(owners(self.start), self.cells)

    def at_cells_of(self, other: "Matrices") -> Array:
        return counts_at(SparseCounts(self.keys(), self.p), other.keys())

    def links(self, threshold: float = 0.5) -> "Matrices":
        """Ones for the cells that reach the threshold."""
        kept = self.where(self.p >= threshold - 1e-9)
        return kept._replace(p=np.ones(len(kept.cells)))

    def compacted(self) -> "Matrices":
        """Drop the cells below SMALLEST_WRITTEN, and round the others to single precision, to take less room on
        disk.
        """
        return self._replace(p=self.p.astype(np.float32).astype(np.float64)).where(self.p >= SMALLEST_WRITTEN)

    def at(self, index: int) -> dict[Link, float]:
        span = slice(self.start[index], self.start[index + 1])
        return dict(zip(map(to_link, self.cells[span].tolist()), self.p[span].tolist(), strict=True))

    def dense(self, index: int, source: int, target: int) -> Array:
        span = slice(self.start[index], self.start[index + 1])
        matrix = np.zeros((source, target))
        matrix[source_of(self.cells[span]), target_of(self.cells[span])] = self.p[span]
        return matrix


def from_dense(matrix: Array, smallest: float) -> Matrices:
    """Return one matrix with the cells that reach `smallest`."""
    i, j = np.nonzero(matrix >= smallest)
    return Matrices(np.array([0, len(i)]), to_cell(i, j).astype(np.int32), matrix[i, j])


def collect(rows: int, row: Array, cells: Array, p: Array) -> Matrices:
    """Build matrices from (row, cell, p) entries in any order, adding up repeated ones."""
    summed = sum_by_key(pack(row, cells), p)
    start = np.searchsorted(summed.keys, pack(np.arange(rows + 1), 0))
    return Matrices(start, narrow_cells(second_of(summed.keys)), np.minimum(summed.counts, 1.0))


def stack(parts: Sequence[Matrices]) -> Matrices:
    """The rows of each in turn."""
    cells = concatenate([Ragged(part.start, part.cells) for part in parts])
    return Matrices(*cells, np.concatenate([part.p for part in parts]))


def add_rows(matrices: Matrices, weights: Array, start: Array) -> Matrices:
    """Matrix r is the weighted sum of the matrices from start[r] to start[r + 1]. Specks are left out."""
    cells = matrices.cells
    p = matrices.p.astype(np.float64, copy=False)
    shape = source_of(cells.max(initial=0)) + 1, target_of(cells).max(initial=0) + 1
    return collect(len(start) - 1, *_add_rows(Matrices(matrices.start, cells, p), weights, start, np.zeros(shape)))


@kernel
def _add_rows(matrices: Matrices, weights: Array, start: Array, dense: Array) -> tuple[Array, Array, Array]:
    room = len(matrices.cells)
    rows = np.empty(room, np.int64)
    cells = np.empty(room, np.int32)
    sums = np.empty(room)
    size = 0
    for row in range(len(start) - 1):
        first = size
        for matrix in range(start[row], start[row + 1]):
            for index in range(matrices.start[matrix], matrices.start[matrix + 1]):
                cell = matrices.cells[index]
                p = weights[matrix] * matrices.p[index]
                if p > 1e-12:
                    cells[size], size = cell, size + (dense[source_of(cell), target_of(cell)] == 0)
                    dense[source_of(cell), target_of(cell)] += p
        for index in range(first, size):
            i = source_of(cells[index])
            j = target_of(cells[index])
            rows[index], sums[index], dense[i, j] = row, dense[i, j], 0
    return rows[:size], cells[:size], sums[:size]


def blend(parts: Sequence[tuple[Matrices, Array]]) -> Matrices:
    """The weighted sum of matrices, each with one weight per row. Cells of weight 0 vanish."""
    row = np.concatenate([owners(part.start) for part, _ in parts])
    cells = np.concatenate([part.cells for part, _ in parts])
    p = np.concatenate([part.p * weight[owners(part.start)] for part, weight in parts])
    return collect(parts[0][0].rows, row[p > 0], cells[p > 0], p[p > 0])


def either(first: Matrices, use_first: Array, second: Matrices) -> Matrices:
    """Row by row, the first matrix or the second."""
    return first if use_first.all() else blend([(first, 1.0 * use_first), (second, 1.0 * ~use_first)])


def format_matrices(matrices: Matrices, weighted: bool, target_first: bool = False) -> bytes:
    """One line per matrix: `i-j`, or `i-j:p` if weighted."""
    if target_first:
        matrices = matrices.transposed()
    buffer = new_buffer(matrices.rows + (12 + LONGEST_NUMBER * weighted) * len(matrices.cells))
    _format(matrices, weighted, buffer)
    return buffer.written().tobytes()


@filler
def _format(matrices: Matrices, weighted: bool, buffer: ByteBuffer) -> None:
    for row in range(len(matrices.start) - 1):
        for index in range(matrices.start[row], matrices.start[row + 1]):
            if index > matrices.start[row]:
                put_byte(buffer, _BLANK)
            put_link(buffer, matrices.cells[index])
            if weighted:
                put_byte(buffer, _COLON)
                put_number(buffer, matrices.p[index])
        put_byte(buffer, _NEWLINE)


@inline
def put_link(buffer: ByteBuffer, cell: int) -> None:
    put_integer(buffer, source_of(cell))
    put_byte(buffer, _DASH)
    put_integer(buffer, target_of(cell))
