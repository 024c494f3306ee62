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
from retrain.data.cells import NO_SIDE
from retrain.data.parse_forests import FIRST_LEAF, ParseForests
from retrain.extract.areas import most_cost
from retrain.extract.budget import Budget
from retrain.extract.composition import (
    FIRST_RULE,
    Search,
    count_hole,
    count_root,
    fits_beside,
    may_succeed,
    offer_rule,
    touches_phrase,
)
from retrain.extract.ghkm import TreeJob
from retrain.extract.measures import Limits, is_bare, is_within
from retrain.extract.occurrences import (
    BOXES,
    FIRST,
    HIGH,
    LAST,
    LOW,
    NODE,
    RULES,
    STEPS,
    STRING_NODE,
    Occurrences,
    add_box,
    is_over_limit,
)

GROWTH = record(
    np.int64, "size nodes depth height holes outside at choice pending written", floats="parts chance merit posterior"
)
"""A STATE that is `at` a place of the agenda. So many places are `pending`, and so many choices `written`."""
PLACE = record(np.int64, "node next depth height parent")
"""A node that a fragment has reached, with the depth and height above it, and the place that follows."""
NODE_FACTS = record(np.int64, "first_box end_box links is_root is_narrow", floats="mass frontier")
"""Under the current links: `mass` is the posterior of its being cut, and `frontier` its share in a rule's parts.
It `is_narrow` if its links leave words at the string's ends."""
DONE = -1
ORDINARY, WHOLE = range(2)


class Grove(NamedTuple):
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
    """Those of the rules, each after its length. paths[0] is how much is filled. A rule's box has its place."""
    least: Array
    """The least posterior: the current pair's, and the usual one."""


@inline
def may_cut(grove: Grove, node: int, parent: int, unary: bool) -> bool:
    """Without `unary`, not at a node that has all of its parent's words."""
    own, above = grove.facts[node], grove.facts[parent]
    if own.first_box == own.end_box:
        return False
    return unary or own.links < above.links or (above.is_root > 0 and own.is_narrow > 0)


@inline
def _expand(state: Any, grove: Grove, edge: int, search: Search) -> None:
    """Take an edge at the current place, and put its tails first on the agenda."""
    place, tails = grove.agenda[state.at], row(grove.forests.tails, edge)
    is_phrase = len(tails) > 0 or search.nodes.is_phrase[grove.forests.nodes[place.node, FIRST_LEAF]]
    state.size, state.nodes = state.size + is_phrase, state.nodes + len(tails)
    state.depth = max(state.depth, place.depth + is_phrase)
    state.height = max(state.height, place.height + 1 + (len(tails) > 0))
    state.posterior, state.merit = state.posterior * grove.forests.p[edge], state.merit * grove.forests.p[edge]
    grove.path[state.written], state.written = edge, state.written + 1
    state.at, state.choice = place.next, 0
    for number in range(len(tails) - 1, -1, -1):
        new = grove.agenda[state.pending]
        new.node, new.next, new.parent = tails[number], state.at, place.node
        new.depth, new.height = place.depth + is_phrase, place.height + 1
        state.at, state.pending = state.pending, state.pending + 1


@inline
def _is_repeat(found: Occurrences, grove: Grove, first_rule: int, written: int) -> bool:
    """SPMT has one box for each node, so equal paths are equal rules."""
    for rule in range(first_rule, found.used[RULES]):
        at = found.boxes[found.rules.values[found.rules.start[rule]], STRING_NODE]
        found.used[STEPS] += 1
        same = 0
        while grove.paths[at] == written and same < written and grove.paths[at + 1 + same] == grove.path[same]:
            same += 1
        if same == written:
            return True
    return False


