"""The frontier of Galley et al. (2004): the nodes at which links let a tree be cut into rules."""

from typing import NamedTuple

import numpy as np

from retrain.base.arrays.ragged import Array, Ragged
from retrain.base.compiled.decorators import step
from retrain.data.cells import leaf_of, word_of
from retrain.data.tokens import CLOSE, is_open
from retrain.data.trees import Layout


class Frontier(NamedTuple):
    """By token position, except for the last field."""

    cut: Array
    """Whether the node is on the frontier."""
    low: Array
    high: Array
    """The node's string span is [low, high): the closure of its links, and for the root the whole string."""
    links: Array
    """How many links the node's leaves have."""
    links_before: Array
    """By string position: how many links earlier words have."""


def new_frontier(layout: Layout, words: Ragged) -> Frontier:
    size = len(layout.close)
    low, high, links = (np.zeros(size, np.int32) for _ in range(3))
    return Frontier(np.zeros(size, bool), low, high, links, np.zeros(words.lengths().max(initial=0) + 1, np.int32))


@step
def find_frontier(tree: Array, layout: Layout, cells: Array, length: int, frontier: Frontier) -> None:
    """A node is cut if it has links, and every link of the words in its span is one of them.

    An unlinked word thereby falls to the lowest cut node whose span holds it. The root is always cut.
    """
    cut, low, high, links, links_before = frontier
    for position in range(len(tree)):
        cut[position] = False
        low[position] = length
        high[position] = 0
        links[position] = 0
    links_before[: length + 1] = 0
    for cell in cells:
        i = word_of(cell)
        leaf = layout.leaf_position[leaf_of(cell)]
        low[leaf], high[leaf] = min(low[leaf], i), max(high[leaf], i + 1)
        links[leaf] += 1
        links_before[i + 1] += 1
    for i in range(length):
        links_before[i + 1] += links_before[i]
    for node in range(len(tree) - 1, 0, -1):
        if tree[node] != CLOSE and links[node] > 0:
            closed = links_before[high[node]] - links_before[low[node]] == links[node]
            cut[node] = closed and is_open(tree[node])
            parent = layout.parent[node]
            low[parent], high[parent] = min(low[parent], low[node]), max(high[parent], high[node])
            links[parent] += links[node]
    cut[0] = True
    low[0] = 0
    high[0] = length
