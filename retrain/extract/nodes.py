"""Giving tree nodes their span pairs: the source spans at which each can be the root or a variable of a rule."""

from typing import NamedTuple

import numpy as np

from retrain.base.arrays.ragged import Array, row
from retrain.base.compiled.decorators import inline, step
from retrain.base.compiled.intrinsics import widen
from retrain.core.ghkm import Frontier, find_frontier, new_frontier
from retrain.data.cells import TARGET, source_of, target_of
from retrain.data.tokens import is_open
from retrain.data.trees import Layout, lay_out, leaves_after, new_layout
from retrain.extract.areas import Areas, Selection, keep_best, pair_span
from retrain.extract.budget import Budget, rank_span_pairs
from retrain.extract.lexicon import Translations
from retrain.extract.occurrences import NO_NODE, SPAN_PAIRS, Occurrences, Units, add_span_pair, is_over_limit

TOP, LEFT, RIGHT, ALL = range(4)
"""Where unlinked words go, in the order of ATTACHMENTS."""


class Nodes(NamedTuple):
    """One unit's tree, by token position."""

    layout: Layout
    source_layout: Layout
    frontier: Frontier
    first_span_pair: Array
    """The node at p has the span pairs from first_span_pair[p] to first_span_pair[p + 1]."""
    is_phrase: Array
    """Whether the node counts towards a rule's size and depth: it is not a preterminal."""


def new_nodes(units: Units) -> Nodes:
    layout = new_layout(units.trees)
    size = len(layout.close) + 1
    frontier = new_frontier(layout, units.source)
    return Nodes(layout, new_layout(units.source_trees), frontier, np.zeros(size, np.int64), np.zeros(size, bool))


@inline
def _widest(frontier: Frontier, length: int, low: int, high: int) -> tuple[int, int]:
    """Widen a span over the unlinked words beside it."""
    while low > 0 and frontier.links_before[low - 1] == frontier.links_before[low]:
        low -= 1
    while high < length and frontier.links_before[high + 1] == frontier.links_before[high]:
        high += 1
    return low, high


@inline
def add_attachments(
    found: Occurrences, frontier: Frontier, length: int, spans: tuple[int, int, int, int], node: int, attach: int
) -> None:
    source_start, source_end, target_start, target_end = spans
    lowest, highest = _widest(frontier, length, source_start, source_end)
    for start in range(
        lowest if attach in (RIGHT, ALL) else source_start, (lowest if attach == RIGHT else source_start) + 1
    ):
        for end in range(
            highest if attach == LEFT else source_end, (highest if attach in (LEFT, ALL) else source_end) + 1
        ):
            add_span_pair(found, start, end, target_start, target_end, node, NO_NODE)


@inline
def _source_node(layout: Layout, frontier: Frontier, low: int, high: int) -> int:
    """The highest node of the source's tree that has just the links of a span. The root is taken."""
    before = frontier.links_before
    found = NO_NODE
    node = layout.parent[layout.leaf_position[low]]
    while (
        node > 0
        and before[layout.leaves_before[node]] == before[low]
        and before[leaves_after(layout, node)] <= before[high]
    ):
        found = node if before[leaves_after(layout, node)] == before[high] else found
        node = layout.parent[node]
    return found


@step
def mark_extended_tags(nodes: Nodes, cells: Array) -> None:
    """Moses hangs an unlinked word on a preterminal if its leaf alone is linked to both of the word's neighbours.

    The preterminal then counts as a phrase.
    """
    before = nodes.frontier.links_before
    for index in range(1, len(cells)):
        left = source_of(cells[index - 1])
        right = source_of(cells[index])
        leaf = target_of(cells[index])
        if right > left + 1 and before[right + 1] - before[left] == 2 and target_of(cells[index - 1]) == leaf:
            nodes.is_phrase[nodes.layout.leaf_position[leaf] - 1] = True


@step
def pair_by_links(found: Occurrences, units: Units, unit: int, nodes: Nodes, attach: int, unary: bool) -> None:
    """Give span pairs to the frontier nodes. Without `unary`, a node that has all of its parent's words gets none."""
    tree = row(units.trees, unit)
    other = row(units.source_trees, unit)
    length = len(row(units.source, unit))
    cells = units.matrices.cells[units.matrices.start[unit] : units.matrices.start[unit + 1]]
    layout = nodes.layout
    frontier = nodes.frontier
    find_frontier(tree, layout, cells, length, frontier)
    lay_out(other, nodes.source_layout)
    for node in range(1, len(tree)):
        nodes.first_span_pair[node] = found.used[SPAN_PAIRS]
        if not frontier.cut[node]:
            continue
        source_start = frontier.low[node]
        source_end = frontier.high[node]
        parent = layout.parent[node]
        target_start = layout.leaves_before[node]
        target_end = leaves_after(layout, node)
        is_unary = frontier.links[node] == frontier.links[parent]
        if len(other) > 0:
            partner = NO_NODE if is_unary else _source_node(nodes.source_layout, frontier, source_start, source_end)
            if partner != NO_NODE:
                span = nodes.source_layout.leaves_before[partner], leaves_after(nodes.source_layout, partner)
                add_span_pair(found, span[0], span[1], target_start, target_end, node, partner)
        elif unary or not is_unary or (parent == 0 and source_end - source_start < length):
            add_attachments(found, frontier, length, (source_start, source_end, target_start, target_end), node, attach)
    nodes.first_span_pair[len(tree)] = found.used[SPAN_PAIRS]


@step
def pair_node(
    found: Occurrences,
    units: Units,
    unit: int,
    span: tuple[int, int, int],
    words: Translations,
    areas: Areas,
    chosen: Selection,
    budget: Budget,
) -> None:
    """`span` is the first leaf, the last, and their node."""
    first_span_pair = found.used[SPAN_PAIRS]
    pair_span(found, areas, TARGET, span[0], span[1], span[2], chosen)
    if chosen.best:
        keep_best(found, first_span_pair, units, unit, words, areas, TARGET, chosen.omega)
    if len(budget.best):
        rank_span_pairs(found, first_span_pair, areas, budget)


@step
def pair_by_matrix(
    found: Occurrences,
    units: Units,
    unit: int,
    nodes: Nodes,
    words: Translations,
    areas: Areas,
    chosen: Selection,
    budget: Budget,
) -> None:
    tree = row(units.trees, unit)
    layout = nodes.layout
    for node in range(1, len(tree)):
        nodes.first_span_pair[node] = found.used[SPAN_PAIRS]
        if is_open(tree[node]) and not is_over_limit(found):
            span = widen(layout.leaves_before[node]), widen(leaves_after(layout, node)), node
            pair_node(found, units, unit, span, words, areas, chosen, budget)
    nodes.first_span_pair[len(tree)] = found.used[SPAN_PAIRS]
