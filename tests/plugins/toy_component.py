"""A whole component in one file. It links words in capitals, in sources of a length that it has seen in training."""

from dataclasses import dataclass

import numpy as np

from retrain.base.arrays.sparse_counts import SparseCounts, add_counts, counts_at, sum_by_key
from retrain.data.cells import to_cell
from retrain.data.matrix import collect
from retrain.models.components.interface import Component, ComponentPredictor, Weight
from retrain.models.storage import Parts


def _count_lengths(_, task) -> SparseCounts:
    lengths = task.shard().source.lengths()
    return sum_by_key(lengths, np.ones(len(lengths)))


@dataclass(frozen=True)
class Capitals(Component, ComponentPredictor):
    lengths: SparseCounts

    name = "capitals"

    @classmethod
    def fit(cls, job):
        return cls(job.session.reduce("lengths", _count_lengths, None, add_counts, SparseCounts))

    def weights(self, given):
        return {self.name: Weight(0.9, silence=0.0)}

    def predictor(self, context):
        return self

    def posteriors(self, pairs):
        is_known = counts_at(self.lengths, pairs.shard.source.lengths()) > 0
        found = [
            (pair, to_cell(i, j))
            for pair, (source, target) in enumerate(zip(pairs.words(0), pairs.words(1), strict=True))
            for i, word in enumerate(source)
            for j, other in enumerate(target)
            if is_known[pair] and word.isupper() and other.isupper()
        ]
        rows, cells = np.array(found, np.int64).reshape(-1, 2).T
        return {self.name: collect(pairs.shard.pairs, rows, cells, np.ones(len(rows)))}

    def store(self):
        return Parts({"lengths": self.lengths})

    @classmethod
    def restore(cls, stored, earlier):
        return cls(stored.record("lengths", SparseCounts))
