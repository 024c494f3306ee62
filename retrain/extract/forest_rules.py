"""Tree rules straight from parse forests. A node's span pairs depend on its leaves alone, so they are those of a
tree.
"""

from collections.abc import Iterator

import numpy as np

from retrain.base import limits
from retrain.base.arrays.ragged import Array, Ragged, row, starts
from retrain.base.compiled.decorators import inline, kernel, step
from retrain.base.compiled.intrinsics import widen
from retrain.core.ghkm import find_frontier
from retrain.core.parse_forest_arrays import FIRST_LEAF, LABEL, LAST_LEAF, ParseForests
from retrain.data.cells import source_of, target_of
from retrain.data.tokens import CLOSE, OPEN, WORD, to_token
from retrain.data.trees import lay_out
from retrain.extract.areas import empty, outside_cost, span_pair_tightness, sum_costs
from retrain.extract.budget import Budget, new_budget, settle
from retrain.extract.composition import FIRST_RULE, Composition
from retrain.extract.fragments import GROWTH, NODE_FACTS, ORDINARY, PLACE, WHOLE, ForestSearch, grow, may_cut
from retrain.extract.lexicon import Translations
from retrain.extract.nodes import add_attachments, mark_extended_tags, pair_node
from retrain.extract.occurrences import (
    MEMBERS,
    NO_NODE,
    NODE,
    RULES,
    SOURCE_END,
    SOURCE_NODE,
    SOURCE_START,
    SPAN_PAIRS,
    TARGET_END,
    TARGET_START,
    Occurrences,
    Units,
    add_span_pair,
    finish_unit,
    is_over_limit,
    refill,
    restart_pair,
)
from retrain.extract.settings import MIN_POSTERIOR, Extraction
from retrain.extract.spmt import is_phrase
from retrain.extract.tree_rules import TreeJob, job_of, new_search

_LONGEST_PATHS = 32 * limits.RULES_PER_PAIR


def _forest_search(forests: ParseForests, least: float) -> ForestSearch:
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
    node_start = starts(np.bincount(forests.forest))
    facts = np.zeros(len(order), NODE_FACTS)
    facts["is_root"][forests.roots()] = 1
    room = np.diff(node_start).max() + 2
    scratch = (
        np.zeros(room, GROWTH),
        np.zeros(room, PLACE),
        np.zeros(room, np.int32),
        np.empty(_LONGEST_PATHS, np.int32),
    )
    edge_start = starts(np.bincount(forests.heads, minlength=len(order)))
    return ForestSearch(forests, edge_start, node_start, facts, *scratch, np.full(2, least))


def forest_rules(
    found: Occurrences, units: Units, forests: ParseForests, words: Translations, settings: Extraction, barred: int
) -> Iterator[tuple[Occurrences, Units]]:
    """Batches of rules. The units that come with each have its fragments, side by side, in place of their trees."""
    least = MIN_POSTERIOR if settings.min_posterior is None else settings.min_posterior
    parses = _forest_search(forests, least * (1 - 1e-9))
    job = job_of(settings, barred)
    search = new_search(units)
    forest = np.searchsorted(forests.tree, units.tree)
    budget = new_budget(settings.budget or 0, found)
    for _ in refill(found, lambda _, first: _fill(found, first, units, forest, parses, words, search, job, budget)):
        fragments, placed = _as_trees(found, parses, units.target)
        yield placed, units._replace(trees=fragments)


@inline
def _pair_by_links(
    found: Occurrences, cells: Array, length: int, parses: ForestSearch, node: int, search: Composition, attach: int
) -> None:
    facts = parses.facts[node]
    frontier = search.nodes.frontier
    leaves = parses.forests.nodes[node]
    low = length
    high = 0
    facts.links = 0
    for cell in cells:
        if leaves[FIRST_LEAF] <= target_of(cell) < leaves[LAST_LEAF]:
            low = min(low, source_of(cell))
            high = source_of(cell) + 1
            facts.links = facts.links + 1
    facts.is_narrow = high - low < length
    if facts.links and not facts.is_root and frontier.links_before[high] - frontier.links_before[low] == facts.links:
        add_attachments(
            found,
            frontier,
            length,
            (low, high, widen(leaves[FIRST_LEAF]), widen(leaves[LAST_LEAF])),
            node + 1,
            attach,
        )


