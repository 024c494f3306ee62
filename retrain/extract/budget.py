"""Keeping each node's best rules from a matrix, where all that reach the threshold would be too many.

    merit(rule) = count * the product of merit(span pair) over its span pairs / 2 ^ (its minimal rules - 1)
    merit(span pair)  = max(the chance that its edge words are linked, LOOSE)

By count alone, the rules without variables and the many ways to attach unlinked words would win.
"""

from typing import NamedTuple

import numpy as np

from retrain.base import limits
from retrain.base.arrays.ragged import Array
from retrain.base.compiled.decorators import inline, step
from retrain.extract.areas import Areas, span_pair_count, span_pair_tightness
from retrain.extract.occurrences import MEMBERS, RULES, SPAN_PAIRS, Occurrences

LOOSE = 0.1
_STEPS_PER_RULE = 200


class Budget(NamedTuple):
    best: Array
    """A heap of the highest merits at the current node, with the lowest first. Its length is the budget."""
    merits: Array
    """By rule, and while span pairs are ranked by span pair."""


def new_budget(rules: int, found: Occurrences) -> Budget:
    return Budget(np.zeros(min(rules, limits.RULES_PER_PAIR)), np.empty(len(found.counts)))


@inline
def span_pair_merit(areas: Areas, span_pair: Array) -> float:
    return max(span_pair_tightness(areas, span_pair), LOOSE)


@inline
def most_steps(budget: Budget) -> int:
    """For one node. The best span pairs are tried first, so what a search that stops here misses is seldom good."""
    return _STEPS_PER_RULE * len(budget.best)


@step
def rank_span_pairs(found: Occurrences, first: int, areas: Areas, budget: Budget) -> None:
    """Of the span pairs from `first` on, keep as many as the budget, best first."""
    span_pairs = found.span_pairs
    merits = budget.merits
    end = found.used[SPAN_PAIRS]
    for span_pair in range(first, end):
        merits[span_pair] = span_pair_count(areas, span_pairs[span_pair]) * span_pair_merit(
            areas, span_pairs[span_pair]
        )
    found.used[SPAN_PAIRS] = min(end, first + len(budget.best))
    for place in range(first, found.used[SPAN_PAIRS]):
        best = place
        for span_pair in range(place + 1, end):
            best = span_pair if merits[span_pair] > merits[best] else best
        merits[place], merits[best] = merits[best], merits[place]
        for column in range(span_pairs.shape[1]):
            span_pairs[place, column], span_pairs[best, column] = span_pairs[best, column], span_pairs[place, column]


@inline
def admit(budget: Budget, rule: int, merit: float) -> None:
    """Let a rule that beats `best[0]` take its place in the heap."""
    best = budget.best
    place = 0
    while 2 * place + 1 < len(best):
        child = 2 * place + 1
        child += child + 1 < len(best) and best[child + 1] < best[child]
        if best[child] >= merit:
            break
        best[place] = best[child]
        place = child
    best[place] = budget.merits[rule] = merit


@step
def settle(found: Occurrences, first: int, budget: Budget) -> None:
    """Of a node's rules, from `first` on, drop those that later ones beat. Among equals the first ones stay."""
    lowest = budget.best[0]
    end = found.used[RULES]
    ties = 0
    for merit in budget.best:
        ties += merit == lowest
    start = found.rules.start
    members = found.rules.values
    kept = first
    low = start[first]
    for rule in range(first, end):
        high = start[rule + 1]
        is_tie = budget.merits[rule] == lowest
        if budget.merits[rule] > lowest or (is_tie and ties > 0):
            for offset in range(high - low):
                members[start[kept] + offset] = members[low + offset]
            found.counts[kept], start[kept + 1] = found.counts[rule], start[kept] + high - low
            kept = kept + 1
            ties = ties - is_tie
        low = high
    found.used[RULES], found.used[MEMBERS] = kept, start[kept]
    budget.best[:] = 0
