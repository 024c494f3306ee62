"""All the rules at one node of a parse forest (Mi & Huang 2008).

    count(rule) = its count in a tree * posterior(its root) * the product of its edges' shares

That is its weighted count over all the trees, since the shares under each variable sum to 1. The product only falls
as a fragment grows, so the search leaves a fragment as soon as it is below the least posterior.
"""

from typing import Any, NamedTuple

import numpy as np

from retrain.base import limits
from retrain.base.arrays.ragged import Array, row
from retrain.base.compiled.decorators import inline, record, step
from retrain.core.parse_forest_arrays import FIRST_LEAF, ParseForests
from retrain.data.cells import NO_SIDE
from retrain.extract.areas import most_cost
from retrain.extract.budget import Budget
from retrain.extract.composition import (
    FIRST_RULE,
    Composition,
    count_gap,
    count_root,
    fits_beside,
    may_succeed,
    offer_rule,
    touches_phrase,
)
from retrain.extract.measures import Limits, is_bare, is_within
from retrain.extract.occurrences import (
    NODE,
    RULES,
    SOURCE_END,
    SOURCE_NODE,
    SOURCE_START,
    SPAN_PAIRS,
    STEPS,
    TARGET_END,
    TARGET_START,
    Occurrences,
    add_span_pair,
    is_over_limit,
)
from retrain.extract.tree_rules import TreeJob

GROWTH = record(
    np.int64, "size nodes depth height gaps outside at choice pending written", floats="parts chance merit posterior"
)
"""A STATE that is `at` a place of the agenda. So many places are `pending`, and so many choices `written`."""
PLACE = record(np.int64, "node next depth height parent")
"""A node that a fragment has reached, with the depth and height above it, and the place that follows."""
NODE_FACTS = record(np.int64, "first_span_pair end_span_pair links is_root is_narrow", floats="mass frontier")
"""Under the current links: `mass` is the posterior of its being cut, and `frontier` its share in a rule's parts.
It `is_narrow` if its links leave words at the source's ends."""
DONE = -1
ORDINARY, WHOLE = range(2)


class ForestSearch(NamedTuple):
    """The forests with their edges by head, and scratch space."""

    forests: ParseForests
    edge_start: Array
    node_start: Array
    """By forest."""
    facts: Array
    stack: Array
    agenda: Array
    path: Array
    """The current fragment in pre-order: an edge for each expanded node, and ~node for each variable."""
    paths: Array
    """Those of the rules, each after its length. paths[0] is how much is filled. A rule's span pair has its place."""
    least: Array
    """The least posterior: the current pair's, and the usual one."""


@inline
def may_cut(parses: ForestSearch, node: int, parent: int, unary: bool) -> bool:
    """Without `unary`, not at a node that has all of its parent's words."""
    own = parses.facts[node]
    above = parses.facts[parent]
    if own.first_span_pair == own.end_span_pair:
        return False
    return unary or own.links < above.links or (above.is_root > 0 and own.is_narrow > 0)


@inline
def _expand(state: Any, parses: ForestSearch, edge: int, search: Composition) -> None:
    """Take an edge at the current place, and put its tails first on the agenda."""
    place = parses.agenda[state.at]
    tails = row(parses.forests.tails, edge)
    is_phrase = len(tails) > 0 or search.nodes.is_phrase[parses.forests.nodes[place.node, FIRST_LEAF]]
    state.size = state.size + is_phrase
    state.nodes = state.nodes + len(tails)
    state.depth = max(state.depth, place.depth + is_phrase)
    state.height = max(state.height, place.height + 1 + (len(tails) > 0))
    state.posterior = state.posterior * parses.forests.p[edge]
    state.merit = state.merit * parses.forests.p[edge]
    parses.path[state.written], state.written = edge, state.written + 1
    state.at = place.next
    state.choice = 0
    for number in range(len(tails) - 1, -1, -1):
        new = parses.agenda[state.pending]
        new.node, new.next, new.parent = tails[number], state.at, place.node
        new.depth = place.depth + is_phrase
        new.height = place.height + 1
        state.at = state.pending
        state.pending = state.pending + 1


@inline
def _is_repeat(found: Occurrences, parses: ForestSearch, first_rule: int, written: int) -> bool:
    """SPMT has one span pair for each node, so equal paths are equal rules."""
    for rule in range(first_rule, found.used[RULES]):
        at = found.span_pairs[found.rules.values[found.rules.start[rule]], SOURCE_NODE]
        found.used[STEPS] += 1
        same = 0
        while parses.paths[at] == written and same < written and parses.paths[at + 1 + same] == parses.path[same]:
            same += 1
        if same == written:
            return True
    return False


