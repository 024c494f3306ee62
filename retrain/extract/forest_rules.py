"""Tree rules straight from parse forests. A node's boxes depend on its leaves alone, so they are those of a tree."""

from collections.abc import Iterator

import numpy as np

from retrain.base import limits
from retrain.base.arrays.ragged import Array, Ragged, row, starts
from retrain.base.compiled.decorators import inline, kernel, step
from retrain.data.cells import leaf_of, word_of
from retrain.data.parse_forests import FIRST_LEAF, LABEL, LAST_LEAF, ParseForests
from retrain.data.tokens import CLOSE, OPEN, WORD, to_token
from retrain.data.trees import lay_out
from retrain.extract.areas import box_tightness, empty, outside_cost, sum_costs
from retrain.extract.budget import Budget, new_budget, settle
from retrain.extract.composition import FIRST_RULE, Search
from retrain.extract.fragments import GROWTH, NODE_FACTS, ORDINARY, PLACE, WHOLE, Grove, grow, may_cut
from retrain.extract.ghkm import TreeJob, job_of, new_search
from retrain.extract.lexicon import Translations
from retrain.extract.nodes import add_attachments, box_span, mark_swollen_tags
from retrain.extract.occurrences import (
    BOXES,
    FIRST,
    HIGH,
    LAST,
    LOW,
    MEMBERS,
    NO_NODE,
    NODE,
    RULES,
    STRING_NODE,
    Occurrences,
    Units,
    add_box,
    finish_unit,
    is_over_limit,
    refill,
    restart_pair,
)
from retrain.extract.settings import MIN_POSTERIOR, Extraction
from retrain.extract.spmt import is_phrase
from retrain.grammar.frontier import find_frontier

_LONGEST_PATHS = 32 * limits.RULES_PER_PAIR


def _grove(forests: ParseForests, least: float) -> Grove:
    order = np.argsort(forests.forest, kind="stable")
    number = np.argsort(order).astype(np.int32)
    forests = ParseForests(
        forests.tree,
        forests.forest[order],
        forests.nodes[order],
        number[forests.heads],
        forests.tails.mapped(number),
        *forests[-2:],
    )
    forests = forests.take_edges(np.argsort(forests.heads, kind="stable"))
    node_start, facts = starts(np.bincount(forests.forest)), np.zeros(len(order), NODE_FACTS)
    facts["is_root"][forests.roots()] = 1
    room = np.diff(node_start).max() + 2
    scratch = (
        np.zeros(room, GROWTH),
        np.zeros(room, PLACE),
        np.zeros(room, np.int32),
        np.empty(_LONGEST_PATHS, np.int32),
    )
    edge_start = starts(np.bincount(forests.heads, minlength=len(order)))
    return Grove(forests, edge_start, node_start, facts, *scratch, np.full(2, least))


def forest_rules(
    found: Occurrences, units: Units, forests: ParseForests, words: Translations, settings: Extraction, barred: int
) -> Iterator[tuple[Occurrences, Units]]:
    """Batches of rules. The units that come with each have its fragments, side by side, in place of their trees."""
    least = MIN_POSTERIOR if settings.min_posterior is None else settings.min_posterior
    grove, job, search = _grove(forests, least * (1 - 1e-9)), job_of(settings, barred), new_search(units)
    forest, budget = np.searchsorted(forests.tree, units.tree), new_budget(settings.budget or 0, found)
    for _ in refill(found, lambda _, first: _fill(found, first, units, forest, grove, words, search, job, budget)):
        fragments, boxed = _as_trees(found, grove, units.leaves)
        yield boxed, units._replace(trees=fragments)