@step
def _find_span_pairs(
    found: Occurrences,
    units: Units,
    unit: int,
    node: int,
    parses: ForestSearch,
    words: Translations,
    search: Composition,
    job: TreeJob,
    budget: Budget,
) -> None:
    """A span pair's NODE only tells roots, which have 0, from the others."""
    facts = parses.facts[node]
    areas = search.areas
    first = widen(parses.forests.nodes[node, FIRST_LEAF])
    last = widen(parses.forests.nodes[node, LAST_LEAF])
    cells = units.matrices.cells[units.matrices.start[unit] : units.matrices.start[unit + 1]]
    length = len(row(units.source, unit))
    facts.first_span_pair = found.used[SPAN_PAIRS]
    facts.mass = 0.0
    facts.frontier = 1.0 - job.counting.exact
    if facts.is_root:
        add_span_pair(found, 0, length, first, last, 0, NO_NODE)
    if not job.counting.weighted:
        _pair_by_links(found, cells, length, parses, node, search, job.attach)
    elif not (facts.is_root or is_over_limit(found)):
        pair_node(found, units, unit, (first, last, node + 1), words, areas, job.chosen, budget)
    facts.end_span_pair = found.used[SPAN_PAIRS]
    for span_pair in found.span_pairs[facts.first_span_pair : facts.end_span_pair * job.counting.exact]:
        facts.frontier += span_pair_tightness(areas, span_pair) * empty(outside_cost(areas, span_pair))


@inline
def _add_masses(parses: ForestSearch, forest: int, unary: bool) -> None:
    for edge in range(parses.edge_start[parses.node_start[forest]], parses.edge_start[parses.node_start[forest + 1]]):
        head = parses.forests.heads[edge]
        posterior = parses.forests.posterior[edge]
        parses.facts[head].mass += posterior * parses.facts[head].is_root
        for tail in row(parses.forests.tails, edge):
            parses.facts[tail].mass += posterior * may_cut(parses, tail, head, unary)


@step
def _add_rules(
    found: Occurrences,
    units: Units,
    unit: int,
    node: int,
    parses: ForestSearch,
    search: Composition,
    job: TreeJob,
    budget: Budget,
) -> None:
    facts = parses.facts[node]
    first_rule = found.used[RULES]
    cells = units.matrices.cells[units.matrices.start[unit] :]
    for span_pair in range(facts.first_span_pair, facts.end_span_pair):
        own = found.span_pairs[span_pair]
        for kind in range(ORDINARY, WHOLE + (own[TARGET_END] - own[TARGET_START] <= job.counting.whole)):
            grow(found, unit, span_pair, node, parses, search, job, job.limits, budget, kind)
        for low in range(own[SOURCE_START], own[SOURCE_END]):
            for high in range(low + 1, min(low + job.spmt_phrase, own[SOURCE_END]) + 1):
                if is_phrase(cells, search, low, high):
                    search.phrase[SOURCE_START] = low
                    search.phrase[SOURCE_END] = high
                    search.phrase[FIRST_RULE] = first_rule
                    grow(found, unit, span_pair, node, parses, search, job, job.spmt_limits, budget, int(ORDINARY))
        search.phrase[:] = 0
    if len(budget.best) and found.used[RULES] > first_rule:
        settle(found, first_rule, budget)


@step
def _enter_unit(units: Units, unit: int, search: Composition, job: TreeJob) -> None:
    """Here `is_phrase` is by leaf: whether its tag counts as a phrase."""
    tree = row(units.trees, unit)
    nodes = search.nodes
    cells = units.matrices.cells[units.matrices.start[unit] : units.matrices.start[unit + 1]]
    lay_out(tree, nodes.layout)
    find_frontier(tree, nodes.layout, cells, len(row(units.source, unit)), nodes.frontier)
    sum_costs(units, unit, search.areas)
    nodes.is_phrase[:] = False
    if job.as_moses:
        mark_extended_tags(nodes, cells)
    for leaf in range(len(row(units.target, unit))):
        nodes.is_phrase[leaf] = nodes.is_phrase[nodes.layout.leaf_position[leaf] - 1]


