"""Giving tree nodes their boxes: the string spans at which each can be the root or a variable of a rule."""

from typing import NamedTuple

import numpy as np

from retrain.base.arrays.ragged import Array, row
from retrain.base.compiled.decorators import inline, step
from retrain.data.cells import TREE, leaf_of, word_of
from retrain.data.tokens import is_open
from retrain.data.trees import Layout, lay_out, leaves_after, new_layout
from retrain.extract.areas import Areas, Selection, keep_best, pair_span
from retrain.extract.budget import Budget, rank_boxes
from retrain.extract.lexicon import Translations
from retrain.extract.occurrences import BOXES, NO_NODE, Occurrences, Units, add_box, is_over_limit
from retrain.grammar.frontier import Frontier, find_frontier, new_frontier

TOP, LEFT, RIGHT, ALL = range(4)
"""Where unlinked words go, in the order of ATTACHMENTS."""


class Nodes(NamedTuple):
    """One unit's tree, by token position."""

    layout: Layout
    string_layout: Layout
    frontier: Frontier
    first_box: Array
    """The node at p has the boxes from first_box[p] to first_box[p + 1]."""
    is_phrase: Array
    """Whether the node counts towards a rule's size and depth: it is not a preterminal."""


def new_nodes(units: Units) -> Nodes:
    layout = new_layout(units.trees)
    size = len(layout.close) + 1
    frontier = new_frontier(layout, units.words)
    return Nodes(layout, new_layout(units.string_trees), frontier, np.zeros(size, np.int64), np.zeros(size, bool))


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
    low, high, first, last = spans
    lowest, highest = _widest(frontier, length, low, high)
    for start in range(lowest if attach in (RIGHT, ALL) else low, (lowest if attach == RIGHT else low) + 1):
        for end in range(highest if attach == LEFT else high, (highest if attach in (LEFT, ALL) else high) + 1):
            add_box(found, start, end, first, last, node, NO_NODE)


@inline
def _string_node(layout: Layout, frontier: Frontier, low: int, high: int) -> int:
    """The highest node of the string's tree that has just the links of a span. The root is taken."""
    before, found = frontier.links_before, NO_NODE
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
def mark_swollen_tags(nodes: Nodes, cells: Array) -> None:
    """Moses hangs an unlinked word on a preterminal if its leaf alone is linked to both of the word's neighbours.

    The preterminal then counts as a phrase.
    """
    before = nodes.frontier.links_before
    for index in range(1, len(cells)):
        left, right, leaf = word_of(cells[index - 1]), word_of(cells[index]), leaf_of(cells[index])
        if right > left + 1 and before[right + 1] - before[left] == 2 and leaf_of(cells[index - 1]) == leaf:
            nodes.is_phrase[nodes.layout.leaf_position[leaf] - 1] = True


@step
def box_by_links(found: Occurrences, units: Units, unit: int, nodes: Nodes, attach: int, unary: bool) -> None:
    """Box the frontier nodes. Without `unary`, a node that has all of its parent's words gets none."""
    tree, other, length = row(units.trees, unit), row(units.string_trees, unit), len(row(units.words, unit))
    cells = units.matrices.cells[units.matrices.start[unit] : units.matrices.start[unit + 1]]
    layout, frontier = nodes.layout, nodes.frontier
    find_frontier(tree, layout, cells, length, frontier)
    lay_out(other, nodes.string_layout)
    for node in range(1, len(tree)):
        nodes.first_box[node] = found.used[BOXES]
        if not frontier.cut[node]:
            continue
        low, high, parent = frontier.low[node], frontier.high[node], layout.parent[node]
        first, last = layout.leaves_before[node], leaves_after(layout, node)
        is_unary = frontier.links[node] == frontier.links[parent]
        if len(other) > 0:
            partner = NO_NODE if is_unary else _string_node(nodes.string_layout, frontier, low, high)
            if partner != NO_NODE:
                span = nodes.string_layout.leaves_before[partner], leaves_after(nodes.string_layout, partner)
                add_box(found, span[0], span[1], first, last, node, partner)
        elif unary or not is_unary or (parent == 0 and high - low < length):
            add_attachments(found, frontier, length, (low, high, first, last), node, attach)
    nodes.first_box[len(tree)] = found.used[BOXES]


@step
def box_span(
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
    first_box = found.used[BOXES]
    pair_span(found, areas, TREE, span[0], span[1], span[2], chosen)
    if chosen.best:
        keep_best(found, first_box, units, unit, words, areas, TREE, chosen.omega)
    if len(budget.best):
        rank_boxes(found, first_box, areas, budget)


@step
def box_by_matrix(
    found: Occurrences,
    units: Units,
    unit: int,
    nodes: Nodes,
    words: Translations,
    areas: Areas,
    chosen: Selection,
    budget: Budget,
) -> None:
    tree, layout = row(units.trees, unit), nodes.layout
    for node in range(1, len(tree)):
        nodes.first_box[node] = found.used[BOXES]
        if is_open(tree[node]) and not is_over_limit(found):
            span = layout.leaves_before[node] + 0, leaves_after(layout, node) + 0, node
            box_span(found, units, unit, span, words, areas, chosen, budget)
    nodes.first_box[len(tree)] = found.used[BOXES]
