"""Inference over a packed grammar, whose items may derive themselves.

The inside weights are the least solution of x = f(x), where f is the polynomial of `inference.add_inside`. Each cycle's
edges are swept until they settle. Where that is slow, Newton's method takes over (Etessami & Yannakakis 2009), which
also tells whether there is a finite solution.
"""

import math
from typing import Any

import numpy as np

from retrain.base.arrays.ragged import Array
from retrain.base.compiled.decorators import inline, kernel, step
from retrain.base.errors import RetrainError
from retrain.core.forests import HEAD, LEFT, NONE, RIGHT
from retrain.core.inference import TIE, add_inside, edge_score, improve_best, pass_mass
from retrain.core.packing import PackedGrammar

_SWEEPS, _VITERBI_SWEEPS, _NEWTON_STEPS = 200, 5000, 200
_SETTLED = 1e-14


class DivergenceError(RetrainError):
    """Infinitely many derivations have no finite total, or no best one."""


@inline
def _end_of_head(edges: Array, first: int) -> int:
    end = first + 1
    while end < len(edges) and edges[end, HEAD] == edges[first, HEAD]:
        end += 1
    return end


@step
def _sweep_inside(edges: Array, weights: Array, inside: Array, sums: Array) -> bool:
    """Compute each item of a cycle anew, from the latest weights of the others. Return whether any has not settled."""
    end, has_moved = len(edges), False
    while end > 0:
        first, head = end - 1, edges[end - 1, HEAD]
        while first > 0 and edges[first - 1, HEAD] == head:
            first -= 1
        sums[head] = -math.inf
        add_inside(edges[first:end], weights[first:end], inside, sums)
        is_settled = sums[head] == -math.inf or sums[head] - inside[head] <= _SETTLED * max(1.0, abs(sums[head]))
        inside[head], end, has_moved = sums[head], first, has_moved or not is_settled
    return has_moved


@step
def _sweep_mass(edges: Array, weights: Array, inside: Array, mass: Array, taken: Array, posterior: Array) -> bool:
    """Pass on the mass that has reached each item of a cycle since the last sweep. Return whether there was any."""
    first, has_moved = 0, False
    while first < len(edges):
        end, head = _end_of_head(edges, first), edges[first, HEAD]
        taken[head], mass[head] = mass[head], 0.0
        pass_mass(edges[first:end], weights[first:end], inside, taken, mass, posterior[first:end])
        first, has_moved = end, has_moved or taken[head] > _SETTLED
    return has_moved


@kernel
def _bottom_up(grammar: PackedGrammar, weights: Array, best_only: bool) -> tuple[Array, Array, bool]:
    """Return by item its inside weight and its best edge, and whether all have settled."""
    inside, sums = np.full(grammar.items, -math.inf), np.empty(grammar.items)
    best, is_settled = np.full(grammar.items, NONE), True
    for block in range(len(grammar.cuts) - 2, -1, -1):
        low, high = grammar.cuts[block], grammar.cuts[block + 1]
        edges, own, moves = grammar.edges[low:high], weights[low:high], False
        for _ in range(min(high - low + 2, _VITERBI_SWEEPS) if best_only else _SWEEPS):
            if best_only:
                moves = improve_best(edges, own, inside, best) and block % 2 == 1
            elif block % 2:
                moves = _sweep_inside(edges, own, inside, sums)
            else:
                add_inside(edges, own, inside, inside)
            if not moves:
                break
        is_settled &= not moves
        first = 0
        while first < len(edges):
            best[edges[first, HEAD]] += low * (best[edges[first, HEAD]] != NONE)
            first = _end_of_head(edges, first)
    return inside, best, is_settled


@kernel
def _top_down(grammar: PackedGrammar, weights: Array, inside: Array) -> tuple[Array, bool]:
    """Return the expected uses of each edge, and whether all have settled."""
    mass, taken = np.zeros(grammar.items), np.empty(grammar.items)
    posterior, is_settled = np.zeros(len(weights)), True
    mass[0] = 1.0
    for block in range(len(grammar.cuts) - 1):
        low, high = grammar.cuts[block], grammar.cuts[block + 1]
        edges, own, sweeps = grammar.edges[low:high], weights[low:high], 0
        if block % 2 == 0:
            pass_mass(edges, own, inside, mass, mass, posterior[low:high])
        while block % 2 and sweeps < _SWEEPS and _sweep_mass(edges, own, inside, mass, taken, posterior[low:high]):
            sweeps += 1
        is_settled &= sweeps < _SWEEPS
    return posterior, is_settled


@kernel
def _shortfalls(grammar: PackedGrammar, weights: Array, inside: Array) -> Array:
    edges, of_item = grammar.edges, np.full(grammar.items, math.inf)
    of_edge = np.full(len(edges), math.inf)
    of_item[0] = 0.0
    for block in range(len(grammar.cuts) - 1):
        moves = True
        while moves:
            moves = False
            for edge in range(grammar.cuts[block], grammar.cuts[block + 1]):
                head, score = edges[edge, HEAD], edge_score(edges, edge, weights, inside)
                if score > -math.inf:
                    of_edge[edge] = of_item[head] + max(inside[head] - score, 0.0)
                for tail in (edges[edge, LEFT], edges[edge, RIGHT]):
                    if tail != NONE and of_edge[edge] < of_item[tail] - TIE:
                        of_item[tail], moves = of_edge[edge], block % 2 == 1
    return of_edge


