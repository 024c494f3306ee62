"""Bilingual CKY, first half: find bottom-up which source spans each (tree node, state) derives.

A slot is a (node, state) that derives something. Its spans are one set of ends for each start. Right sides
are matched left to right, which binarises them and needs no special case for any permutation.
"""

from typing import NamedTuple

import numpy as np

from retrain.base import limits
from retrain.base.arrays.ragged import Array
from retrain.base.compiled.decorators import inline, record, step
from retrain.core import bitsets
from retrain.core.index import FIRST_CHILD, FIRST_RULE, TOKEN, RuleIndex, find_token, first_not_below
from retrain.core.rules import called_state, called_variable, state_of
from retrain.data.tokens import CLOSE, OPEN, VARIABLE, WORD, is_word, symbol_of, to_token
from retrain.data.trees import Layout
from retrain.data.vocabulary import BLANK

_ROOM = 1 << 20
_SET_WORDS = 1 << 23

_NODE = record(np.int32, "first_slot end_slot")
"""Its slots ascend by state."""
_SLOT = record(np.int32, "state first_match end_match")
_MATCH = record(np.int32, "rule bindings right right_end")
"""A rule that derives some span. Its bindings (the node of each variable) and its right side are in the pool."""
_FRAGMENT = record(np.int32, "state trie bindings")
"""A left side that fits the current node."""
_VISIT = record(np.int32, "trie position variables bound")
"""A trie node that waits to be searched, at a position of the tree or of a right side. In a tree, so many
variables lead to it, and `bound` is the node that the last step bound to one, or -1."""
STEPS, SLOTS, MATCHES, POOL, FRAGMENTS, OVERFLOW = range(6)


class Chart(NamedTuple):
    """Scratch space for one pair at a time."""

    counters: Array
    """STEPS taken, SLOTS, MATCHES, POOL and FRAGMENTS in use, and whether any ran out (OVERFLOW)."""
    nodes: Array
    slots: Array
    matches: Array
    pool: Array
    fragments: Array
    """By ascending state."""
    stack: Array
    path: Array
    """The nodes bound, or the tokens passed, on the way to the current trie node."""
    word_row: Array
    """By symbol: the set of positions where the source has that word. Row 0 is the empty set."""


class Rows(NamedTuple):
    """Where each kind of set starts in the array of sets."""

    search: int
    """By depth in the trie: where a prefix of a right side can end, from any start."""
    prefix: int
    """By length of a prefix of one right side: where it can end, from one start."""
    slots: int
    per_slot: int


def new_chart(layout: Layout, index: RuleIndex, symbols: int) -> tuple[Chart, Array]:
    """A chart, and the memory for its sets."""
    nodes = len(layout.close)
    chart = Chart(
        np.zeros(6, np.int64),
        np.zeros(nodes, _NODE),
        np.empty(_ROOM, _SLOT),
        np.empty(_ROOM, _MATCH),
        np.empty(8 * _ROOM, np.int32),
        np.empty(_ROOM, _FRAGMENT),
        np.empty(_ROOM, _VISIT),
        np.zeros(index.longest + 1, np.int32),
        np.zeros(max(symbols, index.symbols), np.int32),
    )
    return chart, np.empty(_SET_WORDS, np.int64)


@inline
def find_slot(chart: Chart, node: int, state: int) -> int:
    for slot in range(chart.nodes[node].first_slot, chart.nodes[node].end_slot):
        if chart.slots[slot].state == state:
            return slot
    return -1


@inline
def called_slot(chart: Chart, token: int, bindings: int) -> int:
    return find_slot(chart, chart.pool[bindings + called_variable(token)], called_state(token))


@inline
def spans_of(rows: Rows, slot: int) -> int:
    """Row `spans_of + p` holds the ends of the slot's spans from p. The row before holds their starts."""
    return rows.slots + slot * rows.per_slot + 1


@inline
def _extend(chart: Chart, sets: Array, rows: Rows, origin: int, token: int, bindings: int) -> bool:
    """Move the positions in row `origin` over one token of a right side, into the next row."""
    chart.counters[STEPS] += 1
    if is_word(token):
        return bitsets.advance(sets, origin + 1, origin, chart.word_row[symbol_of(token)])
    slot = called_slot(chart, token, bindings)
    return slot >= 0 and bitsets.follow(sets, origin + 1, origin, spans_of(rows, slot))


