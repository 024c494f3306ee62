"""The k best derivations of a hypergraph (Huang & Chiang 2005, algorithm 2)."""

import heapq
import math
from collections.abc import Callable, Iterable, Iterator
from itertools import groupby, islice
from typing import NamedTuple

from retrain.base.arrays.ragged import Array
from retrain.derivations.forests import HEAD, LEFT, NONE, RIGHT


class Candidate(NamedTuple):
    """One derivation of an item. The best one sorts first."""

    cost: float
    edge: int
    """The number of its top edge, by which ties are broken."""
    ranks: tuple[int, ...]
    """For each tail of that edge, the rank of the derivation that it uses."""


def best_first(arities: Iterable[int], cost_of: Callable[[int, tuple[int, ...]], float]) -> Iterator[Candidate]:
    """Yield the derivations of one item by rising cost. Its edges have these numbers of tails.

    `cost_of(edge, ranks)` is infinite if a tail has no derivation of that rank.
    """
    heap: list[Candidate] = []

    def offer(edge: int, ranks: tuple[int, ...]) -> None:
        if (cost := cost_of(edge, ranks)) < math.inf:
            heapq.heappush(heap, Candidate(cost, edge, ranks))

    for edge, arity in enumerate(arities):
        offer(edge, (0,) * arity)
    while heap:
        yield (best := heapq.heappop(heap))
        for place, rank in enumerate(best.ranks):
            # Only the last rank above 0, or a later one, may rise: each combination then has one way in.
            if not any(best.ranks[place + 1 :]):
                offer(best.edge, (*best.ranks[:place], rank + 1, *best.ranks[place + 1 :]))


def k_best(edges: Array, weights: Array, k: int) -> list[tuple[float, list[int]]]:
    """Return the log weight and the edges of a forest's k best derivations. Those of weight 0 are left out."""
    rows = edges.tolist()
    costs = (-weights).tolist()
    tails = [[row[side] for side in (LEFT, RIGHT) if row[side] != NONE] for row in rows]
    best: dict[int, list[Candidate]] = {}

    def derive(incoming: list[int]) -> list[Candidate]:
        def cost_of(number: int, ranks: tuple[int, ...]) -> float:
            chosen = list(zip(tails[incoming[number]], ranks, strict=True))
            if any(rank >= len(best.get(tail, ())) for tail, rank in chosen):
                return math.inf
            return round(costs[incoming[number]] + sum(best[tail][rank].cost for tail, rank in chosen), 10)

        found = islice(best_first((len(tails[edge]) for edge in incoming), cost_of), k)
        return [each._replace(edge=incoming[each.edge]) for each in found]

    # An item is complete at its first edge, and by then so are the tails of all its edges.
    first_edge = {row[HEAD]: edge for edge, row in reversed(list(enumerate(rows)))}
    # Later edges come first, so that ties fall as they do in `viterbi`.
    order = sorted(range(len(rows)), key=lambda edge: (-first_edge[rows[edge][HEAD]], -edge))
    for head, incoming in groupby(order, key=lambda edge: rows[edge][HEAD]):
        best[head] = derive(list(incoming))

    def used_edges(top: Candidate) -> list[int]:
        used = []
        pending = [top]
        while pending:
            _, edge, ranks = pending.pop()
            used.append(edge)
            pending += [best[tail][rank] for tail, rank in zip(tails[edge], ranks, strict=True)]
        return used

    return [(-top.cost, used_edges(top)) for top in best.get(0, [])]
