"""The lexical tables, with fractional counts (Liu et al. 2009; Tu et al. 2011, equation 9)."""

from typing import NamedTuple

import numpy as np

from retrain.base.arrays.key_order import number_distinct
from retrain.base.arrays.packed_keys import first_of, pack, second_of
from retrain.base.arrays.ragged import Array, Ragged, owners
from retrain.base.arrays.sparse_counts import SparseCounts, counts_at, sum_by_key
from retrain.data.cells import SOURCE, TARGET
from retrain.data.matrix import Matrices
from retrain.data.shard import Shard
from retrain.data.vocabulary import BLANK
from retrain.data.word_pairs import cell_positions, word_pairs

_MOSES_DECIMALS = 7


def _keys(source: Ragged, target: Ragged, matrices: Matrices) -> list[Array]:
    """`pack(source word, target word)` for every cell, for every word with NULL, and for every leaf with NULL."""
    return [word_pairs(source, target, matrices), pack(source.values, BLANK), pack(BLANK, target.values)]


def count_lexicon(shard: Shard) -> SparseCounts:
    """count(f, e) = p(f, e), and count(f, NULL) = the product of 1 - p over f's row. Likewise for e."""
    pair = owners(shard.alignments.start)
    chosen = np.flatnonzero(shard.usable()[pair])
    matrices = shard.alignments.matrices.take(chosen)
    weight = shard.alignments.weight[chosen]
    sides = shard.source.take(pair[chosen]), shard.target.take(pair[chosen])
    counts = [matrices.p * weight[owners(matrices.start)]]
    for side, positions in zip(sides, cell_positions(*sides, matrices), strict=True):
        counts.append(weight[owners(side.start)])
        np.multiply.at(counts[-1], positions, 1 - matrices.p)
    keys = np.concatenate(_keys(*sides, matrices))
    all_counts = np.concatenate(counts)
    return sum_by_key(keys[all_counts > 0], all_counts[all_counts > 0])


class LexicalTables(NamedTuple):
    """Keyed by `pack(source word, target word)`, with BLANK for NULL."""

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
    """The tables' values in some matrices, by the side (SOURCE or TARGET) of the word that is predicted."""

    linked: Array
    """By [side, cell]."""
    unlinked: tuple[Array, Array]
    """By side and position among all the rows: p(word | NULL)."""


def translations(tables: LexicalTables, source: Ragged, target: Ragged, matrices: Matrices) -> Translations:
    def find(keys: Array, *sides: int) -> list[Array]:
        # Searching in ascending order keeps the table in the cache.
        distinct, inverse = number_distinct(keys)
        return [counts_at(tables[side], distinct)[inverse] for side in sides]

    cells, of_source, of_target = _keys(source, target, matrices)
    return Translations(np.array(find(cells, SOURCE, TARGET)), (find(of_source, SOURCE)[0], find(of_target, TARGET)[0]))
