"""A weighted tree grammar: what a parse forest, a derivation forest and the outputs of a transducer all are.

A production rewrites a state, its head, as a hedge in which other states, its tails, stand for subtrees. A derivation
weighs the product of its productions. With a string of words on each right side, it is a context-free grammar. For
inference, it is compiled to binary edges.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np

from retrain.base import limits
from retrain.base.arrays.ragged import Array, Ragged, ragged, starts
from retrain.base.errors import LimitError
from retrain.core import cycles
from retrain.core.forests import NONE, RULE
from retrain.core.packing import PackedGrammar, pack_grammar
from retrain.core.trees import Hedge, Token, Tree, leaves_of, tokens_of

Production: TypeAlias = tuple[int, Sequence[int], float]
"""The head, the tails and the log weight."""


class Constituent(NamedTuple):
    """A state of a forest."""

    label: str
    first: int
    last: int
    """It covers the words [first, last)."""


def columns_of(productions: Sequence[Production]) -> tuple[Array, Ragged, Array]:
    heads, tails, log_weights = zip(*productions, strict=True) if productions else ((), (), ())
    return np.array(heads, np.int32), ragged(tails), np.array(log_weights, float)


@dataclass(frozen=True, eq=False)
class TreeGrammar:
    """States and productions go by number. Where a method takes `best_only`, a maximum stands for each sum."""

    states: Sequence[Any]
    """Their names."""
    start: int
    heads: Array
    tails: Ragged
    log_weights: Array
    right: Callable[[int], Hedge]
    """Gives the right side of a production."""
    writes_trees: bool = True
    partial: Array | None = None
    """By state: whether it stands for the first few tails of a production, in any of several ways. That keeps the
    parses of a string cubic in its length. Only a first tail may be partial, and its productions weigh 1."""
    ties: Array | None = None
    """By production: those with the same number above 0 are trained to one weight."""

    @cached_property
    def by_head(self) -> Ragged:
        """The productions of each state, in order."""
        return Ragged(
            starts(np.bincount(self.heads, minlength=len(self.states))), np.argsort(self.heads, kind="stable")
        )

    @cached_property
    def _packing(self) -> tuple[PackedGrammar, Array]:
        return pack_grammar(self.start, self.by_head, self.tails)

    @property
    def packed(self) -> PackedGrammar:
        return self._packing[0]

    @cached_property
    def symbols(self) -> frozenset[str]:
        """Its labels and words."""
        productions = range(len(self.heads))
        return frozenset(each.text for n in productions for each in tokens_of(self.right(n)) if isinstance(each, Token))

    @cached_property
    def root_labels(self) -> list[str | None]:
        """By state: the label with which all its trees begin, where the right sides show that."""
        labels: list[set[str | None]] = [set() for _ in self.states]
        for production, head in enumerate(self.heads.tolist() if self.partial is None else ()):
            (root,) = self.right(production)
            labels[head].add(root.label if isinstance(root, Tree) else root if isinstance(root, str) else None)
        return [each.pop() if len(each) == 1 else None for each in labels]

    def _edge_weights(self) -> Array:
        return self.packed.per_edge(self.log_weights)

    def _by_state(self, by_item: Array, otherwise: float) -> Array:
        return np.append(by_item, otherwise)[self._packing[1]]

    def log_totals(self, best_only: bool = False) -> Array:
        """Return by state the log of the summed weight of its derivations, if the start has a use for it."""
        return self._by_state(cycles.inside_weights(self.packed, self._edge_weights(), best_only)[0], -np.inf)

    def log_total(self, best_only: bool = False) -> float:
        return float(self.log_totals(best_only)[self.start])

    def posteriors(self) -> Array:
        """Return how often a derivation is expected to use each production."""
        return self.packed.per_production(cycles.edge_posteriors(self.packed, self._edge_weights()), len(self.heads))

    def viterbi(self) -> tuple[Array, Array]:
        """Return by state the log weight of its best derivation, and its top production. A tie goes to the first."""
        best, edge, _ = cycles.best_edges(self.packed, self._edge_weights())
        return self._by_state(best, -np.inf), self._by_state(np.append(self.packed.edges[:, RULE], NONE)[edge], NONE)

    def _productions_of(self, is_chosen: Array) -> Array:
        return np.flatnonzero(self.packed.per_production(is_chosen, len(self.heads)))

    def useful(self) -> Array:
        """Return the productions that a derivation with some weight has."""
        return self._productions_of(cycles.are_useful(self.packed, self._edge_weights()))

    def is_empty(self) -> bool:
        weights = np.where(self._edge_weights() > -np.inf, 0.0, -np.inf)
        return bool(cycles.best_edges(self.packed, weights)[0][0] == -np.inf)

    def take(self, productions: Array) -> Self:
        """Return it with only these productions."""
        right = self.right
        return replace(
            self,
            heads=self.heads[productions],
            tails=self.tails.take(productions),
            log_weights=self.log_weights[productions],
            right=lambda production: right(int(productions[production])),
            ties=None if self.ties is None else self.ties[productions],
        )

    def trimmed(self) -> Self:
        return self if len(useful := self.useful()) == len(self.heads) else self.take(useful)

    def pruned(self, margin: float) -> Self:
        """Keep the productions of the derivations whose log weight is within `margin` of the best."""
        return self.take(self._productions_of(cycles.shortfalls(self.packed, self._edge_weights()) <= margin + 1e-8))

    def normalised(self) -> Self:
        """Return it with the weights of each state's productions scaled to sum to 1."""
        best = np.full(len(self.states), -np.finfo(float).max)
        np.maximum.at(best, self.heads, self.log_weights)
        scaled = self.log_weights - best[self.heads]
        return replace(self, log_weights=scaled - np.log(np.bincount(self.heads, np.exp(scaled)).clip(1)[self.heads]))

    def yields(self) -> Self:
        """Return the context-free grammar of the leaves."""

        def right(production: int) -> Hedge:
            return leaves_of(self.right(production))

        return replace(self, right=right, writes_trees=False) if self.writes_trees else self

    def count_derivations(self) -> int | float:
        packed = self.trimmed().packed
        if packed.has_cycles:
            return math.inf
        # The last entry is that of NONE.
        counts = [0] * packed.items + [1]
        for head, left, right, _ in packed.edges[::-1].tolist():
            counts[head] += counts[left] * counts[right]
        return counts[0]

    def whole_tails(self, production: int) -> Iterator[list[int]]:
        """Yield its tails in each of the ways that partial states allow."""
        pending = [self.tails.at(production).tolist()]
        while pending:
            tails = pending.pop()
            if self.partial is not None and tails and self.partial[tails[0]]:
                pending += ([*self.tails.at(each).tolist(), *tails[1:]] for each in self.by_head.at(tails[0])[::-1])
            else:
                yield tails

    def count_rules(self) -> int:
        """Return how many productions it has without partial states."""
        if self.partial is None:
            return len(self.heads)
        first = np.where(self.tails.lengths() > 0, np.append(self.tails.values, NONE)[self.tails.start[:-1]], NONE)
        ways, before = np.ones(len(self.states) + 1), None
        while not np.array_equal(ways, before):  # type: ignore[arg-type]
            summed = np.bincount(self.heads, ways[first], len(self.states))
            ways, before = np.append(np.where(self.partial, summed, 1), 1), ways
        return int(ways[first][~self.partial[self.heads]].sum())

    def expanded(self) -> Self:
        """Return it without partial states."""
        if self.partial is None:
            return self
        whole = self.trimmed()
        if (rules := whole.count_rules()) > limits.GRAMMAR_RULES:
            cause = f"the grammar has {rules:,} rules once it is unpacked, and the limit is {limits.GRAMMAR_RULES:,}"
            raise LimitError(f"{cause}; prune it, or list its best outputs")
        tops = np.flatnonzero(~self.partial[whole.heads]).tolist()
        rows = [(production, tails) for production in tops for tails in whole.whole_tails(production)]
        repeated = whole.take(np.array([production for production, _ in rows], np.int64))
        return replace(repeated, tails=ragged([tails for _, tails in rows]), partial=None)
