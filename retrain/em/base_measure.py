"""What a rule costs before it has been seen: the prior that makes the guided model size-aware.

    P0(r) = p(production | label) for each expanded node * a coin for each node that is cut or expanded
          * p(word | the rule's leaves) for each word * 1 / the number of orders of its right side

Every derivation of a pair pays for the same productions, so a large rule gains nothing by being one rule.
"""

import math
from typing import NamedTuple

import numpy as np

from retrain.align.lexicon import LOW_BITS, STRING, TREE, by_side, null_ratios
from retrain.base.compiled import kernel
from retrain.base.ragged import Array, Ragged, row
from retrain.base.tally import SEED, Lookup, Tally, count_of, hashed, lookup, mix, pair_key, tally
from retrain.corpus.vocabulary import CLOSE, OPEN, VARIABLE, WORD
from retrain.grammar.rules import ONLY_STATE

_CUT = 0.5
_ANOTHER_WORD = 0.3
_FROM_NULL = 0.3
_UNLIKELY = 1e-4


class BaseMeasure(NamedTuple):
    productions: Lookup
    """Counts of productions, and of labels."""
    translations: Lookup
    """p(word | leaf)."""
    insertions: Array
    """p(word | NULL), by symbol."""


def base_measure(frequencies: Tally, links: Tally, productions: Tally, symbols: int) -> BaseMeasure:
    frequency, linked = by_side(frequencies, symbols), by_side(links, symbols)
    unigram = np.maximum(frequency[STRING], 1) / max(frequency[STRING].sum(), 1)
    p = links.counts / (linked[TREE, links.keys & LOW_BITS] + 1)
    translations = hashed(Tally(links.keys[p > _UNLIKELY], p[p > _UNLIKELY]))
    return BaseMeasure(lookup(productions), translations, null_ratios(frequency, linked)[STRING] * unigram)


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
                productions[parent] = mix(productions[parent], token if token & 3 == WORD else token | 3)
            if token & 3 == OPEN:
                productions[count] = labels[count] = mix(SEED, token)
                open_nodes[depth] = count
                depth, count = depth + 1, count + 1
        start[index + 1] = count
    return Ragged(start, productions[:count]), labels[:count]


def count_productions(trees: Ragged, weights: Array) -> Tally:
    productions, labels = _productions(trees)
    return tally(np.concatenate([productions.values, labels]), np.tile(np.repeat(weights, productions.lengths()), 2))


def log_base(rules: Ragged, base: BaseMeasure) -> Array:
    return _log_base(rules, *_productions(rules), base)


@kernel
def _log_base(rules: Ragged, productions: Ragged, labels: Array, base: BaseMeasure) -> Array:
    result = np.zeros(len(rules.start) - 1)
    for index in range(len(result)):
        for node in range(productions.start[index], productions.start[index + 1]):
            count = max(count_of(base.productions, productions.values[node]), 1.0)
            result[index] += math.log((1 - _CUT) * count / max(count_of(base.productions, labels[node]), count))
        tokens, middle = row(rules, index), 0
        while tokens[middle] != ONLY_STATE:
            middle += 1
        symbols = 0
        for token in tokens[middle + 1 :]:
            if token & 3 == VARIABLE:
                symbols += 1
                result[index] += math.log(_CUT / symbols)
                continue
            translated, leaves = 0.0, 0
            for leaf in tokens[:middle]:
                if leaf & 3 == WORD:
                    translated += count_of(base.translations, pair_key(token >> 2, leaf >> 2))
                    leaves += 1
            p = _FROM_NULL * base.insertions[token >> 2] + (1 - _FROM_NULL) * translated / max(leaves, 1)
            result[index] += math.log(_ANOTHER_WORD * p)
    return result - math.log(1 - _CUT) + math.log(1 - _ANOTHER_WORD)
