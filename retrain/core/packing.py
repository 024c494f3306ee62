"""Compiling a tree grammar to binary edges, in the order that inference needs."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from retrain.base.arrays.ragged import Array, Ragged, row, starts
from retrain.base.compiled.decorators import inline, kernel, step
from retrain.core.forests import HEAD, LEFT, NONE, RIGHT, RULE


class PackedGrammar(NamedTuple):
    """Like one of `Forests`, but its items may derive themselves. The RULE of an edge is its production."""

    edges: Array
    items: int
    cuts: Array
    """They cut the edges into blocks. Every second block, from the second on, is a strongly connected component."""

    @property
    def has_cycles(self) -> bool:
        return len(self.cuts) > 2

    def per_edge(self, by_production: Array) -> Array:
        """An edge that only joins tails gets 0."""
        return np.append(by_production, 0.0)[self.edges[:, RULE]]

    def per_production(self, by_edge: Array, productions: int) -> Array:
        return np.bincount(self.edges[:, RULE] + 1, by_edge, productions + 1)[1:]


def pack_grammar(start: int, by_head: Ragged, tails: Ragged) -> tuple[PackedGrammar, Array]:
    """Return what the start reaches, and the item of each state or NONE."""
    sorted_tails = tails.take(by_head.values)
    below = Ragged(sorted_tails.start[by_head.start], sorted_tails.values)
    edges = np.empty((int(np.maximum(tails.lengths() - 1, 1).sum()), 4), np.int32)
    items, cuts, item = _pack(start, below, by_head, tails, edges)
    return PackedGrammar(edges[cuts[0] :], items, cuts - cuts[0]), item


def united(grammars: Sequence[PackedGrammar]) -> PackedGrammar:
    """Return one whose first edges lead from a new start to the start of each."""
    first_items = 1 + starts([each.items for each in grammars])
    first_edges = len(grammars) + starts([len(each.edges) for each in grammars])
    tops = np.array([(0, item, NONE, NONE) for item in first_items[:-1].tolist()], np.int32)
    edges = np.concatenate([tops, *(each.edges for each in grammars)])
    below = edges[len(tops) :, :RULE]
    below += first_items[:-1].astype(np.int32).repeat(np.diff(first_edges))[:, None] * (below != NONE)
    cuts = (each.cuts[1:-1] + first for each, first in zip(grammars, first_edges.tolist(), strict=False))
    return PackedGrammar(edges, int(first_items[-1]), np.concatenate([[0], *cuts, [len(edges)]]))


@inline
def _put(edges: Array, edge: int, head: int, left: int, right: int, rule: int) -> None:
    edges[edge, HEAD] = head
    edges[edge, LEFT] = left
    edges[edge, RIGHT] = right
    edges[edge, RULE] = rule


@step
def _put_state(head: int, productions: Array, tails: Ragged, item: Array, edges: Array, free: int, items: int) -> int:
    """Put its edges before `free`, together and before those of the new items that join tails. Return how many."""
    joins = 0
    for production in productions:
        joins += max(len(row(tails, production)) - 2, 0)
    top, joined = free - joins, 0
    for production in productions:
        own = row(tails, production)
        left = item[own[0]] if len(own) else NONE
        for tail in own[1:-1]:
            _put(edges, free - 1 - joined, items + joined, left, item[tail], NONE)
            left, joined = items + joined, joined + 1
        top -= 1
        _put(edges, top, head, left, item[own[-1]] if len(own) > 1 else NONE, production)
    return joins


@kernel
def _pack(start: int, below: Ragged, by_head: Ragged, tails: Ragged, edges: Array) -> tuple[int, Array, Array]:
    """Tarjan's search finishes each component after those that it reaches, and its edges go before theirs."""
    states = len(below.start) - 1
    item = np.full(states, NONE)
    lowest = np.zeros(states, np.int64)
    is_done = np.zeros(states, np.bool_)
    is_cyclic = np.zeros(states, np.bool_)
    searched = below.start.copy()
    path, unfinished, cuts = [start], [start], [len(edges)]
    item[start], items, free = 0, 1, len(edges)
    while path:
        state = path[-1]
        if searched[state] < below.start[state + 1]:
            tail = int(below.values[searched[state]])
            if item[tail] == NONE:
                item[tail] = lowest[tail] = items
                items += 1
                path.append(tail)
                unfinished.append(tail)
                continue
            searched[state] += 1
            if not is_done[tail]:
                lowest[state], is_cyclic[state] = min(lowest[state], lowest[tail]), True
            continue
        path.pop()
        end = free
        while lowest[state] == item[state] and not is_done[state]:
            member = unfinished.pop()
            is_done[member] = True
            productions = row(by_head, member)
            joins = _put_state(item[member], productions, tails, item, edges, free, items)
            items, free = items + joins, free - joins - len(productions)
        if is_cyclic[state] and free < end:
            cuts.append(end)
            cuts.append(free)
    cuts.append(free)
    return items, np.array(cuts[::-1]), item
