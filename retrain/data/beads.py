"""The sentence pairs within long pairs, which sentence aligners call beads."""

from typing import NamedTuple

import numpy as np

from retrain.base.arrays.packed_keys import pack
from retrain.base.arrays.ragged import Array, Ragged, gather, owners, select_rows, starts
from retrain.base.files.records import stored
from retrain.data.cells import LARGEST_INDEX, SOURCE, TARGET, narrow_cells, source_of, target_of, to_cell
from retrain.data.matrix import Matrices, collect
from retrain.data.shard import Alignments, Shard, no_parses


@stored("start begin end")
class Beads(NamedTuple):
    """Those of a shard of plain text. A word that has no translation is in none."""

    start: Array
    """Pair n has the beads start[n] to start[n + 1], in order."""
    begin: Array
    end: Array
    """By [bead, side]: positions within the pair."""

    def _rows(self, words: Ragged, side: int) -> Ragged:
        start = starts(self.end[:, side] - self.begin[:, side])
        first = words.start[owners(self.start)] + self.begin[:, side]
        return Ragged(start, gather(words.values, first, start))

    def _within(self, matrices: Matrices, pair: Array) -> tuple[Array, Array, Array]:
        """`pair` is by cell. Return the positions of the cells that lie in a bead, their beads, and their places."""
        owner, cells = owners(self.start), matrices.cells.astype(np.int64)
        links = np.stack([source_of(cells), target_of(cells)], 1)
        bead = np.searchsorted(pack(owner, self.begin[:, SOURCE]), pack(pair, links[:, SOURCE]), "right") - 1
        # A pair that is set aside has no words, and keeps its links.
        end = np.where(self.end > 0, self.end, LARGEST_INDEX + 1)
        places = links - self.begin[bead]
        kept = np.flatnonzero((owner[bead] == pair) & ((places >= 0) & (links < end[bead])).all(1))
        return kept, bead[kept], to_cell(*places[kept].T)

    def split(self, matrices: Matrices) -> Matrices:
        """Return a matrix for each bead, from one for each pair. Links between two beads are dropped."""
        kept, bead, cells = self._within(matrices, owners(matrices.start))
        return collect(len(self.begin), bead, cells, matrices.p[kept])

    def cut(self, shard: Shard) -> Shard:
        """Return the shard in which each bead is a pair."""
        count, (given_start, given, weight) = len(self.begin), shard.alignments
        start, origin = select_rows(given_start, owners(self.start))
        matrix = owners(given.start)
        pair = owners(given_start)[matrix]
        kept, bead, cells = self._within(given, pair)
        matrices = collect(len(origin), start[bead] + (matrix - given_start[pair])[kept], cells, given.p[kept])
        sides = self._rows(shard.source, SOURCE), self._rows(shard.target, TARGET)
        no_trees = Ragged(np.zeros(count + 1, np.int64), np.empty(0, np.int32))
        return Shard(shard.first, *sides, no_parses(count), no_trees, Alignments(start, matrices, weight[origin]))

    def join(self, matrices: Matrices) -> Matrices:
        """Return a matrix for each pair, from one for each bead."""
        bead = owners(matrices.start)
        cells = matrices.cells + to_cell(*self.begin.T)[bead]
        return Matrices(matrices.start[self.start], narrow_cells(cells), matrices.p)

    def mean(self, values: Array, shard: Shard, outside: float) -> Array:
        """Return by pair the lesser, of its two sides, of the mean over its words of the value of their bead."""
        means, pair = [], owners(self.start)
        for words, total in zip((self.end - self.begin).T, (shard.source, shard.target), strict=True):
            share = np.maximum(words, 1) / np.maximum(total.lengths(), 1)[pair]
            means.append(np.bincount(pair, values * share) + outside * (1 - np.bincount(pair, share)))
        return np.min(means, 0)


def beads_of(shard: Shard, cuts: Ragged) -> Beads:
    """A row of `cuts` has i and j for each ascending place where its pair is cut. Each pair must get a bead."""
    start = cuts.start // 2 + np.arange(shard.pairs + 1)
    inner, lengths = cuts.values.reshape(-1, 2).astype(np.int64), (shard.source.lengths(), shard.target.lengths())
    begin = np.insert(inner, cuts.start[:-1] // 2, 0, 0)
    end = np.insert(inner, cuts.start[1:] // 2, np.stack(lengths, 1), 0)
    kept = np.flatnonzero((end > begin).all(1) | ~shard.usable()[owners(start)])
    return Beads(np.searchsorted(kept, start), begin[kept], end[kept])


def whole(shard: Shard) -> Beads:
    """Return the beads of a shard that is not cut."""
    return beads_of(shard, Ragged(np.zeros(shard.pairs + 1, np.int64), np.empty(0, np.int32)))
