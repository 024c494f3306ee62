"""A model's tables for one vocabulary, and the way of a batch through them: sources, mix, forests, classifier."""

import logging
from collections.abc import Sequence
from functools import partial

import numpy as np

from retrain.base.arrays.ragged import Array
from retrain.base.errors import RetrainError
from retrain.data.matrix import Matrices
from retrain.em.alignments import Decoded
from retrain.models.interface import AlignmentModel
from retrain.models.kinds import KINDS
from retrain.models.sources.hmm.parallelism import refusal_of
from retrain.models.sources.hmm.scores import SET_ASIDE
from retrain.models.sources.hmm.source import HmmApplier, HmmSource
from retrain.models.sources.interface import Context, Pairs, Posteriors
from retrain.models.supervised.classifier import classify_links
from retrain.models.supervised.features import build_tables, describe_words

logger = logging.getLogger(__name__)


def _files(count: int) -> str:
    return f"{count} file{'s' * (count != 1)} of links"


def check_scores(model: AlignmentModel, name: str) -> None:
    if not model.mix.hmm:
        cause = f"this {model.settings.model} model was trained from links alone"
        raise RetrainError(
            f"{name}: {cause}, so it can neither score pairs nor do without links; train one without --links"
        )


def check_usable(model: AlignmentModel, given: int, has_scores: bool, name: str) -> None:
    """Refuse a model that cannot align or score pairs with so many files of links."""
    if has_scores:
        check_scores(model, name)
    if model.classifier and (files := model.classifier.calibration.files) != given:
        cause = f"this model's classifier was trained with {_files(files)}"
        remedy = "give as many, in the same order, or train a model without them"
        raise RetrainError(f"{name}: {cause}, and the pairs come with {given or 'none'}; {remedy}")
    if not (given or model.mix.hmm) and model.NEEDS_BOOTSTRAP:
        raise RetrainError(f"{name}: this model has no HMM aligner of its own; give --links or --matrix")
    if given and not (model.classifier or model.mix.user_links.weight):
        cause = "a model of align uses your links only as features for --train-gold"
        raise RetrainError(f"{name}: {cause}; to improve them, train one with realign")
    for source in model.mix.sources.values():
        source.check()
    if (files := model.mix.user_links.files) > given and KINDS[model.settings.model].is_mixed:
        cause = f"the model was trained with {_files(files)}, and the pairs come with {given or 'none'}"
        logger.info("%s: %s, so its own sources weigh more", name, cause)


class ModelApplier:
    """Nothing is learned, so each pair's result depends on it alone. Threads share one."""

    def __init__(self, model: AlignmentModel, context: Context, has_scores: bool) -> None:
        self._classifier, self._has_encoder = model.classifier, bool(model.mix.encoder)
        self._mixer = model.mix.mixer(context.given)
        self._columns = {
            *self._mixer.weighted(),
            *(model.classifier.calibration.columns if model.classifier else ()),
        }
        self._sources = model.mix.appliers(context, self._columns)
        self._all = self._sources | model.mix.appliers(
            context, {HmmSource.name} - self._sources.keys() if has_scores else ()
        )
        self.refiner = model.refiner(context)
        self._tables = model.classifier and build_tables(model.classifier.fitted.counts, context.symbols, context.spare)

    def add_words(self, numbers: list[int], words: Sequence[str]) -> None:
        for source in self._all.values():
            source.add_words(numbers, words)
        if self._tables:
            describe_words(self._tables, numbers, words)

    def forget(self) -> None:
        for source in self._all.values():
            source.forget()

    def columns(self, pairs: Pairs) -> Posteriors:
        columns: dict[str, Matrices] = {}
        for source in self._sources.values():
            columns |= source.posteriors(pairs._replace(mixed=partial(self._mixer.mean_of, dict(columns))))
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
        hmm = self._all.get(HmmSource.name)
        # Beside an encoder, the HMMs may know next to nothing.
        if not (unmatched and isinstance(hmm, HmmApplier)) or self._has_encoder:
            return None
        return refusal_of(hmm.hmms[HmmSource.name], hmm.forms.letters, pairs.folded, unmatched, name)

    def scores(self, pairs: Pairs, posteriors: Matrices) -> Array:
        total = np.sum([source.scores(pairs, posteriors) for source in self._all.values()], 0)
        return np.where(pairs.shard.usable(), np.maximum(total, SET_ASIDE + 1), SET_ASIDE)
