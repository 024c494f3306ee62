"""Links in one direction: exactly one for each word of a side."""

import numpy as np

from retrain.base.arrays.ragged import Array, Ragged, owners
from retrain.data.cells import source_of, target_of, to_cell
from retrain.data.matrix import Matrices, collect


def best_link_of_each(posteriors: Matrices, words: Ragged, partners: Array) -> Matrices:
    """Link each word i to its likeliest j. `partners` has the lengths of the other side.

    A word whose posteriors were all too small to keep takes the partner of the nearest word that has one. If its
    sentence has none at all, it goes to the diagonal.
    """
    pair = owners(words.start)
    position = np.arange(len(pair))
    cells = posteriors.where((words.lengths() > 0)[owners(posteriors.start)])
    order = np.lexsort((-target_of(cells.cells), cells.p))
    best = np.full(len(pair), -1)
    # Of the values for one index, the last is kept.
    best[(words.start[owners(cells.start)] + source_of(cells.cells))[order]] = target_of(cells.cells)[order]
    before = np.maximum.accumulate(np.where(best >= 0, position, -1))
    after = np.minimum.accumulate(np.where(best >= 0, position, len(pair))[::-1])[::-1]
    has_before, has_after = before >= words.start[pair], after < words.start[pair + 1]
    nearest = np.where(has_before & (~has_after | (position - before <= after - position)), before, after)
    i = position - words.start[pair]
    diagonal = i * partners[pair] // words.lengths()[pair]
    j = np.where(has_before | has_after, best.take(nearest, mode="clip"), diagonal) if len(pair) else i
    return collect(words.rows, pair, to_cell(i, j), np.ones(len(pair)))
