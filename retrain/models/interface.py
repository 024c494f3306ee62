"""What a model is to the rest of retrain: it is trained, applied, stored and restored."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self, TypeAlias, TypeVar, cast

from retrain.base.arrays.packed_keys import first_of, second_of
from retrain.base.arrays.ragged import Array
from retrain.base.arrays.sparse_counts import SparseCounts
from retrain.base.files.archive import unflatten
from retrain.base.files.records import from_json, to_json
from retrain.data.matrix import Matrices
from retrain.data.normal_form import Folding, folding_of
from retrain.data.preprocessing import Preprocessing
from retrain.data.shard import Shard
from retrain.em.alignments import Aligned, Decoded
from retrain.engine.session import Session, Task
from retrain.models.settings import Training
from retrain.models.supervised.classifier import LinkClassifier
from retrain.restructuring.model import Restructurer

T = TypeVar("T")

DECODED = "links"
"""The step that holds each shard's `Decoded`."""
FORESTS = "forests"
"""The step in which a syntax model keeps each shard's forests while it trains."""


Scorer: TypeAlias = Callable[[Shard], Array]
"""Gives each pair of a shard its score."""


class Trained(NamedTuple):
    """It is readable while its session is open."""

    model: Callable[[], "AlignmentModel"]
    """Gathers the model on first use: writing links does without."""
    aligned: Callable[[Task], Aligned]
    """Loads a shard's result. It can be sent to workers."""
    members: Sequence[str] = ()
    """The steps that hold the posteriors of its HMMs."""
    aligner: "AlignmentModel | None" = None
    """Those HMMs, if it has any."""
    scorer: Callable[[], Scorer] | None = None
    """Lays out a loaded model's HMMs for scoring, which is quicker than doing so from `aligner`."""


class Context(NamedTuple):
    """What a model is applied to."""

    symbols: Sequence[str]
    """They extend the model's."""
    preprocessing: Preprocessing
    given: int
    """How many files of links the pairs come with."""
    only: Shard | None = None
    """If there is just this shard, tables are laid out for it alone, which is quicker."""
    spare: int = 0
    """Room for symbols that are yet to come. If there is any, every word must go through `Applier.meet`."""


class Result(NamedTuple):
    decoded: Decoded
    members: Sequence[Matrices]
    """The posteriors of its HMMs, as in `Trained.members`."""


class Applier(ABC):
    """A model's tables, laid out. Nothing is learned, so each pair's result depends on it alone."""

    @abstractmethod
    def decode(self, shard: Shard, threshold: float | None) -> Result: ...

    @abstractmethod
    def meet(self, numbers: list[int], words: Sequence[str]) -> None:
        """Learn how these symbols are spelled. Those of a pair that the model lacks must be met together."""


class Parts(NamedTuple):
    """What a model puts into its file, by name."""

    records: Mapping[str, tuple[Any, ...]]
    """Of arrays."""
    constants: Mapping[str, tuple[Any, ...]]
    """Of numbers, which go into the header."""

    def joined(self, part: "AlignmentModel | None") -> "Parts":
        other = part.store() if part else Parts({}, {})
        return Parts({**self.records, **other.records}, {**self.constants, **other.constants})


def require(is_sound: object) -> None:
    """A checksum catches accidents. These checks catch a file that was edited and packed again."""
    if not is_sound:
        raise ValueError


def claim_training(session: Session, settings: Training) -> None:
    """Tie the work folder to these settings, and to their parameters even if none was changed."""
    session.claim({"parameters": {}} | settings.to_json())
    session.follow_folding()


@dataclass(frozen=True)
class Stored:
    """An opened model file. Whatever is missing or unsound raises LookupError, TypeError or ValueError."""

    settings: Training
    symbols: list[str]
    log_likelihoods: list[float]
    header: Mapping[str, Any]
    arrays: Mapping[str, Array]

    def has(self, name: str) -> bool:
        return name in self.header["parts"]

    def record(self, name: str, kind: type[T]) -> T:
        return unflatten(kind, self.arrays, name)

    def constants(self, name: str, of_version_1: T) -> T:
        """A constant that the file lacks is newer than the file, and takes the value that does as version 1 did."""
        stored = self.header["constants"][name] if self.header["version"] > 1 else {}
        return from_json(type(of_version_1), to_json(cast(tuple[Any, ...], of_version_1)) | stored)

    def require_word_pairs(self, *counted_pairs: SparseCounts) -> None:
        for keys, _ in counted_pairs:
            most = max(first_of(keys.max(initial=0)), second_of(keys).max(initial=0))
            require(keys.min(initial=0) >= 0 and most < len(self.symbols))


@dataclass(frozen=True)
class AlignmentModel(ABC):
    settings: Training
    symbols: list[str]
    log_likelihoods: list[float]
    """The last is under the final weights."""
    classifier: LinkClassifier | None = field(default=None, kw_only=True)
    """The supervised link classifier, if gold was given. It is stored and applied for every kind of model alike."""
    restructurer: Restructurer | None = field(default=None, kw_only=True)
    """That of the run's table, if it had one. It changes no link, and is kept for the report and for `explain`."""
    normalises: bool = field(default=True, kw_only=True)
    """Whether it compares words in their normal form. Models from before version 3 compare them in lower case."""
    stored_folding: Folding | None = field(default=None, kw_only=True)
    """A loaded model's own, which spares a pass over its symbols."""
    tokenizes: bool = field(default=False, kw_only=True)
    """Whether it was trained on raw text, and so tokenises what it is given."""

    def folding(self) -> Callable[[str], str]:
        """Return what gives a word the form in which the model knows it."""
        return (self.stored_folding or folding_of(self.symbols)) if self.normalises else str.lower

    @classmethod
    @abstractmethod
    def train(cls, session: Session, settings: Training, start: "AlignmentModel | None") -> Trained:
        """Claim the work folder, and leave each shard's result in it. The HMMs add the counts of `start`."""

    @property
    @abstractmethod
    def threshold(self) -> float | None:
        """The posterior that makes a link, or None for Viterbi links."""

    @property
    @abstractmethod
    def aligner(self) -> "AlignmentModel | None":
        """The model's own HMM aligner, or None if the user's links took its place in training."""

    @abstractmethod
    def applier(self, context: Context) -> Applier: ...

    @abstractmethod
    def store(self) -> Parts: ...

    @classmethod
    @abstractmethod
    def restore(cls, stored: Stored) -> Self:
        """Check all that kernels will rely on."""
