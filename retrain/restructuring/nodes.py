"""Trees as arrays of nodes, each with its span and its head word."""

import zlib
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from retrain.base.arrays.ragged import Array, Ragged, owners, row, starts
from retrain.base.compiled.decorators import filler
from retrain.data.tokens import CLOSE, is_open, is_word, symbol_of


class HeadedNodes(NamedTuple):
    """Nodes are in pre-order, and nodes and leaves are numbered through all the trees. A tag is a node, a word is
    not.
    """

    leaves: Ragged
    """By tree: its words."""
    tag: Array
    """By leaf: the node above it."""
    label: Array
    first: Array
    end: Array
    """A node covers the leaves from `first` up to `end`."""
    parent: Array
    """A root is its own parent."""
    head: Array
    """The leaf that heads the node."""
    height: Array
    """By leaf: minus the depth of the highest node that it heads."""


def text_key(text: str) -> int:
    """Return a number for a label or word that is the same in any vocabulary, and never 0."""
    return zlib.crc32(text.encode()) + 1


def _claim(parent: str, child: str, is_tag: bool) -> float:
    """Return how strongly a child's label claims that it is the head. This knows no treebank, only naming habits."""
    if is_tag:
        return 4 * (parent == f"{child}P") + 3 * (parent[:1] == child[:1]) + 0.5 * child[:1].isalpha()
    return 2 * (parent == child) + 1.5 * child.startswith("V") + 0.4


def _find_heads(nodes: HeadedNodes, heads: Ragged | None, symbols: Sequence[str]) -> None:
    """Fill in `head` and `height`. Of equal claims, the last of the parent's own kind of tag wins, or else the
    first.
    """
    count = len(nodes.label)
    number = np.arange(count)
    is_tag = np.zeros(count, np.int64)
    is_tag[nodes.tag] = 1
    kinds, kind = np.unique((nodes.label[nodes.parent] << 32 | nodes.label) * 2 + is_tag, return_inverse=True)
    claims = [_claim(symbols[key >> 33], symbols[key >> 1 & 0xFFFFFFFF], bool(key & 1)) for key in kinds.tolist()]
    claim = np.array(claims)[kind]
    order = np.where(claim >= 3, number, -number)
    if heads:
        is_sound = (nodes.leaves.lengths() > 0)[tree := owners(heads.start)]
        claim[nodes.tag[(nodes.leaves.start[tree] + heads.values)[is_sound]]] += 8
    children = np.lexsort((order, claim))
    children = children[nodes.parent[children] != children]
    child = np.full(count, -1)
    # Of the values for one index, the last is kept.
    child[nodes.parent[children]] = children
    _raise_heads(nodes, child, np.zeros(count, np.int64))


@filler
def _raise_heads(nodes: HeadedNodes, child: Array, depth: Array) -> None:
    for node in range(len(child)):
        depth[node] = depth[nodes.parent[node]] + 1
    for node in range(len(child) - 1, -1, -1):
        nodes.head[node] = nodes.first[node] if child[node] < 0 else nodes.head[child[node]]
        nodes.height[nodes.head[node]] = -depth[node]


@filler
def _walk(trees: Ragged, nodes: HeadedNodes) -> None:
    count = leaf = 0
    for index in range(len(trees.start) - 1):
        tree = row(trees, index)
        node = count
        for position, token in enumerate(tree):
            has_tag = position > 1 and is_word(token) and is_open(tree[position - 1]) and tree[position + 1] == CLOSE
            if token == CLOSE:
                nodes.end[node] = leaf
                node = nodes.parent[node]
            elif not has_tag:
                # A word that stands directly in a phrase gets a tag with the phrase's label.
                nodes.label[count] = symbol_of(token) if is_open(token) else nodes.label[node]
                nodes.parent[count] = node
                nodes.first[count] = leaf
                nodes.end[count] = leaf + 1
                node = count if is_open(token) else node
                count += 1
            if is_word(token):
                nodes.tag[leaf] = count - 1
                leaf += 1


def nodes_of(trees: Ragged, heads: Ragged | None, symbols: Sequence[str]) -> HeadedNodes:
    """Lay out trees that stand under TOP. `heads` has, by tree, the leaves that a dependency parse made heads."""
    words = symbol_of(trees.values[is_word(trees.values)])
    leaves = Ragged(starts(trees.sums(is_word(trees.values))), words)
    room = len(trees.values)
    tag, height = np.zeros((2, len(words)), np.int64)
    label, first, end, parent, head = np.zeros((5, room), np.int64)
    _walk(trees, HeadedNodes(leaves, tag, label, first, end, parent, head, height))
    used = slice(tag.max(initial=-1) + 1)
    nodes = HeadedNodes(leaves, tag, label[used], first[used], end[used], parent[used], head[used], height)
    _find_heads(nodes, heads, symbols)
    return nodes


def governors(nodes: HeadedNodes) -> Array:
    """Return, by leaf, the leaf that it depends on. The head of a whole tree gets itself."""
    governor = np.arange(len(nodes.tag))
    above = nodes.head[nodes.parent]
    is_highest = nodes.head != above
    governor[nodes.head[is_highest]] = above[is_highest]
    return governor
