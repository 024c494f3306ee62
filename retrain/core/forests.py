"""Packed derivation forests: binary hypergraphs in flat arrays, with their weights kept outside.

An item is a (tree node, state, source span). An edge derives its head from at most two tails. A rule with
more than two variables is a chain of edges through partial items, and the top edge carries the rule.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from retrain.base import limits
from retrain.base.arrays.key_order import number_distinct
from retrain.base.arrays.ragged import Array, owners, starts
from retrain.base.compiled.decorators import inline, kernel
from retrain.base.files.records import stored
from retrain.data.matrix import Matrices

NONE = -1
PARTIAL = -1
"""The state of an item that holds only the first variables of a rule."""
HEAD, LEFT, RIGHT, RULE = range(4)
NODE, STATE, SOURCE_START, SOURCE_END = range(4)
EDGES, ITEMS, CELLS = range(3)


@stored("edge_start item_start edges keys too_large")
class Forests(NamedTuple):
    """One forest per tree. In each, item 0 is the goal, and the edges into an item precede those out of
    its tails. So inside is one backward loop and outside one forward loop.
    """

    edge_start: Array
    item_start: Array
    edges: Array
    """Rows of HEAD, LEFT and RIGHT (items of the same forest, or NONE) and RULE (an index into `keys`)."""
    keys: Array
    """The fingerprints of the rules that are used."""
    too_large: Array
    """By tree: whether the forest is empty because it passed the chart limit."""

    @property
    def trees(self) -> int:
        return len(self.edge_start) - 1

    def tree_of_edge(self) -> Array:
        return owners(self.edge_start)

    def heads(self) -> Array:
        """The head of each edge, among the items of all the forests."""
        return self.item_start[self.tree_of_edge()] + self.edges[:, HEAD]

    def per_edge(self, rule_values: Array) -> Array:
        """Spread one value per rule over the edges. Partial edges get 0."""
        return np.append(rule_values, 0.0)[self.edges[:, RULE]]

    def per_rule(self, edge_values: Array) -> Array:
        """Add up one value per edge, rule by rule."""
        return _add_by_rule(self.edges, edge_values, len(self.keys))

    def first_uses(self) -> Array:
        """By edge: whether no earlier edge of its forest has its rule."""
        return _first_uses(self)


@kernel
def _first_uses(forests: Forests) -> Array:
    is_first = np.zeros(len(forests.edges), np.bool_)
    last_tree = np.zeros(len(forests.keys) + 1, np.int64)
    for tree in range(1, len(forests.edge_start)):
        for edge in range(forests.edge_start[tree - 1], forests.edge_start[tree]):
            rule = forests.edges[edge, RULE]
            is_first[edge] = last_tree[rule] != tree
            last_tree[rule] = tree
    return is_first


@kernel
def _add_by_rule(edges: Array, values: Array, rules: int) -> Array:
    """Unlike numpy's bincount, this lets other threads run."""
    sums = np.zeros(rules)
    for edge in range(len(edges)):
        if edges[edge, RULE] != NONE:
            sums[edges[edge, RULE]] += values[edge]
    return sums


@stored("items links")
class Anchors(NamedTuple):
    """Where forests touch their sentences. Training does without this; links and explanations need it."""

    items: Array
    """Rows of NODE, STATE, SOURCE_START and SOURCE_END."""
    links: Matrices
    """By edge: the probability of each link, given that the edge is used."""


class ForestBuffer(NamedTuple):
    """Buffers that a kernel fills with whole forests, until one more might not fit."""

    edges: Array
    items: Array
    cell_end: Array
    """By edge: where its links end in `cells` and `p`."""
    cells: Array
    p: Array
    used: Array
    """How many EDGES, ITEMS and CELLS are filled."""
    ends: Array
    """By tree: the value of `used` after it."""
    too_large: Array


_MOST_CELLS = 4 * limits.CHART_EDGES


@inline
def has_room(sink: ForestBuffer) -> bool:
    return max(sink.used[EDGES], sink.used[ITEMS]) < limits.CHART_EDGES and sink.used[CELLS] < _MOST_CELLS


