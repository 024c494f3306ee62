"""All the tree rules of one box, with their counts.

Under a matrix, a rule counts by the chance that its boxes are consistent (Tu et al., equations 5, 11 and 12). Its
*expected* count also asks that every box be tight, so it is the mean of the rule's counts under all 1-best links.
"""

from typing import Any, NamedTuple

from retrain.base.arrays.ragged import Array
from retrain.base.compiled.decorators import inline, step
from retrain.data.cells import NO_SIDE
from retrain.extract.areas import (
    Areas,
    box_count,
    box_tightness,
    cost,
    crossing,
    empty,
    hole_cost,
    inside,
    most_cost,
    outside_cost,
)
from retrain.extract.budget import Budget, admit, box_merit
from retrain.extract.measures import Limits, Measures, begin, expand, is_bare, is_within, may_write
from retrain.extract.nodes import Nodes
from retrain.extract.occurrences import (
    FIRST,
    HIGH,
    LAST,
    LOW,
    NODE,
    RULES,
    STEPS,
    Occurrences,
    add_rule,
    is_new,
    is_over_limit,
)

FIRST_RULE = 2


class Counting(NamedTuple):
    threshold: float
    weighted: bool
    exact: bool
    """Whether counts are the expected ones."""
    whole: int
    """A node with up to so many leaves gets its rule without variables, whatever the limits on composing."""


class Search(NamedTuple):
    """What the search needs of the current tree, and scratch space."""

    nodes: Nodes
    areas: Areas
    measures: Measures
    stack: Array
    holes: Array
    phrase: Array
    """The words [LOW, HIGH) that the rules must have, and the FIRST_RULE that they may repeat. Usually all 0."""


@inline
def fits_beside(boxes: Array, box: int, holes: Array, hole: int) -> bool:
    fits = boxes[box, LOW] <= boxes[hole, LOW] and boxes[hole, HIGH] <= boxes[box, HIGH]
    for other in holes:
        fits &= boxes[hole, HIGH] <= boxes[other, LOW] or boxes[other, HIGH] <= boxes[hole, LOW]
    return fits


@inline
def _own_edges(areas: Areas, boxes: Array, box: int, holes: Array) -> float:
    """The chance that the box's edge words are linked to the rule's own leaves, unless they are a hole's."""
    chance, outer = 1.0, boxes[box]
    for edge in range(min(2, outer[HIGH] - outer[LOW])):
        word = outer[HIGH] - 1 if edge else outer[LOW]
        own, is_in_hole = cost(areas, word, word + 1, outer[FIRST], outer[LAST]), False
        for hole in holes:
            own -= cost(areas, word, word + 1, boxes[hole, FIRST], boxes[hole, LAST])
            is_in_hole |= boxes[hole, LOW] <= word < boxes[hole, HIGH]
        chance *= 1.0 if is_in_hole else inside(own)
    return chance


@inline
def _count(areas: Areas, boxes: Array, box: int, holes: Array, state: Any, counting: Counting) -> float:
    if not counting.weighted:
        return 1.0
    if counting.exact:
        # The root has the whole string, whatever is linked.
        return state.chance * empty(state.outside) * (_own_edges(areas, boxes, box, holes) if boxes[box, NODE] else 1.0)
    count = empty(state.outside) if len(holes) else box_count(areas, boxes[box])
    for hole in holes:
        count *= inside(crossing(areas, boxes[hole], boxes[hole]))
    return count


@inline
def offer_rule(
    found: Occurrences,
    unit: int,
    box: int,
    state: Any,
    search: Search,
    counting: Counting,
    limits: Limits,
    budget: Budget,
) -> None:
    holes = search.holes[: state.holes]
    count = _count(search.areas, found.boxes, box, holes, state, counting)
    found.used[STEPS] += len(holes)
    if count < counting.threshold or not may_write(found.boxes, box, holes, limits):
        return
    if len(budget.best):
        merit = count * state.merit / 2 ** (state.parts - 1)
        if merit <= budget.best[0]:
            return
        admit(budget, found.used[RULES], merit)
    add_rule(found, unit, box, holes, count)


@inline
def count_root(state: Any, boxes: Array, box: int, search: Search, counting: Counting, budget: Budget) -> None:
    state.chance, state.outside = 1.0, outside_cost(search.areas, boxes[box]) if counting.weighted else 0
    state.merit = box_merit(search.areas, boxes[box]) if len(budget.best) and boxes[box, NODE] else 1.0


