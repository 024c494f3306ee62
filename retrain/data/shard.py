"""A run of consecutive pairs, integer-coded: the unit of storage and of parallel work."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from retrain.base.arrays.fingerprints import fingerprints
from retrain.base.arrays.key_order import distinct
from retrain.base.arrays.ragged import Array, Ragged, owners, ragged, select_rows
from retrain.base.files.records import stored
from retrain.data.matrix import Matrices, collect, stack
from retrain.data.tokens import is_open, kind_of, symbol_of, to_token
from retrain.data.vocabulary import RESERVED, BatchSymbols

SHARD_PAIRS = 2000
"""Sums run shard by shard, so a fixed size is what makes output independent of the number of workers."""


@stored("start trees parser weight")
class Parses(NamedTuple):
    """Every tree of every pair. One parse is a list of one tree."""

    start: Array
    """Pair n has the trees start[n] to start[n + 1]."""
    trees: Ragged
    parser: Array
    weight: Array
    """The weights of a pair's trees sum to 1 (Xiao et al. 2010, equation 1)."""


def no_parses(pairs: int) -> Parses:
    return Parses(np.zeros(pairs + 1, np.int64), ragged([]), np.empty(0, np.int32), np.empty(0))


@stored("start matrices weight")
class Alignments(NamedTuple):
    """Every alignment or matrix that the user gave for every pair."""

    start: Array
    """Pair n has the matrices start[n] to start[n + 1]."""
    matrices: Matrices
    weight: Array
    """The weights of a pair's matrices sum to 1."""

    def mean(self) -> Matrices:
        """One matrix per pair (Tu et al. 2011, equation 1)."""
        matrix = owners(self.matrices.start)
        p = self.matrices.p * self.weight[matrix]
        mean = collect(len(self.start) - 1, owners(self.start)[matrix], self.matrices.cells, p)
        return mean.where(mean.p > 0)

    def normalised(self) -> "Alignments":
        """Let the matrices that have a weight share that of those which have none."""
        pair = owners(self.start)
        return self._replace(weight=self.weight / np.maximum(np.bincount(pair, self.weight)[pair], 1e-300))


def one_each(matrices: Matrices) -> Alignments:
    return Alignments(np.arange(matrices.rows + 1), matrices, np.ones(matrices.rows))


def pool_alignments(files: Sequence[Alignments], weights: Sequence[float], pairs: int) -> Alignments:
    """List, pair by pair, the matrices of several files. The files' weights are equal if none are given."""
    if len(files) == 1:
        return files[0]
    if not files:
        return Alignments(np.zeros(pairs + 1, np.int64), Matrices(*ragged([]), np.empty(0)), np.empty(0))
    shares = np.array(weights or [1.0] * len(files))
    weight = np.concatenate([file.weight * share for file, share in zip(files, shares / shares.sum(), strict=True)])
    matrices = stack([file.matrices for file in files])
    order = np.argsort(np.concatenate([owners(file.start) for file in files]), kind="stable")
    return Alignments(np.sum([file.start for file in files], axis=0), matrices.take(order), weight[order])


@stored("first words leaves parses string_trees alignments")
class Shard(NamedTuple):
    """A pair that is set aside has no words, leaves or trees, but it keeps its alignments."""

    first: int
    """How many pairs precede this shard."""
    source: Ragged
    target: Ragged
    parses: Parses
    source_trees: Ragged
    """A tree over each source, for tree-to-tree rules. Otherwise the rows are empty."""
    alignments: Alignments

    @property
    def pairs(self) -> int:
        return self.source.rows

    def usable(self) -> Array:
        return self.source.lengths() > 0

    def fingerprints(self) -> Array:
        """By pair: what tells it again, wherever it stands."""
        return fingerprints(self.source) * 3 + fingerprints(self.target)

    def first_trees(self) -> Ragged:
        """One tree for each usable pair."""
        return self.parses.trees.take(self.parses.start[:-1][self.usable()])

    def symbols(self) -> tuple[Array, Array]:
        """Return the distinct words and the distinct labels, each ascending."""
        tokens = np.append(self.parses.trees.values, self.source_trees.values)
        words, labels = np.append(self.source.values, self.target.values), symbol_of(tokens[is_open(tokens)])
        return distinct(words), distinct(labels)

    def renumbered(self, numbers: Array) -> "Shard":
        """Return the shard with `numbers[symbol]` for each word and label. A closing bracket needs numbers[0] = 0."""
        trees, source_trees = (
            Ragged(start, to_token(numbers.take(symbol_of(tokens)), kind_of(tokens)))
            for start, tokens in (self.parses.trees, self.source_trees)
        )
        source, target = self.source.mapped(numbers), self.target.mapped(numbers)
        return Shard(self.first, source, target, self.parses._replace(trees=trees), source_trees, self.alignments)

    def with_own_symbols(self, symbols: Sequence[str]) -> tuple["Shard", BatchSymbols]:
        """Return the shard with only its own of these symbols numbered, and those symbols."""
        own = distinct(np.concatenate([np.arange(len(RESERVED)), *self.symbols()]))
        numbers = np.zeros(own[-1] + 1, np.int32)
        numbers[own] = np.arange(len(own))
        return self.renumbered(numbers), BatchSymbols(map(symbols.__getitem__, own.tolist()))

    def take(self, pairs: Array) -> "Shard":
        tree_start, trees = select_rows(self.parses.start, pairs)
        matrix_start, matrices = select_rows(self.alignments.start, pairs)
        parses = self.parses
        given = self.alignments
        return Shard(
            self.first + int(pairs[0]),
            self.source.take(pairs),
            self.target.take(pairs),
            Parses(tree_start, parses.trees.take(trees), parses.parser[trees], parses.weight[trees]),
            self.source_trees.take(pairs),
            Alignments(matrix_start, given.matrices.take(matrices), given.weight[matrices]),
        )
