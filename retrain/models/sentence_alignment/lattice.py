"""All the ways to cut one pair into beads, as a lattice whose nodes are pairs of boundaries.

A bead has any run of sentences on each side. Its log weight, against that of two unrelated runs, is

    word_weight * the sum over its words of log(unexplained + (1 - unexplained) * the word's mean ratio in the bead)
    + length_weight * log t(d / s) / s + the log odds of cutting at its two last boundaries

The first term is IBM Model 1 (Moore 2002). In the second, l is the mean of its two lengths in characters, after the
pair's usual ratio is taken out, and d is their difference over l (Gale & Church 1993). t is Student's density with 4
degrees of freedom, and s^2 = spread^2 + short_spread / l. A bead with one side pays `gap_cost` in place of both
terms, and `longer_gap_cost` for each further sentence.
"""

import math
from typing import NamedTuple

import numpy as np

from retrain.base.arrays.ragged import Array
from retrain.base.compiled.decorators import inline, kernel, step
from retrain.models.sentence_alignment.boundaries import LONGEST_SENTENCE, SENTENCE
from retrain.models.sentence_alignment.evidence import Evidence, PairSide, place_of
from retrain.models.sentence_alignment.settings import CutConstants

_MOST_SENTENCES, _MOST_ON_BOTH = 12, 3
"""A bead has at most so many on one side, and at most so many on its shorter side."""
_MOST_JOINED = 3
"""So many sure ends of sentences may stand inside a bead."""
_UNLIKELY = 4.0
"""A bead whose d / s is larger is left out, unless it has one sentence a side."""


class Path(NamedTuple):
    """The best one."""

    nodes: Array
    """By [node, side]: a boundary."""
    posterior: Array
    """The share of all paths that go through the node."""
    log_total: float
    band: Array
    """The `low` and `high` of the beads that are not very unlikely."""


@step
def _words_score(
    evidence: Evidence,
    source: PairSide,
    target: PairSide,
    bead: tuple[int, int, int, int],
    sums: Array,
    unexplained: float,
) -> float:
    first, end, other_first, other_end = bead
    rows = source.position[end] - source.position[first]
    columns = target.position[other_end] - target.position[other_first]
    for n in range(rows + columns):
        sums[n] = 0
    for a in range(first, end):
        own, words = sums[source.position[a] - source.position[first] :], source.position[a + 1] - source.position[a]
        for b in range(max(other_first, evidence.low[a]), min(other_end, evidence.high[a])):
            ratios = evidence.ratios[place_of(evidence, source, target, a, b) :]
            others = sums[rows + target.position[b] - target.position[other_first] :]
            for n in range(words):
                own[n] += ratios[n]
            for n in range(target.position[b + 1] - target.position[b]):
                others[n] += ratios[words + n]
    total, product = 0.0, 1.0
    of_row, of_column = (1 - unexplained) / columns, (1 - unexplained) / rows
    for n in range(rows + columns):
        product *= unexplained + sums[n] * (of_row if n < rows else of_column)
        if n % 32 == 31:
            total, product = total + math.log(product), 1.0
    return total + math.log(product)


@inline
def _log_add(first: float, second: float) -> float:
    gap = abs(first - second)
    return max(first, second) + (math.log1p(math.exp(-gap)) if gap < 8 else 0.0)


@inline
def _length_score(found: float, expected: float, is_optional: bool, constants: CutConstants) -> float:
    variance = constants.spread**2 + 2 * constants.short_spread / (found + expected)
    difference = 2 * (found - expected) / (found + expected)
    if is_optional and difference**2 > _UNLIKELY**2 * variance:
        return -math.inf
    tail = 1 + difference**2 / (4 * variance)
    return -constants.length_weight * 0.5 * math.log(tail**5 * variance)


@inline
def _include(band: Array, tail: Array, head: Array) -> None:
    for a in range(min(tail[0], band.shape[1] - 1), max(head[0], min(tail[0] + 1, band.shape[1]))):
        band[0, a], band[1, a] = min(band[0, a], tail[1]), max(band[1, a], head[1])