@inline
def _box_by_links(
    found: Occurrences, cells: Array, length: int, grove: Grove, node: int, search: Search, attach: int
) -> None:
    facts, frontier, leaves = grove.facts[node], search.nodes.frontier, grove.forests.nodes[node]
    low, high, facts.links = length, 0, 0
    for cell in cells:
        if leaves[FIRST_LEAF] <= leaf_of(cell) < leaves[LAST_LEAF]:
            low, high, facts.links = min(low, word_of(cell)), word_of(cell) + 1, facts.links + 1
    facts.is_narrow = high - low < length
    if facts.links and not facts.is_root and frontier.links_before[high] - frontier.links_before[low] == facts.links:
        add_attachments(
            found, frontier, length, (low, high, leaves[FIRST_LEAF] + 0, leaves[LAST_LEAF] + 0), node + 1, attach
        )


@step
def _find_boxes(
    found: Occurrences,
    units: Units,
    unit: int,
    node: int,
    grove: Grove,
    words: Translations,
    search: Search,
    job: TreeJob,
    budget: Budget,
) -> None:
    """A box's NODE only tells roots, which have 0, from the others."""
    facts, areas = grove.facts[node], search.areas
    first, last = grove.forests.nodes[node, FIRST_LEAF] + 0, grove.forests.nodes[node, LAST_LEAF] + 0
    cells, length = (
        units.matrices.cells[units.matrices.start[unit] : units.matrices.start[unit + 1]],
        len(row(units.words, unit)),
    )
    facts.first_box, facts.mass, facts.frontier = found.used[BOXES], 0.0, 1.0 - job.counting.exact
    if facts.is_root:
        add_box(found, 0, length, first, last, 0, NO_NODE)
    if not job.counting.weighted:
        _box_by_links(found, cells, length, grove, node, search, job.attach)
    elif not (facts.is_root or is_over_limit(found)):
        box_span(found, units, unit, (first, last, node + 1), words, areas, job.chosen, budget)
    facts.end_box = found.used[BOXES]
    for box in found.boxes[facts.first_box : facts.end_box * job.counting.exact]:
        facts.frontier += box_tightness(areas, box) * empty(outside_cost(areas, box))


@inline
def _add_masses(grove: Grove, forest: int, unary: bool) -> None:
    for edge in range(grove.edge_start[grove.node_start[forest]], grove.edge_start[grove.node_start[forest + 1]]):
        head, posterior = grove.forests.heads[edge], grove.forests.posterior[edge]
        grove.facts[head].mass += posterior * grove.facts[head].is_root
        for tail in row(grove.forests.tails, edge):
            grove.facts[tail].mass += posterior * may_cut(grove, tail, head, unary)


@step
def _add_rules(
    found: Occurrences, units: Units, unit: int, node: int, grove: Grove, search: Search, job: TreeJob, budget: Budget
) -> None:
    facts, first_rule, cells = grove.facts[node], found.used[RULES], units.matrices.cells[units.matrices.start[unit] :]
    for box in range(facts.first_box, facts.end_box):
        own = found.boxes[box]
        for kind in range(ORDINARY, WHOLE + (own[LAST] - own[FIRST] <= job.counting.whole)):
            grow(found, unit, box, node, grove, search, job, job.limits, budget, kind)
        for low in range(own[LOW], own[HIGH]):
            for high in range(low + 1, min(low + job.spmt_phrase, own[HIGH]) + 1):
                if is_phrase(cells, search, low, high):
                    search.phrase[LOW], search.phrase[HIGH], search.phrase[FIRST_RULE] = low, high, first_rule
                    grow(found, unit, box, node, grove, search, job, job.spmt_limits, budget, int(ORDINARY))
        search.phrase[:] = 0
    if len(budget.best) and found.used[RULES] > first_rule:
        settle(found, first_rule, budget)


@step
def _enter_unit(units: Units, unit: int, search: Search, job: TreeJob) -> None:
    """Here `is_phrase` is by leaf: whether its tag counts as a phrase."""
    tree, nodes = row(units.trees, unit), search.nodes
    cells = units.matrices.cells[units.matrices.start[unit] : units.matrices.start[unit + 1]]
    lay_out(tree, nodes.layout)
    find_frontier(tree, nodes.layout, cells, len(row(units.words, unit)), nodes.frontier)
    sum_costs(units, unit, search.areas)
    nodes.is_phrase[:] = False
    if job.as_moses:
        mark_swollen_tags(nodes, cells)
    for leaf in range(len(row(units.leaves, unit))):
        nodes.is_phrase[leaf] = nodes.is_phrase[nodes.layout.leaf_position[leaf] - 1]


