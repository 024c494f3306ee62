"""Parsing a string: intersecting it with the yields of a grammar (Bar-Hillel, Perles & Shamir 1961).

The right sides are in one trie, whose nodes are their prefixes, which binarises them. A first pass finds the spans of
each state and of each prefix, from the last start of a span to the first. A second pass builds edges down from the
goal. Rules may be empty, and may form cycles.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from retrain.base import limits
from retrain.base.arrays.ragged import Array, Ragged, owners, ragged, starts
from retrain.base.compiled.decorators import inline, kernel, step
from retrain.base.compiled.intrinsics import count_bits
from retrain.base.errors import LimitError
from retrain.core import bitsets
from retrain.core.forests import NONE
from retrain.core.grammar import TreeGrammar
from retrain.core.index import FIRST_CHILD, FIRST_RULE, TOKEN, find_token, first_not_below, index_rules
from retrain.core.rules import Rules, is_state, state_of, state_token
from retrain.core.trees import Hedge, leaves_of, substituted
from retrain.data.tokens import OPEN, VARIABLE, WORD, is_word, symbol_of, to_token

_SET_WORDS = 1 << 24
_ROOMS = 30_000, limits.PARSE_EDGES
"""Most strings need few edges, and clearing even the first pages of large arrays would take longer than parsing."""
_ROWS, _STEPS = range(2)
_SCRATCH = 0


class _Trie(NamedTuple):
    """A row of it is a right side and then its head."""

    nodes: Array
    next_rule: Array
    parent: Array
    states: int


class _Spans(NamedTuple):
    """A symbol is a state, or the number of states plus a node of the trie."""

    sets: Array
    first_row: Array
    """By symbol, or 0 if it has no span. Row `first_row + i` has the ends of its spans from i, and the row before has
    their starts."""
    first_match: Array
    next_match: Array
    """For each state, a list of the trie's leaves whose right sides have a span."""
    used: Array
    """How many _ROWS are in use, and how many _STEPS have been taken."""


class _Edges(NamedTuple):
    heads: Array
    tails: Ragged
    origins: Array
    """The production of the grammar, or NONE for an edge of a prefix."""
    items: Array
    """Rows of a symbol and the two ends of its span."""
    first_span: Array
    """By row of the sets: how many spans the earlier rows have."""
    item_of_span: Array
    used: Array
    """How many edges and how many items there are."""


def _new_edges(room: int, first_span: Array) -> _Edges:
    heads, origins = np.empty((2, room), np.int32)
    tails = Ragged(np.zeros(room + 1, np.int64), np.empty(2 * room, np.int32))
    items, item_of_span = np.empty((first_span[-1] + 1, 3), np.int32), np.zeros(first_span[-1], np.int32)
    return _Edges(heads, tails, origins, items, first_span, item_of_span, np.zeros(2, np.int64))