@inline
def _start(state: Any, boxes: Array, box: int, search: Search, counting: Counting, budget: Budget) -> None:
    begin(state, search.measures, boxes[box, NODE])
    state.at = search.measures.next_frontier[boxes[box, NODE] + 1]
    count_root(state, boxes, box, search, counting, budget)


@inline
def count_hole(
    state: Any, boxes: Array, box: int, hole: int, search: Search, counting: Counting, budget: Budget
) -> None:
    areas = search.areas
    if counting.weighted:
        state.outside += hole_cost(areas, boxes, box, search.holes[: state.holes], hole)
    if counting.exact:
        state.chance *= box_tightness(areas, boxes[hole])
    if len(budget.best):
        state.merit *= box_merit(areas, boxes[hole])
    search.holes[state.holes] = hole
    state.holes, state.choice = state.holes + 1, 0


@inline
def _is_wanted(found: Occurrences, box: int, holes: Array, search: Search, limits: Limits) -> bool:
    """A phrase's rule must be new."""
    if not search.phrase[HIGH]:
        return True
    return may_write(found.boxes, box, holes, limits) and is_new(found, search.phrase[FIRST_RULE], box, holes)


@inline
def touches_phrase(boxes: Array, box: int, phrase: Array) -> bool:
    return boxes[box, LOW] < phrase[HIGH] and phrase[LOW] < boxes[box, HIGH]


@inline
def _pass_through(state: Any, boxes: Array, box: int, search: Search, limits: Limits) -> None:
    """Expand the current node. That is free where there is no choice, so that every box keeps a minimal rule."""
    node, parts, first_box = state.at, state.parts, search.nodes.first_box
    expand(state, search.measures, boxes[box, NODE], node)
    for hole in range(first_box[node], first_box[node + 1] if limits.barred != NO_SIDE and state.holes == 0 else 0):
        if is_bare(boxes, box, hole, limits.barred):
            state.parts = parts
    if touches_phrase(boxes, first_box[node], search.phrase):
        state.parts = parts
    state.at, state.choice = search.measures.next_frontier[node + 1], 0


@inline
def may_succeed(state: Any, counting: Counting, limits: Limits, budget: Budget, limit: int) -> bool:
    if state.outside > limit or not is_within(state, limits):
        return False
    if not (counting.exact or len(budget.best)):
        return True
    most = state.chance * empty(state.outside)
    return most >= counting.threshold and (
        len(budget.best) == 0 or most * state.merit / 2 ** (state.parts - 1) > budget.best[0]
    )


@step
def compose(
    found: Occurrences,
    unit: int,
    box: int,
    search: Search,
    counting: Counting,
    limits: Limits,
    budget: Budget,
    steps: int,
) -> None:
    """From left to right, each frontier node takes one of its boxes or is expanded. Stop once `steps` are used."""
    boxes, stack, first_box = found.boxes, search.stack, search.nodes.first_box
    end, limit, has_whole = search.nodes.layout.close[boxes[box, NODE]], most_cost(counting.threshold), False
    _start(stack[0], boxes, box, search, counting, budget)
    top = 0 if is_within(stack[0], limits) else -1
    while top >= 0 and not is_over_limit(found) and found.used[STEPS] <= steps:
        found.used[STEPS] += 1
        state = stack[top]
        holes = search.holes[: state.holes]
        if state.at > end:
            if _is_wanted(found, box, holes, search, limits):
                offer_rule(found, unit, box, state, search, counting, limits, budget)
            has_whole |= len(holes) == 0
            top -= 1
            continue
        hole = first_box[state.at] + state.choice
        state.choice += 1
        if hole == first_box[state.at + 1] or touches_phrase(boxes, hole, search.phrase):
            # The last choice needs no way back, so it takes the state's own place.
            _pass_through(state, boxes, box, search, limits)
            top -= not may_succeed(state, counting, limits, budget, limit)
        elif fits_beside(boxes, box, holes, hole) and not is_bare(boxes, box, hole, limits.barred):
            stack[top + 1] = state
            count_hole(stack[top + 1], boxes, box, hole, search, counting, budget)
            stack[top + 1].at = search.measures.next_frontier[search.nodes.layout.close[state.at]]
            top += may_succeed(stack[top + 1], counting, limits, budget, limit)
    is_short = boxes[box, LAST] - boxes[box, FIRST] <= counting.whole
    if (
        is_short
        and not (has_whole or is_over_limit(found))
        and _is_wanted(found, box, search.holes[:0], search, limits)
    ):
        _start(stack[0], boxes, box, search, counting, budget)
        offer_rule(found, unit, box, stack[0], search, counting, limits, budget)
