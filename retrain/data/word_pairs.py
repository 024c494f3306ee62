"""Counts of word pairs, keyed by `pack(source word, target word)`, with BLANK for NULL."""

import numpy as np

from retrain.base.arrays.packed_keys import first_of, pack, second_of
from retrain.base.arrays.ragged import Array, Ragged, owners, row
from retrain.base.arrays.sparse_counts import SparseCounts, sum_by_key
from retrain.base.compiled.decorators import filler
from retrain.data.cells import SOURCE, TARGET, source_of, target_of
from retrain.data.matrix import Matrices
from retrain.data.vocabulary import BLANK


def count_words(source: Ragged, target: Ragged) -> SparseCounts:
    """Frequencies, keyed as links to NULL are."""
    keys = np.concatenate([pack(source.values, BLANK), target.values])
    return sum_by_key(keys, np.ones(len(keys)))


def count_links(source: Ragged, target: Ragged, cells: Matrices) -> SparseCounts:
    return sum_by_key(word_pairs(source, target, cells), cells.p)


def word_pairs(source: Ragged, target: Ragged, matrices: Matrices) -> Array:
    """`pack(source word, target word)` for every cell."""
    keys = np.empty(len(matrices.cells), np.int64)
    _fill_pairs(source, target, Ragged(matrices.start, matrices.cells), keys)
    return keys


@filler
def _fill_pairs(source: Ragged, target: Ragged, cells: Ragged, keys: Array) -> None:
    for pair in range(len(cells.start) - 1):
        source_words, target_words = row(source, pair), row(target, pair)
        for index, cell in enumerate(row(cells, pair), cells.start[pair]):
            keys[index] = pack(source_words[source_of(cell)], target_words[target_of(cell)])


def by_side(counted: SparseCounts, symbols: int) -> Array:
    """Add up counts keyed `pack(source word, target word)` by [side, symbol], leaving out NULL's."""
    totals = np.zeros((2, symbols))
    _add_by_side(counted, totals)
    totals[:, BLANK] = 0
    return totals


@filler
def _add_by_side(counted: SparseCounts, totals: Array) -> None:
    for index, key in enumerate(counted.keys):
        totals[SOURCE, first_of(key)] += counted.counts[index]
        totals[TARGET, second_of(key)] += counted.counts[index]


def null_ratios(frequency: Array, linked: Array, backoff: float, least: float) -> Array:
    """r(word | NULL) by [side, symbol]. What a word's links leave of its frequency goes to NULL.

    It backs off to the side's share of unlinked words, which is taken to be at `least` so much.
    """
    usual = np.maximum(1 - linked.sum(1, keepdims=True) / np.maximum(frequency.sum(1, keepdims=True), 1), least)
    ratios = frequency - linked
    # In place, since a large vocabulary makes each copy costly.
    np.maximum(ratios, 0, out=ratios)
    ratios /= usual
    ratios += backoff
    ratios /= frequency + backoff
    return ratios


def cell_positions(source: Ragged, target: Ragged, matrices: Matrices) -> tuple[Array, Array]:
    """Each cell's word and leaf, among those of all the rows."""
    row = owners(matrices.start)
    return source.start[row] + source_of(matrices.cells), target.start[row] + target_of(matrices.cells)