@kernel
def best_path(
    evidence: Evidence, source: PairSide, target: PairSide, ratio: float, limit: int, constants: CutConstants
) -> Path:
    """`ratio` is the usual one of the target's characters to the source's. No bead has more words than the `limit`.

    Evidence without ratios leaves the words out.
    """
    sentences, limit = len(evidence.low), min(limit, LONGEST_SENTENCE)
    low, start = np.zeros(sentences + 1, np.int64), np.zeros(sentences + 2, np.int64)
    for a in range(sentences + 1):
        low[a] = evidence.low[min(a, sentences - 1)]
        start[a + 1] = start[a] + evidence.high[min(a, sentences - 1)] + 1 - low[a]
    forward, backward, best = np.full(start[-1], -np.inf), np.full(start[-1], -np.inf), np.full(start[-1], -np.inf)
    forward[0] = backward[-1] = best[0] = 0
    place, chosen = np.zeros((start[-1], 2), np.int64), np.zeros(start[-1], np.int64)
    odds = (constants.sentence_bonus, constants.doubtful_bonus, constants.clause_bonus, -constants.inside_cost)
    sums, edges = np.zeros(2 * limit, np.float32), [(0, 0, 0.0)]
    for a in range(sentences + 1):
        for node in range(start[a], start[a + 1]):
            b = low[a] + node - start[a]
            place[node, 0], place[node, 1] = a, b
            joined = 0
            for first in range(a, max(a - _MOST_SENTENCES, 0) - 1, -1):
                joined += first + 1 < a and source.kind[first + 1] == SENTENCE
                if source.position[a] - source.position[first] > limit or joined > _MOST_JOINED:
                    break
                expected = ratio * (source.characters[a] - source.characters[first])
                most = _MOST_SENTENCES if 0 < a - first <= _MOST_ON_BOTH else _MOST_ON_BOTH
                last = min(b - (first == a), low[first] + start[first + 1] - start[first] - 1)
                also_joined = joined
                for other in range(last, max(b - most, low[first]) - 1, -1):
                    found, size = target.characters[b] - target.characters[other], a - first + b - other
                    also_joined += other + 1 < b and target.kind[other + 1] == SENTENCE
                    if target.position[b] - target.position[other] > limit or also_joined > _MOST_JOINED:
                        break
                    if first == a or other == b:
                        weight = (
                            -constants.gap_cost - constants.longer_gap_cost * (size - 1)
                            if size <= _MOST_ON_BOTH
                            else -math.inf
                        )
                    else:
                        weight = _length_score(found, expected, size > 2, constants)
                    if weight == -math.inf:
                        if found > expected:
                            break
                        continue
                    if len(evidence.ratios) and first < a and other < b:
                        bead = first, a, other, b
                        weight += constants.word_weight * _words_score(
                            evidence, source, target, bead, sums, constants.unexplained
                        )
                    weight += odds[source.kind[a]] * (first < a) + odds[target.kind[b]] * (other < b)
                    tail = start[first] + other - low[first]
                    forward[node] = _log_add(forward[node], forward[tail] + weight)
                    if forward[tail] + weight > forward[node] - constants.beam:
                        edges.append((tail, node, weight))
                    if best[tail] + weight > best[node]:
                        best[node], chosen[node] = best[tail] + weight, tail
    band = np.zeros((2, sentences), np.int64)
    band[0] = len(target.position)
    for index in range(len(edges) - 1, 0, -1):
        tail, node, weight = edges[index]
        backward[tail] = _log_add(backward[tail], backward[node] + weight)
        if forward[tail] + weight + backward[node] - forward[-1] > -constants.beam:
            _include(band, place[tail], place[node])
    at, node = sentences + len(target.position) - 1, start[-1] - 1
    nodes, posterior = np.zeros((at + 1, 2), np.int64), np.ones(at + 1)
    while node:
        nodes[at, 0], nodes[at, 1] = place[node, 0], place[node, 1]
        posterior[at] = math.exp(forward[node] + backward[node] - forward[-1])
        _include(band, place[chosen[node]], place[node])
        at, node = at - 1, chosen[node]
    return Path(nodes[at:], posterior[at:], forward[-1], band)
