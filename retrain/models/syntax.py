"""What the models with rules and forests have beyond `AlignmentModel`: all that is needed to study them."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import ClassVar, NamedTuple

import numpy as np

from retrain.base.arrays.ragged import Array, Ragged
from retrain.base.arrays.sparse_counts import SparseCounts
from retrain.base.errors import RetrainError
from retrain.base.files.records import stored
from retrain.core.alignments import Decoded, Usage, Weighted, add_usage, decode
from retrain.core.em import RuleWeights
from retrain.core.history import History
from retrain.core.rules import Rules, are_sound
from retrain.data.matrix import Matrices
from retrain.data.shard import Shard
from retrain.engine.session import Session, Task
from retrain.models.components.interface import (
    Context,
    Posteriors,
)
from retrain.models.interface import DECODED, AlignmentModel
from retrain.models.storage import Parts, Stored, require


@stored("rules parameters bootstrap_counts usage")
class ModelRules(NamedTuple):
    """The rules by ascending key. A model without a closed set lists those that its derivations used."""

    rules: Rules
    parameters: RuleWeights
    bootstrap_counts: Array
    usage: Usage


def restore_grammar(stored: Stored) -> ModelRules:
    rules, parameters, counts, usage = grammar = stored.record("grammar", ModelRules)
    require(are_sound(rules, len(stored.symbols)))
    require(all(len(column) == len(rules.keys) for column in (parameters.log_p, counts, *usage)))
    require(rules.sizes().max(initial=0) < max(len(parameters.log_c), 1))
    return grammar


def restore_history(stored: Stored) -> History | None:
    if history := stored.optional("history", History):
        rows = len(stored.header["log_likelihoods"])
        require(len(history.moves) == rows * len(history.keys) and rows and len(history.sizes) % rows == 0)
        require(np.isin(history.keys, stored.record("grammar", ModelRules).rules.keys).all())
    return history


def gather_usage(session: Session, rules: Rules) -> Usage:
    return add_usage(rules.keys, session.each("rule counts", _usage, None))


def _usage(_: None, task: Task) -> Usage:
    return task.load(DECODED, Decoded).usage


class Applied(NamedTuple):
    shard: Shard
    """In lower case, and binarised as the model's trees were."""
    weighted: Weighted
    rule_tokens: Callable[[], Ragged]
    """Gives the rules of the forests' keys."""
    log_probabilities: Callable[[Matrices], SparseCounts]
    """Gives by key those of the rules of one pair's forest, and of the rules of these links."""
    log_share: Array
    """By edge: the part of its weight that comes from the mixed posteriors."""
    fallback: Matrices


class ForestRefiner(ABC):
    @abstractmethod
    def apply(self, shard: Shard, columns: Posteriors) -> Applied: ...

    def decode(self, shard: Shard, columns: Posteriors, threshold: float | None) -> Decoded:
        applied = self.apply(shard, columns)
        return decode(applied.shard, applied.weighted, applied.fallback, threshold)


@dataclass(frozen=True)
class SyntaxModel(AlignmentModel, ABC):
    grammar: ModelRules
    history: History | None = field(default=None, kw_only=True)

    WEIGHS_ANY_DERIVATION: ClassVar[bool]
    """Whether a derivation has a weight even if the pair's forest lacks it."""

    def without_trees(self, with_views: bool = False) -> AlignmentModel:
        if not self.mix.hmm:
            cause = f"this {self.settings.model} model was trained from links alone, so it needs trees"
            raise RetrainError(f"{cause}; parse the target, or train a model without --links")
        return self.first_hmms(with_views)

    def store(self) -> Parts:
        return super().store().joined(Parts({"grammar": self.grammar, "history": self.history}))

    @property
    def likelihood_name(self) -> str:
        """What `log_likelihoods` holds."""
        return "log likelihood"

    @property
    @abstractmethod
    def updates(self) -> int:
        """Of EM."""

    @abstractmethod
    def refiner(self, context: Context) -> ForestRefiner: ...

    @property
    @abstractmethod
    def weight_names(self) -> tuple[str, str]:
        """Those of a step's two weights, in `explain`."""

    def log_size_factor(self, size: int) -> float:
        return 0.0

    def log_probabilities(self) -> Array:
        """By rule of the grammar."""
        return self.grammar.parameters.log_p
