"""What the classifier sees of a cell: the posteriors at and around it, and how its two words behave in the corpus.

A cell is looked at if it has a posterior, or touches a likely cell. Each side has the same features.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from retrain.base.arrays.fingerprints import pair_key
from retrain.base.arrays.packed_keys import pack
from retrain.base.arrays.ragged import Array, Ragged, extended, owners, row
from retrain.base.arrays.sparse_counts import NO_COUNTS, Lookup, SparseCounts, count_of, hashed, sum_by_key
from retrain.base.compiled.decorators import inline, kernel, record, step
from retrain.base.files.records import stored
from retrain.data.cells import SOURCE, TARGET, source_of, target_of, to_cell
from retrain.data.matrix import Matrices, blend
from retrain.data.shard import Shard
from retrain.data.tokens import is_word
from retrain.data.word_pairs import by_side, count_links, count_words
from retrain.models.components.hmm.inference import count_tags, leaf_tags
from retrain.models.components.hmm.orthography import bigram_sets, similarity
from retrain.models.supervised.tree_features import TREE_FEATURES, tree_features

_SMALLEST, _LIKELY = 0.003, 0.3
_RANKED = 60
"""So many of the most frequent words of each side, and tags, are known by their rank."""
_CELL_FEATURES = [f"posterior{i:+}{j:+}" for i in (-1, 0, 1) for j in (-1, 0, 1)]
_CELL_FEATURES += ["source slope", "target slope", "joint count", "spelling", "distance from the diagonal"]
_SIDE_FEATURES = ["mass", "peak", "mass before", "mass after", "offset", "offset before", "offset after", "frequency"]
_SIDE_FEATURES += ["fertility", "rank", "length", "fertility before", "fertility after", "partner's frequency"]
_SIDE_FEATURES += ["translation probability", "cohesion before", "cohesion after", "left context", "right context"]
FEATURES = _CELL_FEATURES + [f"{side} {name}" for side in ("source", "target") for name in _SIDE_FEATURES]
"""The names of a cell's features. The posteriors of the components' columns follow them, and then the TREE_FEATURES."""
_OF_CELL, _OF_SIDE = len(_CELL_FEATURES), len(_SIDE_FEATURES)
_MARGIN = 2
"""Of zeros around a pair's dense matrix."""
_AROUND = np.array([(i, j) for i in (-1, 0, 1) for j in (-1, 0, 1)] + [(-2, 0), (2, 0), (0, -2), (0, 2)])
_FAR = 99.0
_TAG, _BRACKETS = range(2)


@stored("frequencies links bigrams tags")
class WordCounts(NamedTuple):
    """Corpus counts, in lower case."""

    frequencies: SparseCounts
    links: SparseCounts
    bigrams: SparseCounts
    """Of neighbours on either side, by `pack(first, second)`."""
    tags: SparseCounts


def count_behaviour(shard: Shard, posteriors: Matrices) -> WordCounts:
    def bigrams(side: Ragged) -> Array:
        pair = owners(side.start)
        return pack(side.values[:-1], side.values[1:])[pair[:-1] == pair[1:]]

    keys = np.append(bigrams(shard.source), bigrams(shard.target))
    likely = posteriors.where((posteriors.p > 0.1) & shard.usable()[owners(posteriors.start)])
    tags = count_tags(shard) if shard.parses.trees.rows else NO_COUNTS
    return WordCounts(
        count_words(shard.source, shard.target),
        count_links(shard.source, shard.target, likely),
        sum_by_key(keys, np.ones(len(keys))),
        tags,
    )


_WORD = record(np.float32, "frequency fertility rank length")


class Tables(NamedTuple):
    """The counts, indexed by the word ids of one vocabulary."""

    words: Array
    """By [side, symbol]. Punctuation has a negative length."""
    tag_rank: Array
    links: Lookup
    bigrams: Lookup
    letter_bigrams: Array


def _ranks(frequency: Array) -> Array:
    ranks = np.full(len(frequency), _RANKED)
    top = np.argsort(-frequency, kind="stable")[:_RANKED]
    ranks[top] = np.where(frequency[top] > 0, np.arange(len(top)), _RANKED)
    return ranks