def shortfalls(grammar: PackedGrammar, weights: Array) -> Array:
    """By edge: the log weight of the best derivation, less that of the best one with this edge."""
    inside, _, weights = best_edges(grammar, weights)
    return _shortfalls(grammar, weights, inside)


def are_useful(grammar: PackedGrammar, weights: Array) -> Array:
    """By edge: whether a derivation with some weight has it."""
    return np.isfinite(shortfalls(grammar, np.where(weights > -np.inf, 0.0, -np.inf)))


def _solve(grammar: PackedGrammar, weights: Array, best_only: bool) -> tuple[Array, Array, Array, bool]:
    """An edge that no derivation has may still grow without bound, so then the `weights` of such edges are dropped."""
    inside, best, is_settled = _bottom_up(grammar, weights, best_only)
    if not (is_settled and inside.max() < np.inf):
        weights = np.where(are_useful(grammar, weights), weights, -np.inf)
        inside, best, is_settled = _bottom_up(grammar, weights, best_only)
    return inside, best, weights, is_settled and inside.max() < np.inf


def best_edges(grammar: PackedGrammar, weights: Array) -> tuple[Array, Array, Array]:
    """Return by item the log weight of its best derivation and the top edge of that, and the weights that count."""
    inside, best, weights, is_settled = _solve(grammar, weights, True)
    if not is_settled:
        raise DivergenceError("no derivation is the best, since a cycle of rules raises the weight; normalise them")
    return inside, best, weights


def _linearised(grammar: PackedGrammar, weights: Array, inside: Array) -> tuple[Array, Any]:
    """Return each edge's share of its head's weight, and the LU factors of I - f'(x), in units of each item's x."""
    from scipy import sparse

    edges, padded = grammar.edges, np.append(inside, 0.0)
    with np.errstate(all="ignore"):
        scores = weights + padded[edges[:, LEFT]] + padded[edges[:, RIGHT]]
        shares = np.where(scores > -np.inf, np.exp(scores - inside[edges[:, HEAD]]), 0.0)
    rows, sides = np.nonzero(edges[:, [LEFT, RIGHT]] != NONE)
    slopes = sparse.csc_array((shares[rows], (edges[rows, HEAD], edges[rows, LEFT + sides])), (grammar.items,) * 2)
    return shares, sparse.linalg.splu(sparse.eye_array(grammar.items, format="csc") - slopes)


def _newton(grammar: PackedGrammar, weights: Array, inside: Array) -> Array | None:
    """It rises from below to the least solution. A step down, or a singular matrix, shows that there is none."""
    is_live = inside > -np.inf
    for _ in range(_NEWTON_STEPS if inside.max() < np.inf else 0):
        try:
            shares, factors = _linearised(grammar, weights, inside)
        except RuntimeError:
            return None
        residual = np.bincount(grammar.edges[:, HEAD], shares, grammar.items) - is_live
        if np.abs(residual).max() <= 10 * _SETTLED * np.abs(inside[is_live]).max(initial=1):
            return inside
        if not -1e-6 <= (rise := factors.solve(residual)).min() <= rise.max() < np.inf:
            return None
        inside = inside + np.log1p(rise)
    return None


def inside_weights(grammar: PackedGrammar, weights: Array, best_only: bool = False) -> tuple[Array, Array]:
    """Return by item the log of its total weight, and the weights that count. `best_only` takes the maximum."""
    if best_only:
        inside, best, weights = best_edges(grammar, weights)
        return inside, np.where(best[grammar.edges[:, HEAD]] == np.arange(len(weights)), weights, -np.inf)
    inside, _, weights, is_settled = _solve(grammar, weights, False)
    if (solved := inside if is_settled else _newton(grammar, weights, inside)) is None:
        raise DivergenceError("the total weight diverges, since the cycles of rules weigh too much; normalise them")
    return solved, weights


def edge_posteriors(grammar: PackedGrammar, weights: Array) -> Array:
    """Return how often a derivation is expected to use each edge."""
    inside, weights = inside_weights(grammar, weights)
    return expected_uses(grammar, weights, inside) if inside[0] > -np.inf else np.zeros(len(weights))


def expected_uses(grammar: PackedGrammar, weights: Array, inside: Array) -> Array:
    """By edge, under what `inside_weights` gives."""
    posteriors, is_settled = _top_down(grammar, weights, inside)
    if not is_settled:
        shares, factors = _linearised(grammar, weights, inside)
        posteriors = shares * factors.solve(np.eye(1, grammar.items)[0], "T")[grammar.edges[:, HEAD]]
    return posteriors
