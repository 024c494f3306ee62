"""One or two pretrained encoders as a component. Their pooled posteriors are mixed, and their own are features."""

import logging
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from retrain.base.errors import RetrainError
from retrain.base.files.records import to_json
from retrain.data.matrix import Matrices, collect
from retrain.engine.session import Task
from retrain.models.components.encoder.adaptation import Adaptation, adapt
from retrain.models.components.encoder.equations import PoolingConstants
from retrain.models.components.encoder.predictor import AdaptedEncoder, EncoderPredictor
from retrain.models.components.encoder.sample import SampleVectors, encode_sample, step_of
from retrain.models.components.hmm.attachment import attacher
from retrain.models.components.hmm.component import HmmComponent
from retrain.models.components.hmm.forms import Forms
from retrain.models.components.interface import (
    Component,
    Context,
    Fitting,
    Loaders,
    Weight,
    pairs_of,
)
from retrain.models.storage import Parts, Stored, require
from retrain.pretrained.places import last_name
from retrain.pretrained.reference import EncoderReference, open_encoder, open_encoders, refer_to
from retrain.pretrained.settings import MOST_ENCODERS

logger = logging.getLogger(__name__)


def _posteriors(shared: tuple[EncoderPredictor, Context, Callable[[Task], Matrices]], task: Task) -> list[Matrices]:
    predictor, context, mixed = shared
    pairs = pairs_of(task, context, mixed)
    known = [task.load(step_of(each.reference), SampleVectors).by_pair(pairs.shard) for each in predictor.encoders]
    return list(predictor.posteriors(pairs, known).values())


def _of_sample(shared: tuple[EncoderPredictor, Context, Callable[[Task], Matrices]], task: Task) -> list[Matrices]:
    """The other pairs get no cells."""
    predictor, context, mixed = shared
    pairs = pairs_of(task, context, mixed)
    samples = [task.load(step_of(each.reference), SampleVectors) for each in predictor.encoders]
    if not len(rows := samples[0].pairs):
        return [collect(pairs.shard.pairs, rows, rows, np.empty(0))] * len(predictor.columns)
    known = [dict(enumerate(each.by_pair(pairs.shard).values())) for each in samples]
    columns, place = (
        predictor.posteriors(pairs.take(rows), known).values(),
        np.searchsorted(rows, range(pairs.shard.pairs + 1)),
    )
    return [each._replace(start=each.start[place]) for each in columns]


@dataclass(frozen=True)
class EncoderComponent(Component):
    hmm: HmmComponent
    """It has the words' frequencies, and attaches unaligned words."""
    encoders: Sequence[AdaptedEncoder]
    constants: PoolingConstants
    is_asked_for: bool = False
    """Whether the user has named the encoders, so that a worker which lacks one may download it."""
    respells: bool = True
    """Whether the encoders read words in their usual spelling. Those of older models read them as they are written."""

    name = "encoder"

    @classmethod
    def fit(cls, job: Fitting) -> Self | None:
        constants, encoders = PoolingConstants(), []
        for reference in open_encoders(job.settings.encoder):
            product = open_encoder(reference, may_download=True).product
            adaptation, weight = adapt(encode_sample(job, reference), product, constants)
            if weight:
                logger.info("%s gets the weight %g in the mix", reference.name, weight)
                encoders.append(AdaptedEncoder(reference, adaptation, weight))
            else:
                cause = "it finds few links here, so it does not seem to know one of the languages"
                logger.warning("%s gets no weight, and is not used: %s", reference.name, cause)
        return cls(job.earlier[HmmComponent.name], encoders, constants, is_asked_for=True) if encoders else None

    def own_columns(self) -> list[str]:
        return [f"encoder {number}" for number in range(1, len(self.encoders) + 1)]

    def weights(self, given: int) -> Mapping[str, Weight]:
        pooled = Weight(max(encoder.weight for encoder in self.encoders))
        return {self.name: pooled} | dict.fromkeys(self.own_columns(), Weight(0.0))

    def describe(self) -> Mapping[str, str]:
        return {
            column: f"{last_name(name)}{revision and f' at {revision[:7]}'}, layer {layer}, with the weight {weight:g}"
            for column, ((name, revision, _, layer), _, weight) in zip(self.own_columns(), self.encoders, strict=True)
        }

    def check(self) -> None:
        for reference, adaptation, _ in self.encoders:
            if 2 * open_encoder(reference, self.is_asked_for).architecture.width != len(adaptation.means):
                raise RetrainError(f"{reference.name}: the model was adapted to another encoder; train it again")

    def found_at(self, names: Sequence[str]) -> Self:
        """Return the component with the encoders that the user has named, which must be its own."""
        own = [each.reference for each in self.encoders]
        found = {each.checksum: each for each in (refer_to(name, own) for name in names)}
        encoders = [
            each._replace(reference=found.pop(each.reference.checksum, each.reference)) for each in self.encoders
        ]
        for other in found.values():
            cause = (
                f"these are other weights than those of the model's encoder, {' and '.join(each.name for each in own)}"
            )
            raise RetrainError(f"{other.name}: {cause}; give those, or train the model again")
        return replace(self, encoders=encoders, is_asked_for=len(names) >= len(encoders))

    def with_references(self, change: Callable[[EncoderReference], EncoderReference]) -> Self:
        return replace(self, encoders=[each._replace(reference=change(each.reference)) for each in self.encoders])

    def predictor(self, context: Context) -> EncoderPredictor:
        hmm = self.hmm
        forms = Forms(context.symbols, hmm.constants._replace(similar_bonus=0.0), hmms=0, spare=context.spare)
        own = list(self.weights(0)), self.encoders, self.is_asked_for, self.respells, self.constants
        # Function words keep the links that the HMMs attached to them, and would get too many from a second round.
        attach = attacher(hmm.attachments, forms.letters, hmm.constants._replace(attachment_weight=0.0))
        return EncoderPredictor(*own, hmm.in_order.frequencies, attach, forms)

    def keep(self, job: Fitting) -> Loaders:
        return (
            self._keep(job, _posteriors, "encoding") if job.aligns else self._keep(job, _of_sample, of=" of the sample")
        )

    def store(self) -> Parts:
        constants: dict[str, Any] = {"constants": to_json(self.constants)} | (
            {"respells": True} if self.respells else {}
        )
        for number, (reference, _, weight) in enumerate(self.encoders):
            constants |= {f"reference{number}": to_json(reference), f"weight{number}": weight}
        return Parts({f"adaptation{number}": each.adaptation for number, each in enumerate(self.encoders)}, constants)

    @classmethod
    def restore(cls, stored: Stored, earlier: Mapping[str, Any]) -> Self:
        encoders = [
            AdaptedEncoder(
                stored.constants(f"reference{number}", EncoderReference),
                each,
                stored.number(f"weight{number}", 0.01, 0.99),
            )
            for number, each in enumerate(stored.series("adaptation", Adaptation))
        ]
        constants = stored.constants("constants", PoolingConstants)
        require(0 < len(encoders) <= MOST_ENCODERS and constants.are_sound())
        for _, (means, whitening), _ in encoders:
            require(len(whitening) in (0, len(means) ** 2 / 4) and (np.abs(np.append(means, whitening)) < 1e6).all())
        return cls(earlier[HmmComponent.name], encoders, constants, respells=stored.flag("respells"))
