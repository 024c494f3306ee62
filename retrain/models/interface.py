"""A model: a mix of components, which forests and a classifier may refine. This class is the one without forests."""

import logging
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, ClassVar, NamedTuple, Protocol, Self, TypeVar

import numpy as np

from retrain.base import limits
from retrain.core.alignments import ALIGNED, NO_USAGE, SKIPPED, Aligned, Decoded
from retrain.corpus.purpose import WHOLE
from retrain.data.matrix import either
from retrain.data.shard import Shard
from retrain.data.vocabulary import NumberedSymbols
from retrain.engine.session import Session, Task
from retrain.models.components.encoder.component import EncoderComponent
from retrain.models.components.interface import Context, Fitting, Posteriors
from retrain.models.components.mix import KeptMix, Mix, MixConstants, Mixer
from retrain.models.components.user_links import UserLinks
from retrain.models.kinds import BOOTSTRAP
from retrain.models.sentence_alignment.aligner import SentenceModel
from retrain.models.settings import THRESHOLD, Training
from retrain.models.storage import Parts, Stored
from retrain.models.supervised.classifier import LinkClassifier
from retrain.models.threshold import OF_A_MIX, OF_TWO_HMMS, at_threshold, choose_threshold
from retrain.restructuring.model import Restructurer

logger = logging.getLogger(__name__)

M = TypeVar("M", bound="AlignmentModel")

DECODED = "links"
"""The step that holds each shard's `Decoded`."""
FORESTS = "forests"
"""The step in which a syntax model keeps each shard's forests while it trains."""


class Trained(NamedTuple):
    """It is readable while its session is open."""

    mixed: "AlignmentModel"
    """The model as far as it was known before any forests. It has the mix, and so can score pairs."""
    model: Callable[[], "AlignmentModel"]
    """Gathers the whole model on first use, since writing links does without."""
    aligned: Callable[[Task], Aligned]
    """Loads a shard's result. It can be sent to workers."""


class Refiner(Protocol):
    def decode(self, shard: Shard, columns: Posteriors, threshold: float | None) -> Decoded:
        """Turn the columns of a shard's mix into its links."""


