"""Bilingual CKY, second half: build edges top-down, so that only what the goal reaches is ever built."""

from typing import NamedTuple

import numpy as np

from retrain.base import limits
from retrain.base.arrays.ragged import Array, Ragged, owners, row
from retrain.base.compiled.decorators import inline, kernel, step
from retrain.core import bitsets
from retrain.core.chart import (
    SLOTS,
    STEPS,
    Chart,
    Rows,
    called_slot,
    find_slot,
    match_from,
    new_chart,
    recognise,
    spans_of,
)
from retrain.core.forests import (
    ITEMS,
    NONE,
    PARTIAL,
    SOURCE_END,
    SOURCE_START,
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
    number_rules,
)
from retrain.core.index import RuleIndex
from retrain.core.rules import called_variable
from retrain.data.cells import source_of, target_of, to_cell
from retrain.data.shard import Shard
from retrain.data.tokens import CLOSE, is_variable, is_word
from retrain.data.trees import Layout, lay_out, new_layout


class Agenda(NamedTuple):
    """The live items of the pair being built, and scratch space."""

    first_item: Array
    """By slot, the head of a list of its live items."""
    next_item: Array
    heads: Array
    tails: Array
    """By source position: the items whose prefixes end there, at this variable and at the one before."""
    own_leaves: Array


def build_forests(shard: Shard, index: RuleIndex, start_state: int = 0) -> tuple[Forests, Anchors]:
    """Every derivation of each tree and its string. Links play no part."""
    trees = shard.parses.trees
    sources = shard.source.take(owners(shard.parses.start))
    layout = new_layout(trees)
    chart, memory = new_chart(layout, index, sources.values.max(initial=0) + 1)
    positions = sources.lengths().max(initial=0) + 1
    agenda = Agenda(
        np.empty(len(chart.slots), np.int32),
        np.empty(2 * limits.CHART_EDGES, np.int32),
        np.empty(positions, np.int32),
        np.empty(positions, np.int32),
        np.empty(len(layout.close), np.int32),
    )
    forests, anchors = fill_forests(
        trees.rows,
        lambda sink, first: _fill(sink, first, trees, sources, index, start_state, layout, chart, memory, agenda),
    )
    return number_rules(forests, index.rules.keys), anchors


@inline
def _live_item(
    sink: ForestBuffer, tree: int, chart: Chart, agenda: Agenda, slot: int, node: int, low: int, high: int
) -> int:
    item = agenda.first_item[slot]
    base = sink.ends[tree, ITEMS]
    while item >= 0 and (sink.items[base + item, SOURCE_START] != low or sink.items[base + item, SOURCE_END] != high):
        item = agenda.next_item[item]
        chart.counters[STEPS] += 1
    if item < 0:
        item = add_item(sink, tree, node, chart.slots[slot].state, low, high)
        agenda.next_item[item] = agenda.first_item[slot]
        agenda.first_item[slot] = item
    return item


@inline
def _tail(
    sink: ForestBuffer, tree: int, chart: Chart, agenda: Agenda, token: int, bindings: int, low: int, high: int
) -> int:
    node = chart.pool[bindings + called_variable(token)]
    return _live_item(sink, tree, chart, agenda, called_slot(chart, token, bindings), node, low, high)


@inline
def _link_words(sink: ForestBuffer, links: Array, own_leaves: Array, rank: int, count: int, position: int) -> None:
    """Anchor the links of `count` consecutive words of a rule, the first of which has this rank."""
    for cell in links:
        if rank <= source_of(cell) < rank + count:
            add_link(sink, to_cell(position + source_of(cell) - rank, own_leaves[target_of(cell)]), 1.0)


@inline
def _list_own_leaves(fragment: Array, layout: Layout, node: int, own_leaves: Array) -> None:
    count = 0
    for token in fragment:
        if is_word(token):
            own_leaves[count] = layout.leaves_before[node]
            count += 1
        node = layout.close[node] + 1 if is_variable(token) else node + 1


@inline
def _last_call(right: Array, before: int) -> int:
    before -= 1
    while before >= 0 and is_word(right[before]):
        before -= 1
    return before


