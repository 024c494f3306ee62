"""The columns of the encoders for a batch."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from retrain.base.arrays.packed_keys import pack
from retrain.base.arrays.ragged import Array, Ragged
from retrain.base.arrays.sparse_counts import SparseCounts, counts_at
from retrain.data.matrix import Matrices, from_dense, stack
from retrain.data.vocabulary import BLANK
from retrain.engine.idle_threads import on_idle_threads
from retrain.models.components.encoder.adaptation import Adaptation, Comparer
from retrain.models.components.encoder.equations import (
    PoolingConstants,
    coverage_scores,
    own_posteriors,
    pooled_posteriors,
    similarity_score,
)
from retrain.models.components.hmm.attachment import Attacher
from retrain.models.components.hmm.forms import Forms
from retrain.models.components.interface import ComponentPredictor, Pairs, Posteriors
from retrain.pretrained.reference import EncoderReference, open_encoder

_SMALLEST = 0.005
_TINY_CORPUS = 4000
"""In words of both sides."""
Vectors = Mapping[int, Sequence[Array]]
"""By pair and side."""


class AdaptedEncoder(NamedTuple):
    reference: EncoderReference
    adaptation: Adaptation
    weight: float


@dataclass(frozen=True)
class EncoderPredictor(ComponentPredictor):
    """It holds no weights, so it can be sent to workers, each of which opens the encoders once."""

    columns: Sequence[str]
    """The name of the pooled column, and then that of each encoder's own."""
    encoders: Sequence[AdaptedEncoder]
    may_download: bool
    respells: bool
    constants: PoolingConstants
    frequencies: SparseCounts
    attach: Attacher
    forms: Forms

    def add_words(self, numbers: list[int], words: Sequence[str]) -> None:
        self.forms.add_words(numbers, words)

    def scores(self, pairs: Pairs, posteriors: Matrices) -> Array:
        gains = coverage_scores(pairs.shard.source, pairs.shard.target, posteriors)
        if self.frequencies.counts.sum() < _TINY_CORPUS:
            finders = [
                self._cosines(each._replace(adaptation=each.adaptation.unwhitened()), pairs, {})
                for each in self.encoders
            ]
            # Encoding is slow, and the others are below 0 already.
            for pair in np.flatnonzero(gains > -1).tolist():
                gains[pair] = min(gains[pair], similarity_score(self._mean([find(pair) for find in finders])))
        return max(each.weight for each in self.encoders) * gains

    def _cosines(self, adapted: AdaptedEncoder, pairs: Pairs, known: Vectors) -> Callable[[int], Array]:
        encoder = open_encoder(adapted.reference, self.may_download)
        comparer, sides = Comparer(adapted.adaptation, encoder.product), (pairs.words(0), pairs.words(1))
        return lambda pair: comparer.cosines(
            known.get(pair) or [encoder.word_vectors(side[pair], self.respells) for side in sides]
        )

    def _mean(self, cosines: list[Array]) -> Array:
        """Return the weighted mean of the cosines of the encoders that know both words."""
        if len(cosines) == 1:
            return cosines[0]
        weights = ~np.isnan(cosines) * np.array([each.weight for each in self.encoders])[:, None, None]
        return (weights * np.nan_to_num(cosines)).sum(0) / np.where(weights.any(0), weights.sum(0), np.nan)

    def posteriors(self, pairs: Pairs, known: Sequence[Vectors] = ()) -> Posteriors:
        """`known` has, for each encoder, the vectors that need not be found again."""
        source, target, prior = pairs.folded.source, pairs.folded.target, pairs.mixed()
        finders = [self._cosines(each, pairs, known[n] if known else {}) for n, each in enumerate(self.encoders)]
        of_source = Ragged(source.start, counts_at(self.frequencies, pack(source.values, BLANK)))
        of_target = Ragged(target.start, counts_at(self.frequencies, pack(BLANK, target.values)))

        def columns_of(pair: int) -> list[Matrices]:
            frequency = np.minimum.outer(of_source.at(pair), of_target.at(pair))
            if not frequency.size:
                return [from_dense(frequency, _SMALLEST)] * len(self.columns)
            cosines = [find(pair) for find in finders]
            pooled = pooled_posteriors(
                self._mean(cosines), prior.dense(pair, *frequency.shape), frequency, self.constants
            )
            own = (own_posteriors(each, self.constants) for each in cosines)
            return [from_dense(each, _SMALLEST) for each in (pooled, *own)]

        by_pair = on_idle_threads(columns_of, range(pairs.shard.pairs))
        pooled, *own = (stack(column).compacted() for column in zip(*by_pair, strict=True))
        return dict(zip(self.columns, (self.attach(pairs.folded, pooled), *own), strict=True))