def build_tables(counts: WordCounts, symbols: Sequence[str], spare: int = 0) -> Tables:
    """With `spare` symbols, every word must go through `describe_words`."""
    size = len(symbols) + spare
    frequency = by_side(counts.frequencies, size)
    words = np.zeros((2, size), _WORD)
    words["frequency"], words["rank"] = frequency, list(map(_ranks, frequency))
    words["fertility"] = by_side(counts.links, size) / np.maximum(frequency, 1)
    tag_rank = _ranks(np.bincount(counts.tags.keys, counts.tags.counts, size))
    tables = Tables(words, tag_rank, hashed(counts.links), hashed(counts.bigrams), extended(bigram_sets([""]), size))
    if not spare:
        describe_words(tables, list(range(size)), symbols)
    return tables


def describe_words(tables: Tables, numbers: list[int], words: Sequence[str]) -> None:
    tables.words["length"][:, numbers] = [len(word) if any(map(str.isalnum, word)) else -1 for word in words]
    tables.letter_bigrams[numbers] = bigram_sets(words)


class _Line(NamedTuple):
    """One side of a pair. Arrays by position have _MARGIN entries before and after the words."""

    symbols: Array
    marks: Array
    """By [leaf, _TAG or _BRACKETS]: the rank of its tag, and the brackets between it and the next leaf."""
    total: Array
    peak: Array
    best: Array
    """The sum, the maximum and its place, of the position's posteriors."""
    cohesion: Array
    """How often the word occurs before the next one."""


def _leaf_marks(shard: Shard, tables: Tables) -> Array:
    marks = np.zeros((len(shard.target.values), 2), np.float32)
    if shard.parses.trees.rows:
        trees = shard.first_trees()
        position = np.flatnonzero(is_word(trees.values))
        marks[:, _TAG], marks[:, _BRACKETS] = (
            tables.tag_rank[leaf_tags(trees)],
            np.diff(position, append=position[-1] + 3),
        )
        marks[shard.target.start[1:][shard.usable()] - 1, _BRACKETS] = _FAR
    return marks


def describe_cells(
    shard: Shard, posteriors: Matrices, columns: Sequence[Matrices], tables: Tables
) -> tuple[Matrices, Array]:
    """The cells that are looked at, with their posteriors, and a row of features for each.

    `columns` are those of the components for the same pairs.
    """
    cells = _candidates(shard, posteriors, columns)
    features = np.zeros((len(cells.cells), len(FEATURES) + len(columns) + len(TREE_FEATURES)), np.float32)
    _describe(shard.source, shard.target, _leaf_marks(shard, tables), cells, tables, features)
    for place, column in enumerate(columns, len(FEATURES)):
        features[:, place] = column.at_cells_of(cells)
    features[:, len(FEATURES) + len(columns) :] = tree_features(shard, cells, tables.tag_rank)
    return cells, features


def _candidates(shard: Shard, posteriors: Matrices, columns: Sequence[Matrices]) -> Matrices:
    source = shard.source.lengths()
    target = shard.target.lengths()
    others = blend(
        [(posteriors, np.zeros(shard.pairs)), *((each.links(_LIKELY), np.ones(shard.pairs)) for each in columns)]
    )
    room = len(_AROUND) * np.count_nonzero(posteriors.p > _LIKELY) + len(posteriors.p) + len(others.p)
    found = Matrices(np.zeros(shard.pairs + 1, np.int64), np.empty(room + 1, np.int32), np.empty(room + 1))
    _list_candidates(source, target, posteriors, others, found)
    return Matrices(found.start, found.cells[: found.start[-1]], found.p[: found.start[-1]])


@kernel
def _list_candidates(source: Array, target: Array, posteriors: Matrices, others: Matrices, found: Matrices) -> None:
    size = 0
    for pair in range(len(source)):
        # A cell that is looked at has 1 + its posterior.
        dense = np.zeros((source[pair] + 2 * _MARGIN, target[pair] + 2 * _MARGIN))
        for cell in others.cells[others.start[pair] : others.start[pair + 1] * (source[pair] > 0)]:
            dense[source_of(cell) + _MARGIN, target_of(cell) + _MARGIN] = 1
        for index in range(posteriors.start[pair], posteriors.start[pair + 1] * (source[pair] > 0)):
            x = source_of(posteriors.cells[index]) + _MARGIN
            y = target_of(posteriors.cells[index]) + _MARGIN
            p = posteriors.p[index]
            dense[x, y] = 1 + p if p > _SMALLEST else dense[x, y]
            for down, across in _AROUND[: len(_AROUND) * (p > _LIKELY)]:
                dense[x + down, y + across] = max(dense[x + down, y + across], 1)
        for i in range(source[pair]):
            for j in range(target[pair]):
                found.cells[size], found.p[size] = to_cell(i, j), dense[i + _MARGIN, j + _MARGIN] - 1
                size += dense[i + _MARGIN, j + _MARGIN] > 0
        found.start[pair + 1] = size


