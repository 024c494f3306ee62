"""Tree rules: minimal and composed (Galley et al. 2004, 2006), and SPMT (Marcu et al. 2006).

A node with a box is a frontier node. The minimal rule at one reaches down to the next frontier nodes, and
composing expands some of those in turn. Links, matrices and pairs of trees differ only in their boxes.
"""

from typing import Any, NamedTuple, cast

import numpy as np

from retrain.base.compiled import inline, kernel, record, step
from retrain.base.ragged import Array, row
from retrain.corpus.cells import STRING, TREE, leaf_of
from retrain.corpus.tokens import is_open
from retrain.corpus.trees import lay_out
from retrain.extract.areas import (
    Areas,
    Selection,
    box_count,
    cost,
    crossing,
    empty,
    hole_cost,
    inside,
    most_cost,
    new_areas,
    outside_cost,
    selection,
    sum_costs,
)
from retrain.extract.lexicon import Translations
from retrain.extract.nodes import Nodes, box_by_links, box_by_matrix, mark_swollen_tags, new_nodes
from retrain.extract.occurrences import (
    BOXES,
    HIGH,
    LOW,
    NO_NODE,
    NODE,
    RULES,
    STEPS,
    Filler,
    Occurrences,
    Units,
    add_box,
    add_rule,
    finish_unit,
    is_over_limit,
)
from retrain.extract.settings import ATTACHMENTS, UNLIMITED, Extraction

_STATE = record(np.int64, "parts size nodes depth height holes outside at choice")
"""The measures of a rule: minimal rules, expanded phrases, labelled nodes, levels of expanded phrases and of
labelled nodes. Then the rest of a state of the search, which is `at` a node and tries one `choice` for it."""


class _Limits(NamedTuple):
    parts: int
    size: int
    nodes: int
    depth: int
    height: int
    """Of these measures, only the height limits minimal rules too."""
    scope: int
    attach: int
    unary: bool
    weighted: bool
    as_moses: bool
    spmt_phrase: int
    """The longest phrase that SPMT rules cover, or 0."""


class _Search(NamedTuple):
    minimal: Array
    """By frontier node: the measures of its minimal rule. Depth and height are counted from the tree's root."""
    above: Array
    """By node: the depth and height of its ancestors."""
    next_frontier: Array
    """By token position: the first frontier node from there on."""
    stack: Array
    holes: Array


def ghkm_filler(units: Units, words: Translations, settings: Extraction) -> Filler:
    measures = (settings.compose, settings.max_size, settings.max_nodes, settings.max_depth, settings.max_height)
    limits = _Limits(
        *cast(tuple[int, int, int, int, int, int], (*measures, settings.max_scope)),
        ATTACHMENTS.index(settings.attach),
        bool(settings.unary),
        bool(settings.weighted),
        settings.moses and not settings.weighted,
        (settings.max_phrase or 0) * settings.spmt,
    )
    chosen = selection(settings.select == "best", settings.threshold, settings.omega, UNLIMITED, True)
    nodes, areas = new_nodes(units), new_areas(units)
    size = len(nodes.first_box)
    search = _Search(*(np.zeros(size, kind) for kind in (_STATE, _STATE, np.int64, _STATE, np.int64)))
    return lambda found, first: _fill(found, first, units, words, nodes, areas, chosen, limits, search)


@inline
def _is_frontier(nodes: Nodes, node: int) -> bool:
    return nodes.first_box[node] < nodes.first_box[node + 1]


@step
def _measure_minimal_rules(tree: Array, nodes: Nodes, search: _Search) -> None:
    minimal, above, parent = search.minimal, search.above, nodes.layout.parent
    for node in range(len(tree)):
        if node > 0:
            above[node].depth = above[parent[node]].depth + nodes.is_phrase[parent[node]]
            above[node].height = above[parent[node]].height + 1
        minimal[node].parts, minimal[node].size, minimal[node].nodes = 1, nodes.is_phrase[node], 1
        minimal[node].depth = above[node].depth + nodes.is_phrase[node]
        minimal[node].height = above[node].height + 1
    search.next_frontier[len(tree)] = len(tree)
    for node in range(len(tree) - 1, 0, -1):
        search.next_frontier[node] = node if _is_frontier(nodes, node) else search.next_frontier[node + 1]
        if not is_open(tree[node]):
            continue
        whole = minimal[parent[node]]
        if _is_frontier(nodes, node):
            whole.nodes += 1
            whole.height = max(whole.height, above[node].height + 1)
        else:
            whole.size, whole.nodes = whole.size + minimal[node].size, whole.nodes + minimal[node].nodes
            whole.depth, whole.height = (
                max(whole.depth, minimal[node].depth),
                max(whole.height, minimal[node].height),
            )


