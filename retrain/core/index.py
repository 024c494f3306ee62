"""A trie over whole rules: the fragment's tokens, then the state, then the right side."""

from typing import NamedTuple

import numpy as np

from retrain.base.arrays.packed_keys import pack
from retrain.base.arrays.ragged import Array, Ragged, row
from retrain.base.compiled.decorators import inline, kernel
from retrain.core.rules import Rules
from retrain.data.tokens import is_word, kind_of, symbol_of

TOKEN, FIRST_CHILD, FIRST_RULE = range(3)


class RuleIndex(NamedTuple):
    """Trie nodes are numbered breadth first from the root, 0, so a node's children are consecutive."""

    rules: Rules
    nodes: Array
    """Rows of TOKEN (the last on the way to the node), FIRST_CHILD and FIRST_RULE (one that ends there, or
    -1), side by side because the search is bound by cache misses. Siblings ascend by kind, then by symbol."""
    next_rule: Array
    """By rule: a duplicate of it, or -1."""
    longest: int
    """The most tokens that a rule has."""
    symbols: int
    """A bound on the symbols that rules use."""
    deletes: bool
    """Whether a rule may leave a variable out of its right side."""


def index_rules(rules: Rules, deletes: bool = False) -> RuleIndex:
    tokens = rules.tokens.values
    order = _sort(rules.tokens)
    longest = int(rules.tokens.lengths().max(initial=0))
    symbols = int(symbol_of(tokens.max(initial=0, where=is_word(tokens)))) + 1
    return RuleIndex(rules, *_build(rules.tokens, order, longest), longest, symbols, deletes)


@inline
def _rank(token: int) -> int:
    return pack(kind_of(token), symbol_of(token))


@inline
def _common_prefix(first: Array, second: Array) -> int:
    common = 0
    while common < min(len(first), len(second)) and first[common] == second[common]:
        common += 1
    return common


@inline
def _precedes(first: Array, second: Array) -> bool:
    common = _common_prefix(first, second)
    return common < len(second) and (common == len(first) or _rank(first[common]) < _rank(second[common]))


@kernel
def _sort(tokens: Ragged) -> Array:
    """A stable merge sort of the rows."""
    count = len(tokens.start) - 1
    width = 1
    order = np.arange(count)
    merged = np.arange(count)
    while width < count:
        for low in range(0, count, 2 * width):
            middle = min(low + width, count)
            high = min(low + 2 * width, count)
            left, right = low, middle
            for place in range(low, high):
                if left == middle or (right < high and _precedes(row(tokens, order[right]), row(tokens, order[left]))):
                    merged[place] = order[right]
                    right = right + 1
                else:
                    merged[place] = order[left]
                    left = left + 1
        order, merged, width = merged, order, 2 * width
    return order


@kernel
def _build(tokens: Ragged, order: Array, longest: int) -> tuple[Array, Array]:
    """In sorted order, a rule adds one node at each depth past the prefix it shares with the rule before."""
    values = tokens.values
    start = tokens.start
    shared = np.zeros(len(order), np.int64)
    free = np.zeros(longest + 3, np.int64)
    for rank, rule in enumerate(order):
        if rank > 0:
            shared[rank] = _common_prefix(row(tokens, rule), row(tokens, order[rank - 1]))
        for depth in range(shared[rank] + 1, len(row(tokens, rule)) + 1):
            free[depth + 1] += 1
    free[1] = 1
    for depth in range(2, longest + 3):
        free[depth] += free[depth - 1]
    count = free[longest + 2]
    nodes = np.zeros((count + 1, 3), np.int32)
    next_rule = np.zeros(len(order), np.int32)
    nodes[0, FIRST_CHILD] = 1
    nodes[0, FIRST_RULE] = -1
    nodes[count, FIRST_CHILD] = count
    for rank, rule in enumerate(order):
        length = start[rule + 1] - start[rule]
        for depth in range(shared[rank] + 1, length + 1):
            node = free[depth]
            nodes[node, TOKEN] = values[start[rule] + depth - 1]
            nodes[node, FIRST_CHILD] = free[depth + 1]
            nodes[node, FIRST_RULE] = -1
            free[depth] += 1
        next_rule[rule] = nodes[free[length] - 1, FIRST_RULE]
        nodes[free[length] - 1, FIRST_RULE] = rule
    return nodes, next_rule


@inline
def first_not_below(nodes: Array, low: int, high: int, token: int) -> int:
    """Binary search among siblings."""
    wanted = _rank(token)
    while low < high:
        middle = (low + high) >> 1
        if _rank(nodes[middle, TOKEN]) < wanted:
            low = middle + 1
        else:
            high = middle
    return low


@inline
def find_token(nodes: Array, low: int, high: int, token: int) -> int:
    """The sibling with this token, or -1."""
    found = first_not_below(nodes, low, high, token)
    return found if found < high and nodes[found, TOKEN] == token else -1
