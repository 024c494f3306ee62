"""A model's tables for one vocabulary, and the way of a batch through them: components, mix, forests, classifier."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from retrain.base.arrays.ragged import Array
from retrain.base.arrays.sparse_counts import NO_COUNTS, counts_at
from retrain.base.errors import RetrainError
from retrain.core.alignments import Decoded
from retrain.data.beads import Beads, beads_of
from retrain.data.matrix import Matrices
from retrain.models.components.hmm.component import HmmComponent, HmmPredictor
from retrain.models.components.hmm.parallelism import Places, refusal_of
from retrain.models.components.hmm.scores import SET_ASIDE
from retrain.models.components.interface import Context, Pairs, Posteriors
from retrain.models.interface import AlignmentModel
from retrain.models.sentence_alignment.aligner import (
    SentenceAligner,
    SentenceModel,
    as_rows,
    longest_sides,
    may_be_cut,
)
from retrain.models.sentence_alignment.boundaries import are_terminal
from retrain.models.supervised.classifier import classify_links
from retrain.models.supervised.features import build_tables, describe_words
from retrain.models.syntax import SyntaxModel

_UNTRANSLATED = -4.0
"""The score of the words of a long pair that are in no sentence pair."""


class ModelPredictor:
    """Nothing is learned, so each pair's result depends on it alone. Threads share one."""

    def __init__(self, model: AlignmentModel, context: Context, has_scores: bool) -> None:
        self._mixer = model.mix.mixer(context.given)
        self._columns = {
            *self._mixer.weighted(),
            *(model.classifier.calibration.columns if model.classifier else ()),
        }
        self._components = model.mix.predictors(context, self._columns)
        self._all = self._components | model.mix.predictors(
            context,
            {HmmComponent.name} - self._components.keys() if has_scores or not isinstance(model, SyntaxModel) else (),
        )
        self._model, self._is_terminal = model, np.zeros(len(context.symbols) + context.spare, bool)
        self.refiner = model.refiner(context)
        self._tables = model.classifier and build_tables(model.classifier.fitted.counts, context.symbols, context.spare)

    def add_words(self, numbers: list[int], words: Sequence[str]) -> None:
        for component in self._all.values():
            component.add_words(numbers, words)
        self._is_terminal[numbers] = are_terminal(words)
        if self._tables:
            describe_words(self._tables, numbers, words)

    def forget(self) -> None:
        for component in self._all.values():
            component.forget()

    def beads(self, pairs: Pairs, limit: int) -> Beads | None:
        """Return None if no pair is cut. The other methods take the pairs as they are then."""
        model, folded, hmm = self._model, pairs.folded, self._all.get(HmmComponent.name)
        if folded.parses.trees.rows or not (model.mix.hmm and isinstance(hmm, HmmPredictor)):
            return None
        is_chosen, cuts = longest_sides(folded) > limit, {}
        if model.sentences and (is_long := may_be_cut(folded, self._is_terminal, limit)).any():
            # A pair that training has left whole stays so.
            is_chosen |= is_long & (counts_at(model.mix.hmm.pairs or NO_COUNTS, folded.fingerprints()) == 0)
            cuts = model.sentences.known_cuts(folded, limit)
            is_chosen[list(cuts)] = False
        if is_chosen.any():
            encoder, constants = model.mix.encoder, (model.sentences or SentenceModel()).constants
            reference, may_download = (
                (encoder.encoders[0].reference, encoder.is_asked_for) if encoder else (None, False)
            )
            aligner = SentenceAligner(
                hmm.hmms[HmmComponent.name].lexicon, reference, limit, constants, 0.0, may_download
            )
            cuts |= aligner.cuts(pairs, np.flatnonzero(is_chosen))
        return beads_of(folded, as_rows(cuts, folded.pairs)) if any(cuts.values()) else None

    def columns(self, pairs: Pairs) -> Posteriors:
        columns: dict[str, Matrices] = {}
        for component in self._components.values():
            columns |= component.posteriors(pairs._replace(mixed=partial(self._mixer.mean_of, dict(columns))))
        return columns

    def decode(self, pairs: Pairs, threshold: float | None, columns: Posteriors | None = None) -> Decoded:
        """The `columns` are found here, unless the caller has them."""
        columns = columns or self.columns(pairs)
        decoded = self.refiner.decode(pairs.shard, columns, threshold)
        classifier = self._model.classifier
        if not (classifier and self._tables):
            return decoded
        aligned = classify_links(pairs.folded, decoded.aligned, columns, self._tables, classifier, threshold)
        return decoded._replace(aligned=aligned)

    def unrelated(self, pairs: Pairs, places: Places) -> RetrainError | None:
        """Return the refusal of the first unmatched stretch whose words show no translations."""
        hmm = self._all.get(HmmComponent.name)
        # Beside an encoder, the HMMs may know next to nothing.
        if not isinstance(hmm, HmmPredictor) or self._model.mix.encoder:
            return None
        return refusal_of(hmm.hmms[HmmComponent.name], hmm.forms.letters, pairs.folded, places)

    def scores(self, pairs: Pairs, posteriors: Matrices, beads: Beads | None = None) -> Array:
        """With `beads`, the pairs and their posteriors are the whole ones."""
        if beads:
            return beads.mean(self.scores(pairs.cut(beads), beads.split(posteriors)), pairs.shard, _UNTRANSLATED)
        total = np.sum([component.scores(pairs, posteriors) for component in self._all.values()], 0)
        return np.where(pairs.shard.usable(), np.maximum(total, SET_ASIDE + 1), SET_ASIDE)
