"""One view: cutting a shard into pieces, and pooling the posteriors of the pieces by word.

    p(word i ~ leaf j) = min(1, the sum of their pieces' posteriors / the square root of the fewer pieces)

That lies between the best pair of pieces, which one chance link would decide, and the mean, which misses compounds.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from retrain.base.arrays.packed_keys import first_of, pack, second_of
from retrain.base.arrays.ragged import Array, Ragged, owners, starts
from retrain.base.arrays.sparse_counts import Lookup, SparseCounts, sum_by_key
from retrain.base.files.records import stored
from retrain.data.cells import to_cell
from retrain.data.matrix import Matrices, blend, collect
from retrain.data.shard import Shard
from retrain.data.word_pairs import cell_positions
from retrain.models.components.hmm import inference
from retrain.models.components.hmm.inference import Bootstrap, Hmm
from retrain.models.components.hmm.preorder import preorder
from retrain.models.components.hmm.settings import HmmConstants
from retrain.models.components.views.subwords import Segmenter

_MOST_IN_SENTENCE = 500
"""In a sentence with more pieces, each word is seen by its first alone, which bounds the time of a pair."""


@stored("pieces aligner pairs is_preordered")
class View(NamedTuple):
    pieces: Ragged
    """As code points."""
    hmms: Bootstrap
    pairs: SparseCounts
    """By fingerprint: the training pairs, as this view cut them."""
    is_preordered: int
    """Whether it sees the leaves in the order of the source's language."""


class _Cut(NamedTuple):
    pieces: Ragged
    word: Array
    """By piece: the position of its word among those of all the rows."""


@dataclass(frozen=True)
class Cutter:
    """Turns a shard of folded words into one of pieces."""

    segmenter: Segmenter
    swaps: Lookup | None
    constants: HmmConstants

    def _side(self, rows: Ragged, order: Array) -> _Cut:
        table = self.segmenter.pieces_of(rows.values[order])
        is_kept = table > 0
        is_kept[(rows.sums(is_kept.sum(1)) > _MOST_IN_SENTENCE)[owners(rows.start)], 1:] = False
        counts = is_kept.sum(1)
        return _Cut(Ragged(starts(counts)[rows.start], table[is_kept]), np.repeat(order, counts))

    def sides(self, shard: Shard) -> tuple[_Cut, _Cut]:
        order = np.arange(len(shard.target.values))
        if self.swaps is not None:
            order = preorder(shard.first_trees(), self.swaps, self.constants)
        return self._side(shard.source, np.arange(len(shard.source.values))), self._side(shard.target, order)

    def __call__(self, shard: Shard) -> Shard:
        source, target = self.sides(shard)
        return shard._replace(source=source.pieces, target=target.pieces)

    def spread(self, links: SparseCounts) -> SparseCounts:
        """Return counts of word pairs as counts of their pieces, each word's spread evenly."""
        source, target = (self.segmenter.pieces_of(part(links.keys)) for part in (first_of, second_of))
        entry, i, j = np.nonzero((source > 0)[:, :, None] & (target > 0)[:, None, :])
        share = links.counts / np.maximum(np.count_nonzero(source, axis=1), np.count_nonzero(target, axis=1))
        return sum_by_key(pack(source[entry, i], target[entry, j]), share[entry])


class ViewTables(NamedTuple):
    cutter: Cutter
    hmm: Hmm

    def posteriors(self, shard: Shard) -> Matrices:
        """Return posteriors over the words of a folded shard."""
        source, target = self.cutter.sides(shard)
        found = inference.posteriors(self.hmm, shard._replace(source=source.pieces, target=target.pieces))
        i, j = cell_positions(source.pieces, target.pieces, found)
        word, leaf = source.word[i], target.word[j]
        fewer = np.minimum(np.bincount(source.word)[word], np.bincount(target.word)[leaf])
        pair = owners(found.start)
        cells = to_cell(word - shard.source.start[pair], leaf - shard.target.start[pair])
        return collect(shard.pairs, pair, cells, found.p / np.sqrt(fewer)).compacted()


def mean_of(views: Sequence[Matrices]) -> Matrices:
    return blend([(view, np.full(view.rows, 1 / len(views))) for view in views])