@inline
def match_from(chart: Chart, sets: Array, rows: Rows, right: Array, bindings: int, start: int) -> bool:
    """Fill the prefix rows for one right side and start. Return whether the whole of it fits."""
    bitsets.clear(sets, rows.prefix)
    bitsets.insert(sets, rows.prefix, start)
    for length in range(len(right)):
        if not _extend(chart, sets, rows, rows.prefix + length, right[length], bindings):
            return False
    return True


@inline
def _push(stack: Array, top: int, trie: int, position: int, variables: int, bound: int) -> int:
    visit = stack[top]
    visit.trie = trie
    visit.position = position
    visit.variables = variables
    visit.bound = bound
    return top + 1


@inline
def _add_fragments(chart: Chart, index: RuleIndex, trie: int, variables: int) -> None:
    """Note a matched left side once for each state that has rules for it."""
    counters = chart.counters
    first = index.nodes[trie, FIRST_CHILD]
    last = index.nodes[trie + 1, FIRST_CHILD]
    if counters[POOL] + variables > len(chart.pool) or counters[FRAGMENTS] + last - first > _ROOM:
        counters[OVERFLOW] = 1
        return
    for variable in range(variables):
        chart.pool[counters[POOL] + variable] = chart.path[variable]
    for child in range(first, last):
        state = state_of(index.nodes[child, TOKEN])
        at = counters[FRAGMENTS]
        while at > 0 and chart.fragments[at - 1].state > state:
            chart.fragments[at] = chart.fragments[at - 1]
            at -= 1
        fragment = chart.fragments[at]
        fragment.state = state
        fragment.trie = child
        fragment.bindings = counters[POOL]
        counters[STEPS] += 1 + counters[FRAGMENTS] - at
        counters[FRAGMENTS] += 1
    counters[POOL] += variables


@inline
def _match_fragments(chart: Chart, index: RuleIndex, tree: Array, close: Array, node: int) -> None:
    """Walk the trie along the tree from a node. Each node on the way is expanded or bound to a variable."""
    chart.counters[FRAGMENTS] = 0
    top = _push(chart.stack, 0, 0, node, 0, -1)
    while top > 0:
        top -= 1
        trie = chart.stack[top].trie
        position = chart.stack[top].position
        variables = chart.stack[top].variables
        if chart.stack[top].bound >= 0:
            chart.path[variables - 1] = chart.stack[top].bound
        if position > close[node]:
            _add_fragments(chart, index, trie, variables)
            continue
        chart.counters[STEPS] += 1
        token = tree[position]
        first = index.nodes[trie, FIRST_CHILD]
        last = index.nodes[trie + 1, FIRST_CHILD]
        child = find_token(index.nodes, first, last, token)
        if child >= 0:
            top = _push(chart.stack, top, child, position + 1, variables, -1)
        if token == CLOSE:
            continue
        if index.deletes or position == node or chart.nodes[position].first_slot < chart.nodes[position].end_slot:
            for label in (symbol_of(token), BLANK):
                child = find_token(index.nodes, first, last, to_token(label, VARIABLE))
                if child >= 0:
                    top = _push(chart.stack, top, child, close[position] + 1, variables + 1, position)


@inline
def _add_match(chart: Chart, sets: Array, rows: Rows, rule: int, right: Array, bindings: int) -> None:
    """Record a rule that fits, and add its spans to the slot being filled."""
    counters = chart.counters
    spans = spans_of(rows, counters[SLOTS])
    starts = rows.search
    if len(right) > 0 and is_word(right[0]):
        starts = chart.word_row[symbol_of(right[0])]
    elif len(right) > 0:
        starts = spans_of(rows, called_slot(chart, right[0], bindings)) - 1
    start = bitsets.next_member(sets, starts, 0)
    while start >= 0:
        if match_from(chart, sets, rows, right, bindings, start):
            bitsets.unite(sets, spans + start, rows.prefix + len(right))
            bitsets.insert(sets, spans - 1, start)
        start = bitsets.next_member(sets, starts, start + 1)
    match = counters[MATCHES]
    used = counters[POOL]
    if match == _ROOM or used + len(right) > len(chart.pool):
        counters[OVERFLOW] = 1
        return
    for offset in range(len(right)):
        chart.pool[used + offset] = right[offset]
    added = chart.matches[match]
    added.rule = rule
    added.bindings = bindings
    added.right = used
    added.right_end = used + len(right)
    counters[MATCHES], counters[POOL] = match + 1, used + len(right)


