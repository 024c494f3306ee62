"""A weighted tree grammar: what a parse forest, a derivation forest and the outputs of a transducer all are.

A production rewrites a state, its head, as a hedge in which other states, its tails, stand for subtrees. A derivation
weighs the product of its productions. For inference, the grammar is compiled to a packed binary forest.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np

from retrain.base.arrays.ragged import Array, Ragged, ragged, row, starts
from retrain.base.compiled.decorators import kernel
from retrain.core.forests import HEAD, LEFT, NONE, RIGHT, RULE, Forests
from retrain.core.inference import best_edges, inside_outside
from retrain.core.trees import Hedge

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
    """States and productions go by number. No state may derive itself."""

    states: Sequence[Any]
    """Their names."""
    start: int
    heads: Array
    tails: Ragged
    log_weights: Array
    right: Callable[[int], Hedge]
    """Gives the right side of a production."""

    @cached_property
    def by_head(self) -> Ragged:
        """The productions of each state, in order."""
        return Ragged(
            starts(np.bincount(self.heads, minlength=len(self.states))), np.argsort(self.heads, kind="stable")
        )

    @cached_property
    def _packed(self) -> tuple[Forests, Array]:
        """The forest, whose rules are the productions, and the item of each state."""
        tails = self.tails.take(self.by_head.values)
        below = Ragged(tails.start[self.by_head.start], tails.values)
        edges, item, items = _pack(self.start, below, self.by_head, self.tails)
        edge_start, item_start = np.array([[0, len(edges)], [0, items]])
        return Forests(edge_start, item_start, edges, np.arange(len(self.heads)), np.zeros(1, bool)), item

    def _inside_outside(self) -> tuple[float, Array]:
        forest, _ = self._packed
        (total,), uses = inside_outside(forest, forest.per_edge(self.log_weights))
        return float(total), forest.per_rule(uses)

    def log_total(self) -> float:
        """Return the log of the summed weight of all derivations."""
        return self._inside_outside()[0]

    def posteriors(self) -> Array:
        """Return how often a derivation is expected to use each production."""
        return self._inside_outside()[1]

    def viterbi(self) -> tuple[Array, Array]:
        """Return by state the log weight of its best derivation, and its top production. A tie goes to the first."""
        forest, item = self._packed
        best, edge = best_edges(forest, forest.per_edge(self.log_weights))
        return np.append(best, -np.inf)[item], np.append(forest.edges[:, RULE], NONE)[edge[item]]

    def normalised(self) -> Self:
        """Return it with the weights of each state's productions scaled to sum to 1."""
        best = np.full(len(self.states), -np.inf)
        np.maximum.at(best, self.heads, self.log_weights)
        scaled = self.log_weights - best[self.heads]
        return replace(self, log_weights=scaled - np.log(np.bincount(self.heads, np.exp(scaled))[self.heads]))


@kernel
def _pack(start: int, below: Ragged, by_head: Ragged, tails: Ragged) -> tuple[Array, Array, int]:
    """Search depth first, and put each state's edges before all those so far once its tails are done."""
    edges = np.empty((len(by_head.values) + len(tails.values), 4), np.int32)
    free = len(edges)
    item = np.full(len(below.start) - 1, NONE)
    searched = below.start.copy()
    path = [start]
    item[start], items = 0, 1
    while path:
        state = path[-1]
        if searched[state] < below.start[state + 1]:
            tail = int(below.values[searched[state]])
            searched[state] += 1
            if item[tail] == NONE:
                item[tail], items = items, items + 1
                path.append(tail)
            continue
        for production in row(by_head, path.pop()):
            own = row(tails, production)
            left = item[own[0]] if len(own) else NONE
            for tail in own[1:-1]:
                free -= 1
                edges[free, HEAD], edges[free, LEFT], edges[free, RIGHT], edges[free, RULE] = (
                    items,
                    left,
                    item[tail],
                    NONE,
                )
                left, items = items, items + 1
            free -= 1
            edges[free, HEAD], edges[free, LEFT], edges[free, RULE] = item[state], left, production
            edges[free, RIGHT] = item[own[-1]] if len(own) > 1 else NONE
    return edges[free:], item, items
