"""The bootstrap aligner as a model: by itself, and as a part of the syntax models."""

from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np

from retrain.base.arrays.ragged import Array
from retrain.base.arrays.sparse_counts import Tally
from retrain.data.matrix import Matrices
from retrain.data.preprocessing import Preparation, prepare
from retrain.data.shard import Shard
from retrain.em.decoder import ALIGNED, NO_USAGE, SKIPPED, Aligned, Decoded
from retrain.engine.session import Session, Task
from retrain.models.hmm import bootstrap
from retrain.models.hmm.attachment import Habits, look_again, richer_side
from retrain.models.hmm.bootstrap import Bootstrap, Hmm, Preordered, lay_out_hmm
from retrain.models.hmm.forms import Forms
from retrain.models.hmm.scores import score_pairs
from retrain.models.hmm.settings import RECIPE, VERSION_1, HmmConstants
from retrain.models.hmm.training import PREORDERED, SURFACE, BootstrapTrainer, Prior
from retrain.models.interface import Applier, Context, Model, Parts, Result, Stored, Trained, require
from retrain.models.settings import Training


@dataclass(frozen=True)
class HmmModel(Model):
    constants: HmmConstants
    surface: Bootstrap
    preordered: Preordered | None
    habits: Habits | None
    """None in a model that takes no second look."""
    pairs: Tally | None
    """The fingerprints of the training pairs. None in a model that treats every pair as one."""

    @classmethod
    def train(cls, session: Session, settings: Training, start: Model | None) -> Trained:
        # The threshold is applied as links are written, so one work folder serves them all.
        session.claim({"model": settings.model})
        model = cls.fit(session, settings, prepare(session.vocabulary, (), "none"), start, views=1)
        return Trained(lambda: model, partial(_stored_result, model.threshold), aligner=model)

    @classmethod
    def fit(
        cls, session: Session, settings: Training, preparation: Preparation, start: Model | None, views: int
    ) -> Self:
        """Leave each shard's posteriors in the step SURFACE and, with two `views`, in PREORDERED."""
        session.follow("the bootstrap", RECIPE)
        earlier = hmm_of(start) if start else None
        prior = Prior(earlier.surface, earlier.habits, earlier.constants) if earlier else None
        trainer = BootstrapTrainer(session, preparation, prior, views)
        surface, habits = trainer.train_surface()
        preordered = trainer.train_preordered(surface, habits) if views > 1 else None
        return cls(
            settings,
            list(session.vocabulary.symbols),
            [],
            trainer.constants,
            surface,
            preordered,
            habits,
            trainer.pairs,
        )

    @property
    def steps(self) -> tuple[str, ...]:
        """Those in which `fit` has left the posteriors."""
        return (SURFACE, PREORDERED) if self.preordered else (SURFACE,)

    @property
    def threshold(self) -> float:
        return self.settings.threshold or self.constants.threshold

    def applier(self, context: Context) -> "HmmApplier":
        forms = Forms(context.symbols, self.constants, len(self.steps), context.spare)
        only = context.only and context.preparation.fold(context.only)
        views = [(None, self.surface.surface), *([self.preordered] if self.preordered else [])]
        # A stream's first answer waits for this.
        with ThreadPoolExecutor() as pool:
            laid_out = [
                pool.submit(lay_out_hmm, self.surface.frequencies, aligner, forms, self.constants, syntax, only)
                for syntax, aligner in views
            ]
        hmms = [each.result()._replace(trained_on=self.pairs.keys if self.pairs else None) for each in laid_out]
        return HmmApplier(context.preparation, hmms, self.habits, richer_side(self.habits) if self.habits else 0, forms)

    def store(self) -> Parts:
        records = {"bootstrap": self.surface, "preordered": self.preordered, "habits": self.habits, "pairs": self.pairs}
        return Parts({name: record for name, record in records.items() if record}, {"hmm": self.constants})

    @classmethod
    def restore(cls, stored: Stored) -> Self:
        constants, surface = stored.constants("hmm", VERSION_1), stored.record("bootstrap", Bootstrap)
        preordered = stored.record("preordered", Preordered) if stored.has("preordered") else None
        habits = stored.record("habits", Habits) if stored.has("habits") else None
        require(constants.are_sound() and bootstrap.is_sound(surface.surface))
        stored.require_word_pairs(surface.frequencies, surface.surface.links)
        if preordered:
            tags = preordered.syntax.tags.keys
            require(bootstrap.is_sound(preordered.aligner) and ((tags >= 0) & (tags < len(stored.symbols))).all())
            stored.require_word_pairs(preordered.aligner.links)
        pairs = stored.record("pairs", Tally) if stored.has("pairs") else None
        return cls(stored.settings, stored.symbols, [], constants, surface, preordered, habits, pairs)


def hmm_of(model: Model) -> HmmModel | None:
    """A model's built-in aligner, unless the user's links took its place."""
    return model if isinstance(model, HmmModel) else getattr(model, "hmm", None)


@dataclass(frozen=True)
class HmmApplier(Applier):
    preparation: Preparation
    hmms: list[Hmm]
    habits: Habits | None
    richer: int
    forms: Forms

    def meet(self, numbers: list[int], words: Sequence[str]) -> None:
        self.forms.meet(numbers, words)

    def matrices(self, shard: Shard) -> list[Matrices]:
        """The surface posteriors, and the preordered ones if the model has such HMMs."""
        folded = self.preparation.fold(shard)
        found = [bootstrap.posteriors(hmm, folded) for hmm in self.hmms]
        if not self.habits:
            return found
        known = self.habits, self.richer, self.forms.letters, self.hmms[0].constants
        return [look_again(folded, each, *known) for each in found]

    def scores(self, shard: Shard) -> Array:
        return score_pairs(self.hmms[0], self.preparation.fold(shard), self.forms.letters)

    def decode(self, shard: Shard, threshold: float | None) -> Result:
        assert threshold is not None
        return Result(Decoded(thresholded(shard, self.matrices(shard)[0], threshold), NO_USAGE, 0.0), ())


def thresholded(shard: Shard, posteriors: Matrices, threshold: float) -> Aligned:
    links = posteriors.links(threshold)
    return Aligned(links, links, posteriors, np.where(shard.usable(), ALIGNED, SKIPPED))


def _stored_result(threshold: float, task: Task) -> Aligned:
    return thresholded(task.shard(), task.load(SURFACE, Matrices), threshold)


def _score(applier: HmmApplier, task: Task) -> Array:
    return applier.scores(task.shard())


def pair_scores(session: Session, aligner: Model | None) -> Iterator[Array]:
    """Shard by shard. Without an `aligner`, one is trained for this."""
    preparation = prepare(session.vocabulary, (), "none")
    if not isinstance(aligner, HmmModel):
        unguided = replace(session, inputs=replace(session.inputs, dictionary=None))
        trainer, symbols = BootstrapTrainer(unguided, preparation, None, 1), session.vocabulary.symbols
        aligner = HmmModel(Training(), symbols, [], trainer.constants, trainer.train_surface()[0], None, None, None)
    applier = replace(aligner, preordered=None).applier(Context(session.vocabulary.symbols, preparation, 0))
    return session.each("scoring pairs", _score, applier)
