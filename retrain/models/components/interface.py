"""What a component of link posteriors is: it is fitted, gives posteriors for a batch, and is stored and restored.

A component gives one or more named columns, each with a matrix for every pair. The mix weighs them, and the supervised
classifier has each as a feature.
"""

import json
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, ClassVar, NamedTuple, Self, TypeAlias

import numpy as np

from retrain.base.arrays.ragged import Array
from retrain.data.beads import Beads
from retrain.data.matrix import Matrices
from retrain.data.preprocessing import Preprocessing
from retrain.data.shard import Shard
from retrain.data.vocabulary import spelled
from retrain.engine.session import Session, Task, digest_of
from retrain.models.settings import Training
from retrain.models.storage import Parts, Stored

Posteriors: TypeAlias = Mapping[str, Matrices]
"""By the name of a column."""
Loaders: TypeAlias = Mapping[str, Callable[[Task], Matrices]]
"""By the name of a column: what gives it for a shard of the training corpus. They can be sent to workers."""
_SAMPLE_WORDS = 60_000
"""Of both sides together."""


class Weight(NamedTuple):
    share: float
    """The column gets this share of the mix, and the columns before it share the rest. With 0, it is only a feature."""
    silence: float = 1.0
    """What is left of the share in a pair for which the column has no cell, unless the share is 1."""


def _no_mix(*_: object) -> Matrices:
    raise NotImplementedError("no component comes before this one")


class Pairs(NamedTuple):
    """A batch, as a component sees it."""

    shard: Shard
    folded: Shard
    """With its words in their normal form."""
    symbols: Sequence[str]
    mixed: Callable[[], Matrices] = _no_mix
    """Gives the weighted mean of the components before the one that is asked."""

    def words(self, side: int) -> list[list[str]]:
        """Return each pair's source or target words as they were written. A pair that is set aside has none."""
        return spelled((self.shard.source, self.shard.target)[side], self.symbols)

    def take(self, pairs: Array) -> "Pairs":
        return Pairs(self.shard.take(pairs), self.folded.take(pairs), self.symbols, lambda: self.mixed().take(pairs))

    def cut(self, beads: Beads) -> "Pairs":
        return Pairs(beads.cut(self.shard), beads.cut(self.folded), self.symbols)


class Context(NamedTuple):
    """What a model's tables are built for."""

    symbols: Sequence[str]
    """Those that the model was trained with."""
    preprocessing: Preprocessing
    given: int
    """How many files of links the pairs come with."""
    spare: int = 0
    """Room for symbols that the model lacks. If there is any, every word must go through `add_words` before its use."""
    jobs: int = 1
    """How many threads may build the tables."""


class ComponentPredictor(ABC):
    """A component's tables. Nothing is learned, so each pair's result depends on it alone. Threads share one."""

    @abstractmethod
    def posteriors(self, pairs: Pairs) -> Posteriors:
        """Return its columns, in the order of its component's `weights`."""

    def scores(self, pairs: Pairs, posteriors: Matrices) -> Array:
        """Return what it adds to the score of each pair, to which the whole model has given these posteriors."""
        return np.zeros(pairs.shard.pairs)

    def add_words(self, numbers: list[int], words: Sequence[str]) -> None:  # noqa: B027
        """Fill the rows of these folded words in any tables by symbol. No batch in use has them."""

    def forget(self) -> None:  # noqa: B027
        """Let the spare symbols be given to other words. No batch is in use."""


class Fitting(NamedTuple):
    session: Session
    settings: Training
    preprocessing: Preprocessing
    is_mixed: bool
    """False for a model that wants one pair of HMMs and no more."""
    earlier: Mapping[str, Any]
    """By name: the components that were fitted before this one."""
    start: Mapping[str, Any]
    """By name: those of the model that training starts from."""
    mixed: Callable[[Task], Matrices] = _no_mix
    """Gives the weighted mean of the earlier components for a shard. It can be sent to workers."""
    aligns: bool = True
    """False if only the mix of the `sampled_pairs` will be asked for, so a slow component need not `keep` more."""

    def context(self) -> Context:
        session, given = self.session, len(self.session.inputs.evidence)
        return Context(session.vocabulary.symbols, self.preprocessing, given, jobs=session.runner.jobs)


class Component(ABC):
    name: ClassVar[str]

    @classmethod
    @abstractmethod
    def fit(cls, job: Fitting) -> Self | None:
        """Learn from the session's corpus, or return None to take no part."""

    @abstractmethod
    def weights(self, given: int) -> Mapping[str, Weight]:
        """Return the columns that it has for pairs with so many files of links."""

    @abstractmethod
    def predictor(self, context: Context) -> ComponentPredictor: ...

    @abstractmethod
    def store(self) -> Parts: ...

    @classmethod
    @abstractmethod
    def restore(cls, stored: Stored, earlier: Mapping[str, Any]) -> Self:
        """Check all that kernels will rely on."""

    def recipe(self) -> str:
        """Return what changes when its posteriors do, or nothing if `fit` has had the session follow that."""
        records, constants = self.store()
        return " ".join([json.dumps(constants), *(digest_of(record) for record in records.values() if record)])

    def describe(self) -> Mapping[str, str]:
        """Return, by column, what `explain` and the report tell of those that the user chose."""
        return {}

    def check(self) -> None:  # noqa: B027
        """Raise a RetrainError if something is missing that it needs besides the model's file."""

    def keep(self, job: Fitting) -> Loaders:
        """Leave its columns for the training corpus in the work folder, unless `fit` has."""
        return self._keep(job, _posteriors)

    def _keep(
        self, job: Fitting, find: Callable[[Any, Task], list[Matrices]], title: str = "", of: str = ""
    ) -> Loaders:
        """`find` takes the predictor, its context and `job.mixed`, and gives the columns in the order of `weights`."""
        context, step = job.context(), f"{self.name} posteriors{of}"
        names = list(self.weights(context.given))
        job.session.keep(step, find, (self.predictor(context), context, job.mixed), title, [Matrices] * len(names))
        return {name: partial(load_posteriors, step, part=part) for part, name in enumerate(names)}


def sampled_pairs(shard: Shard, shards: int) -> Array:
    """Return one of so many shards' part of the sample from which a corpus's settings are estimated."""
    usable = np.flatnonzero(shard.usable())
    share = min(_SAMPLE_WORDS / shards / (len(shard.source.values) + len(shard.target.values)), 1)
    return usable[np.linspace(0, len(usable), max(int(share * len(usable)), 1), endpoint=False).astype(np.int64)]


def pairs_of(task: Task, context: Context, mixed: Callable[[Task], Matrices]) -> Pairs:
    shard = task.shard()
    return Pairs(shard, context.preprocessing.fold(shard), context.symbols, partial(mixed, task))


def _posteriors(shared: tuple[ComponentPredictor, Context, Callable[[Task], Matrices]], task: Task) -> list[Matrices]:
    predictor, context, mixed = shared
    return list(predictor.posteriors(pairs_of(task, context, mixed)).values())


def load_posteriors(step: str, task: Task, part: int = 0) -> Matrices:
    return task.load(step, Matrices, part)