@inline
def _keep(found: Occurrences, parses: ForestSearch, span_pair: int, state: Any) -> None:
    """Give the latest rule its posterior and its fragment."""
    rule = found.used[RULES] - 1
    at = parses.paths[0]
    own = found.span_pairs[span_pair]
    found.counts[rule] *= state.posterior
    if at + state.written >= len(parses.paths):
        found.used[STEPS] += limits.CHART_STEPS
        return
    parses.paths[at], parses.paths[0] = state.written, at + 1 + state.written
    for number in range(state.written):
        parses.paths[at + 1 + number] = parses.path[number]
    found.rules.values[found.rules.start[rule]] = found.used[SPAN_PAIRS]
    add_span_pair(found, own[SOURCE_START], own[SOURCE_END], own[TARGET_START], own[TARGET_END], own[NODE], at)


@inline
def _parts_added(
    found: Occurrences, parses: ForestSearch, span_pair: int, state: Any, search: Composition, barred: int
) -> float:
    """By expanding the frontier node at the current place. As in a tree, it is free where there is no choice."""
    facts = parses.facts[parses.agenda[state.at].node]
    for gap in range(facts.first_span_pair, facts.end_span_pair if barred != NO_SIDE and state.gaps == 0 else 0):
        if is_bare(found.span_pairs, span_pair, gap, barred):
            return 0.0
    return 0.0 if touches_phrase(found.span_pairs, facts.first_span_pair, search.phrase) else facts.frontier


@step
def grow(
    found: Occurrences,
    unit: int,
    span_pair: int,
    root: int,
    parses: ForestSearch,
    search: Composition,
    job: TreeJob,
    bounds: Limits,
    budget: Budget,
    kind: int,
) -> None:
    """From left to right, each node takes one of its span pairs or one of its edges.

    The `kind` WHOLE finds the rules without variables that the bounds have kept out.
    """
    span_pairs = found.span_pairs
    stack = parses.stack
    counting = job.counting
    phrase = search.phrase
    state = stack[0]
    place = parses.agenda[0]
    most = most_cost(job.counting.threshold)
    place.node = root
    place.next = DONE
    place.depth = 0
    place.height = 0
    state.size = state.depth = state.height = state.gaps = state.at = state.choice = state.written = 0
    state.parts = 1.0
    state.nodes = 1
    state.pending = 1
    state.posterior = parses.facts[root].mass
    count_root(state, span_pairs, span_pair, search, counting, budget)
    top = 0
    while top >= 0 and not is_over_limit(found):
        found.used[STEPS] += 1
        state = stack[top]
        child = stack[top + 1]
        gaps = search.gaps[: state.gaps]
        rules = found.used[RULES]
        if state.at == DONE:
            is_old = kind == WHOLE and is_within(state, bounds)
            if not (is_old or (phrase[SOURCE_END] and _is_repeat(found, parses, phrase[FIRST_RULE], state.written))):
                offer_rule(found, unit, span_pair, state, search, counting, bounds, budget)
            if found.used[RULES] > rules:
                _keep(found, parses, span_pair, state)
            top -= 1
            continue
        place = parses.agenda[state.at]
        facts = parses.facts[place.node]
        is_cut = top > 0 and may_cut(parses, place.node, place.parent, job.unary)
        gap = facts.first_span_pair + state.choice
        edge = parses.edge_start[place.node] + state.choice - (facts.end_span_pair - facts.first_span_pair) * is_cut
        state.choice += 1
        # The rule for a phrase is that of the lowest node that holds it.
        is_lower = (
            is_cut
            and span_pairs[facts.first_span_pair, SOURCE_START]
            <= phrase[SOURCE_START]
            < phrase[SOURCE_END]
            <= span_pairs[facts.first_span_pair, SOURCE_END]
        )
        if edge == parses.edge_start[place.node + 1] or is_lower:
            top -= 1
            continue
        stack[top + 1] = state
        if edge >= parses.edge_start[place.node]:
            child.parts += _parts_added(found, parses, span_pair, state, search, bounds.barred) if is_cut else 0.0
            _expand(child, parses, edge, search)
        elif (
            kind == WHOLE
            or touches_phrase(span_pairs, gap, phrase)
            or is_bare(span_pairs, span_pair, gap, bounds.barred)
            or not fits_beside(span_pairs, span_pair, gaps, gap)
        ):
            continue
        else:
            count_gap(child, span_pairs, span_pair, gap, search, counting, budget)
            parses.path[child.written], child.written, child.at = ~place.node, child.written + 1, place.next
        if child.posterior >= parses.least[0] and (kind == WHOLE or may_succeed(child, counting, bounds, budget, most)):
            top += 1
