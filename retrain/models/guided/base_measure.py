"""What a rule costs before it has been seen: the prior that makes the guided model size-aware.

    P0(r) = p(production | label) for each expanded node * a coin for each node that is cut or expanded
          * p(word | the rule's leaves) for each word * 1 / the number of orders of its variables

Every derivation of a pair pays for the same productions, so a large rule gains nothing by being one rule.
"""

import math
from typing import NamedTuple

import numpy as np

from retrain.base.compiled import inline, kernel
from retrain.base.packing import second_of
from retrain.base.ragged import Array, Ragged, row
from retrain.base.tally import SEED, Lookup, Tally, count_of, hashed, lookup, mix, pair_key, tally
from retrain.corpus.cells import STRING, TREE
from retrain.corpus.tokens import CLOSE, is_open, is_variable, is_word, symbol_of, to_token
from retrain.corpus.wordpairs import by_side, null_ratios
from retrain.grammar.rules import ONLY_STATE
from retrain.models.guided.settings import GuidedConstants


class BaseMeasure(NamedTuple):
    productions: Lookup
    """Counts of productions, and of labels."""
    translations: Lookup
    """p(word | leaf)."""
    insertions: Array
    """p(word | NULL), by symbol."""
    cut: float
    """The coin's chance."""
    another_word: float
    from_null: float


def base_measure(
    frequencies: Tally, links: Tally, productions: Tally, symbols: int, constants: GuidedConstants
) -> BaseMeasure:
    frequency, linked = by_side(frequencies, symbols), by_side(links, symbols)
    unigram = np.maximum(frequency[STRING], 1) / max(frequency[STRING].sum(), 1)
    p = links.counts / (linked[TREE, second_of(links.keys)] + 1)
    translations = hashed(Tally(links.keys[p > constants.unlikely], p[p > constants.unlikely]))
    insertions = null_ratios(frequency, linked, constants.null_backoff, constants.least_null)[STRING] * unigram
    chances = constants.cut, constants.another_word, constants.from_null
    return BaseMeasure(lookup(productions), translations, insertions, *chances)


@kernel
def _productions(rows: Ragged) -> tuple[Ragged, Array]:
    """For each expanded node of each tree or rule, the fingerprints of its production and of its label."""
    start, count = np.zeros(len(rows.start), np.int64), 0
    productions, labels = np.empty(len(rows.values) // 2, np.int64), np.empty(len(rows.values) // 2, np.int64)
    open_nodes = np.zeros(len(rows.values) // 2 + 1, np.int64)
    for index in range(len(start) - 1):
        depth = 0
        for token in row(rows, index):
            if token == ONLY_STATE:
                break
            if token == CLOSE:
                depth -= 1
                continue
            if depth > 0:
                parent = open_nodes[depth - 1]
                productions[parent] = mix(
                    productions[parent], token if is_word(token) else to_token(symbol_of(token), CLOSE)
                )
            if is_open(token):
                productions[count] = labels[count] = mix(SEED, token)
                open_nodes[depth] = count
                depth, count = depth + 1, count + 1
        start[index + 1] = count
    return Ragged(start, productions[:count]), labels[:count]


def count_productions(trees: Ragged, weights: Array) -> Tally:
    productions, labels = _productions(trees)
    return tally(np.concatenate([productions.values, labels]), np.tile(np.repeat(weights, productions.lengths()), 2))


@inline
def _multiply(log_part: float, product: float, factor: float) -> tuple[float, float]:
    """Logarithms are slow, so take one only when the product is about to underflow."""
    return (log_part, product * factor) if product > 1e-200 else (log_part + math.log(product), factor)


@inline
def _word_probability(base: BaseMeasure, word: int, leaves: Array) -> float:
    translated = 0.0
    for leaf in leaves:
        translated += count_of(base.translations, pair_key(word, leaf))
    return base.from_null * base.insertions[word] + (1 - base.from_null) * translated / max(len(leaves), 1)


def log_base(rules: Ragged, base: BaseMeasure, order: Array) -> Array:
    """An `order` that keeps the rules of one pair together keeps their word pairs in the cache."""
    return _log_base(rules, *_productions(rules), base, order, np.zeros(rules.lengths().max(initial=0), np.int64))


@kernel
def _log_base(
    rules: Ragged, productions: Ragged, labels: Array, base: BaseMeasure, order: Array, leaves: Array
) -> Array:
    result = np.zeros(len(rules.start) - 1)
    for index in order:
        total, product = 0.0, (1 - base.another_word) / (1 - base.cut)
        for node in range(productions.start[index], productions.start[index + 1]):
            count = max(count_of(base.productions, productions.values[node]), 1.0)
            p = count / max(count_of(base.productions, labels[node]), count)
            total, product = _multiply(total, product, (1 - base.cut) * p)
        own_leaves = variables = 0
        is_right = False
        for token in row(rules, index):
            is_right |= token == ONLY_STATE
            if is_word(token) and not is_right:
                leaves[own_leaves] = symbol_of(token)
                own_leaves += 1
            elif is_word(token):
                p = _word_probability(base, symbol_of(token), leaves[:own_leaves])
                total, product = _multiply(total, product, base.another_word * p)
            elif is_variable(token) and is_right:
                variables += 1
                total, product = _multiply(total, product, base.cut / variables)
        result[index] = total + math.log(product)
    return result
