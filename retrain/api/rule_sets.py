"""The rules behind `DerivationForests`: those that were cut from a corpus, or those of a transducer."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np

from retrain.api.model import Model
from retrain.api.transducers import Transducer
from retrain.base.arrays.ragged import Array, owners
from retrain.base.files.archive import read_archive, write_archive
from retrain.core.alignments import Usage
from retrain.core.em import RuleWeights
from retrain.core.history import History
from retrain.core.rules import Rules
from retrain.core.tiburon.writing import format_rule
from retrain.core.transducers.training import with_weights
from retrain.core.trees import Token, label_of, tokens_of
from retrain.data.tokens import OPEN, WORD, is_variable, is_word, symbol_of
from retrain.models.files import load_model, save_model
from retrain.models.loaded import LoadedModel
from retrain.models.syntax import SyntaxModel
from retrain.study.notation import format_rules, in_fragment
from retrain.study.pair_forest import WeighedRule
from retrain.study.rule import Rule, decode_rule


@dataclass(frozen=True)
class CutRules:
    custom: SyntaxModel
    """A model with these rules and their bootstrap counts, which only lacks weights."""

    @property
    def rules(self) -> Rules:
        return self.custom.grammar.rules

    @property
    def symbols(self) -> Sequence[str]:
        return self.custom.symbols

    @property
    def keys(self) -> Array:
        return self.rules.keys

    @property
    def first_counts(self) -> Array:
        return self.custom.grammar.bootstrap_counts

    def columns(self) -> dict[str, Any]:
        tokens, is_left = self.rules.tokens, in_fragment(self.rules.tokens)
        is_call, is_a_word = is_variable(tokens.values) & ~is_left, is_word(tokens.values)
        calls = tokens.where(is_call)
        is_moved = symbol_of(calls.values) != np.arange(len(calls.values)) - calls.start[owners(calls.start)]
        return {
            "rule": format_rules(tokens, self.symbols),
            "root": [self.symbols[root] for root in self.rules.roots().tolist()],
            "size": self.rules.sizes(),
            "variables": calls.lengths(),
            "leaves": tokens.sums(is_a_word & is_left),
            "words": tokens.sums(is_a_word & ~is_left),
            "reorders": calls.sums(is_moved) > 0,
            "links": self.rules.links.lengths(),
            "bootstrap": self.first_counts,
        }

    def canonical(self, text: str) -> str:
        return Rule(text)

    def weighed(self, row: int, log_weight: float) -> WeighedRule:
        rule = decode_rule(self.rules.tokens.at(row), self.symbols, self.rules.links.at(row).tolist())
        return WeighedRule(rule, rule._left, log_weight)

    def with_weights(
        self, log_weights: Array, usage: Usage, trace: list[float], history: Callable[[], History]
    ) -> Model:
        parameters = RuleWeights(log_weights, np.zeros(self.rules.sizes().max(initial=0) + 1))
        grammar = self.custom.grammar._replace(parameters=parameters, usage=usage)
        return Model(LoadedModel(replace(self.custom, grammar=grammar, log_likelihoods=trace, history=history())))

    def save(self, path: Path) -> None:
        save_model(self.custom, path)

    @classmethod
    def load(cls, path: Path) -> Self:
        return cls(LoadedModel(load_model(path)).with_rules())


@dataclass(frozen=True)
class GivenRules:
    transducer: Transducer
    symbols: Sequence[str]

    @property
    def keys(self) -> Array:
        return np.arange(len(self.transducer._grammar.rules))

    @property
    def first_counts(self) -> Array:
        return np.exp(self.transducer._grammar.log_weights)

    @cached_property
    def _texts(self) -> list[str]:
        notation = self.transducer._notation
        return [format_rule(rule, notation).rpartition(" # ")[0] for rule in self.transducer._grammar.rules]

    def columns(self) -> dict[str, Any]:
        rules = self.transducer._grammar.rules
        return {
            "rule": self._texts,
            "state": [rule.state for rule in rules],
            "root": [label_of(rule.left) for rule in rules],
            "size": [max(sum(token.kind == OPEN for token in rule.pattern), 1) for rule in rules],
            "variables": [len(rule.labels) for rule in rules],
            "leaves": [sum(token.kind == WORD for token in rule.pattern) for rule in rules],
            "words": [sum(isinstance(t, Token) and t.kind == WORD for t in tokens_of(rule.right)) for rule in rules],
            "reorders": [rule.calls != sorted(rule.calls, key=lambda call: call.variable) for rule in rules],
            "weight": self.first_counts,
        }

    def canonical(self, text: str) -> str:
        return " ".join(str(text).split(" # ")[0].split())

    def weighed(self, row: int, log_weight: float) -> WeighedRule:
        return WeighedRule(self._texts[row], self.transducer._grammar.rules[row].pattern, log_weight)

    def with_weights(
        self, log_weights: Array, usage: Usage, trace: list[float], history: Callable[[], History]
    ) -> Transducer:
        return self.transducer._with([with_weights(self.transducer._grammar, log_weights)], trace[:-1])

    def save(self, path: Path) -> None:
        """Tiburon's own file may have the rules in another order."""
        kind, start = "XR" if self.transducer._grammar.writes_trees else "XRS", self.transducer.start
        lines = [f"% TYPE {kind}", self.transducer._notation.spell(start), *map(str, self.transducer.rules)]
        write_archive(
            path, {"text": "\n".join(lines), "semiring": self.transducer.semiring, "symbols": self.symbols}, {}
        )

    @classmethod
    def load(cls, path: Path) -> Self:
        header = read_archive(path)[0]
        return cls(Transducer.fromstring(header["text"], semiring=header["semiring"]), header["symbols"])