@inline
def _expand(state: Any, search: _Search, root: int, node: int) -> None:
    """Add a frontier node's minimal rule to the measures of the rule at `root`."""
    state.parts += 1
    state.size += search.minimal[node].size
    state.nodes += search.minimal[node].nodes - (node != root)
    state.depth = max(state.depth, search.minimal[node].depth - search.above[root].depth)
    state.height = max(state.height, search.minimal[node].height - search.above[root].height)


@inline
def _begin(state: Any, search: _Search, root: int) -> None:
    """Start with the minimal rule at `root`."""
    state.parts = state.size = state.nodes = state.depth = state.height = state.holes = state.choice = 0
    _expand(state, search, root, root)


@inline
def _is_within(state: Any, limits: _Limits) -> bool:
    is_small = state.parts <= limits.parts and state.size <= limits.size and state.nodes <= limits.nodes
    return state.height <= limits.height and (state.parts == 1 or (is_small and state.depth <= limits.depth))


@inline
def _scope(boxes: Array, box: int, holes: Array) -> int:
    """The places on the string side where no word anchors a variable."""
    scope = 0
    for hole in holes:
        scope += (boxes[hole, LOW] == boxes[box, LOW]) + (boxes[hole, HIGH] == boxes[box, HIGH])
        for other in holes:
            scope += boxes[hole, HIGH] == boxes[other, LOW]
    return scope


@inline
def _fits(boxes: Array, box: int, holes: Array, hole: int) -> bool:
    fits = boxes[box, LOW] <= boxes[hole, LOW] and boxes[hole, HIGH] <= boxes[box, HIGH]
    for other in holes:
        fits &= boxes[hole, HIGH] <= boxes[other, LOW] or boxes[other, HIGH] <= boxes[hole, LOW]
    return fits


@inline
def _offer(found: Occurrences, unit: int, box: int, holes: Array, count: float, limits: _Limits) -> None:
    found.used[STEPS] += len(holes)
    if len(holes) < limits.scope or _scope(found.boxes, box, holes) <= limits.scope:
        add_rule(found, unit, box, holes, count)


@inline
def _count(areas: Areas, boxes: Array, box: int, holes: Array, outside: int) -> float:
    """Tu et al., equations 5, 11 and 12."""
    count = empty(outside) if len(holes) else box_count(areas, boxes[box])
    for hole in holes:
        count *= inside(crossing(areas, boxes[hole], boxes[hole]))
    return count


@step
def _compose(
    found: Occurrences,
    unit: int,
    nodes: Nodes,
    areas: Areas,
    box: int,
    threshold: float,
    limits: _Limits,
    search: _Search,
) -> None:
    """Add every rule of one box. From left to right, each frontier node takes one of its boxes or is expanded."""
    boxes, stack, root = found.boxes, search.stack, found.boxes[box, NODE]
    _begin(stack[0], search, root)
    stack[0].at = search.next_frontier[root + 1]
    stack[0].outside = outside_cost(areas, boxes[box]) if limits.weighted else 0
    top, limit = 0 if _is_within(stack[0], limits) else -1, most_cost(threshold)
    while top >= 0 and not is_over_limit(found):
        found.used[STEPS] += 1
        state, following = stack[top], stack[top + 1]
        node, holes = state.at, search.holes[: state.holes]
        if node > nodes.layout.close[root]:
            count = _count(areas, boxes, box, holes, state.outside) if limits.weighted else 1.0
            if count >= threshold:
                _offer(found, unit, box, holes, count, limits)
            top -= 1
            continue
        hole = nodes.first_box[node] + state.choice
        state.choice += 1
        if hole == nodes.first_box[node + 1]:
            # The last choice needs no way back, so it takes the state's own place.
            _expand(state, search, root, node)
            state.at, state.choice = search.next_frontier[node + 1], 0
            top -= not _is_within(state, limits)
        elif _fits(boxes, box, holes, hole):
            stack[top + 1] = state
            following.outside += hole_cost(areas, boxes, box, holes, hole) if limits.weighted else 0
            following.at, following.choice = search.next_frontier[nodes.layout.close[node]], 0
            following.holes, search.holes[len(holes)] = len(holes) + 1, hole
            top += following.outside <= limit