@inline
def is_over_limit(sink: ForestBuffer, tree: int) -> bool:
    """Whether the forest being built is too large. One more rule application always fits until then."""
    edges = sink.used[EDGES] - sink.ends[tree, EDGES]
    items = sink.used[ITEMS] - sink.ends[tree, ITEMS]
    return max(edges, items) > limits.CHART_EDGES or sink.used[CELLS] - sink.ends[tree, CELLS] > _MOST_CELLS


@inline
def add_item(sink: ForestBuffer, tree: int, node: int, state: int, low: int, high: int) -> int:
    at = sink.used[ITEMS]
    sink.items[at, NODE] = node
    sink.items[at, STATE] = state
    sink.items[at, SOURCE_START] = low
    sink.items[at, SOURCE_END] = high
    sink.used[ITEMS] += 1
    return at - sink.ends[tree, ITEMS]


@inline
def add_link(sink: ForestBuffer, cell: int, p: float) -> None:
    """Give a link to the edge that is added next."""
    sink.cells[sink.used[CELLS]] = cell
    sink.p[sink.used[CELLS]] = p
    sink.used[CELLS] += 1


@inline
def add_edge(sink: ForestBuffer, head: int, left: int, right: int, rule: int) -> None:
    at = sink.used[EDGES]
    sink.edges[at, HEAD] = head
    sink.edges[at, LEFT] = left
    sink.edges[at, RIGHT] = right
    sink.edges[at, RULE] = rule
    sink.cell_end[at] = sink.used[CELLS]
    sink.used[EDGES] += 1


@inline
def finish_forest(sink: ForestBuffer, tree: int, too_large: bool) -> None:
    sink.too_large[tree] = too_large
    for part in range(3):
        if too_large:
            sink.used[part] = sink.ends[tree, part]
        sink.ends[tree + 1, part] = sink.used[part]


def fill_forests(trees: int, fill: Callable[[ForestBuffer, int], int]) -> tuple[Forests, Anchors]:
    """Call `fill(sink, first tree)`, which returns the tree it stopped at, until every tree is done.

    The RULE column is left as the kernel wrote it, and `keys` empty.
    """
    # Pages that are never written cost nothing, so the buffers can allow for the worst pair.
    size = 3 * limits.CHART_EDGES
    cell_size = 2 * _MOST_CELLS + limits.LONGEST_LENGTH**2
    sink = ForestBuffer(
        np.empty((size, 4), np.int32),
        np.empty((size, 4), np.int32),
        np.empty(size, np.int64),
        np.empty(cell_size, np.int32),
        np.empty(cell_size, np.float32),
        np.zeros(3, np.int64),
        np.zeros((trees + 1, 3), np.int64),
        np.zeros(trees, bool),
    )
    parts: list[Sequence[Array]] = []
    first = 0
    while first < trees or not parts:
        sink.used[:] = sink.ends[first] = 0
        stop = fill(sink, first)
        edges, items, cells = sink.used
        sizes = np.diff(sink.ends[first : stop + 1], axis=0)
        filled = sink.edges[:edges], sink.items[:items], sink.cells[:cells], sink.p[:cells]
        parts.append([sizes, np.diff(sink.cell_end[:edges], prepend=0), *(part.copy() for part in filled)])
        first = stop
    sizes, link_counts, edges, items, cells, p = map(np.concatenate, zip(*parts, strict=True))
    forests = Forests(starts(sizes[:, EDGES]), starts(sizes[:, ITEMS]), edges, np.empty(0, np.int64), sink.too_large)
    return forests, Anchors(items, Matrices(starts(link_counts), cells, p))


def number_rules(forests: Forests, keys: Array) -> Forests:
    """Turn a RULE column that indexes `keys` into one that indexes the distinct keys in use."""
    carries = forests.edges[:, RULE] != NONE
    distinct, inverse = number_distinct(keys[forests.edges[carries, RULE]])
    forests.edges[carries, RULE] = inverse
    return forests._replace(keys=distinct)
