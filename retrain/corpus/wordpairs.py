"""Counts of word pairs, keyed by `pack(word, leaf)`, with BLANK for NULL."""

import numpy as np

from retrain.base.packing import first_of, pack, second_of
from retrain.base.ragged import Array, Ragged, owners
from retrain.base.tally import Tally, tally
from retrain.corpus.cells import leaf_of, word_of
from retrain.corpus.matrix import Matrices
from retrain.corpus.vocabulary import BLANK


def count_words(words: Ragged, leaves: Ragged) -> Tally:
    """Frequencies, keyed as links to NULL are."""
    keys = np.concatenate([pack(words.values, BLANK), leaves.values])
    return tally(keys, np.ones(len(keys)))


def count_links(words: Ragged, leaves: Ragged, cells: Matrices) -> Tally:
    word, leaf = cell_positions(words, leaves, cells)
    return tally(pack(words.values[word], leaves.values[leaf]), cells.p)


def by_side(counted: Tally, symbols: int) -> Array:
    """Add up counts keyed `pack(word, leaf)` by [side, symbol], leaving out NULL's."""
    sides = [np.bincount(side, counted.counts, symbols) for side in (first_of(counted.keys), second_of(counted.keys))]
    totals = np.array(sides, np.float64)
    totals[:, BLANK] = 0
    return totals


def null_ratios(frequency: Array, linked: Array, backoff: float, least: float) -> Array:
    """r(word | NULL) by [side, symbol]. What a word's links leave of its frequency goes to NULL.

    It backs off to the side's share of unlinked words, which is taken to be at `least` so much.
    """
    usual = np.maximum(1 - linked.sum(1, keepdims=True) / np.maximum(frequency.sum(1, keepdims=True), 1), least)
    return (np.maximum(frequency - linked, 0) / usual + backoff) / (frequency + backoff)


def cell_positions(words: Ragged, leaves: Ragged, matrices: Matrices) -> tuple[Array, Array]:
    """Each cell's word and leaf, among those of all the rows."""
    row = owners(matrices.start)
    return words.start[row] + word_of(matrices.cells), leaves.start[row] + leaf_of(matrices.cells)
