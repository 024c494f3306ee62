"""What a rule costs before it has been seen: the prior that makes the guided model size-aware.

    P0(r) = p(production | label) for each expanded node * a coin for each node that is cut or expanded
          * p(word | the rule's leaves) for each word * 1 / the number of orders of its variables

Every derivation of a pair pays for the same productions, so a large rule gains nothing by being one rule.
"""

import math
from typing import NamedTuple

import numpy as np

from retrain.base.compiled import inline, kernel, step
from retrain.base.packing import second_of
from retrain.base.ragged import Array, Ragged, row, starts
from retrain.base.tally import SEED, Lookup, Tally, count_of, hashed, lookup, mix, pair_key, tally
from retrain.corpus.cells import STRING, TREE
from retrain.corpus.shard import Shard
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


class _Translations(NamedTuple):
    """Those of one pair's words, which its many rules would otherwise each look up."""

    p: Array
    """By [word, leaf]."""
    place: Array
    """By [side, symbol]: a position of it in the pair."""


@step
def _look_up(base: BaseMeasure, words: Array, leaves: Array, pair: _Translations) -> None:
    for j, leaf in enumerate(leaves):
        pair.place[TREE, leaf] = j
    for i, word in enumerate(words):
        pair.place[STRING, word] = i
        for j, leaf in enumerate(leaves):
            pair.p[i, j] = count_of(base.translations, pair_key(word, leaf))


@inline
def _word_probability(base: BaseMeasure, word: int, leaves: Array, pair: _Translations) -> float:
    translated, i = 0.0, np.uint64(pair.place[STRING, word])
    for j in leaves:
        translated += pair.p[i, np.uint64(j)]
    return base.from_null * base.insertions[word] + (1 - base.from_null) * translated / max(len(leaves), 1)


def log_base(rules: Ragged, base: BaseMeasure, shard: Shard, seen_in: Array) -> Array:
    """`seen_in` has, for each rule, a pair of the shard that it was cut from."""
    shape = shard.words.lengths().max(initial=0), shard.leaves.lengths().max(initial=0)
    pair = _Translations(np.empty(shape), np.empty((2, len(base.insertions)), np.int16))
    by_pair = Ragged(starts(np.bincount(seen_in, minlength=shard.pairs)), np.argsort(seen_in, kind="stable"))
    return _log_bases(rules, *_productions(rules), base, (shard.words, shard.leaves, by_pair), pair)


@kernel
def _log_bases(
    rules: Ragged,
    productions: Ragged,
    labels: Array,
    base: BaseMeasure,
    pairs: tuple[Ragged, Ragged, Ragged],
    translations: _Translations,
) -> Array:
    (words, leaves, by_pair), result = pairs, np.zeros(len(rules.start) - 1)
    scratch = np.empty(translations.p.shape[1], np.int64)
    for pair in range(len(by_pair.start) - 1):
        _look_up(base, row(words, pair), row(leaves, pair), translations)
        for index in row(by_pair, pair):
            own_labels = labels[productions.start[index] :]
            result[index] = _log_base(
                row(rules, index), row(productions, index), own_labels, base, translations, scratch
            )
    return result


@inline
def _log_base(
    rule: Array, productions: Array, labels: Array, base: BaseMeasure, pair: _Translations, leaves: Array
) -> float:
    total, product = 0.0, (1 - base.another_word) / (1 - base.cut)
    for node, production in enumerate(productions):
        count = max(count_of(base.productions, production), 1.0)
        p = count / max(count_of(base.productions, labels[node]), count)
        total, product = _multiply(total, product, (1 - base.cut) * p)
    own_leaves = variables = 0
    is_right = False
    for token in rule:
        is_right |= token == ONLY_STATE
        if is_word(token) and not is_right:
            leaves[own_leaves] = pair.place[TREE, symbol_of(token)]
            own_leaves += 1
        elif is_word(token):
            p = _word_probability(base, symbol_of(token), leaves[:own_leaves], pair)
            total, product = _multiply(total, product, base.another_word * p)
        elif is_variable(token) and is_right:
            variables += 1
            total, product = _multiply(total, product, base.cut / variables)
    return total + math.log(product)
