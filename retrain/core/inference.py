"""Inside, outside and Viterbi over packed forests. Weights are natural logs, one per edge."""

import math

import numpy as np

from retrain.base.arrays.ragged import Array
from retrain.base.compiled.decorators import inline, kernel, step
from retrain.core.forests import HEAD, LEFT, NONE, RIGHT, Anchors, Forests
from retrain.data.matrix import Matrices, add_rows

TIE = 1e-9
"""Scores this close count as equal, so that rounding never decides between two derivations."""


@inline
def edge_score(edges: Array, edge: int, weights: Array, inside: Array) -> float:
    score = weights[edge]
    for tail in (edges[edge, LEFT], edges[edge, RIGHT]):
        if tail != NONE:
            score += inside[tail]
    return score


@step
def add_inside(edges: Array, weights: Array, inside: Array, sums: Array) -> None:
    """inside(v) = log of the sum, over edges e into v, of w(e) times the inside of e's tails.

    The terms are added to `sums`, which is `inside` itself unless the edges form a cycle.
    """
    for edge in range(len(edges) - 1, -1, -1):
        score = edge_score(edges, edge, weights, inside)
        known = sums[edges[edge, HEAD]]
        high = max(score, known)
        low = min(score, known)
        sums[edges[edge, HEAD]] = high if low == -math.inf else high + math.log1p(math.exp(low - high))


@step
def pass_mass(edges: Array, weights: Array, inside: Array, mass: Array, passed: Array, posterior: Array) -> None:
    """Pass each item's posterior mass down to its edges, in proportion to their inside scores.

    This is outside(v) * inside(v) / Z, which needs no logarithms. It is `passed` on to the tails, and that array is
    `mass` itself unless the edges form a cycle.
    """
    for edge in range(len(edges)):
        head = edges[edge, HEAD]
        if mass[head] > 0:
            share = mass[head] * math.exp(edge_score(edges, edge, weights, inside) - inside[head])
            posterior[edge] += share
            for tail in (edges[edge, LEFT], edges[edge, RIGHT]):
                if tail != NONE:
                    passed[tail] += share


@step
def improve_best(edges: Array, weights: Array, inside: Array, best: Array) -> bool:
    """Viterbi: as `add_inside`, with the maximum for the sum. Return whether any item got a better edge."""
    has_improved = False
    for edge in range(len(edges) - 1, -1, -1):
        score = edge_score(edges, edge, weights, inside)
        if score > inside[edges[edge, HEAD]] + TIE:
            inside[edges[edge, HEAD]] = score
            best[edges[edge, HEAD]] = edge
            has_improved = True
    return has_improved


@step
def _trace_back(edges: Array, best: Array, mass: Array, used: Array) -> None:
    for edge in range(len(edges)):
        if mass[edges[edge, HEAD]] > 0 and best[edges[edge, HEAD]] == edge:
            used[edge] = mass[edges[edge, HEAD]]
            for tail in (edges[edge, LEFT], edges[edge, RIGHT]):
                if tail != NONE:
                    mass[tail] += used[edge]


@kernel
def _infer(forests: Forests, weights: Array, trees: Array, best_only: bool) -> tuple[Array, Array]:
    totals = np.zeros(len(forests.edge_start) - 1)
    uses = np.zeros(len(weights))
    most = 0
    for tree in range(len(totals)):
        most = max(most, forests.item_start[tree + 1] - forests.item_start[tree])
    inside = np.zeros(most)
    mass = np.zeros(most)
    best = np.zeros(most, np.int64)
    for tree in trees:
        low = forests.edge_start[tree]
        high = forests.edge_start[tree + 1]
        edges = forests.edges[low:high]
        items = forests.item_start[tree + 1] - forests.item_start[tree]
        inside[:items] = -math.inf
        mass[:items] = 0.0
        if best_only:
            improve_best(edges, weights[low:high], inside, best)
        else:
            add_inside(edges, weights[low:high], inside, inside)
        totals[tree] = inside[0] if items > 0 else -math.inf
        if totals[tree] > -math.inf:
            mass[0] = 1.0
            if best_only:
                _trace_back(edges, best, mass, uses[low:high])
            else:
                pass_mass(edges, weights[low:high], inside, mass, mass, uses[low:high])
    return totals, uses


def inside_outside(forests: Forests, weights: Array, only: Array | None = None) -> tuple[Array, Array]:
    """Each forest's log total weight, -inf if it has no derivation, and each edge's expected count.

    `only` is a mask of the trees that are wanted.
    """
    return _infer(forests, weights, np.arange(forests.trees) if only is None else np.flatnonzero(only), False)


def viterbi(forests: Forests, weights: Array) -> tuple[Array, Array]:
    """The log weight of each forest's best derivation, and how often that derivation uses each edge."""
    return _infer(forests, weights, np.arange(forests.trees), True)


def expected_links(forests: Forests, anchors: Anchors, uses: Array, pair_of_tree: Array, pairs: int) -> Matrices:
    """p(link) = the sum over edges e of uses(e) * p(link | e), added up over each pair's trees."""
    edge_start = forests.edge_start[np.searchsorted(pair_of_tree, np.arange(pairs + 1))]
    return add_rows(anchors.links, uses, edge_start)
