"""A model's tables for one vocabulary, and the way of a batch through them: components, mix, forests, classifier."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from retrain.base.arrays.ragged import Array
from retrain.base.errors import RetrainError
from retrain.core.alignments import Decoded
from retrain.data.matrix import Matrices
from retrain.models.components.hmm.component import HmmComponent, HmmPredictor
from retrain.models.components.hmm.parallelism import refusal_of
from retrain.models.components.hmm.scores import SET_ASIDE
from retrain.models.components.interface import Context, Pairs, Posteriors
from retrain.models.interface import AlignmentModel
from retrain.models.supervised.classifier import classify_links
from retrain.models.supervised.features import build_tables, describe_words


class ModelPredictor:
    """Nothing is learned, so each pair's result depends on it alone. Threads share one."""

    def __init__(self, model: AlignmentModel, context: Context, has_scores: bool) -> None:
        self._classifier, self._has_encoder = model.classifier, bool(model.mix.encoder)
        self._mixer = model.mix.mixer(context.given)
        self._columns = {
            *self._mixer.weighted(),
            *(model.classifier.calibration.columns if model.classifier else ()),
        }
        self._components = model.mix.predictors(context, self._columns)
        self._all = self._components | model.mix.predictors(
            context, {HmmComponent.name} - self._components.keys() if has_scores else ()
        )
        self.refiner = model.refiner(context)
        self._tables = model.classifier and build_tables(model.classifier.fitted.counts, context.symbols, context.spare)

    def add_words(self, numbers: list[int], words: Sequence[str]) -> None:
        for component in self._all.values():
            component.add_words(numbers, words)
        if self._tables:
            describe_words(self._tables, numbers, words)

    def forget(self) -> None:
        for component in self._all.values():
            component.forget()

    def columns(self, pairs: Pairs) -> Posteriors:
        columns: dict[str, Matrices] = {}
        for component in self._components.values():
            columns |= component.posteriors(pairs._replace(mixed=partial(self._mixer.mean_of, dict(columns))))
        return columns

    def decode(self, pairs: Pairs, threshold: float | None, columns: Posteriors | None = None) -> Decoded:
        """The `columns` are found here, unless the caller has them."""
        columns = columns or self.columns(pairs)
        decoded = self.refiner.decode(pairs.shard, columns, threshold)
        if not (self._classifier and self._tables):
            return decoded
        aligned = classify_links(pairs.folded, decoded.aligned, columns, self._tables, self._classifier, threshold)
        return decoded._replace(aligned=aligned)

    def unrelated(self, pairs: Pairs, unmatched: Sequence[Array], name: str) -> RetrainError | None:
        """Return the refusal of the first of these stretches whose words show no translations."""
        hmm = self._all.get(HmmComponent.name)
        # Beside an encoder, the HMMs may know next to nothing.
        if not (unmatched and isinstance(hmm, HmmPredictor)) or self._has_encoder:
            return None
        return refusal_of(hmm.hmms[HmmComponent.name], hmm.forms.letters, pairs.folded, unmatched, name)

    def scores(self, pairs: Pairs, posteriors: Matrices) -> Array:
        total = np.sum([component.scores(pairs, posteriors) for component in self._all.values()], 0)
        return np.where(pairs.shard.usable(), np.maximum(total, SET_ASIDE + 1), SET_ASIDE)
