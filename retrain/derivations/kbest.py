"""The k best derivations of one forest (Huang & Chiang 2005, algorithm 2)."""

import heapq
import math
from itertools import groupby
from typing import NamedTuple

from retrain.base.arrays.ragged import Array
from retrain.derivations.forests import HEAD, LEFT, NONE, RIGHT


class _Partial(NamedTuple):
    """One derivation of an item. The best is the least."""

    cost: float
    order: int
    """Minus the edge, so that ties fall as they do in `viterbi`."""
    ranks: tuple[int, ...]
    """Which derivation of each tail it uses."""


def k_best(edges: Array, weights: Array, k: int) -> list[tuple[float, list[int]]]:
    """The log weight and the edges of each, best first. Derivations of weight 0 are left out."""
    rows, costs = edges.tolist(), (-weights).tolist()
    tails = [[row[side] for side in (LEFT, RIGHT) if row[side] != NONE] for row in rows]
    best: dict[int, list[_Partial]] = {}

    def derive(edge: int, ranks: tuple[int, ...]) -> list[_Partial]:
        if any(rank >= len(best.get(tail, ())) for tail, rank in zip(tails[edge], ranks, strict=True)):
            return []
        cost = costs[edge] + sum(best[tail][rank].cost for tail, rank in zip(tails[edge], ranks, strict=True))
        return [_Partial(round(cost, 10), -edge, ranks)] if cost < math.inf else []

    # An item is complete at its first edge, and by then so are the tails of all its edges.
    first_edge = {row[HEAD]: edge for edge, row in reversed(list(enumerate(rows)))}
    order = sorted(range(len(rows)), key=lambda edge: -first_edge[rows[edge][HEAD]])
    for head, incoming in groupby(order, key=lambda edge: rows[edge][HEAD]):
        heap = sorted(found for edge in incoming for found in derive(edge, (0,) * len(tails[edge])))
        best[head] = []
        while heap and len(best[head]) < k:
            best[head].append(chosen := heapq.heappop(heap))
            for place, rank in enumerate(chosen.ranks):
                # Only the last rank above 0, or a later one, may rise: each combination then has one way in.
                if not any(chosen.ranks[place + 1 :]):
                    for found in derive(-chosen.order, (*chosen.ranks[:place], rank + 1, *chosen.ranks[place + 1 :])):
                        heapq.heappush(heap, found)

    def used_edges(top: _Partial) -> list[int]:
        used, pending = [], [top]
        while pending:
            _, order, ranks = pending.pop()
            used.append(-order)
            pending += [best[tail][rank] for tail, rank in zip(tails[-order], ranks, strict=True)]
        return used

    return [(-top.cost, used_edges(top)) for top in best.get(0, [])]
