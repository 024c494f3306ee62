"""The lexical tables, with fractional counts (Liu et al. 2009; Tu et al. 2011, equation 9)."""

from typing import NamedTuple

import numpy as np

from retrain.base.arrays.key_order import number_distinct
from retrain.base.arrays.packed_keys import first_of, pack, second_of
from retrain.base.arrays.ragged import Array, Ragged, owners
from retrain.base.arrays.sparse_counts import SparseCounts, counts_at, sum_by_key
from retrain.data.cells import STRING, TREE
from retrain.data.matrix import Matrices
from retrain.data.shard import Shard
from retrain.data.vocabulary import BLANK
from retrain.data.word_pairs import cell_positions, word_pairs

_MOSES_DECIMALS = 7


def _keys(words: Ragged, leaves: Ragged, matrices: Matrices) -> list[Array]:
    """`pack(word, leaf)` for every cell, for every word with NULL, and for every leaf with NULL."""
    return [word_pairs(words, leaves, matrices), pack(words.values, BLANK), pack(BLANK, leaves.values)]


def count_lexicon(shard: Shard) -> SparseCounts:
    """count(f, e) = p(f, e), and count(f, NULL) = the product of 1 - p over f's row. Likewise for e."""
    pair = owners(shard.alignments.start)
    chosen = np.flatnonzero(shard.usable()[pair])
    matrices = shard.alignments.matrices.take(chosen)
    weight = shard.alignments.weight[chosen]
    sides = shard.words.take(pair[chosen]), shard.leaves.take(pair[chosen])
    counts = [matrices.p * weight[owners(matrices.start)]]
    for side, positions in zip(sides, cell_positions(*sides, matrices), strict=True):
        counts.append(weight[owners(side.start)])
        np.multiply.at(counts[-1], positions, 1 - matrices.p)
    keys = np.concatenate(_keys(*sides, matrices))
    all_counts = np.concatenate(counts)
    return sum_by_key(keys[all_counts > 0], all_counts[all_counts > 0])


class LexicalTables(NamedTuple):
    """Keyed by `pack(word, leaf)`, with BLANK for NULL."""

    of_words: SparseCounts
    """p(word | leaf)."""
    of_leaves: SparseCounts


def lexical_tables(counts: SparseCounts, as_moses: bool) -> LexicalTables:
    """Moses computes its lexical weights from tables that it has printed, so from rounded, single-precision values."""
    tables = []
    for given in (second_of(counts.keys), first_of(counts.keys)):
        p = counts.counts / np.bincount(given, counts.counts)[given]
        tables.append(SparseCounts(counts.keys, np.round(p, _MOSES_DECIMALS).astype(np.float32) if as_moses else p))
    return LexicalTables(*tables)


class Translations(NamedTuple):
    """The tables' values in some matrices, by the side (STRING or TREE) of the word that is predicted."""

    linked: Array
    """By [side, cell]."""
    unlinked: tuple[Array, Array]
    """By side and position among all the rows: p(word | NULL)."""


def translations(tables: LexicalTables, words: Ragged, leaves: Ragged, matrices: Matrices) -> Translations:
    def find(keys: Array, *sides: int) -> list[Array]:
        # Searching in ascending order keeps the table in the cache.
        distinct, inverse = number_distinct(keys)
        return [counts_at(tables[side], distinct)[inverse] for side in sides]

    cells, of_words, of_leaves = _keys(words, leaves, matrices)
    return Translations(np.array(find(cells, STRING, TREE)), (find(of_words, STRING)[0], find(of_leaves, TREE)[0]))
