"""The HMM aligner as a model: by itself, and as a part of the syntax models."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import partial
from itertools import count, takewhile
from typing import Any, Self, cast

import numpy as np

from retrain.base.arrays.ragged import Array, Ragged, is_well_formed, starts
from retrain.base.arrays.sparse_counts import Lookup, SparseCounts, lookup
from retrain.data.matrix import Matrices
from retrain.data.preprocessing import Preprocessing
from retrain.data.shard import Shard
from retrain.em.alignments import ALIGNED, NO_USAGE, SKIPPED, Aligned, Decoded
from retrain.engine.session import Session, Task
from retrain.models.config import changes_of
from retrain.models.interface import AlignmentModel, Applier, Context, Parts, Result, Scorer, Stored, Trained, require
from retrain.models.parameters import HmmParameters
from retrain.models.settings import Training
from retrain.models.sources.hmm import inference
from retrain.models.sources.hmm.attachment import AttachmentStatistics, attach_unaligned, richer_side
from retrain.models.sources.hmm.forms import Forms
from retrain.models.sources.hmm.inference import Bootstrap, Hmm, Preordered, lay_out_hmm
from retrain.models.sources.hmm.schedule import affordable_views, weight_of_views
from retrain.models.sources.hmm.scores import score_pairs
from retrain.models.sources.hmm.settings import RECIPE, VERSION_1, HmmConstants
from retrain.models.sources.hmm.training import HMM_POSTERIORS, PREORDERED_POSTERIORS, BootstrapTrainer, Prior
from retrain.models.sources.views.pieces import Cutter, LaidOutView, View, mean_of
from retrain.models.sources.views.source import ViewTrainer, view_constants, view_steps
from retrain.models.sources.views.subwords import RESERVED_PIECES, Segmenter, texts_of

_AFTER_HMMS = ("view", "base-measure", "iteration", "forests", "links", "taught", "lexicon", "rules")
"""The steps that depend on the views."""


def _unchanged(_: Shard, posteriors: Matrices) -> Matrices:
    return posteriors


@dataclass(frozen=True)
class HmmModel(AlignmentModel):
    constants: HmmConstants
    in_order: Bootstrap
    preordered: Preordered | None
    attachments: AttachmentStatistics | None
    """None in a model that attaches no unaligned words."""
    pairs: SparseCounts | None
    """The fingerprints of the training pairs. None in a model that treats every pair as one."""
    parameters: HmmParameters | None = None
    """Those of the training that has just made it, with none left to the corpus. A loaded model has only constants."""
    views: Sequence[View] = ()
    view_constants: HmmConstants = HmmConstants()
    stems: Ragged | None = None
    """For each pair of HMMs: each symbol's stem. Finding them again would delay a large model's first answer."""

    @classmethod
    def train(cls, session: Session, settings: Training, start: AlignmentModel | None) -> Trained:
        # The threshold is applied as links are written, so one work folder serves them all.
        session.claim({"model": settings.model, "parameters": changes_of(settings.parameters)})
        session.follow_folding()
        model = cls.fit(session, settings, session.preprocessing(), start, members=1)
        return Trained(lambda: model, partial(_stored_result, model.threshold), aligner=model)

    @classmethod
    def fit(
        cls,
        session: Session,
        settings: Training,
        preprocessing: Preprocessing,
        start: AlignmentModel | None,
        members: int,
    ) -> Self:
        """Leave each shard's posteriors in the step HMM_POSTERIORS and, with two `members`, in
        PREORDERED_POSTERIORS.
        """
        session.follow("the bootstrap", RECIPE, title="the HMM aligner")
        earlier = hmm_of(start) if start else None
        prior = Prior(earlier.in_order, earlier.attachments, earlier.constants) if earlier else None
        trainer = BootstrapTrainer(session, preprocessing, settings.parameters.hmm, prior, members)
        in_order, attachments = trainer.train_hmms()
        preordered = trainer.train_preordered(in_order, attachments) if members > 1 else None
        model = cls(
            settings,
            list(session.vocabulary.symbols),
            [],
            trainer.constants,
            in_order,
            preordered,
            attachments,
            trainer.pairs,
            trainer.parameters,
            stems=Ragged(starts([len(each) for each in trainer.forms.stems]), np.concatenate(trainer.forms.stems)),
        )
        return model._with_views(session, preprocessing, trainer, has_prior=bool(prior)) if preordered else model

    def _with_views(
        self, session: Session, preprocessing: Preprocessing, trainer: BootstrapTrainer, has_prior: bool
    ) -> Self:
        number = self.settings.views
        if number is None:
            # Views learn from this corpus alone, and would water down what an earlier model knows.
            number = 0 if has_prior else affordable_views(self.in_order.frequencies, int(trainer.pairs.counts.sum()))
        session.follow("views", {"views": number} if number else {}, _AFTER_HMMS, title="the interpolation")
        if not number:
            return self
        constants = view_constants(self.constants)
        views = ViewTrainer(session, preprocessing, constants, self.in_order.frequencies, trainer.known)
        attach = self._attacher(trainer.forms)
        return replace(self, views=views.train(number, self._swaps(), attach), view_constants=constants)

    def _swaps(self) -> Lookup | None:
        syntax = self.preordered and self.preordered.syntax
        return lookup(syntax.swaps) if syntax and len(syntax.tags.keys) else None

    def _attacher(self, forms: Forms) -> Callable[[Shard, Matrices], Matrices]:
        if not self.attachments:
            return _unchanged
        richer = richer_side(self.attachments)
        return partial(
            attach_unaligned,
            attachments=self.attachments,
            richer=richer,
            letters=forms.letters,
            constants=self.constants,
        )

    def _lay_out_view(self, view: View, context: Context) -> LaidOutView:
        pieces = texts_of(view.pieces)
        constants = self.view_constants
        swaps = self._swaps() if view.is_preordered else None
        cutter = Cutter(Segmenter(pieces, context.symbols, context.spare), swaps, constants)
        hmm = lay_out_hmm(*view.hmms, Forms(pieces, constants), constants)
        return LaidOutView(cutter, hmm._replace(trained_on=view.pairs))

    @property
    def steps(self) -> tuple[str, ...]:
        """Those in which `fit` has left the posteriors."""
        return (
            (HMM_POSTERIORS, PREORDERED_POSTERIORS, *view_steps(len(self.views)))
            if self.preordered
            else (HMM_POSTERIORS,)
        )

    @property
    def view_weight(self) -> float:
        return weight_of_views(self.in_order.frequencies, len(self.views))

    @property
    def threshold(self) -> float:
        return self.settings.threshold or self.constants.threshold

    @property
    def aligner(self) -> Self:
        return self

    def applier(self, context: Context) -> "HmmApplier":
        forms = Forms(context.symbols, self.constants, 2 if self.preordered else 1, context.spare, self.stems)
        only = context.only and context.preprocessing.fold(context.only)
        members = [(None, self.in_order.aligner), *([self.preordered] if self.preordered else [])]
        # A stream's first answer waits for this.
        with ThreadPoolExecutor() as pool:
            laid_out = [
                pool.submit(lay_out_hmm, self.in_order.frequencies, aligner, forms, self.constants, syntax, only)
                for syntax, aligner in members
            ]
            views = list(pool.map(partial(self._lay_out_view, context=context), self.views))
        hmms = [each.result()._replace(trained_on=self.pairs) for each in laid_out]
        return HmmApplier(context.preprocessing, hmms, views, self._attacher(forms), forms)

    def store(self) -> Parts:
        records: dict[str, tuple[Any, ...] | None] = {
            "bootstrap": self.in_order,
            "preordered": self.preordered,
            "habits": self.attachments,
            "pairs": self.pairs,
            "stems": self.stems,
        }
        records |= {f"view{number}": view for number, view in enumerate(self.views)}
        constants = {"hmm": self.constants} | ({"views": self.view_constants} if self.views else {})
        return Parts({name: record for name, record in records.items() if record}, constants)

    @classmethod
    def restore(cls, stored: Stored) -> Self:
        constants = stored.constants("hmm", VERSION_1)
        in_order = stored.record("bootstrap", Bootstrap)
        preordered = stored.record("preordered", Preordered) if stored.has("preordered") else None
        attachments = stored.record("habits", AttachmentStatistics) if stored.has("habits") else None
        require(constants.are_sound() and inference.is_sound(in_order.aligner))
        stored.require_word_pairs(in_order.frequencies, in_order.aligner.links)
        if preordered:
            tags = preordered.syntax.tags.keys
            require(inference.is_sound(preordered.aligner) and ((tags >= 0) & (tags < len(stored.symbols))).all())
            stored.require_word_pairs(preordered.aligner.links)
        pairs = stored.record("pairs", SparseCounts) if stored.has("pairs") else None
        model = cls(stored.settings, stored.symbols, [], constants, in_order, preordered, attachments, pairs)
        if stored.has("stems"):
            stems = stored.record("stems", Ragged)
            require(is_well_formed(*stems) and stems.rows == 1 + bool(preordered))
            require(stems.values.min() >= 0 and stems.values.max() < len(stored.symbols))
            model = replace(model, stems=stems)
        views = [stored.record(name, View) for name in takewhile(stored.has, map("view{}".format, count()))]
        if not views:
            return model
        of_views = stored.constants("views", VERSION_1)
        require(preordered and of_views.are_sound())
        for view in views:
            require(is_well_formed(*view.pieces) and inference.is_sound(view.hmms.aligner))
            pieces = texts_of(view.pieces)
            require(pieces[: len(RESERVED_PIECES)] == RESERVED_PIECES and all(pieces[1:]))
            replace(stored, symbols=pieces).require_word_pairs(view.hmms.frequencies, view.hmms.aligner.links)
        return replace(model, views=views, view_constants=of_views)


def hmm_of(model: AlignmentModel) -> HmmModel | None:
    """Return `model.aligner` under its own type, which the interface cannot name without a cycle of imports."""
    return cast(HmmModel | None, model.aligner)


@dataclass(frozen=True)
class HmmApplier(Applier):
    preprocessing: Preprocessing
    hmms: list[Hmm]
    views: list[LaidOutView]
    attach: Callable[[Shard, Matrices], Matrices]
    forms: Forms

    def meet(self, numbers: list[int], words: Sequence[str]) -> None:
        self.forms.meet(numbers, words)
        for view in self.views:
            view.cutter.segmenter.meet(numbers, words)

    def matrices(self, shard: Shard) -> list[Matrices]:
        """Return the posteriors that training leaves in `HmmModel.steps`."""
        folded = self.preprocessing.fold(shard)
        views = [view.posteriors(folded) for view in self.views]
        members = [inference.posteriors(hmm, folded) for hmm in self.hmms] + ([mean_of(views)] if views else [])
        return [*(self.attach(folded, each) for each in members), *views]

    def scores(self, shard: Shard) -> Array:
        return score_pairs(self.hmms[0], self.preprocessing.fold(shard), self.forms.letters)

    def decode(self, shard: Shard, threshold: float | None) -> Result:
        assert threshold is not None
        return Result(Decoded(thresholded(shard, self.matrices(shard)[0], threshold), NO_USAGE, 0.0), ())


def thresholded(shard: Shard, posteriors: Matrices, threshold: float) -> Aligned:
    links = posteriors.links(threshold)
    return Aligned(links, links, posteriors, np.where(shard.usable(), ALIGNED, SKIPPED))


def _stored_result(threshold: float, task: Task) -> Aligned:
    return thresholded(task.shard(), task.load(HMM_POSTERIORS, Matrices), threshold)


def _score(scorer: Scorer, task: Task) -> Array:
    return scorer(task.shard())


def _new_scorer(session: Session, aligner: AlignmentModel | None) -> Scorer:
    """Without an `aligner`, one is trained for this."""
    preprocessing = session.preprocessing()
    symbols = session.vocabulary.symbols
    if not isinstance(aligner, HmmModel):
        unguided = replace(session, inputs=replace(session.inputs, dictionary=None))
        trainer = BootstrapTrainer(unguided, preprocessing, HmmParameters(), None, 1)
        aligner = HmmModel(
            Training(), symbols, [], trainer.constants, trainer.train_hmms()[0], None, None, trainer.pairs
        )
    return replace(aligner, preordered=None, views=()).applier(Context(symbols, preprocessing, 0)).scores


def pair_scores(session: Session, trained: Trained) -> Iterator[Array]:
    """Yield them shard by shard."""
    scorer = trained.scorer() if trained.scorer else _new_scorer(session, trained.aligner)
    return session.each("scoring pairs", _score, scorer)
