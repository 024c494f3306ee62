"""Counts of word pairs, keyed by `pack(word, leaf)`, with BLANK for NULL."""

import numpy as np

from retrain.base.arrays.packed_keys import first_of, pack, second_of
from retrain.base.arrays.ragged import Array, Ragged, owners, row
from retrain.base.arrays.sparse_counts import SparseCounts, sum_by_key
from retrain.base.compiled.decorators import filler
from retrain.data.cells import STRING, TREE, leaf_of, word_of
from retrain.data.matrix import Matrices
from retrain.data.vocabulary import BLANK


def count_words(words: Ragged, leaves: Ragged) -> SparseCounts:
    """Frequencies, keyed as links to NULL are."""
    keys = np.concatenate([pack(words.values, BLANK), leaves.values])
    return sum_by_key(keys, np.ones(len(keys)))


def count_links(words: Ragged, leaves: Ragged, cells: Matrices) -> SparseCounts:
    return sum_by_key(word_pairs(words, leaves, cells), cells.p)


def word_pairs(words: Ragged, leaves: Ragged, matrices: Matrices) -> Array:
    """`pack(word, leaf)` for every cell."""
    keys = np.empty(len(matrices.cells), np.int64)
    _fill_pairs(words, leaves, Ragged(matrices.start, matrices.cells), keys)
    return keys


@filler
def _fill_pairs(words: Ragged, leaves: Ragged, cells: Ragged, keys: Array) -> None:
    for pair in range(len(cells.start) - 1):
        string = row(words, pair)
        tree = row(leaves, pair)
        for index, cell in enumerate(row(cells, pair), cells.start[pair]):
            keys[index] = pack(string[word_of(cell)], tree[leaf_of(cell)])


def by_side(counted: SparseCounts, symbols: int) -> Array:
    """Add up counts keyed `pack(word, leaf)` by [side, symbol], leaving out NULL's."""
    totals = np.zeros((2, symbols))
    _add_by_side(counted, totals)
    totals[:, BLANK] = 0
    return totals


@filler
def _add_by_side(counted: SparseCounts, totals: Array) -> None:
    for index, key in enumerate(counted.keys):
        totals[STRING, first_of(key)] += counted.counts[index]
        totals[TREE, second_of(key)] += counted.counts[index]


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


def cell_positions(words: Ragged, leaves: Ragged, matrices: Matrices) -> tuple[Array, Array]:
    """Each cell's word and leaf, among those of all the rows."""
    row = owners(matrices.start)
    return words.start[row] + word_of(matrices.cells), leaves.start[row] + leaf_of(matrices.cells)
