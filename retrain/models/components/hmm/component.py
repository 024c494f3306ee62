"""The word-level HMMs: one pair over the leaves as they stand and, in a mix, one over preordered leaves."""

from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np

from retrain.base.arrays.ragged import Array, Ragged, is_well_formed, starts
from retrain.base.arrays.sparse_counts import Lookup, SparseCounts, lookup
from retrain.base.files.records import to_json
from retrain.data.matrix import Matrices
from retrain.models.components.hmm import inference
from retrain.models.components.hmm.attachment import (
    Attacher,
    AttachmentStatistics,
    attacher,
)
from retrain.models.components.hmm.forms import Forms, Letters
from retrain.models.components.hmm.inference import Bootstrap, Hmm, Preordered, build_hmm
from retrain.models.components.hmm.scores import score_pairs
from retrain.models.components.hmm.settings import RECIPE, HmmConstants
from retrain.models.components.hmm.training import HMM_POSTERIORS, PREORDERED_POSTERIORS, HmmTrainer, Prior
from retrain.models.components.interface import (
    Component,
    ComponentPredictor,
    Context,
    Fitting,
    Loaders,
    Pairs,
    Posteriors,
    Weight,
    load_posteriors,
)
from retrain.models.parameters import HmmParameters
from retrain.models.storage import Parts, Stored, require

PREORDERED = "preordered hmm"


class FromTraining(NamedTuple):
    """What training knows beyond the model's file."""

    parameters: HmmParameters
    """With none left to the corpus."""
    known: SparseCounts
    """The link counts of a dictionary or an earlier model."""
    letters: Letters


@dataclass(frozen=True)
class HmmComponent(Component):
    constants: HmmConstants
    in_order: Bootstrap
    preordered: Preordered | None
    preordered_weight: float
    attachments: AttachmentStatistics | None
    """None in a model that attaches no unaligned words."""
    pairs: SparseCounts | None
    """The fingerprints of the training pairs. None in a model that treats every pair as one."""
    stems: Ragged | None
    """For each pair of HMMs: each symbol's stem. Finding them again would delay a large model's first answer."""
    fitted: FromTraining | None = None

    name = "hmm"

    @classmethod
    def fit(cls, job: Fitting) -> Self:
        job.session.follow("the bootstrap", RECIPE, title="the HMM aligner")
        earlier = job.start.get(cls.name)
        prior = Prior(earlier.in_order, earlier.attachments, earlier.constants) if earlier else None
        trainer = HmmTrainer(job.session, job.preprocessing, job.settings.parameters.hmm, prior, 1 + job.is_mixed)
        in_order, attachments = trainer.train_hmms()
        preordered = trainer.train_preordered(in_order, attachments) if job.is_mixed else None
        weight = job.settings.parameters.guided.preordered_weight
        stems = Ragged(starts(list(map(len, trainer.forms.stems))), np.concatenate(trainer.forms.stems))
        fitted = FromTraining(trainer.parameters, trainer.known, trainer.forms.letters)
        return cls(trainer.constants, in_order, preordered, weight, attachments, trainer.pairs, stems, fitted)

    def weights(self, given: int) -> Mapping[str, Weight]:
        return {self.name: Weight(1.0)} | ({PREORDERED: Weight(self.preordered_weight)} if self.preordered else {})

    def recipe(self) -> str:
        return ""

    def keep(self, job: Fitting) -> Loaders:
        steps = {self.name: HMM_POSTERIORS, PREORDERED: PREORDERED_POSTERIORS}
        return {name: partial(load_posteriors, steps[name]) for name in self.weights(0)}

    def first_pair(self) -> Self:
        """Return it without the HMMs that may need trees."""
        return replace(self, preordered=None, stems=self.stems and self.stems.take(np.zeros(1, np.int64)))

    def swaps(self) -> Lookup | None:
        """Return how it preorders trees, if it was trained on any."""
        syntax = self.preordered and self.preordered.syntax
        return lookup(syntax.swaps) if syntax and len(syntax.tags.keys) else None

    def attacher(self, letters: Letters) -> Attacher:
        return attacher(self.attachments, letters, self.constants)

    def predictor(self, context: Context) -> "HmmPredictor":
        counts = [(None, self.in_order.aligner), *([self.preordered] if self.preordered else [])]
        forms = Forms(context.symbols, self.constants, len(counts), context.spare, self.stems)

        def build(each: Any) -> Hmm:
            hmm = build_hmm(self.in_order.frequencies, each[1], forms, self.constants, syntax=each[0])
            return hmm._replace(trained_on=self.pairs)

        # A stream's first answer waits for this.
        with ThreadPoolExecutor(context.jobs) as pool:
            hmms = dict(zip(self.weights(0), pool.map(build, counts), strict=True))
        return HmmPredictor(hmms, self.attacher(forms.letters), forms)

    def store(self) -> Parts:
        records = {name: getattr(self, name) for name in ("in_order", "preordered", "attachments", "pairs", "stems")}
        return Parts(records, {"constants": to_json(self.constants), "preordered_weight": self.preordered_weight})

    @classmethod
    def restore(cls, stored: Stored, earlier: Mapping[str, Any]) -> Self:
        constants = stored.constants("constants", HmmConstants)
        in_order = stored.record("in_order", Bootstrap)
        require(constants.are_sound() and inference.is_sound(in_order.aligner))
        stored.require_word_pairs(in_order.frequencies, in_order.aligner.links)
        if preordered := stored.optional("preordered", Preordered):
            require(inference.is_sound(preordered.aligner))
            stored.require_symbols(preordered.syntax.tags.keys)
            stored.require_word_pairs(preordered.aligner.links)
        if stems := stored.optional("stems", Ragged):
            require(is_well_formed(*stems) and stems.rows == 1 + bool(preordered))
            stored.require_symbols(stems.values)
        attachments, pairs = (
            stored.optional("attachments", AttachmentStatistics),
            stored.optional("pairs", SparseCounts),
        )
        return cls(constants, in_order, preordered, stored.number("preordered_weight", 0, 1), attachments, pairs, stems)


@dataclass(frozen=True)
class HmmPredictor(ComponentPredictor):
    hmms: Mapping[str, Hmm]
    attach: Attacher
    forms: Forms

    def add_words(self, numbers: list[int], words: Sequence[str]) -> None:
        self.forms.add_words(numbers, words)

    def forget(self) -> None:
        self.forms.forget()

    def posteriors(self, pairs: Pairs) -> Posteriors:
        return {
            name: self.attach(pairs.folded, inference.posteriors(hmm, pairs.folded)) for name, hmm in self.hmms.items()
        }

    def scores(self, pairs: Pairs, posteriors: Matrices) -> Array:
        return score_pairs(self.hmms[HmmComponent.name], pairs.folded, self.forms.letters)