@kernel
def _fill(
    found: Occurrences,
    first: int,
    units: Units,
    forest: Array,
    grove: Grove,
    words: Translations,
    search: Search,
    job: TreeJob,
    budget: Budget,
) -> int:
    """A pair that passes the limit on rules is tried again, with ten times the least posterior."""
    unit = pair_start = first
    grove.paths[0] = paths_before = 1
    while unit < len(units.pair):
        nodes = range(grove.node_start[forest[unit]], grove.node_start[forest[unit] + 1])
        _enter_unit(units, unit, search, job)
        for node in nodes:
            _find_boxes(found, units, unit, node, grove, words, search, job, budget)
        _add_masses(grove, forest[unit], job.unary)
        for node in nodes:
            if grove.facts[node].mass >= max(grove.least[0], 1e-300) and not is_over_limit(found):
                _add_rules(found, units, unit, node, grove, search, job, budget)
        if is_over_limit(found) and grove.least[0] < 0.05:
            restart_pair(found)
            unit, grove.paths[0], grove.least[0] = pair_start, paths_before, max(10 * grove.least[0], MIN_POSTERIOR)
            continue
        is_full, unit = finish_unit(found, units.pair, unit), unit + 1
        if unit == len(units.pair) or units.pair[unit] != units.pair[pair_start]:
            pair_start, paths_before, grove.least[0] = unit, grove.paths[0] + 0, grove.least[1]
            if is_full or paths_before > len(grove.paths) // 4:
                break
    return unit


def _as_trees(found: Occurrences, grove: Grove, leaves: Ragged) -> tuple[Ragged, Occurrences]:
    """Spell each fragment as a tree, with its variables' leaves, and give the rules boxes that point there."""
    rules, members = found.used[RULES], found.rules.values[: found.used[MEMBERS]]
    boxes = found.boxes[members]
    own = boxes[found.rules.start[:rules]]
    sizes = 2 * grove.paths[own[:, STRING_NODE]] + own[:, LAST] - own[:, FIRST]
    trees = Ragged(starts(np.bincount(found.unit[:rules], sizes, leaves.rows)), np.empty(sizes.sum(), np.int32))
    _write_fragments(found, grove, boxes, leaves, trees)
    return trees, found._replace(
        boxes=boxes, rules=found.rules._replace(values=np.arange(len(members), dtype=np.int32))
    )


@kernel
def _write_fragments(found: Occurrences, grove: Grove, boxes: Array, leaves: Ragged, trees: Ragged) -> None:
    at, missing, nodes = 0, np.zeros(len(grove.path), np.int64), grove.forests.nodes
    for rule in range(found.used[RULES]):
        member, depth = found.rules.start[rule], 0
        path = boxes[member, STRING_NODE]
        for choice in grove.paths[path + 1 : path + 1 + grove.paths[path]]:
            node = ~choice if choice < 0 else grove.forests.heads[choice]
            if choice < 0 or depth == 0:
                boxes[member, NODE], boxes[member, STRING_NODE] = at - trees.start[found.unit[rule]], NO_NODE
                member += 1
            trees.values[at], at, depth = to_token(nodes[node, LABEL], OPEN), at + 1, depth + 1
            missing[depth] = 0 if choice < 0 else len(row(grove.forests.tails, choice))
            for leaf in row(leaves, found.unit[rule])[
                nodes[node, FIRST_LEAF] : 0 if missing[depth] else nodes[node, LAST_LEAF]
            ]:
                trees.values[at], at = to_token(leaf, WORD), at + 1
            while depth > 0 and missing[depth] == 0:
                trees.values[at], at, depth = CLOSE, at + 1, depth - 1
                missing[depth] -= 1
