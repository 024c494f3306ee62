"""What the models with rules and forests have beyond `AlignmentModel`: all that is needed to study them."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

from retrain.base.arrays.ragged import Array, Ragged
from retrain.base.files.records import stored
from retrain.data.matrix import Matrices
from retrain.data.shard import Shard
from retrain.em.alignments import Decoded, Usage, Weighted, add_usage, decode
from retrain.em.weights import RuleWeights
from retrain.engine.session import Session, Task
from retrain.grammar.rules import Rules, are_sound
from retrain.models.interface import DECODED, AlignmentModel, Applier, Context, Result, Stored, require
from retrain.models.sources.hmm.model import HmmApplier, HmmModel


@stored("rules parameters bootstrap_counts usage")
class Grammar(NamedTuple):
    """The rules by ascending key. A model without a closed set lists those that its derivations used."""

    rules: Rules
    parameters: RuleWeights
    bootstrap_counts: Array
    usage: Usage


def restore_grammar(stored: Stored) -> Grammar:
    rules, parameters, counts, usage = grammar = stored.record("grammar", Grammar)
    require(are_sound(rules, len(stored.symbols)))
    require(all(len(column) == len(rules.keys) for column in (parameters.log_p, counts, *usage)))
    require(rules.sizes().max(initial=0) < max(len(parameters.log_c), 1))
    return grammar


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
    log_share: Array
    """By edge: the part of its weight that comes from the interpolated posteriors."""
    fallback: Matrices
    members: Sequence[Matrices]


class ForestApplier(Applier):
    hmm: HmmApplier | None

    def meet(self, numbers: list[int], words: Sequence[str]) -> None:
        if self.hmm:
            self.hmm.meet(numbers, words)

    @abstractmethod
    def apply(self, shard: Shard) -> Applied: ...

    def decode(self, shard: Shard, threshold: float | None) -> Result:
        applied = self.apply(shard)
        return Result(decode(applied.shard, applied.weighted, applied.fallback, threshold), applied.members)


@dataclass(frozen=True)
class SyntaxModel(AlignmentModel):
    grammar: Grammar
    hmm: HmmModel | None
    """None if the user's links took its place in training."""

    SECOND_WEIGHT: ClassVar[str]
    """What weighs a derivation besides its rules, as `explain` names it."""
    WEIGHS_ANY_DERIVATION: ClassVar[bool]
    """Whether a derivation has a weight even if the pair's forest lacks it."""

    @property
    def aligner(self) -> HmmModel | None:
        return self.hmm

    @property
    def likelihood_name(self) -> str:
        """What `log_likelihoods` holds."""
        return "log likelihood"

    @property
    @abstractmethod
    def updates(self) -> int:
        """Of EM."""

    @abstractmethod
    def applier(self, context: Context) -> ForestApplier: ...

    @abstractmethod
    def weigh_rule(self, size: int, log_p: float, in_forest: float) -> tuple[float, float]:
        """A rule's log weight and that of its size atoms, from its entries in the grammar and in a pair's forest."""
