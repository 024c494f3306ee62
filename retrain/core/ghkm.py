"""GHKM (Galley et al. 2004): a tree, a source sentence and their links give minimal rules.

The frontier is the set of nodes at which the links let the tree be cut. A minimal rule reaches from one such node down
to the next ones, which become its variables.
"""

from typing import NamedTuple

import numpy as np

from retrain.base.arrays.fingerprints import fingerprints
from retrain.base.arrays.ragged import Array, Ragged, owners, row
from retrain.base.compiled.decorators import kernel, step
from retrain.core.rules import ONLY_STATE, CountedRules, Rules, call_token
from retrain.data.cells import source_of, target_of, to_cell
from retrain.data.matrix import Matrices
from retrain.data.shard import Alignments, Shard
from retrain.data.tokens import CLOSE, VARIABLE, WORD, is_open, is_word, symbol_of, to_token
from retrain.data.trees import Layout, lay_out, new_layout


class Frontier(NamedTuple):
    """By token position, except for the last field."""

    cut: Array
    """Whether the node is on the frontier."""
    low: Array
    high: Array
    """The node's source span is [low, high): the closure of its links, and for the root the whole source."""
    links: Array
    """How many links the node's leaves have."""
    links_before: Array
    """By source position: how many links earlier words have."""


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
        i = source_of(cell)
        leaf = layout.leaf_position[target_of(cell)]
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


class Cut(NamedTuple):
    """One rule as `cut_rule` leaves it, and scratch space."""

    tokens: Array
    variables: Array
    """The node of each variable, in the order of the fragment."""
    leaf_rank: Array
    """By leaf, for the rule's own leaves: how many of them come before it."""
    variable_at: Array
    """By source position: 1 + the variable that starts there. Between rules it is 0."""
    own_words: Array
    """The source positions of the rule's own words."""


def new_cut(layout: Layout, frontier: Frontier) -> Cut:
    size = len(layout.close) + len(frontier.links_before)
    return Cut(*(np.zeros(size, np.int32) for _ in Cut._fields))


@step
def cut_rule(tree: Array, words: Array, layout: Layout, frontier: Frontier, root: int, cut: Cut) -> tuple[int, int]:
    """Write the minimal rule at a frontier node. Return how many tokens and own words it has."""
    low = frontier.low[root]
    high = frontier.high[root]
    size = variables = leaves = own = 0
    position = root
    while position <= layout.close[root]:
        token = tree[position]
        if position > root and frontier.cut[position]:
            token = to_token(symbol_of(token), VARIABLE)
            cut.variables[variables] = position
            cut.variable_at[frontier.low[position]] = variables + 1
            variables += 1
            position = layout.close[position]
        elif is_word(token):
            cut.leaf_rank[layout.leaves_before[position]] = leaves
            leaves += 1
        cut.tokens[size] = token
        size += 1
        position += 1
    cut.tokens[size] = ONLY_STATE
    size += 1
    while low < high:
        variable = cut.variable_at[low] - 1
        cut.variable_at[low] = 0
        if variable >= 0:
            cut.tokens[size] = call_token(0, variable)
            low = frontier.high[cut.variables[variable]]
        else:
            cut.tokens[size] = to_token(words[low], WORD)
            cut.own_words[own] = low
            own += 1
            low += 1
        size += 1
    return size, own


def minimal_rules(shard: Shard, alignments: Alignments) -> CountedRules:
    """The rules of every tree under every alignment of its pair, one entry per occurrence, in pre-order."""
    pair_of_tree = owners(shard.parses.start)
    repeats = np.diff(alignments.start)[pair_of_tree]
    tree = np.repeat(np.arange(len(pair_of_tree)), repeats)
    pair = pair_of_tree[tree]
    matrix = alignments.start[pair] + np.arange(len(tree)) - np.searchsorted(tree, tree)
    trees = shard.parses.trees.take(tree)
    words = shard.source.take(pair)
    layout = new_layout(trees)
    frontier = new_frontier(layout, words)
    links = alignments.matrices.take(matrix)
    tokens, cells, origin = _cut_all(trees, words, links, layout, frontier, new_cut(layout, frontier))
    weight = shard.parses.weight[tree] * alignments.weight[matrix]
    return CountedRules(Rules(fingerprints(tokens), tokens, cells), weight[origin])


@kernel
def _cut_all(
    trees: Ragged, sources: Ragged, links: Matrices, layout: Layout, frontier: Frontier, cut: Cut
) -> tuple[Ragged, Ragged, Array]:
    most = len(trees.values) // 2 + 1
    token_start = np.zeros(most, np.int64)
    link_start = np.zeros(most, np.int64)
    tokens = np.empty(3 * len(trees.values) + len(sources.values), np.int32)
    rule_links = np.empty(len(links.cells), np.int32)
    origin = np.empty(most, np.int64)
    rules = token_count = link_count = 0
    for index in range(len(trees.start) - 1):
        tree = row(trees, index)
        words = row(sources, index)
        cells = links.cells[links.start[index] : links.start[index + 1]]
        lay_out(tree, layout)
        find_frontier(tree, layout, cells, len(words), frontier)
        for node in range(len(tree)):
            if not frontier.cut[node]:
                continue
            size, own = cut_rule(tree, words, layout, frontier, node, cut)
            for token in cut.tokens[:size]:
                tokens[token_count] = token
                token_count += 1
            for rank in range(own):
                i = cut.own_words[rank]
                for cell in cells[frontier.links_before[i] : frontier.links_before[i + 1]]:
                    rule_links[link_count] = to_cell(rank, cut.leaf_rank[target_of(cell)])
                    link_count += 1
            origin[rules] = index
            rules += 1
            token_start[rules] = token_count
            link_start[rules] = link_count
    end = rules + 1
    return (Ragged(token_start[:end], tokens[:token_count]), Ragged(link_start[:end], rule_links), origin[:rules])