@inline
def _keep(found: Occurrences, grove: Grove, box: int, state: Any) -> None:
    """Give the latest rule its posterior and its fragment."""
    rule, at, own = found.used[RULES] - 1, grove.paths[0], found.boxes[box]
    found.counts[rule] *= state.posterior
    if at + state.written >= len(grove.paths):
        found.used[STEPS] += limits.CHART_STEPS
        return
    grove.paths[at], grove.paths[0] = state.written, at + 1 + state.written
    for number in range(state.written):
        grove.paths[at + 1 + number] = grove.path[number]
    found.rules.values[found.rules.start[rule]] = found.used[BOXES]
    add_box(found, own[LOW], own[HIGH], own[FIRST], own[LAST], own[NODE], at)


@inline
def _parts_added(found: Occurrences, grove: Grove, box: int, state: Any, search: Search, barred: int) -> float:
    """By expanding the frontier node at the current place. As in a tree, it is free where there is no choice."""
    facts = grove.facts[grove.agenda[state.at].node]
    for hole in range(facts.first_box, facts.end_box if barred != NO_SIDE and state.holes == 0 else 0):
        if is_bare(found.boxes, box, hole, barred):
            return 0.0
    return 0.0 if touches_phrase(found.boxes, facts.first_box, search.phrase) else facts.frontier


@step
def grow(
    found: Occurrences,
    unit: int,
    box: int,
    root: int,
    grove: Grove,
    search: Search,
    job: TreeJob,
    bounds: Limits,
    budget: Budget,
    kind: int,
) -> None:
    """From left to right, each node takes one of its boxes or one of its edges.

    The `kind` WHOLE finds the rules without variables that the bounds have kept out.
    """
    boxes, stack, counting, phrase = found.boxes, grove.stack, job.counting, search.phrase
    state, place, most = stack[0], grove.agenda[0], most_cost(job.counting.threshold)
    place.node, place.next, place.depth, place.height = root, DONE, 0, 0
    state.size = state.depth = state.height = state.holes = state.at = state.choice = state.written = 0
    state.parts, state.nodes, state.pending, state.posterior = 1.0, 1, 1, grove.facts[root].mass
    count_root(state, boxes, box, search, counting, budget)
    top = 0
    while top >= 0 and not is_over_limit(found):
        found.used[STEPS] += 1
        state, child = stack[top], stack[top + 1]
        holes, rules = search.holes[: state.holes], found.used[RULES]
        if state.at == DONE:
            is_old = kind == WHOLE and is_within(state, bounds)
            if not (is_old or (phrase[HIGH] and _is_repeat(found, grove, phrase[FIRST_RULE], state.written))):
                offer_rule(found, unit, box, state, search, counting, bounds, budget)
            if found.used[RULES] > rules:
                _keep(found, grove, box, state)
            top -= 1
            continue
        place = grove.agenda[state.at]
        facts = grove.facts[place.node]
        is_cut = top > 0 and may_cut(grove, place.node, place.parent, job.unary)
        hole = facts.first_box + state.choice
        edge = grove.edge_start[place.node] + state.choice - (facts.end_box - facts.first_box) * is_cut
        state.choice += 1
        # The rule for a phrase is that of the lowest node that holds it.
        is_lower = is_cut and boxes[facts.first_box, LOW] <= phrase[LOW] < phrase[HIGH] <= boxes[facts.first_box, HIGH]
        if edge == grove.edge_start[place.node + 1] or is_lower:
            top -= 1
            continue
        stack[top + 1] = state
        if edge >= grove.edge_start[place.node]:
            child.parts += _parts_added(found, grove, box, state, search, bounds.barred) if is_cut else 0.0
            _expand(child, grove, edge, search)
        elif (
            kind == WHOLE
            or touches_phrase(boxes, hole, phrase)
            or is_bare(boxes, box, hole, bounds.barred)
            or not fits_beside(boxes, box, holes, hole)
        ):
            continue
        else:
            count_hole(child, boxes, box, hole, search, counting, budget)
            grove.path[child.written], child.written, child.at = ~place.node, child.written + 1, place.next
        if child.posterior >= grove.least[0] and (kind == WHOLE or may_succeed(child, counting, bounds, budget, most)):
            top += 1