@kernel
def _fill(
    found: Occurrences,
    first: int,
    units: Units,
    forest: Array,
    parses: ForestSearch,
    words: Translations,
    search: Composition,
    job: TreeJob,
    budget: Budget,
) -> int:
    """A pair that passes the limit on rules is tried again, with ten times the least posterior."""
    unit = pair_start = first
    parses.paths[0] = paths_before = 1
    while unit < len(units.pair):
        nodes = range(parses.node_start[forest[unit]], parses.node_start[forest[unit] + 1])
        _enter_unit(units, unit, search, job)
        for node in nodes:
            _find_span_pairs(found, units, unit, node, parses, words, search, job, budget)
        _add_masses(parses, forest[unit], job.unary)
        for node in nodes:
            if parses.facts[node].mass >= max(parses.least[0], 1e-300) and not is_over_limit(found):
                _add_rules(found, units, unit, node, parses, search, job, budget)
        if is_over_limit(found) and parses.least[0] < 0.05:
            restart_pair(found)
            unit, parses.paths[0], parses.least[0] = pair_start, paths_before, max(10 * parses.least[0], MIN_POSTERIOR)
            continue
        is_full = finish_unit(found, units.pair, unit)
        unit = unit + 1
        if unit == len(units.pair) or units.pair[unit] != units.pair[pair_start]:
            pair_start = unit
            paths_before = widen(parses.paths[0])
            parses.least[0] = parses.least[1]
            if is_full or paths_before > len(parses.paths) // 4:
                break
    return unit


def _as_trees(found: Occurrences, parses: ForestSearch, leaves: Ragged) -> tuple[Ragged, Occurrences]:
    """Spell each fragment as a tree, with its variables' leaves, and give the rules span pairs that point there."""
    rules = found.used[RULES]
    members = found.rules.values[: found.used[MEMBERS]]
    span_pairs = found.span_pairs[members]
    own = span_pairs[found.rules.start[:rules]]
    sizes = 2 * parses.paths[own[:, SOURCE_NODE]] + own[:, TARGET_END] - own[:, TARGET_START]
    trees = Ragged(starts(np.bincount(found.unit[:rules], sizes, leaves.rows)), np.empty(sizes.sum(), np.int32))
    _write_fragments(found, parses, span_pairs, leaves, trees)
    return trees, found._replace(
        span_pairs=span_pairs, rules=found.rules._replace(values=np.arange(len(members), dtype=np.int32))
    )


@kernel
def _write_fragments(
    found: Occurrences, parses: ForestSearch, span_pairs: Array, leaves: Ragged, trees: Ragged
) -> None:
    at = 0
    missing = np.zeros(len(parses.path), np.int64)
    nodes = parses.forests.nodes
    for rule in range(found.used[RULES]):
        member = found.rules.start[rule]
        depth = 0
        path = span_pairs[member, SOURCE_NODE]
        for choice in parses.paths[path + 1 : path + 1 + parses.paths[path]]:
            node = ~choice if choice < 0 else parses.forests.heads[choice]
            if choice < 0 or depth == 0:
                span_pairs[member, NODE] = at - trees.start[found.unit[rule]]
                span_pairs[member, SOURCE_NODE] = NO_NODE
                member += 1
            trees.values[at] = to_token(nodes[node, LABEL], OPEN)
            at = at + 1
            depth = depth + 1
            missing[depth] = 0 if choice < 0 else len(row(parses.forests.tails, choice))
            for leaf in row(leaves, found.unit[rule])[
                nodes[node, FIRST_LEAF] : 0 if missing[depth] else nodes[node, LAST_LEAF]
            ]:
                trees.values[at] = to_token(leaf, WORD)
                at = at + 1
            while depth > 0 and missing[depth] == 0:
                trees.values[at] = CLOSE
                at = at + 1
                depth = depth - 1
                missing[depth] -= 1
