"""Carrying links and posteriors over to other tokens: a pair of those gets the most of any pair that it overlaps."""

from collections.abc import Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from retrain.base.arrays.key_order import stable_order
from retrain.base.arrays.packed_keys import pack, second_of
from retrain.base.arrays.ragged import Array, Ragged, owners, starts
from retrain.corpus.tokens.spelling import Spans
from retrain.data.cells import narrow_cells, source_of, target_of, to_cell
from retrain.data.matrix import Matrices


class Overlaps(NamedTuple):
    """For each aligned token of one side of a shard: the run of other tokens in its line that it overlaps."""

    start: Array
    """By line: where its aligned tokens start."""
    first: Array
    length: Array


def as_they_are(rows: Ragged) -> Overlaps:
    position = np.arange(len(rows.values)) - rows.start[owners(rows.start)]
    return Overlaps(rows.start, position, np.ones(len(position), np.int64))


def _in_one_text(lines: Sequence[Spans]) -> tuple[Array, Array, Array]:
    """Return the lines' offsets, and the begins and ends of their tokens as keys that ascend through all lines."""
    start = starts([len(begins) for begins, _ in lines])
    begins, ends = (np.fromiter(chain.from_iterable(line[n] for line in lines), np.int64, start[-1]) for n in (0, 1))
    return start, pack(owners(start), begins), np.maximum.accumulate(pack(owners(start), ends))


def overlaps(lines: Sequence[tuple[Spans, Spans]]) -> Overlaps:
    """Each line has the spans of its aligned tokens and of its other tokens."""
    (start, begins, ends), (other_start, other_begins, other_ends) = (
        _in_one_text([line[n] for line in lines]) for n in (0, 1)
    )
    first = np.searchsorted(other_ends, begins, "right")
    count = np.maximum(np.searchsorted(other_begins, ends) - first, 0)
    return Overlaps(start, first - other_start[owners(start)], count)


def carried_over(matrices: Matrices, source: Overlaps, target: Overlaps) -> Matrices:
    """A line without aligned tokens on either side gets no cells."""
    matrices = matrices.where(((np.diff(source.start) > 0) & (np.diff(target.start) > 0))[owners(matrices.start)])
    line = owners(matrices.start)
    word, leaf = source.start[line] + source_of(matrices.cells), target.start[line] + target_of(matrices.cells)
    start = starts(source.length[word] * target.length[leaf])
    cell = owners(start)
    row, column = np.divmod(np.arange(len(cell)) - start[cell], target.length[leaf][cell])
    keys = pack(line[cell], to_cell(source.first[word][cell] + row, target.first[leaf][cell] + column))
    if len(keys) == 0:
        return Matrices(np.zeros_like(matrices.start), matrices.cells[:0], matrices.p[:0])
    order = stable_order(keys)
    distinct = np.flatnonzero(np.diff(keys[order], prepend=-1))
    keys = keys[order][distinct]
    rows = np.searchsorted(keys, pack(np.arange(matrices.rows + 1), 0))
    return Matrices(rows, narrow_cells(second_of(keys)), np.maximum.reduceat(matrices.p[cell][order], distinct))
