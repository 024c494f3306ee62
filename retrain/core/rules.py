"""Tree-to-string rules as rows of tokens.

A row is the fragment's bracketing, then one state token, then the right side. In the fragment a VARIABLE
token carries its label, BLANK for any. On the right it carries its number and the state it is handed to.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from retrain.base.arrays.fingerprints import fingerprints
from retrain.base.arrays.ragged import Array, Ragged, concatenate, is_well_formed, row
from retrain.base.arrays.sparse_counts import sum_by_key
from retrain.base.compiled.decorators import accessor, inline, kernel
from retrain.base.files.records import stored
from retrain.data.cells import source_of, target_of
from retrain.data.tokens import CLOSE, VARIABLE, is_open, is_variable, is_word, kind_of, symbol_of, to_token

MAX_VARIABLES = 1 << 10
MAX_STATES = 1 << 19
ONLY_STATE = to_token(1, CLOSE)
"""The token of state 0. Rules that are cut from links need no other."""


def state_token(state: int) -> int:
    return to_token(state + 1, CLOSE)


@accessor
def call_token(state: int, variable: int) -> int:
    return to_token(state * MAX_VARIABLES + variable, VARIABLE)


@inline
def is_state(token: int) -> bool:
    return kind_of(token) == CLOSE and token != CLOSE


@inline
def state_of(token: int) -> int:
    return symbol_of(token) - 1


@inline
def called_state(token: int) -> int:
    return symbol_of(token) // MAX_VARIABLES


@inline
def called_variable(token: int) -> int:
    return symbol_of(token) & (MAX_VARIABLES - 1)


@stored("keys tokens links")
class Rules(NamedTuple):
    keys: Array
    """A 64-bit fingerprint of each row of tokens, which is the rule's identity."""
    tokens: Ragged
    links: Ragged
    """Cells that pair the k-th word of the right side with the l-th word of the fragment."""

    def take(self, rows: Array) -> "Rules":
        return Rules(self.keys[rows], self.tokens.take(rows), self.links.take(rows))

    def roots(self) -> Array:
        return symbol_of(self.tokens.values[self.tokens.start[:-1]])

    def sizes(self) -> Array:
        return sizes_of(self.tokens)


def sizes_of(rules: Ragged) -> Array:
    """The number of expanded nodes: the root counts, variables and words do not."""
    return np.maximum(rules.sums(is_open(rules.values)), 1)


def join_rules(parts: Sequence[Rules]) -> Rules:
    keys = np.concatenate([part.keys for part in parts])
    return Rules(keys, concatenate([p.tokens for p in parts]), concatenate([p.links for p in parts]))


@stored("rules counts")
class CountedRules(NamedTuple):
    """Rules with counts. A rule that was cut with different links appears once for each."""

    rules: Rules
    counts: Array


def merge_variants(parts: Sequence[CountedRules]) -> CountedRules:
    """Add up the counts of equal rules with equal links, keeping the order of first appearance."""
    rules = join_rules([part.rules for part in parts])
    counts = np.concatenate([p.counts for p in parts])
    variants = rules.keys ^ (fingerprints(rules.links) * 3)
    _, first, inverse = np.unique(variants, return_index=True, return_inverse=True)
    order = np.argsort(first)
    return CountedRules(rules.take(first[order]), np.bincount(inverse, counts, len(first))[order])


def pool_rules(parts: Iterable[CountedRules]) -> CountedRules:
    """One entry per rule, by ascending key, with its total count and the links it was most often cut with."""
    held: list[CountedRules] = []
    for part in parts:
        held.append(part)
        if sum(len(each.counts) for each in held[1:]) > max(len(held[0].counts), 1 << 21):
            held = [merge_variants(held)]
    rules, counts = merge_variants(held)
    held.clear()
    order = np.lexsort((-counts, rules.keys))
    _, first = np.unique(rules.keys[order], return_index=True)
    return CountedRules(rules.take(order[first]), sum_by_key(rules.keys, counts).counts)


def are_sound(rules: Rules, symbols: int) -> bool:
    """Whether these are one-state rules, neither copying nor deleting, that kernels can safely follow."""
    return bool(
        is_well_formed(*rules.tokens)
        and is_well_formed(*rules.links)
        and len(rules.keys) == rules.tokens.rows == rules.links.rows
        and _are_sound(rules, symbols)
    )


@kernel
def _are_sound(rules: Rules, symbols: int) -> bool:
    used_by = np.zeros(MAX_VARIABLES, np.int64)
    for index in range(len(rules.keys)):
        tokens = row(rules.tokens, index)
        depth = variables = leaves = words = calls = position = 0
        while position < len(tokens) and (depth > 0 or position == 0):
            token = tokens[position]
            if not 0 <= symbol_of(token) < symbols or is_state(token) or (position == 0 and not is_open(token)):
                return False
            depth += is_open(token) - (token == CLOSE)
            variables += is_variable(token)
            leaves += is_word(token)
            position += 1
        if position == len(tokens) or tokens[position] != ONLY_STATE or variables > MAX_VARIABLES:
            return False
        for token in tokens[position + 1 :]:
            if is_word(token) and 0 <= symbol_of(token) < symbols:
                words += 1
            elif is_variable(token) and 0 <= symbol_of(token) < variables and used_by[symbol_of(token)] <= index:
                used_by[symbol_of(token)] = index + 1
                calls += 1
            else:
                return False
        for cell in row(rules.links, index):
            if not (0 <= source_of(cell) < words and target_of(cell) < leaves):
                return False
        if calls != variables:
            return False
    return True