@dataclass(frozen=True)
class AlignmentModel:
    settings: Training
    symbols: NumberedSymbols
    mix: Mix
    log_likelihoods: list[float] = field(default_factory=list, kw_only=True)
    """The last is under the final weights."""
    classifier: LinkClassifier | None = field(default=None, kw_only=True)
    """The supervised link classifier, if gold was given."""
    restructurer: Restructurer | None = field(default=None, kw_only=True)
    """That of the run's table, if it had one. It changes no link, and is kept for the report and for `explain`."""
    folding: Callable[[str], str] = field(default=str.lower, kw_only=True)
    """Gives a word the form in which the model knows it."""
    tokenizes: bool = field(default=False, kw_only=True)
    """Whether it was trained on raw text, and so tokenises what it is given."""
    cuts: tuple[str, ...] = field(default=(WHOLE, WHOLE), kw_only=True)
    """How the source and the target of its corpus were cut, if not by `tokenizes`."""
    icu: str = field(default="", kw_only=True)
    """The release of ICU that tokenised its corpus, if that is known."""
    max_length: int = field(default=limits.DEFAULT_LENGTH, kw_only=True)
    """The --max-length that it was trained with."""
    sentences: SentenceModel | None = field(default=None, kw_only=True)
    """None in an older model, which cuts only the pairs that are over the limit."""
    first_digest: str = field(default="", kw_only=True)
    """Of a model from an older file: the digest under which work folders know it."""

    RECIPE: ClassVar[Mapping[str, Any]] = {}
    """Change it when training changes, so that work folders do their steps again."""
    NEEDS_BOOTSTRAP: ClassVar[bool] = True
    """Whether it needs first links to align a pair."""

    @property
    def threshold(self) -> float | None:
        """The posterior that makes a link, or None for Viterbi links."""
        return self.settings.threshold or (THRESHOLD if self.classifier else self.mix.constants.threshold)

    def with_own_threshold(
        self, session: Session, aligned: Callable[[Task], Aligned]
    ) -> tuple[Self, Callable[[Task], Aligned]]:
        """Return the model with the threshold that suits these results, unless the user gave one, and its results."""
        exponent = OF_A_MIX if self.mix.constants.smallest_cell else OF_TWO_HMMS
        if self.settings.threshold or (threshold := choose_threshold(session, aligned, exponent)) == THRESHOLD:
            return self, aligned
        logger.info("the posteriors are doubtful, so links are kept from %g on; --threshold sets another", threshold)
        mix = replace(self.mix, constants=self.mix.constants._replace(threshold=threshold))
        return replace(self, mix=mix), partial(at_threshold, aligned, threshold)

    def extended(self, kind: type[M], **more: Any) -> M:
        """Return this model as one of a class with forests, which has these fields besides."""
        return kind(**vars(self) | more)

    def with_encoders(self, change: Callable[[EncoderComponent], EncoderComponent]) -> Self:
        if not (own := self.mix.encoder):
            return self
        return replace(self, mix=replace(self.mix, components={**self.mix.components, own.name: change(own)}))

    def without_trees(self, with_views: bool = False) -> "AlignmentModel":
        """Return a model that aligns plain text. `align` takes no views of a syntax model, since it never has."""
        return self

    def first_hmms(self, with_views: bool = False) -> "AlignmentModel":
        """Return the model's first pair of HMMs, which must exist, its encoder and the user's links as a model.

        `with_views` adds the views that need no trees.
        """
        assert self.mix.hmm is not None
        views = self.mix.views.in_order() if with_views and self.mix.views else None
        components = self.mix.hmm.first_pair(), views, self.mix.encoder, self.mix.user_links
        is_mean = bool(views or self.mix.encoder)
        constants = self.mix.constants if is_mean else MixConstants(self.mix.constants.threshold)
        mix = Mix({component.name: component for component in components if component}, constants)
        settings = Training(model=BOOTSTRAP, threshold=self.settings.threshold)
        reading: dict[str, Any] = {"folding": self.folding, "tokenizes": self.tokenizes, "cuts": self.cuts}
        return AlignmentModel(settings, self.symbols, mix, sentences=self.sentences, **reading)

    @classmethod
    def train(cls, job: Fitting, mixed: "AlignmentModel", kept: KeptMix, start: "AlignmentModel | None") -> Trained:
        """Refine a fitted mix, and leave each shard's result in the work folder."""
        model, aligned = mixed.with_own_threshold(job.session, partial(_kept_result, kept, mixed.threshold))
        return Trained(model, lambda: model, aligned)

    def refiner(self, context: Context) -> Refiner:
        return _Thresholder(self.mix.mixer(context.given))

    def store(self) -> Parts:
        return self.mix.store().joined(self.sentences.store() if self.sentences else Parts())

    @classmethod
    def restore(cls, stored: Stored, mixed: "AlignmentModel") -> "AlignmentModel":
        """Add the class's own parts, and check all that kernels will rely on."""
        return mixed


class _Thresholder(NamedTuple):
    mixer: Mixer

    def decode(self, shard: Shard, columns: Posteriors, threshold: float | None) -> Decoded:
        """A pair that is set aside keeps the user's links."""
        assert threshold is not None
        posteriors, first = self.mixer.mixed(columns), columns[self.mixer.bootstrap()]
        if self.mixer.bootstrap() == UserLinks.name:
            posteriors = either(posteriors, shard.usable(), first)
        links = posteriors.links(threshold)
        before = links if posteriors is first else first.links()
        return Decoded(Aligned(before, links, posteriors, np.where(shard.usable(), ALIGNED, SKIPPED)), NO_USAGE, 0.0)


def _kept_result(kept: KeptMix, threshold: float | None, task: Task) -> Aligned:
    columns = kept.columns(task, kept.mixer.weighted())
    return _Thresholder(kept.mixer).decode(task.shard(), columns, threshold).aligned
