"""What a model is to the rest of retrain: it is trained, applied, stored and restored."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np

from retrain.base.archive import unflatten
from retrain.base.packing import first_of, second_of
from retrain.base.ragged import Array
from retrain.base.records import from_json
from retrain.base.tally import Tally
from retrain.corpus.preparation import Preparation
from retrain.corpus.shard import Shard
from retrain.corpus.vocabulary import Vocabulary
from retrain.em.decoding import Aligned, Decoded
from retrain.engine.session import Session, Task
from retrain.models.settings import Training

T = TypeVar("T")

DECODED = "links"
"""The step that holds each shard's `Decoded`."""
FORESTS = "forests"
"""The step in which a syntax model keeps each shard's forests while it trains."""


class Trained(NamedTuple):
    """It is readable while its session is open."""

    model: Callable[[], "Model"]
    """Gathers the model on first use: writing links does without."""
    aligned: Callable[[Task], Aligned]
    """Loads a shard's result. It can be sent to workers."""


class Context(NamedTuple):
    """What a model is applied to."""

    vocabulary: Vocabulary
    """It extends the model's symbols."""
    preparation: Preparation
    given: bool
    """Whether the pairs come with links."""
    only: Shard | None = None
    """If there is just this shard, tables are laid out for it alone, which is quicker."""


class Applier(ABC):
    """A model's tables, laid out. Nothing is learned, so each pair's result depends on it alone."""

    @abstractmethod
    def decode(self, shard: Shard, threshold: float | None) -> Decoded: ...


class Parts(NamedTuple):
    """What a model puts into its file, by name."""

    records: Mapping[str, tuple[Any, ...]]
    """Of arrays."""
    constants: Mapping[str, tuple[Any, ...]]
    """Of numbers, which go into the header."""

    def joined(self, part: "Model | None") -> "Parts":
        other = part.store() if part else Parts({}, {})
        return Parts({**self.records, **other.records}, {**self.constants, **other.constants})


def require(is_sound: object) -> None:
    """A checksum catches accidents. These checks catch a file that was edited and packed again."""
    if not is_sound:
        raise ValueError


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
        if self.header["version"] == 1:
            return of_version_1
        return from_json(type(of_version_1), self.header["constants"][name])

    def require_word_pairs(self, *tallies: Tally) -> None:
        for keys, _ in tallies:
            require(((keys >= 0) & (np.maximum(first_of(keys), second_of(keys)) < len(self.symbols))).all())


@dataclass(frozen=True)
class Model(ABC):
    settings: Training
    symbols: list[str]
    log_likelihoods: list[float]
    """The last is under the final weights."""

    @classmethod
    @abstractmethod
    def train(cls, session: Session, settings: Training) -> Trained:
        """Claim the work folder, and leave each shard's result in it."""

    @property
    @abstractmethod
    def threshold(self) -> float | None:
        """The posterior that makes a link, or None for Viterbi links."""

    @abstractmethod
    def applier(self, context: Context) -> Applier: ...

    @abstractmethod
    def store(self) -> Parts: ...

    @classmethod
    @abstractmethod
    def restore(cls, stored: Stored) -> Self:
        """Check all that kernels will rely on."""
