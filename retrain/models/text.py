"""What `realign` does without trees: it interpolates the posteriors of two pairs of HMMs and the user's links."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Self

from retrain.data.matrix import Matrices, either
from retrain.data.shard import Shard
from retrain.em.alignments import NO_USAGE, Aligned, Decoded
from retrain.engine.session import Session, Task
from retrain.models.guided.equations import INTERPOLATED, interpolate
from retrain.models.guided.external_weight import estimate_external_weight
from retrain.models.guided.settings import VERSION_1, GuidedConstants
from retrain.models.interface import (
    AlignmentModel,
    Applier,
    Context,
    Parts,
    Result,
    Stored,
    Trained,
    claim_training,
    require,
)
from retrain.models.parameters import with_parameters
from retrain.models.settings import Training
from retrain.models.sources.hmm.model import HmmApplier, HmmModel, thresholded


@dataclass(frozen=True)
class TextModel(AlignmentModel):
    hmm: HmmModel
    constants: GuidedConstants

    @classmethod
    def train(cls, session: Session, settings: Training, start: AlignmentModel | None) -> Trained:
        claim_training(session, settings)
        preprocessing = session.preprocessing()
        constants = with_parameters(GuidedConstants(), settings.parameters.guided)
        hmm = HmmModel.fit(session, settings, preprocessing, start, members=2)
        if session.inputs.evidence:
            share = settings.evidence or estimate_external_weight(session, preprocessing, hmm.in_order.frequencies)
            constants = constants._replace(external_weight=share)
        constants = constants._replace(view_weight=hmm.view_weight)
        model = cls(settings, hmm.symbols, [], hmm, constants)
        return Trained(lambda: model, partial(_stored_result, hmm.steps, constants, model.threshold), hmm.steps, hmm)

    @property
    def threshold(self) -> float:
        return self.settings.threshold or self.constants.threshold

    @property
    def aligner(self) -> HmmModel:
        return self.hmm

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
        members = self.hmm.matrices(shard)
        return Result(Decoded(_result(shard, members, self.constants, threshold), NO_USAGE, 0.0), members)


def _result(shard: Shard, members: Sequence[Matrices], constants: GuidedConstants, threshold: float) -> Aligned:
    """A pair that is set aside keeps the user's links."""
    given = shard.alignments.mean()
    has_links = bool(shard.alignments.matrices.rows)
    interpolated = interpolate(members, given, constants.external_weight if has_links else 0.0, constants)
    aligned = thresholded(shard, either(interpolated, shard.usable(), given), threshold)
    return aligned._replace(before=(given if has_links else members[0]).links())


def _stored_result(steps: Sequence[str], constants: GuidedConstants, threshold: float, task: Task) -> Aligned:
    return _result(
        task.shard(),
        [task.load(step, Matrices) for step in steps[:INTERPOLATED]],
        constants,
        threshold,
    )