@step
def _match_right_sides(chart: Chart, index: RuleIndex, sets: Array, rows: Rows, words: Array, fragment: int) -> None:
    """Search a left side's right sides for those that fit the source somewhere, all starts at once."""
    bindings = chart.fragments[fragment].bindings
    top = _push(chart.stack, 0, chart.fragments[fragment].trie, 0, 0, 0)
    while top > 0 and chart.counters[STEPS] <= limits.CHART_STEPS:
        top -= 1
        trie = chart.stack[top].trie
        depth = chart.stack[top].position
        reach = rows.search + depth
        if depth > 0 and not _extend(chart, sets, rows, reach - 1, index.nodes[trie, TOKEN], bindings):
            continue
        chart.path[depth] = index.nodes[trie, TOKEN]
        if index.nodes[trie, FIRST_RULE] >= 0:
            _add_match(chart, sets, rows, index.nodes[trie, FIRST_RULE], chart.path[1 : depth + 1], bindings)
        first = index.nodes[trie, FIRST_CHILD]
        last = index.nodes[trie + 1, FIRST_CHILD]
        calls = first_not_below(index.nodes, first, last, OPEN)
        if top + len(words) + last - calls >= _ROOM:
            chart.counters[OVERFLOW] = 1
            return
        for child in range(calls, last):
            top = _push(chart.stack, top, child, depth + 1, 0, 0)
        # Go through the trie's words or through the source's, whichever is less work.
        if calls - first <= 2 * len(words):
            for child in range(first, calls):
                places = chart.word_row[symbol_of(index.nodes[child, TOKEN])]
                if places > 0 and bitsets.advance(sets, reach + 1, reach, places):
                    top = _push(chart.stack, top, child, depth + 1, 0, 0)
            continue
        for position, word in enumerate(words):
            if chart.word_row[word] == position + 1 and bitsets.advance(sets, reach + 1, reach, position + 1):
                child = find_token(index.nodes, first, calls, to_token(word, WORD))
                if child >= 0:
                    top = _push(chart.stack, top, child, depth + 1, 0, 0)


@step
def _mark_words(chart: Chart, sets: Array, rows: Rows, words: Array) -> None:
    for row in range(rows.search + 1):
        bitsets.clear(sets, row)
    for position, word in enumerate(words):
        chart.word_row[word] = chart.word_row[word] or position + 1
        bitsets.insert(sets, chart.word_row[word], position)
    for position in range(len(words) + 1):
        bitsets.insert(sets, rows.search, position)


@step
def recognise(chart: Chart, index: RuleIndex, sets: Array, rows: Rows, tree: Array, close: Array, words: Array) -> bool:
    """Fill the chart. Return False if the pair is over a limit.

    States are numbered so that a state-changing rule calls lower states only, which are done by then.
    """
    counters = chart.counters
    counters[:] = 0
    _mark_words(chart, sets, rows, words)
    for node in range(len(tree) - 1, -1, -1):
        chart.nodes[node].first_slot = chart.nodes[node].end_slot = counters[SLOTS]
        if tree[node] == CLOSE:
            continue
        _match_fragments(chart, index, tree, close, node)
        fragment = 0
        while fragment < counters[FRAGMENTS]:
            slot = counters[SLOTS]
            state = chart.fragments[fragment].state
            if slot == _ROOM or spans_of(rows, slot + 1) > len(sets):
                return False
            for row in range(spans_of(rows, slot) - 1, spans_of(rows, slot + 1) - 1):
                bitsets.clear(sets, row)
            chart.slots[slot].state = state
            chart.slots[slot].first_match = counters[MATCHES]
            while fragment < counters[FRAGMENTS] and chart.fragments[fragment].state == state:
                _match_right_sides(chart, index, sets, rows, words, fragment)
                fragment += 1
            chart.slots[slot].end_match = counters[MATCHES]
            if chart.slots[slot].end_match > chart.slots[slot].first_match:
                chart.nodes[node].end_slot = counters[SLOTS] = slot + 1
        if counters[OVERFLOW] or counters[STEPS] > limits.CHART_STEPS:
            return False
    return True
