"""Forests packed from the minimal derivations of many alignments of one matrix.

Derivations share an item wherever they give a node the same span, so a forest holds every way of
recombining them: far more derivations than there were alignments. A set of alignments is a bit mask.
"""

from typing import NamedTuple

import numpy as np

from retrain.base.arrays.fingerprints import SEED, mix
from retrain.base.arrays.key_order import number_distinct
from retrain.base.arrays.ragged import Array, Ragged, owners, row
from retrain.base.compiled.decorators import filler, inline, step
from retrain.base.compiled.intrinsics import count_bits
from retrain.core.forests import (
    NONE,
    PARTIAL,
    RULE,
    Anchors,
    ForestBuffer,
    Forests,
    add_edge,
    add_item,
    add_link,
    fill_forests,
    finish_forest,
    has_room,
    is_over_limit,
)
from retrain.core.ghkm import Frontier, find_frontier, new_frontier
from retrain.core.rule_uses import applications_at, rule_keys, skip_variables
from retrain.data.cells import index_source
from retrain.data.matrix import Matrices
from retrain.data.shard import Shard
from retrain.data.tokens import is_open
from retrain.data.trees import Layout, lay_out, new_layout


class Sampling(NamedTuple):
    thresholds: Array
    """Each gives one alignment: the cells that reach it."""
    samples: int
    """How many more alignments are drawn, each cell by its own probability. At most 62 in all."""
    seed: int


class Sampled(NamedTuple):
    forests: Forests
    anchors: Anchors
    log_share: Array
    """By edge: of the alignments that have its head, the share that have the edge too."""


class _Cuts(NamedTuple):
    """Scratch space for the pair being built. Equal alignments are worked on once, as one."""

    low: Array
    high: Array
    """By node and alignment. 0 where the alignment does not cut the node."""
    item: Array
    rule: Array
    """By alignment: a fingerprint of its rule at the current node."""
    members: Array
    """By alignment: the drawn alignments that it stands for."""
    order: Array
    tails: Array
    drawn: Array
    """By cell: the alignments that have it."""
    links: Array
    first_cell: Array
    """By source position."""
    gap_end: Array
    """By source position: the end of the variable that starts there, or 0."""


def sample_forests(shard: Shard, matrices: Matrices, sampling: Sampling) -> Sampled:
    pair = owners(shard.parses.start)
    trees = shard.parses.trees
    sources = shard.source.take(pair)
    matrices = matrices.take(pair)
    layout = new_layout(trees)
    frontier = new_frontier(layout, sources)
    nodes = len(layout.close)
    alignments = len(sampling.thresholds) + sampling.samples
    cells = np.diff(matrices.start).max(initial=0)
    cuts = _Cuts(
        np.zeros((nodes, alignments), np.int32),
        np.zeros((nodes, alignments), np.int32),
        np.zeros((nodes, alignments), np.int32),
        np.zeros(alignments, np.int64),
        np.zeros(alignments, np.int64),
        np.zeros(alignments, np.int64),
        np.zeros(nodes, np.int32),
        np.zeros(cells, np.int64),
        np.zeros(cells, np.int32),
        *np.zeros((2, len(frontier.links_before)), np.int64),
    )
    forests, anchors = fill_forests(
        trees.rows, lambda sink, first: _fill(sink, first, trees, sources, matrices, sampling, layout, frontier, cuts)
    )
    # So far the RULE column holds the number of alignments that have each rule.
    tops = np.flatnonzero(forests.edges[:, RULE] != NONE)
    head = forests.heads()
    votes = np.maximum(forests.edges[:, RULE], 1)
    log_share = np.log(votes / np.bincount(head, votes)[head])
    uses = applications_at(tops, forests, anchors.items, shard)
    keys, forests.edges[tops, RULE] = number_distinct(rule_keys(uses, shard))
    return Sampled(forests._replace(keys=keys), anchors, log_share)


@inline
def _draw(cell: int, p: float, sampling: Sampling, key: int, order: Array) -> int:
    """The alignments that have a cell. Their number is not left to chance, only which they are."""
    mask = 0
    fixed = len(sampling.thresholds)
    bits = mix(key, cell)
    for number in range(fixed):
        mask |= (p >= sampling.thresholds[number]) << number
    drawn = int(p * sampling.samples + (bits & 0xFFFF) / 0x10000)
    if drawn >= sampling.samples:
        return mask | ((1 << sampling.samples) - 1) << fixed
    for number in range(sampling.samples if drawn else 0):
        order[number] = fixed + number
    for number in range(drawn):
        bits = mix(bits, number)
        chosen = number + ((bits & 0xFFFF) * (sampling.samples - number) >> 16)
        mask |= 1 << order[chosen]
        order[chosen] = order[number]
    return mask


@step
def _group(drawn: Array, members: Array) -> int:
    """Fill `members` in the order of their first alignments, and return how many groups there are."""
    count = 0
    left = (1 << len(members)) - 1
    while left:
        first = left & -left
        same = left
        for mask in drawn:
            same &= mask if mask & first else ~mask
        members[count] = same
        count = count + 1
        left = left & ~same
    return count


