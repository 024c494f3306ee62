"""Walking and transforming trees that are written as tokens."""

from typing import NamedTuple

import numpy as np

from retrain.base.arrays.ragged import Array, Ragged, owners, row, starts
from retrain.base.compiled.decorators import inline, kernel, step
from retrain.data.tokens import CLOSE, OPEN, WORD, is_open, is_word, symbol_of, to_token
from retrain.data.vocabulary import BLANK


class Layout(NamedTuple):
    """The shape of one tree, by token position."""

    close: Array
    """Where the node ends: the position of its CLOSE, or a word's own position."""
    parent: Array
    leaves_before: Array
    """The node at p covers the leaves from leaves_before[p] up to leaves_before[close[p] + 1]."""
    leaf_position: Array
    """Where the j-th leaf stands."""


def new_layout(trees: Ragged) -> Layout:
    """Room for the layout of any of these trees."""
    size = int(trees.lengths().max(initial=0)) + 1
    return Layout(*(np.zeros(size, np.int32) for _ in Layout._fields))


@step
def lay_out(tree: Array, layout: Layout) -> None:
    node, leaves = -1, 0
    for position, token in enumerate(tree):
        layout.leaves_before[position] = leaves
        layout.parent[position] = node
        layout.close[position] = position
        if is_open(token):
            node = position
        elif token == CLOSE:
            layout.close[node] = position
            node = layout.parent[node]
        else:
            layout.leaf_position[leaves] = position
            leaves += 1
    layout.leaves_before[len(tree)] = leaves


@inline
def leaves_after(layout: Layout, node: int) -> int:
    """One past the last leaf under a node."""
    return layout.leaves_before[layout.close[node] + 1]


def tag_positions(tokens: Array) -> Array:
    """Return where the nodes stand whose only child is a word."""
    return np.flatnonzero(is_open(tokens[:-2]) & is_word(tokens[1:-1]) & (tokens[2:] == CLOSE))


def map_words(trees: Ragged, table: Array) -> Ragged:
    tokens = trees.values
    return Ragged(trees.start, np.where(is_word(tokens), to_token(table[symbol_of(tokens)], WORD), tokens))


def with_root(trees: Ragged, root: int) -> Ragged:
    """Rename the TOP node. BLANK removes it instead, wherever it has a single child."""
    filled = trees.lengths() > 0
    first = trees.start[:-1][filled]
    last = trees.start[1:][filled] - 1
    tokens = trees.values.copy()
    if root != BLANK:
        tokens[first] = to_token(root, OPEN)
        return Ragged(trees.start, tokens)
    depth = np.cumsum(is_open(tokens).astype(np.int32) - (tokens == CLOSE))
    children = np.bincount(owners(trees.start)[(tokens == CLOSE) & (depth == 1)], minlength=trees.rows)
    keep = np.ones(len(tokens), bool)
    keep[first] = keep[last] = children[filled] > 1
    return Ragged(starts(keep)[trees.start], tokens[keep])


def primed(label: str) -> str:
    """The label of the nodes that binarisation adds under a node. It is Travatar's convention."""
    return label + "'"


def binarize_trees(trees: Ragged, direction: str, primed_label: Array) -> Ragged:
    """Left turns (A b c d) into (A (A' b c) d), and right into (A b (A' c d))."""
    if direction == "none":
        return trees
    return _binarize(trees, direction == "left", primed_label, new_layout(trees))


@kernel
def _binarize(trees: Ragged, left: bool, primed_label: Array, layout: Layout) -> Ragged:
    start = np.zeros(len(trees.start), np.int64)
    tokens = np.empty(2 * len(trees.values), np.int32)
    children = np.zeros(len(layout.close), np.int32)
    seen = np.zeros(len(layout.close), np.int32)
    size = 0
    for index in range(len(trees.start) - 1):
        tree = row(trees, index)
        lay_out(tree, layout)
        for position in range(len(tree)):
            children[position] = seen[position] = 0
            if position > 0 and tree[position] != CLOSE:
                children[layout.parent[position]] += 1
        for position, token in enumerate(tree):
            parent = layout.parent[position]
            opens = closes = 0
            if token == CLOSE:
                closes = 0 if left else children[parent] - 2
            elif position > 0:
                if left:
                    opens, closes = (children[parent] - 2, 0) if seen[parent] == 0 else (0, seen[parent] > 1)
                else:
                    opens = 0 < seen[parent] < children[parent] - 1
                seen[parent] += 1
            for _ in range(closes):
                tokens[size] = CLOSE
                size += 1
            for _ in range(opens):
                tokens[size] = to_token(primed_label[symbol_of(tree[parent])], OPEN)
                size += 1
            tokens[size] = token
            size += 1
        start[index + 1] = size
    return Ragged(start, tokens[:size])
