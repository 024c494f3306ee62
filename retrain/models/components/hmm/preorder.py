"""Putting a tree's leaves into the order of the source's language, so that the HMM's jumps get short.

The model is the chance that two sibling nodes change places, given their labels and their parent's,
refined by their first words where those were seen often enough.
"""

from typing import Any, NamedTuple

import numpy as np

from retrain.base.arrays.fingerprints import SEED, mix
from retrain.base.arrays.ragged import Array, Ragged, row
from retrain.base.arrays.sparse_counts import Lookup, SparseCounts, count_of, sum_by_key
from retrain.base.compiled.decorators import accessor, inline, kernel
from retrain.data.cells import source_of, target_of
from retrain.data.matrix import Matrices
from retrain.data.tokens import CLOSE, is_open
from retrain.data.trees import Layout, lay_out, leaves_after, new_layout
from retrain.models.components.hmm.settings import HmmConstants

_LABELS, _LEXICAL = range(2)
_RAREST = 2.5
"""A context with less evidence would mostly repeat what the pair's own links said."""


class _Siblings(NamedTuple):
    """Pairs of sibling nodes, by token position in all the trees."""

    first: Array
    second: Array
    contexts: Array
    """By [pair, _LABELS or _LEXICAL]: the fingerprint of the labels, and of the labels and words."""


@accessor
def _outcome(context: Any, swapped: Any) -> Any:
    """The key of a context's count of swaps, or of kept orders. The two keys are neighbours."""
    return context & ~1 | swapped


@inline
def _first_word(tree: Array, layout: Layout, node: int) -> int:
    return tree[layout.leaf_position[layout.leaves_before[node]]]


@kernel
def _list_siblings(trees: Ragged, layout: Layout, widest: int) -> tuple[_Siblings, Array, Array]:
    """Also return, by token position, where each node's leaves start and end among those of all the trees."""
    room = widest * len(trees.values) // 2
    found = _Siblings(np.empty(room, np.int64), np.empty(room, np.int64), np.empty((room, 2), np.int64))
    low = np.zeros(len(trees.values), np.int64)
    high = np.zeros(len(trees.values), np.int64)
    count = leaves = 0
    for index in range(len(trees.start) - 1):
        tree = row(trees, index)
        base = trees.start[index]
        lay_out(tree, layout)
        for first in range(1, len(tree)):
            if not is_open(tree[first]):
                continue
            low[base + first], high[base + first] = (
                leaves + layout.leaves_before[first],
                leaves + leaves_after(layout, first),
            )
            second = layout.close[first] + 1
            last = count + widest
            while tree[second] != CLOSE and count < last:
                labels = mix(mix(mix(SEED, tree[layout.parent[first]]), tree[first]), tree[second])
                # A word of its own says most; otherwise the second phrase's first word, often a preposition.
                is_tag = layout.close[first] == first + 2
                word = _first_word(tree, layout, first if is_tag and layout.close[second] > second + 2 else second)
                found.first[count] = base + first
                found.second[count] = base + second
                found.contexts[count, _LABELS], found.contexts[count, _LEXICAL] = labels, mix(labels, word)
                count += 1
                second = layout.close[second] + 1
        leaves += layout.leaves_before[len(tree)]
    return _Siblings(found.first[:count], found.second[:count], found.contexts[:count]), low, high


def count_swaps(trees: Ragged, leaf_start: Array, matrices: Matrices, constants: HmmConstants) -> SparseCounts:
    """How often siblings kept their order in each context, and under the next key how often they swapped."""
    siblings, low, high = _list_siblings(trees, new_layout(trees), constants.widest)
    leaf = np.repeat(leaf_start[:-1], np.diff(matrices.start)) + target_of(matrices.cells)

    def under_nodes(values: Array) -> Array:
        before = np.concatenate([[0], np.cumsum(np.bincount(leaf, values, leaf_start[-1]))])
        return before[high] - before[low]

    confident = matrices.p**2
    mass = under_nodes(confident)
    centre = under_nodes(confident * source_of(matrices.cells)) / np.maximum(mass, 1e-6)
    weight = np.minimum(mass[siblings.first], 1) * np.minimum(mass[siblings.second], 1)
    swapped = centre[siblings.first] > centre[siblings.second] + 1e-3
    return sum_by_key((_outcome(siblings.contexts, swapped[:, None])).ravel(), np.repeat(weight, 2))


def frequent_contexts(swaps: SparseCounts) -> SparseCounts:
    context = np.unique(_outcome(swaps.keys, False), return_inverse=True)[1]
    keep = np.bincount(context, swaps.counts)[context] >= _RAREST
    return SparseCounts(swaps.keys[keep], swaps.counts[keep])


def preorder(trees: Ragged, swaps: Lookup, constants: HmmConstants) -> Array:
    """The leaves of all the trees in their new order, as positions in the old."""
    layout = new_layout(trees)
    siblings = _list_siblings(trees, layout, constants.widest)[0]
    return _reorder(trees, layout, _expected_moves(siblings, swaps, len(trees.values), constants))


@kernel
def _expected_moves(siblings: _Siblings, swaps: Lookup, tokens: int, constants: HmmConstants) -> Array:
    """By token position: how many places a node is expected to move among its siblings."""
    moves = np.zeros(tokens)
    for index in range(len(siblings.first)):
        p = constants.swap_prior
        for context in siblings.contexts[index]:
            kept = count_of(swaps, _outcome(context, False))
            swapped = count_of(swaps, _outcome(context, True))
            p = (swapped + constants.swap_backoff * p) / (kept + swapped + constants.swap_backoff)
        moves[siblings.first[index]] += p
        moves[siblings.second[index]] -= p
    return moves


@kernel
def _reorder(trees: Ragged, layout: Layout, moves: Array) -> Array:
    order = np.empty(len(trees.values) // 3, np.int64)
    start = np.zeros(len(layout.close), np.int64)
    children = np.zeros(len(layout.close), np.int64)
    leaves = 0
    for index in range(len(trees.start) - 1):
        tree = row(trees, index)
        move = moves[trees.start[index] :]
        lay_out(tree, layout)
        start[0] = leaves
        for node in range(len(tree)):
            if not is_open(tree[node]):
                continue
            if layout.close[node] == node + 2:
                order[start[node]] = leaves + layout.leaves_before[node]
                continue
            count = 0
            child = node + 1
            while tree[child] != CLOSE:
                children[count], start[child] = child, start[node]
                count = count + 1
                child = layout.close[child] + 1
            for first in range(count):
                for second in range(first + 1, count):
                    early = children[first]
                    late = children[second]
                    if first + move[early] > second + move[late]:
                        early, late = late, early
                    start[late] += leaves_after(layout, early) - layout.leaves_before[early]
        leaves += layout.leaves_before[len(tree)]
    return order[:leaves]
