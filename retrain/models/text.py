"""What `realign` does without trees: the guide of the guided model, from two pairs of HMMs and the user's links."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Self

from retrain.data.matrix import Matrices, either
from retrain.data.preprocessing import prepare
from retrain.data.shard import Shard
from retrain.em.decoder import NO_USAGE, Aligned, Decoded
from retrain.engine.session import Session, Task
from retrain.models.guided.em import make_guide
from retrain.models.guided.external_weight import deserved_share
from retrain.models.guided.settings import VERSION_1, GuidedConstants
from retrain.models.hmm.model import HmmApplier, HmmModel, thresholded
from retrain.models.hmm.training import PREORDERED, SURFACE
from retrain.models.interface import Applier, Context, Model, Parts, Result, Stored, Trained, require
from retrain.models.settings import Training


@dataclass(frozen=True)
class TextModel(Model):
    hmm: HmmModel
    constants: GuidedConstants

    @classmethod
    def train(cls, session: Session, settings: Training, start: Model | None) -> Trained:
        session.claim(settings.to_json())
        preparation, constants = prepare(session.vocabulary, (), "none"), GuidedConstants()
        hmm = HmmModel.fit(session, settings, preparation, start, views=2)
        if session.inputs.evidence:
            share = settings.evidence or deserved_share(session, preparation, hmm.surface.frequencies)
            constants = constants._replace(evidence=share)
        model = cls(settings, hmm.symbols, [], hmm, constants)
        return Trained(lambda: model, partial(_stored_result, constants, model.threshold), hmm.steps, hmm)

    @property
    def threshold(self) -> float:
        return self.settings.threshold or self.constants.threshold

    def applier(self, context: Context) -> Applier:
        return _TextApplier(self.hmm.applier(context), self.constants)

    def store(self) -> Parts:
        return Parts({}, {"guided": self.constants}).joined(self.hmm)

    @classmethod
    def restore(cls, stored: Stored) -> Self:
        constants = stored.constants("guided", VERSION_1)
        require(constants.are_sound() and stored.has("preordered"))
        return cls(stored.settings, stored.symbols, [], HmmModel.restore(stored), constants)


@dataclass(frozen=True)
class _TextApplier(Applier):
    hmm: HmmApplier
    constants: GuidedConstants

    def meet(self, numbers: list[int], words: Sequence[str]) -> None:
        self.hmm.meet(numbers, words)

    def decode(self, shard: Shard, threshold: float | None) -> Result:
        assert threshold is not None
        views = self.hmm.matrices(shard)
        return Result(Decoded(_result(shard, views, self.constants, threshold), NO_USAGE, 0.0), views)


def _result(shard: Shard, views: Sequence[Matrices], constants: GuidedConstants, threshold: float) -> Aligned:
    """A pair that is set aside keeps the user's links."""
    given, has_links = shard.alignments.mean(), bool(shard.alignments.matrices.rows)
    guide = make_guide(views[0], views[1], given, constants.evidence * has_links, constants)
    aligned = thresholded(shard, either(guide, shard.usable(), given), threshold)
    return aligned._replace(before=(given if has_links else views[0]).links())


def _stored_result(constants: GuidedConstants, threshold: float, task: Task) -> Aligned:
    return _result(task.shard(), [task.load(step, Matrices) for step in (SURFACE, PREORDERED)], constants, threshold)
