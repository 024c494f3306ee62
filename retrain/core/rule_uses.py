"""The rules of sampled forests. Each is cut from its own pair, so its items tell all about it."""

from typing import NamedTuple

import numpy as np

from retrain.base.arrays.fingerprints import SEED, mix_all
from retrain.base.arrays.key_order import stable_order
from retrain.base.arrays.ragged import Array, Ragged, owners, row
from retrain.base.compiled.decorators import filler, inline
from retrain.core.forests import (
    HEAD,
    LEFT,
    NODE,
    NONE,
    PARTIAL,
    RIGHT,
    RULE,
    SOURCE_END,
    SOURCE_START,
    STATE,
    Anchors,
    Forests,
)
from retrain.core.ghkm import Cut, Frontier, cut_rule, new_cut, new_frontier
from retrain.data.shard import Shard
from retrain.data.tokens import symbol_of
from retrain.data.trees import Layout, lay_out, new_layout


class Applications(NamedTuple):
    """Uses of rules."""

    tree: Array
    pair: Array
    members: Ragged
    """The head, and then the variables, as rows of `items`."""
    items: Array


def applications_at(edges: Array, forests: Forests, items: Array, shard: Shard) -> Applications:
    """Those whose top edges these are. Their users are quickest if the edges ascend."""
    tree = np.searchsorted(forests.edge_start, edges, "right") - 1
    members = Ragged(np.zeros(len(edges) + 1, np.int64), np.empty(3 * len(forests.edges), np.int64))
    _list_members(forests.edges, items, edges, forests.item_start[tree], members)
    return Applications(tree, owners(shard.parses.start)[tree], members, items)


def example_edges(forests: Forests) -> Array:
    """By rule: one top edge that carries it."""
    edges = np.zeros(len(forests.keys) + 1, np.int64)
    edges[forests.edges[:, RULE]] = np.arange(len(forests.edges))
    return edges[:-1]


@filler
def _list_members(edges: Array, items: Array, tops: Array, first_items: Array, members: Ragged) -> None:
    """A top edge's partial edges follow it directly."""
    size = 0
    for number, edge in enumerate(tops):
        first = first_items[number]
        members.values[size] = first + edges[edge, HEAD]
        size = size + 1
        while edges[edge, LEFT] != NONE and items[first + edges[edge, LEFT], STATE] == PARTIAL:
            members.values[size] = first + edges[edge, RIGHT]
            size = size + 1
            edge = edge + 1
        for tail in (edges[edge, RIGHT], edges[edge, LEFT]):
            if tail != NONE:
                members.values[size] = first + tail
                size = size + 1
        members.start[number + 1] = size


def root_labels(uses: Applications, shard: Shard) -> Array:
    trees = shard.parses.trees
    heads = uses.members.values[uses.members.start[:-1]]
    return symbol_of(trees.values[trees.start[uses.tree] + uses.items[heads, NODE]])


def rule_keys(uses: Applications, shard: Shard) -> Array:
    """The fingerprint of each rule's tokens."""
    return _rules_of(uses, shard, np.empty(0, np.int32))[0]


def rule_tokens(uses: Applications, shard: Shard) -> Ragged:
    start = _rules_of(uses, shard, np.empty(0, np.int32))[1].start
    return _rules_of(uses, shard, np.empty(start[-1], np.int32))[1]


def tokens_of_rules(forests: Forests, anchors: Anchors, shard: Shard, rules: Array | None = None) -> Ragged:
    """Of the forests' rules, or of only these. Spelling them again is cheaper than storing them."""
    edges = example_edges(forests)[slice(None) if rules is None else rules]
    order = stable_order(edges)
    return rule_tokens(applications_at(edges[order], forests, anchors.items, shard), shard).take(stable_order(order))


def _rules_of(uses: Applications, shard: Shard, room: Array) -> tuple[Array, Ragged]:
    """Without `room`, the tokens are only counted."""
    layout = new_layout(shard.parses.trees)
    frontier = new_frontier(layout, shard.source)
    keys = np.empty(len(uses.tree), np.int64)
    tokens = Ragged(np.zeros(len(uses.tree) + 1, np.int64), room)
    _fill_rules(uses, shard.parses.trees, shard.source, layout, frontier, new_cut(layout, frontier), keys, tokens)
    return keys, tokens


@filler
def _fill_rules(
    uses: Applications,
    trees: Ragged,
    sources: Ragged,
    layout: Layout,
    frontier: Frontier,
    cut: Cut,
    keys: Array,
    rules: Ragged,
) -> None:
    items = uses.items
    for number, tree in enumerate(uses.tree):
        tokens = row(trees, tree)
        members = row(uses.members, number)
        if number == 0 or tree != uses.tree[number - 1]:
            lay_out(tokens, layout)
        for item in members:
            node = items[item, NODE]
            frontier.cut[node], frontier.low[node], frontier.high[node] = (
                True,
                items[item, SOURCE_START],
                items[item, SOURCE_END],
            )
        size = cut_rule(tokens, row(sources, uses.pair[number]), layout, frontier, items[members[0], NODE], cut)[0]
        for item in members:
            frontier.cut[items[item, NODE]] = False
        keys[number], rules.start[number + 1] = mix_all(SEED, cut.tokens[:size]), rules.start[number] + size
        for offset in range(size if len(rules.values) else 0):
            rules.values[rules.start[number] + offset] = cut.tokens[offset]


@inline
def skip_variables(gap_end: Array, position: int, end: int) -> int:
    """Return the first of a rule's own words from `position` on, or `end` if it has no more.

    `gap_end` has, by source position, the end of the variable that starts there, or 0. It is cleared on the way.
    """
    while position < end and gap_end[position]:
        following = gap_end[position]
        gap_end[position] = 0
        position = following
    return position