@kernel
def _line(symbols: Array, marks: Array, dense: Array, tables: Tables) -> _Line:
    """`dense` has a row for each of this side's positions."""
    sums = np.zeros((4, len(dense)), np.float32)
    line = _Line(symbols, marks, sums[0], sums[1], sums[2], sums[3])
    for own in range(len(dense)):
        line.best[own] = -_FAR
        for other in range(dense.shape[1]):
            line.total[own] += dense[own, other]
            if dense[own, other] > max(line.peak[own], 0.1):
                line.peak[own] = dense[own, other]
                line.best[own] = other
    for own in range(len(symbols) - 1):
        line.cohesion[own + _MARGIN] = count_of(tables.bigrams, pair_key(symbols[own], symbols[own + 1]))
    return line


@inline
def _describe_side(
    out: Array, side: int, line: _Line, partners: Array, x: int, y: int, joint: float, tables: Tables
) -> None:
    """`x` is the cell's position on this side and `y` on the other, both with the margin."""
    words = tables.words[side]
    position = x - _MARGIN
    word = words[line.symbols[position]]
    last = len(line.symbols) - 1
    before = words[line.symbols[max(position - 1, 0)]]
    after = words[line.symbols[min(position + 1, last)]]
    partner = tables.words[1 - side, partners[int(line.best[x]) - _MARGIN]].frequency if line.peak[x] else -1.0
    # A compiled loop can walk a tuple only if all its items have one type.
    features = (
        np.float64(line.total[x]),
        np.float64(line.peak[x]),
        np.float64(line.total[x - 1]),
        np.float64(line.total[x + 1]),
        float(y - line.best[x]),
        float(y - line.best[x - 1]),
        float(y - line.best[x + 1]),
        np.float64(word.frequency),
        np.float64(word.fertility),
        np.float64(word.rank),
        np.float64(word.length),
        np.float64(before.fertility),
        np.float64(after.fertility),
        np.float64(partner),
        joint / (word.frequency + 1.0),
        line.cohesion[x - 1] / (before.frequency + 2.0),
        line.cohesion[x] / (after.frequency + 2.0),
        np.float64(line.marks[position, _TAG] if side == TARGET else before.rank),
        np.float64(line.marks[position, _BRACKETS] if side == TARGET else after.rank),
    )
    for column, value in enumerate(features):
        out[column] = value


@step
def _describe_pair(
    pair: int, cells: Matrices, dense: Array, rows: _Line, columns: _Line, tables: Tables, features: Array
) -> None:
    source = rows.symbols
    target = columns.symbols
    for index in range(cells.start[pair], cells.start[pair + 1]):
        i = source_of(cells.cells[index])
        j = target_of(cells.cells[index])
        out = features[index]
        x = i + _MARGIN
        y = j + _MARGIN
        for near in range(9):
            out[near] = dense[x + near // 3 - 1, y + near % 3 - 1]
        out[9], out[10] = dense[x - 2, y] - dense[x + 2, y], dense[x, y - 2] - dense[x, y + 2]
        joint = max(count_of(tables.links, pair_key(source[i], target[j])) - cells.p[index], 0.0)
        out[11], out[12] = (
            joint,
            1.0 if source[i] == target[j] else similarity(tables.letter_bigrams, source[i], target[j]),
        )
        out[13] = (i + 0.5) / len(source) - (j + 0.5) / len(target)
        _describe_side(out[_OF_CELL:], SOURCE, rows, target, x, y, joint, tables)
        _describe_side(out[_OF_CELL + _OF_SIDE :], TARGET, columns, source, y, x, joint, tables)


@kernel
def _describe(sources: Ragged, targets: Ragged, marks: Array, cells: Matrices, tables: Tables, features: Array) -> None:
    for pair in range(len(cells.start) - 1):
        source = row(sources, pair)
        target = row(targets, pair)
        own_marks = marks[targets.start[pair] :]
        dense = np.zeros((len(source) + 2 * _MARGIN, len(target) + 2 * _MARGIN), np.float32)
        for index in range(cells.start[pair], cells.start[pair + 1]):
            dense[source_of(cells.cells[index]) + _MARGIN, target_of(cells.cells[index]) + _MARGIN] = cells.p[index]
        rows = _line(source, own_marks, dense, tables)
        columns = _line(target, own_marks, dense.T.copy(), tables)
        _describe_pair(pair, cells, dense, rows, columns, tables, features)