@inline
def _item(sink: ForestBuffer, tree: int, cuts: _Cuts, node: int, number: int) -> int:
    """The item that an alignment gives a node. All alignments with that span get it at once."""
    if cuts.item[node, number] == NONE:
        low = cuts.low[node, number]
        high = cuts.high[node, number]
        item = add_item(sink, tree, node, 0, low, high)
        for other in range(len(cuts.rule)):
            if cuts.low[node, other] == low and cuts.high[node, other] == high:
                cuts.item[node, other] = item
    return cuts.item[node, number]


@step
def _find_tails(sink: ForestBuffer, tree: int, close: Array, cuts: _Cuts, node: int, number: int) -> int:
    """List the nodes of the variables in an alignment's rule, note its fingerprint, and return their number."""
    key = mix(SEED, _item(sink, tree, cuts, node, number))
    count = 0
    position = node + 1
    while position < close[node]:
        if cuts.high[position, number] > 0:
            key = mix(key, _item(sink, tree, cuts, position, number))
            cuts.tails[count] = position
            count += 1
            position = close[position]
        position += 1
    cuts.rule[number] = key | 1
    return count


@step
def _add_rule(sink: ForestBuffer, tree: int, close: Array, cells: Array, cuts: _Cuts, node: int, number: int) -> None:
    """Add an alignment's minimal rule at a node, on behalf of all the alignments that have the same."""
    count = _find_tails(sink, tree, close, cuts, node, number)
    mask = 0
    for other in range(len(cuts.rule) - 1, number - 1, -1):
        if cuts.rule[other] == cuts.rule[number]:
            mask = mask | cuts.members[other]
            cuts.rule[other] = 0
    head = cuts.item[node, number]
    votes = count_bits(mask)
    low = cuts.low[node, number]
    high = cuts.high[node, number]
    for tail in cuts.tails[:count]:
        cuts.gap_end[cuts.low[tail, number]] = cuts.high[tail, number]
    i = skip_variables(cuts.gap_end, low, high)
    while i < high:
        for index in range(cuts.first_cell[i], cuts.first_cell[i + 1]):
            if cuts.drawn[index] & mask:
                add_link(sink, cells[index], count_bits(cuts.drawn[index] & mask) / votes)
        i = skip_variables(cuts.gap_end, i + 1, high)
    while count > 2:
        rest = add_item(sink, tree, node, PARTIAL, low, high)
        add_edge(sink, head, rest, cuts.item[cuts.tails[count - 1], number], votes)
        head = rest
        votes = NONE
        count = count - 1
    left = cuts.item[cuts.tails[0], number] if count > 0 else NONE
    add_edge(sink, head, left, cuts.item[cuts.tails[1], number] if count > 1 else NONE, votes)


@step
def _cut_alignments(tree: Array, length: int, cells: Array, layout: Layout, frontier: Frontier, cuts: _Cuts) -> None:
    cuts.high[: len(tree)] = 0
    cuts.item[: len(tree)] = NONE
    for number in range(len(cuts.rule)):
        count = 0
        for index, cell in enumerate(cells):
            cuts.links[count] = cell
            count += cuts.drawn[index] & cuts.members[number] != 0
        find_frontier(tree, layout, cuts.links[:count], length, frontier)
        for node in range(len(tree)):
            if frontier.cut[node]:
                cuts.low[node, number], cuts.high[node, number] = frontier.low[node], frontier.high[node]


@step
def _add_rules(sink: ForestBuffer, tree: int, tokens: Array, close: Array, cells: Array, cuts: _Cuts) -> None:
    for node, token in enumerate(tokens):
        for number in range(len(cuts.rule) * is_open(token)):
            cuts.rule[number] = 0
            if cuts.high[node, number] > 0 and not is_over_limit(sink, tree):
                _find_tails(sink, tree, close, cuts, node, number)
        for number in range(len(cuts.rule) * is_open(token)):
            if cuts.rule[number] != 0 and not is_over_limit(sink, tree):
                _add_rule(sink, tree, close, cells, cuts, node, number)


@filler
def _fill(
    sink: ForestBuffer,
    first: int,
    trees: Ragged,
    sources: Ragged,
    matrices: Matrices,
    sampling: Sampling,
    layout: Layout,
    frontier: Frontier,
    cuts: _Cuts,
) -> int:
    for tree in range(first, len(trees.start) - 1):
        if not has_room(sink):
            return tree
        tokens = row(trees, tree)
        length = len(row(sources, tree))
        cells = matrices.cells[matrices.start[tree] : matrices.start[tree + 1]]
        # Draws depend on the seed and the pair alone, never on the worker or the pair's place.
        key = mix(mix(mix(SEED, sampling.seed), length), len(tokens))
        for index, cell in enumerate(cells):
            cuts.drawn[index] = _draw(cell, matrices.p[matrices.start[tree] + index], sampling, key, cuts.order)
        lay_out(tokens, layout)
        rules = cuts.rule[: _group(cuts.drawn[: len(cells)], cuts.members)]
        distinct = _Cuts(cuts.low, cuts.high, cuts.item, rules, *cuts[4:])
        index_source(cells, length, cuts.first_cell)
        _cut_alignments(tokens, length, cells, layout, frontier, distinct)
        _add_rules(sink, tree, tokens, layout.close, cells, distinct)
        finish_forest(sink, tree, is_over_limit(sink, tree))
    return len(trees.start) - 1
