"""All the tree rules of one span pair, with their counts.

Under a matrix, a rule counts by the chance that its span pairs are consistent (Tu et al., equations 5, 11 and 12). Its
*expected* count also asks that every span pair be tight, so it is the mean of the rule's counts under all 1-best links.
"""

from typing import Any, NamedTuple

from retrain.base.arrays.ragged import Array
from retrain.base.compiled.decorators import inline, step
from retrain.data.cells import NO_SIDE
from retrain.extract.areas import (
    Areas,
    cost,
    crossing,
    empty,
    gap_cost,
    inside,
    most_cost,
    outside_cost,
    span_pair_count,
    span_pair_tightness,
)
from retrain.extract.budget import Budget, admit, span_pair_merit
from retrain.extract.measures import Limits, Measures, begin, expand, is_bare, is_within, may_write
from retrain.extract.nodes import Nodes
from retrain.extract.occurrences import (
    NODE,
    RULES,
    SOURCE_END,
    SOURCE_START,
    STEPS,
    TARGET_END,
    TARGET_START,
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


class Composition(NamedTuple):
    """What the search needs of the current tree, and scratch space."""

    nodes: Nodes
    areas: Areas
    measures: Measures
    stack: Array
    gaps: Array
    phrase: Array
    """The words [SOURCE_START, SOURCE_END) that the rules must have, and the FIRST_RULE that they may repeat.
    Usually all 0.
    """


@inline
def fits_beside(span_pairs: Array, span_pair: int, gaps: Array, gap: int) -> bool:
    fits = (
        span_pairs[span_pair, SOURCE_START] <= span_pairs[gap, SOURCE_START]
        and span_pairs[gap, SOURCE_END] <= span_pairs[span_pair, SOURCE_END]
    )
    for other in gaps:
        fits &= (
            span_pairs[gap, SOURCE_END] <= span_pairs[other, SOURCE_START]
            or span_pairs[other, SOURCE_END] <= span_pairs[gap, SOURCE_START]
        )
    return fits


@inline
def _own_edges(areas: Areas, span_pairs: Array, span_pair: int, gaps: Array) -> float:
    """The chance that the span pair's edge words are linked to the rule's own leaves, unless they are a gap's."""
    chance = 1.0
    outer = span_pairs[span_pair]
    for edge in range(min(2, outer[SOURCE_END] - outer[SOURCE_START])):
        word = outer[SOURCE_END] - 1 if edge else outer[SOURCE_START]
        own = cost(areas, word, word + 1, outer[TARGET_START], outer[TARGET_END])
        is_in_gap = False
        for gap in gaps:
            own -= cost(areas, word, word + 1, span_pairs[gap, TARGET_START], span_pairs[gap, TARGET_END])
            is_in_gap |= span_pairs[gap, SOURCE_START] <= word < span_pairs[gap, SOURCE_END]
        chance *= 1.0 if is_in_gap else inside(own)
    return chance


@inline
def _count(areas: Areas, span_pairs: Array, span_pair: int, gaps: Array, state: Any, counting: Counting) -> float:
    if not counting.weighted:
        return 1.0
    if counting.exact:
        # The root has the whole source, whatever is linked.
        return (
            state.chance
            * empty(state.outside)
            * (_own_edges(areas, span_pairs, span_pair, gaps) if span_pairs[span_pair, NODE] else 1.0)
        )
    count = empty(state.outside) if len(gaps) else span_pair_count(areas, span_pairs[span_pair])
    for gap in gaps:
        count *= inside(crossing(areas, span_pairs[gap], span_pairs[gap]))
    return count


@inline
def offer_rule(
    found: Occurrences,
    unit: int,
    span_pair: int,
    state: Any,
    search: Composition,
    counting: Counting,
    limits: Limits,
    budget: Budget,
) -> None:
    gaps = search.gaps[: state.gaps]
    count = _count(search.areas, found.span_pairs, span_pair, gaps, state, counting)
    found.used[STEPS] += len(gaps)
    if count < counting.threshold or not may_write(found.span_pairs, span_pair, gaps, limits):
        return
    if len(budget.best):
        merit = count * state.merit / 2 ** (state.parts - 1)
        if merit <= budget.best[0]:
            return
        admit(budget, found.used[RULES], merit)
    add_rule(found, unit, span_pair, gaps, count)


@inline
def count_root(
    state: Any, span_pairs: Array, span_pair: int, search: Composition, counting: Counting, budget: Budget
) -> None:
    state.chance = 1.0
    state.outside = outside_cost(search.areas, span_pairs[span_pair]) if counting.weighted else 0
    state.merit = (
        span_pair_merit(search.areas, span_pairs[span_pair])
        if len(budget.best) and span_pairs[span_pair, NODE]
        else 1.0
    )


@inline
def _start(
    state: Any, span_pairs: Array, span_pair: int, search: Composition, counting: Counting, budget: Budget
) -> None:
    begin(state, search.measures, span_pairs[span_pair, NODE])
    state.at = search.measures.next_frontier[span_pairs[span_pair, NODE] + 1]
    count_root(state, span_pairs, span_pair, search, counting, budget)


@inline
def count_gap(
    state: Any, span_pairs: Array, span_pair: int, gap: int, search: Composition, counting: Counting, budget: Budget
) -> None:
    areas = search.areas
    if counting.weighted:
        state.outside += gap_cost(areas, span_pairs, span_pair, search.gaps[: state.gaps], gap)
    if counting.exact:
        state.chance *= span_pair_tightness(areas, span_pairs[gap])
    if len(budget.best):
        state.merit *= span_pair_merit(areas, span_pairs[gap])
    search.gaps[state.gaps] = gap
    state.gaps = state.gaps + 1
    state.choice = 0


@inline
def _is_wanted(found: Occurrences, span_pair: int, gaps: Array, search: Composition, limits: Limits) -> bool:
    """A phrase's rule must be new."""
    if not search.phrase[SOURCE_END]:
        return True
    return may_write(found.span_pairs, span_pair, gaps, limits) and is_new(
        found, search.phrase[FIRST_RULE], span_pair, gaps
    )


@inline
def touches_phrase(span_pairs: Array, span_pair: int, phrase: Array) -> bool:
    return (
        span_pairs[span_pair, SOURCE_START] < phrase[SOURCE_END]
        and phrase[SOURCE_START] < span_pairs[span_pair, SOURCE_END]
    )


@inline
def _pass_through(state: Any, span_pairs: Array, span_pair: int, search: Composition, limits: Limits) -> None:
    """Expand the current node. That is free where there is no choice, so that every span pair keeps a minimal rule."""
    node = state.at
    parts = state.parts
    first_span_pair = search.nodes.first_span_pair
    expand(state, search.measures, span_pairs[span_pair, NODE], node)
    for gap in range(
        first_span_pair[node], first_span_pair[node + 1] if limits.barred != NO_SIDE and state.gaps == 0 else 0
    ):
        if is_bare(span_pairs, span_pair, gap, limits.barred):
            state.parts = parts
    if touches_phrase(span_pairs, first_span_pair[node], search.phrase):
        state.parts = parts
    state.at = search.measures.next_frontier[node + 1]
    state.choice = 0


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
    span_pair: int,
    search: Composition,
    counting: Counting,
    limits: Limits,
    budget: Budget,
    steps: int,
) -> None:
    """From left to right, each frontier node takes one of its span pairs or is expanded. Stop once `steps` are used."""
    span_pairs = found.span_pairs
    stack = search.stack
    first_span_pair = search.nodes.first_span_pair
    end = search.nodes.layout.close[span_pairs[span_pair, NODE]]
    limit = most_cost(counting.threshold)
    has_whole = False
    _start(stack[0], span_pairs, span_pair, search, counting, budget)
    top = 0 if is_within(stack[0], limits) else -1
    while top >= 0 and not is_over_limit(found) and found.used[STEPS] <= steps:
        found.used[STEPS] += 1
        state = stack[top]
        gaps = search.gaps[: state.gaps]
        if state.at > end:
            if _is_wanted(found, span_pair, gaps, search, limits):
                offer_rule(found, unit, span_pair, state, search, counting, limits, budget)
            has_whole |= len(gaps) == 0
            top -= 1
            continue
        gap = first_span_pair[state.at] + state.choice
        state.choice += 1
        if gap == first_span_pair[state.at + 1] or touches_phrase(span_pairs, gap, search.phrase):
            # The last choice needs no way back, so it takes the state's own place.
            _pass_through(state, span_pairs, span_pair, search, limits)
            top -= not may_succeed(state, counting, limits, budget, limit)
        elif fits_beside(span_pairs, span_pair, gaps, gap) and not is_bare(span_pairs, span_pair, gap, limits.barred):
            stack[top + 1] = state
            count_gap(stack[top + 1], span_pairs, span_pair, gap, search, counting, budget)
            stack[top + 1].at = search.measures.next_frontier[search.nodes.layout.close[state.at]]
            top += may_succeed(stack[top + 1], counting, limits, budget, limit)
    is_short = span_pairs[span_pair, TARGET_END] - span_pairs[span_pair, TARGET_START] <= counting.whole
    if (
        is_short
        and not (has_whole or is_over_limit(found))
        and _is_wanted(found, span_pair, search.gaps[:0], search, limits)
    ):
        _start(stack[0], span_pairs, span_pair, search, counting, budget)
        offer_rule(found, unit, span_pair, stack[0], search, counting, limits, budget)
