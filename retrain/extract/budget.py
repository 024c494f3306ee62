"""Keeping each node's best rules from a matrix, where all that reach the threshold would be too many.

    merit(rule) = count * the product of merit(box) over its boxes / 2 ^ (its minimal rules - 1)
    merit(box)  = max(the chance that its edge words are linked, LOOSE)

By count alone, the rules without variables and the many ways to attach unlinked words would win.
"""

from typing import NamedTuple

import numpy as np

from retrain.base import limits
from retrain.base.arrays.ragged import Array
from retrain.base.compiled.decorators import inline, step
from retrain.extract.areas import Areas, box_count, box_tightness
from retrain.extract.occurrences import BOXES, MEMBERS, RULES, Occurrences

LOOSE = 0.1
_STEPS_PER_RULE = 200


class Budget(NamedTuple):
    best: Array
    """A heap of the highest merits at the current node, with the lowest first. Its length is the budget."""
    merits: Array
    """By rule, and while boxes are ranked by box."""


def new_budget(rules: int, found: Occurrences) -> Budget:
    return Budget(np.zeros(min(rules, limits.RULES_PER_PAIR)), np.empty(len(found.counts)))


@inline
def box_merit(areas: Areas, box: Array) -> float:
    return max(box_tightness(areas, box), LOOSE)


@inline
def most_steps(budget: Budget) -> int:
    """For one node. The best boxes are tried first, so what a search that stops here misses is seldom good."""
    return _STEPS_PER_RULE * len(budget.best)


@step
def rank_boxes(found: Occurrences, first: int, areas: Areas, budget: Budget) -> None:
    """Of the boxes from `first` on, keep as many as the budget, best first."""
    boxes, merits, end = found.boxes, budget.merits, found.used[BOXES]
    for box in range(first, end):
        merits[box] = box_count(areas, boxes[box]) * box_merit(areas, boxes[box])
    found.used[BOXES] = min(end, first + len(budget.best))
    for place in range(first, found.used[BOXES]):
        best = place
        for box in range(place + 1, end):
            best = box if merits[box] > merits[best] else best
        merits[place], merits[best] = merits[best], merits[place]
        for column in range(boxes.shape[1]):
            boxes[place, column], boxes[best, column] = boxes[best, column], boxes[place, column]


@inline
def admit(budget: Budget, rule: int, merit: float) -> None:
    """Let a rule that beats `best[0]` take its place in the heap."""
    best, place = budget.best, 0
    while 2 * place + 1 < len(best):
        child = 2 * place + 1
        child += child + 1 < len(best) and best[child + 1] < best[child]
        if best[child] >= merit:
            break
        best[place], place = best[child], child
    best[place] = budget.merits[rule] = merit


@step
def settle(found: Occurrences, first: int, budget: Budget) -> None:
    """Of a node's rules, from `first` on, drop those that later ones beat. Among equals the first ones stay."""
    lowest, end, ties = budget.best[0], found.used[RULES], 0
    for merit in budget.best:
        ties += merit == lowest
    start, members = found.rules.start, found.rules.values
    kept, low = first, start[first]
    for rule in range(first, end):
        high, is_tie = start[rule + 1], budget.merits[rule] == lowest
        if budget.merits[rule] > lowest or (is_tie and ties > 0):
            for offset in range(high - low):
                members[start[kept] + offset] = members[low + offset]
            found.counts[kept], start[kept + 1] = found.counts[rule], start[kept] + high - low
            kept, ties = kept + 1, ties - is_tie
        low = high
    found.used[RULES], found.used[MEMBERS] = kept, start[kept]
    budget.best[:] = 0