@inline
def _covering_box(found: Occurrences, nodes: Nodes, search: _Search, tokens: int, low: int, high: int) -> int:
    """The box of the lowest frontier node whose span holds a phrase."""
    box, node = nodes.first_box[0], search.next_frontier[1]
    while node < tokens:
        if found.boxes[nodes.first_box[node], LOW] <= low and high <= found.boxes[nodes.first_box[node], HIGH]:
            box, node = nodes.first_box[node], search.next_frontier[node + 1]
        else:
            node = search.next_frontier[nodes.layout.close[node]]
    return box


@inline
def _is_new(found: Occurrences, first_rule: int, box: int, holes: Array) -> bool:
    for rule in range(first_rule, found.used[RULES]):
        members = row(found.rules, rule)
        found.used[STEPS] += 1
        same = members[0] == box and len(members) == len(holes) + 1
        for number in range(len(holes) if same else 0):
            same &= members[number + 1] == holes[number]
        if same:
            return False
    return True


@step
def _add_phrasal_rules(
    found: Occurrences, units: Units, unit: int, nodes: Nodes, areas: Areas, limits: _Limits, search: _Search
) -> None:
    """For each phrase that the links allow, the smallest rule that has all of it as words, unless it was composed."""
    boxes, before, first_rule = found.boxes, nodes.frontier.links_before, found.used[RULES]
    cells, tokens = units.matrices.cells[units.matrices.start[unit] :], len(row(units.trees, unit))
    for low in range(areas.lengths[STRING]):
        first, last = areas.lengths[TREE], 0
        for high in range(low + 1, min(low + limits.spmt_phrase, areas.lengths[STRING]) + 1):
            for cell in cells[before[high - 1] : before[high]]:
                first, last = min(first, leaf_of(cell)), max(last, leaf_of(cell) + 1)
            is_tight = before[low] < before[low + 1] and before[high - 1] < before[high]
            if (
                is_over_limit(found)
                or not is_tight
                or cost(areas, low, high, first, last) < cost(areas, 0, areas.lengths[STRING], first, last)
            ):
                continue
            box, state = _covering_box(found, nodes, search, tokens, low, high), search.stack[0]
            root, size = boxes[box, NODE], 0
            _begin(state, search, root)
            node = search.next_frontier[root + 1]
            while node < nodes.layout.close[root]:
                hole = nodes.first_box[node]
                if boxes[hole, LOW] < high and low < boxes[hole, HIGH]:
                    _expand(state, search, root, node)
                    node = search.next_frontier[node + 1]
                else:
                    search.holes[size] = hole
                    size, node = size + 1, search.next_frontier[nodes.layout.close[node]]
            if not _is_within(state, limits) and _is_new(found, first_rule, box, search.holes[:size]):
                _offer(found, unit, box, search.holes[:size], 1.0, limits)


@kernel
def _fill(
    found: Occurrences,
    first: int,
    units: Units,
    words: Translations,
    nodes: Nodes,
    areas: Areas,
    chosen: Selection,
    limits: _Limits,
    search: _Search,
) -> int:
    for unit in range(first, len(units.pair)):
        tree, partner = row(units.trees, unit), 0 if len(row(units.string_trees, unit)) else NO_NODE
        lay_out(tree, nodes.layout)
        for node in range(len(tree)):
            nodes.is_phrase[node] = nodes.layout.close[node] > node + 2
        if limits.weighted or limits.spmt_phrase:
            sum_costs(units, unit, areas)
        nodes.first_box[0] = found.used[BOXES]
        add_box(found, 0, len(row(units.words, unit)), 0, len(row(units.leaves, unit)), 0, partner)
        if limits.weighted:
            box_by_matrix(found, units, unit, nodes, words, areas, chosen)
        else:
            box_by_links(found, units, unit, nodes, limits.attach, limits.unary)
        if limits.as_moses:
            mark_swollen_tags(nodes, units.matrices.cells[units.matrices.start[unit] : units.matrices.start[unit + 1]])
        _measure_minimal_rules(tree, nodes, search)
        for box in range(nodes.first_box[0], found.used[BOXES]):
            _compose(found, unit, nodes, areas, box, chosen.threshold, limits, search)
        if limits.spmt_phrase and not is_over_limit(found):
            _add_phrasal_rules(found, units, unit, nodes, areas, limits, search)
        if finish_unit(found, units.pair, unit):
            return unit + 1
    return len(units.pair)