@step
def _apply_rule(
    sink: ForestBuffer,
    tree: int,
    chart: Chart,
    agenda: Agenda,
    sets: Array,
    rows: Rows,
    rule: int,
    right: Array,
    links: Array,
    bindings: int,
    node: int,
    head: int,
) -> None:
    """Add every way in which a matched rule derives the item `head`, peeling variables off from the right."""
    low = sink.items[sink.ends[tree, ITEMS] + head, SOURCE_START]
    high = sink.items[sink.ends[tree, ITEMS] + head, SOURCE_END]
    own = agenda.own_leaves
    rank = 0
    stop = len(right)
    for token in right:
        rank += is_word(token)
    call = _last_call(right, stop)
    if call < 0:
        _link_words(sink, links, own, 0, rank, low)
        add_edge(sink, head, NONE, NONE, rule)
        return
    heads = agenda.heads
    tails = agenda.tails
    heads[low : high + 1] = NONE
    heads[high] = head
    while True:
        before = _last_call(right, call)
        is_last = before < 0 or _last_call(right, before) < 0
        spans = spans_of(rows, called_slot(chart, right[call], bindings))
        after = stop - call - 1
        rank -= after
        tails[low : high + 1] = NONE
        for end in range(low, high + 1):
            split = bitsets.next_member(sets, rows.prefix + call, low) if heads[end] != NONE else -1
            while 0 <= split <= end - after and not is_over_limit(sink, tree):
                if bitsets.contains(sets, spans + split, end - after):
                    last = _tail(sink, tree, chart, agenda, right[call], bindings, split, end - after)
                    _link_words(sink, links, own, rank, after, end - after)
                    if not is_last:
                        if tails[split] == NONE:
                            tails[split] = add_item(sink, tree, node, PARTIAL, low, split)
                        add_edge(sink, heads[end], tails[split], last, rule)
                    elif before < 0:
                        _link_words(sink, links, own, 0, call, low)
                        add_edge(sink, heads[end], last, NONE, rule)
                    else:
                        gap = call - before - 1
                        first = _tail(sink, tree, chart, agenda, right[before], bindings, low + before, split - gap)
                        _link_words(sink, links, own, 0, before, low)
                        _link_words(sink, links, own, before, gap, split - gap)
                        add_edge(sink, heads[end], first, last, rule)
                split = bitsets.next_member(sets, rows.prefix + call, split + 1)
                chart.counters[STEPS] += 1
        if is_last:
            return
        heads, tails, stop, call, rule = tails, heads, call, before, NONE


@step
def _expand_slot(
    sink: ForestBuffer,
    tree: int,
    index: RuleIndex,
    layout: Layout,
    chart: Chart,
    agenda: Agenda,
    sets: Array,
    rows: Rows,
    node: int,
    slot: int,
) -> bool:
    """Add the edges into each live item of a slot. Return False if the pair is over a limit."""
    tokens = index.rules.tokens
    item = agenda.first_item[slot]
    while item >= 0:
        low = sink.items[sink.ends[tree, ITEMS] + item, SOURCE_START]
        high = sink.items[sink.ends[tree, ITEMS] + item, SOURCE_END]
        for match in range(chart.slots[slot].first_match, chart.slots[slot].end_match):
            rule = chart.matches[match].rule
            bindings = chart.matches[match].bindings
            right = chart.pool[chart.matches[match].right : chart.matches[match].right_end]
            fits = match_from(chart, sets, rows, right, bindings, low)
            while rule >= 0 and fits and bitsets.contains(sets, rows.prefix + len(right), high):
                fragment = tokens.values[tokens.start[rule] : tokens.start[rule + 1] - len(right) - 1]
                _list_own_leaves(fragment, layout, node, agenda.own_leaves)
                links = row(index.rules.links, rule)
                _apply_rule(sink, tree, chart, agenda, sets, rows, rule, right, links, bindings, node, item)
                rule = -1 if is_over_limit(sink, tree) else index.next_rule[rule]
            if is_over_limit(sink, tree) or chart.counters[STEPS] > limits.CHART_STEPS:
                return False
        item = agenda.next_item[item]
    return True


@kernel
def _fill(
    sink: ForestBuffer,
    first: int,
    trees: Ragged,
    sources: Ragged,
    index: RuleIndex,
    start_state: int,
    layout: Layout,
    chart: Chart,
    memory: Array,
    agenda: Agenda,
) -> int:
    for tree in range(first, len(trees.start) - 1):
        if not has_room(sink):
            return tree
        tokens = row(trees, tree)
        words = row(sources, tree)
        length = len(words)
        depth = index.longest + 2
        width = len(words) // 64 + 1
        sets = memory[: len(memory) // width * width].reshape((len(memory) // width, width))
        rows = Rows(length + 1, length + 1 + depth, length + 1 + 2 * depth, length + 2)
        lay_out(tokens, layout)
        fits = rows.slots < len(sets) and recognise(chart, index, sets, rows, tokens, layout.close, words)
        goal = find_slot(chart, 0, start_state) if fits else -1
        if goal >= 0 and bitsets.contains(sets, spans_of(rows, goal), length):
            agenda.first_item[: chart.counters[SLOTS]] = -1
            _live_item(sink, tree, chart, agenda, goal, 0, 0, length)
            for node in range(len(tokens)):
                if tokens[node] != CLOSE:
                    for slot in range(chart.nodes[node].end_slot - 1, chart.nodes[node].first_slot - 1, -1):
                        fits = fits and _expand_slot(sink, tree, index, layout, chart, agenda, sets, rows, node, slot)
        for word in words:
            chart.word_row[word] = 0
        finish_forest(sink, tree, not fits)
    return len(trees.start) - 1
