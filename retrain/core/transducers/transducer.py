"""Weighted extended top-down transducers, from trees to strings (xRs) or to trees (xR) (Graehl & Knight 2004)."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import count
from typing import Self, TypeAlias

import numpy as np

from retrain.base.arrays.ragged import Array
from retrain.core.grammar import TreeGrammar, columns_of
from retrain.core.grammars.treebank import name_of_state
from retrain.core.trees import Call, Hedge, Term, Token, Tree, Variable, substituted, tokens_of
from retrain.data.tokens import VARIABLE

Alphabet: TypeAlias = list[tuple[str, int]]
"""Labels, each with a number of children."""


def alphabet_of(hedges: Iterable[Hedge]) -> Alphabet:
    """A label that only variables have is that of a leaf."""
    terms = [term for hedge in hedges for term in hedge]
    for term in terms:
        terms += term.children if isinstance(term, Tree) else ()
    ranked = [
        (each.label, len(each.children)) if isinstance(each, Tree) else (each, 0)
        for each in terms
        if isinstance(each, Tree | str)
    ]
    known = {"", *(label for label, _ in ranked)}
    leaves = ((each.label, 0) for each in terms if isinstance(each, Variable) and each.label not in known)
    return list(dict.fromkeys([*ranked, *leaves]))


def _numbered(hedge: Hedge) -> Hedge:
    numbers = count()
    return substituted(hedge, lambda _: next(numbers))


@dataclass(frozen=True)
class TransducerRule:
    state: str
    left: Term
    right: Hedge
    """One tree, or a string of words and calls."""
    log_weight: float = 0.0
    tie: int = 0
    """Rules with the same number above 0 are trained to one weight."""

    @cached_property
    def pattern(self) -> tuple[Token, ...]:
        """The tokens of the left side."""
        return tuple(tokens_of((self.left,)))

    @cached_property
    def labels(self) -> list[str]:
        """Those that its variables ask for."""
        return [token.text for token in self.pattern if token.kind == VARIABLE]

    @cached_property
    def calls(self) -> list[Call]:
        return [each for each in tokens_of(self.right) if isinstance(each, Call)]

    @cached_property
    def copied(self) -> list[int]:
        """The variables that it calls more than once."""
        return [variable for variable, calls in Counter(call.variable for call in self.calls).items() if calls > 1]

    @cached_property
    def deleted(self) -> list[int]:
        return sorted(set(range(len(self.labels))) - {call.variable for call in self.calls})

    @cached_property
    def over_calls(self) -> Hedge:
        """The right side, as that of a production with a tail for each call."""
        return _numbered(self.right)

    @cached_property
    def over_variables(self) -> Hedge:
        """The left side, as the right side of a production with a tail for each variable."""
        return _numbered((self.left,))

    @cached_property
    def left_over_calls(self) -> Hedge:
        """The same with a tail for each call, and then for each deleted variable."""
        return substituted(self.over_variables, [*(call.variable for call in self.calls), *self.deleted].index)


@dataclass(frozen=True, eq=False)
class TransducerGrammar:
    start: str
    rules: tuple[TransducerRule, ...]
    writes_trees: bool = False

    @cached_property
    def log_weights(self) -> Array:
        return np.array([rule.log_weight for rule in self.rules], float)

    @cached_property
    def ties(self) -> Array:
        return np.array([rule.tie for rule in self.rules], np.int64)

    @cached_property
    def by_state(self) -> dict[str, list[int]]:
        """The numbers of each state's rules. The start comes first, and a state that is only called has none."""
        numbers: dict[str, list[int]] = {self.start: []}
        for number, rule in enumerate(self.rules):
            numbers.setdefault(rule.state, []).append(number)
            for call in rule.calls:
                numbers.setdefault(call.state, [])
        return numbers

    @cached_property
    def symbols(self) -> frozenset[str]:
        """Its labels and words, on both sides."""
        tokens = (token for rule in self.rules for token in (*rule.pattern, *tokens_of(rule.right)))
        return frozenset(token.text for token in tokens if isinstance(token, Token))

    @cached_property
    def alphabet(self) -> Alphabet:
        """Of its left sides."""
        return alphabet_of((rule.left,) for rule in self.rules)

    @cached_property
    def right_sides(self) -> TreeGrammar:
        """The grammar that is left if the input is ignored. Its productions are the rules."""
        numbers = {state: number for number, state in enumerate(self.by_state)}
        rows = [
            (numbers[each.state], [numbers[call.state] for call in each.calls], each.log_weight) for each in self.rules
        ]
        return TreeGrammar(list(numbers), 0, *columns_of(rows), lambda n: self.rules[n].over_calls, self.writes_trees)

    def with_rules(self, rules: Iterable[TransducerRule]) -> Self:
        return replace(self, rules=tuple(rules))


def identity(grammar: TreeGrammar) -> TransducerGrammar:
    """Return a transducer that writes each tree of a grammar as it is, with its weight. The rules keep their order."""
    grammar = grammar.expanded()

    def rule(production: int) -> TransducerRule:
        right, tails, variables = grammar.right(production), grammar.tails.at(production).tolist(), count()
        return TransducerRule(
            name_of_state(grammar, grammar.heads[production]),
            substituted(right, lambda _: Variable())[0],
            substituted(right, lambda tail: Call(name_of_state(grammar, tails[tail]), next(variables))),
            float(grammar.log_weights[production]),
            0 if grammar.ties is None else int(grammar.ties[production]),
        )

    return TransducerGrammar(name_of_state(grammar, grammar.start), tuple(map(rule, range(len(grammar.heads)))), True)
