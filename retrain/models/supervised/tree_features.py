"""What the classifier sees of a link's effect on the rules, and of its place in the tree.

The *other* links are those of the pair that have a posterior of at least 0.5.
"""

import numpy as np

from retrain.base.arrays.ragged import Array, Ragged, row
from retrain.base.compiled.decorators import filler, inline, step
from retrain.base.compiled.intrinsics import widen
from retrain.core.ghkm import Frontier, find_frontier, new_frontier
from retrain.data.cells import source_of, target_of
from retrain.data.matrix import Matrices
from retrain.data.shard import Shard
from retrain.data.tokens import is_open, symbol_of
from retrain.data.trees import Layout, lay_out, leaves_after, new_layout

TREE_FEATURES = ["frontier nodes made", "frontier nodes broken"]
TREE_FEATURES += [f"leaves of the lowest node over the partners of word {offset:+}" for offset in (-1, 0, 1)]
TREE_FEATURES += [
    "leaves before it in its phrase",
    "leaves after it",
    "words of the phrase's span before it",
    "words after it",
]
TREE_FEATURES += ["tag of its word's other partner", "tag of the leaf before", "tag of the leaf after"]
_NONE = -99


@inline
def _size(layout: Layout, node: int) -> int:
    return int(leaves_after(layout, node) - layout.leaves_before[node])


@inline
def _cover(layout: Layout, leaf: int, others: Array, word: int) -> int:
    """Return the size of the lowest node over a leaf and over the partners of a word."""
    node, size = widen(layout.leaf_position[leaf]), 0
    for cell in others:
        if source_of(cell) == word:
            while not layout.leaves_before[node] <= target_of(cell) < leaves_after(layout, node):
                node = widen(layout.parent[node])
            size = _size(layout, node)
    return size


@inline
def _tag(tree: Array, layout: Layout, ranks: Array, leaf: int) -> int:
    is_leaf = 0 <= leaf < layout.leaves_before[len(tree)]
    return int(ranks[symbol_of(tree[layout.leaf_position[leaf] - 1])]) if is_leaf else _NONE


@step
def _describe_place(
    tree: Array, layout: Layout, without: Frontier, others: Array, cell: int, ranks: Array, out: Array
) -> None:
    i, j = source_of(cell), target_of(cell)
    for offset in range(3):
        out[offset] = _cover(layout, j, others, i + offset - 1)
    phrase = widen(layout.leaf_position[j])
    while phrase > 0 and _size(layout, phrase) == 1:
        phrase = widen(layout.parent[phrase])
    out[3], out[4] = j - layout.leaves_before[phrase], leaves_after(layout, phrase) - 1 - j
    has_span = without.links[phrase] > 0
    out[5] = i - without.low[phrase] if has_span else _NONE
    out[6] = without.high[phrase] - 1 - i if has_span else _NONE
    partner = _NONE
    for other in others:
        partner = (
            target_of(other) if source_of(other) == i and abs(target_of(other) - j) < abs(partner - j) else partner
        )
    out[7], out[8], out[9] = (
        _tag(tree, layout, ranks, partner),
        _tag(tree, layout, ranks, j - 1),
        _tag(tree, layout, ranks, j + 1),
    )


@filler
def _describe(
    trees: Ragged,
    lengths: Array,
    cells: Matrices,
    ranks: Array,
    scratch: tuple[Layout, Frontier, Frontier, Array],
    features: Array,
) -> None:
    layout, usual, changed, links = scratch
    for pair in range(len(lengths)):
        tree, first, end, count = row(trees, pair), cells.start[pair], cells.start[pair + 1], 0
        if first == end:
            continue
        for index in range(first, end):
            links[count] = cells.cells[index]
            count += cells.p[index] >= 0.5
        lay_out(tree, layout)
        find_frontier(tree, layout, links[:count], lengths[pair], usual)
        for index in range(first, end):
            # The cell goes to the end of the links, so that the others are those before it.
            cell, others = cells.cells[index], count - (cells.p[index] >= 0.5)
            for at in range(others):
                links[at] = links[others] if links[at] == cell else links[at]
            links[others] = cell
            find_frontier(tree, layout, links[: others + (others == count)], lengths[pair], changed)
            linked, without = (changed, usual) if others == count else (usual, changed)
            for node in range(len(tree)):
                if is_open(tree[node]):
                    features[index, 0] += linked.cut[node] and not without.cut[node]
                    features[index, 1] += without.cut[node] and not linked.cut[node]
            _describe_place(tree, layout, without, links[:others], cell, ranks, features[index, 2:])


def tree_features(shard: Shard, cells: Matrices, tag_rank: Array) -> Array:
    """Return a row for each cell, by the first tree of its pair. Without trees it is all zeros."""
    features = np.zeros((len(cells.cells), len(TREE_FEATURES)), np.float32)
    if shard.parses.trees.rows:
        trees = shard.parses.trees.take(np.minimum(shard.parses.start[:-1], shard.parses.trees.rows - 1))
        layout, links = new_layout(trees), np.zeros(np.diff(cells.start).max() + 1, np.int32)
        scratch = layout, new_frontier(layout, shard.source), new_frontier(layout, shard.source), links
        _describe(trees, shard.source.lengths(), cells, tag_rank, scratch, features)
    return features