class StringParser:
    """Threads may share one."""

    def __init__(self, grammar: TreeGrammar, shown: Callable[[int], Hedge] | None = None) -> None:
        """The parses have the right sides that are `shown`. A tail that a right side lacks must write nothing."""
        self._grammar, self._shown = grammar, shown or grammar.right
        self._words: dict[str, int] = {}
        rows = []
        for production, head in enumerate(grammar.heads.tolist()):
            tails = grammar.tails.at(production).tolist()
            row = [
                to_token(tails[leaf], VARIABLE)
                if isinstance(leaf, int)
                else to_token(self._words.setdefault(str(leaf), len(self._words)), WORD)
                for leaf in self._leaves(production)
            ]
            rows.append([*row, state_token(head)])
        tokens = ragged(rows)
        index = index_rules(Rules(np.arange(tokens.rows), tokens, tokens))
        parent = np.append(0, owners(index.nodes[:, FIRST_CHILD].astype(np.int64)))
        self._trie = _Trie(index.nodes, index.next_rule, parent, len(grammar.states))

    def _leaves(self, production: int) -> Hedge:
        leaves = leaves_of(self._grammar.right(production))
        return (*leaves, *(n for n in range(len(self._grammar.tails.at(production))) if n not in leaves))

    def parse(self, words: Sequence[str]) -> tuple[TreeGrammar, Array]:
        """Return the derivations with this yield, and for each production the grammar's own, or NONE."""
        if len(words) > limits.LONGEST_LENGTH:
            raise LimitError(f"it has over {limits.LONGEST_LENGTH:,} words; split it")
        symbols, width = self._trie.states + len(self._trie.nodes), len(words) // 64 + 1
        rows = min((symbols + 1) * (len(words) + 2), _SET_WORDS // width)
        lists = np.zeros(self._trie.states, np.int64), np.zeros(len(self._trie.nodes), np.int64)
        spans = _Spans(np.zeros((rows, width), np.int64), np.zeros(symbols, np.int64), *lists, np.array([1, 0]))
        numbers = np.array([self._words.get(word, len(self._words)) for word in words], np.int64)
        if _recognise(self._trie, numbers, spans):
            first_span = starts(np.bitwise_count(spans.sets[: spans.used[_ROWS]].view(np.uint64)).sum(1))
            for room in _ROOMS if first_span[-1] < 4 * limits.PARSE_EDGES else ():
                edges = _new_edges(room + 1, first_span)
                if _build(self._trie, spans, self._grammar.start, len(words), edges):
                    return self._forest(edges)
        raise LimitError(f"its parses take over {limits.PARSE_EDGES:,} edges; split it, or prune the grammar")

    def _forest(self, edges: _Edges) -> tuple[TreeGrammar, Array]:
        size, items = edges.used[0], max(edges.used[1], 1)
        origins, start = edges.origins[:size].copy(), edges.tails.start[: size + 1].copy()

        def right(production: int) -> Hedge:
            places = [leaf for leaf in self._leaves(origins[production]) if isinstance(leaf, int)]
            return substituted(self._shown(origins[production]), places.index)

        return TreeGrammar(
            range(items),
            0,
            edges.heads[:size].copy(),
            Ragged(start, edges.tails.values[: start[-1]].copy()),
            np.append(self._grammar.log_weights, 0.0)[origins],
            right,
            partial=(edges.items[:items, 0] >= self._trie.states) & (size > 0),
        ), origins


@inline
def _add_spans(spans: _Spans, symbol: int, start: int, ends: int, length: int) -> bool:
    """Give a symbol the spans from `start` to the members of the row `ends`. Return whether any is new."""
    sets = spans.sets
    if spans.first_row[symbol] == 0:
        if spans.used[_ROWS] + length + 2 > len(sets):
            spans.used[_STEPS] = limits.CHART_STEPS * 10
            return False
        spans.first_row[symbol] = spans.used[_ROWS] + 1
        spans.used[_ROWS] += length + 2
    row, is_new = spans.first_row[symbol] + start, False
    for word in range(sets.shape[1]):
        is_new |= sets[ends, word] & ~sets[row, word] != 0
    bitsets.unite(sets, row, ends)
    bitsets.insert(sets, spans.first_row[symbol] - 1, start)
    return is_new


@inline
def _add_span(spans: _Spans, symbol: int, start: int, end: int, length: int) -> bool:
    bitsets.clear(spans.sets, _SCRATCH)
    bitsets.insert(spans.sets, _SCRATCH, end)
    return _add_spans(spans, symbol, start, _SCRATCH, length)


@inline
def _complete(trie: _Trie, spans: _Spans, leaf: int, start: int, ends: int, length: int) -> bool:
    """Give the head of a right side its spans. Return whether any is new."""
    head = state_of(trie.nodes[leaf, TOKEN])
    if spans.next_match[leaf] == 0:
        spans.next_match[leaf] = spans.first_match[head] if spans.first_match[head] > 0 else NONE
        spans.first_match[head] = leaf
    return _add_spans(spans, head, start, ends, length)


@inline
def _extend(trie: _Trie, spans: _Spans, child: int, start: int, ends: int, length: int) -> bool:
    """Give a prefix that ends in a state its spans. Return whether the trie must be walked below it."""
    row = spans.first_row[symbol_of(trie.nodes[child, TOKEN])]
    if row == 0 or not bitsets.follow(spans.sets, _SCRATCH, ends, row):
        return False
    is_new = _add_spans(spans, trie.states + child, start, _SCRATCH, length)
    return is_new or bitsets.contains(spans.sets, _SCRATCH, start)


@kernel
def _recognise(trie: _Trie, words: Array, spans: _Spans) -> bool:
    """Return False if that is over a limit.

    A prefix's spans from one start depend on the states' spans from that same start, through empty rules and left
    recursion. So the trie is walked again while those grow, but only below prefixes that have grown or may be empty.
    """
    nodes, sets, length = trie.nodes, spans.sets, len(words)
    for start in range(length, -1, -1):
        has_grown = _add_span(spans, trie.states, start, start, length)
        while has_grown:
            has_grown, pending = False, [0]
            while pending and spans.used[_STEPS] < limits.CHART_STEPS * 10:
                node = pending.pop()
                ends = spans.first_row[trie.states + node] + start
                first, last = nodes[node, FIRST_CHILD], nodes[node + 1, FIRST_CHILD]
                after_words = first_not_below(nodes, first, last, OPEN)
                end = bitsets.next_member(sets, ends, start) if first < after_words else -1
                while 0 <= end < length:
                    child = find_token(nodes, first, after_words, to_token(words[end], WORD))
                    if child >= 0 and _add_span(spans, trie.states + child, start, end + 1, length):
                        pending.append(child)
                    end = bitsets.next_member(sets, ends, end + 1)
                spans.used[_STEPS] += 1 + last - after_words
                for child in range(after_words, last):
                    if is_state(nodes[child, TOKEN]):
                        has_grown |= _complete(trie, spans, child, start, ends, length)
                    elif _extend(trie, spans, child, start, ends, length):
                        pending.append(child)
    return spans.used[_STEPS] < limits.CHART_STEPS * 10


@inline
def _has_span(spans: _Spans, symbol: int, start: int, end: int) -> bool:
    return spans.first_row[symbol] > 0 and bitsets.contains(spans.sets, spans.first_row[symbol] + start, end)


@inline
def _item(spans: _Spans, edges: _Edges, symbol: int, start: int, end: int) -> int:
    row = spans.first_row[symbol] + start
    span = edges.first_span[row] + count_bits(spans.sets[row, end >> 6] & ~(-1 << (end & 63)))
    for word in range(end >> 6):
        span += count_bits(spans.sets[row, word])
    if edges.item_of_span[span] == 0:
        item = edges.used[1]
        edges.items[item, 0], edges.items[item, 1], edges.items[item, 2] = symbol, start, end
        edges.item_of_span[span] = edges.used[1] = item + 1
    return edges.item_of_span[span] - 1


@inline
def _prefix(trie: _Trie, spans: _Spans, edges: _Edges, node: int, start: int, end: int) -> int:
    """Return the item that has the states of a prefix over this span, or NONE if it has only words."""
    while node > 0 and is_word(trie.nodes[node, TOKEN]):
        node, end = trie.parent[node], end - 1
    if node == 0:
        return NONE
    is_first = trie.parent[node] == 0
    return _item(spans, edges, symbol_of(trie.nodes[node, TOKEN]) if is_first else trie.states + node, start, end)


@inline
def _add_edge(edges: _Edges, head: int, left: int, right: int, origin: int) -> None:
    edge = min(edges.used[0], len(edges.heads) - 1)
    end = edges.tails.start[edge]
    for tail in (left, right):
        edges.tails.values[end] = tail
        end += tail != NONE
    edges.heads[edge], edges.origins[edge], edges.tails.start[edge + 1] = head, origin, end
    edges.used[0] += 1


@step
def _expand(trie: _Trie, spans: _Spans, edges: _Edges, item: int) -> None:
    symbol, start, end = int(edges.items[item, 0]), int(edges.items[item, 1]), int(edges.items[item, 2])
    if symbol < trie.states:
        leaf = spans.first_match[symbol]
        while leaf > 0:
            if _has_span(spans, trie.states + trie.parent[leaf], start, end):
                tail, rule = _prefix(trie, spans, edges, trie.parent[leaf], start, end), trie.nodes[leaf, FIRST_RULE]
                while rule >= 0:
                    _add_edge(edges, item, tail, NONE, rule)
                    rule = trie.next_rule[rule]
            leaf = spans.next_match[leaf]
        return
    before, state = trie.parent[symbol - trie.states], symbol_of(trie.nodes[symbol - trie.states, TOKEN])
    splits = spans.first_row[trie.states + before] + start
    split = bitsets.next_member(spans.sets, splits, start)
    while 0 <= split <= end:
        if _has_span(spans, state, split, end):
            left = _prefix(trie, spans, edges, before, start, split)
            _add_edge(edges, item, left, _item(spans, edges, state, split, end), NONE)
        split = bitsets.next_member(spans.sets, splits, split + 1)


@kernel
def _build(trie: _Trie, spans: _Spans, start: int, length: int, edges: _Edges) -> bool:
    """Return False if the edges do not fit."""
    if _has_span(spans, start, 0, length):
        _item(spans, edges, start, 0, length)
    item = 0
    while item < edges.used[1] and edges.used[0] < len(edges.heads):
        _expand(trie, spans, edges, item)
        item += 1
    return edges.used[0] < len(edges.heads)
