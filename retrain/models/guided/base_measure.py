"""What a rule costs before it has been seen: the prior that makes the guided model size-aware.

    P0(r) = p(production | label) for each expanded node * a coin for each node that is cut or expanded
          * p(word | the rule's leaves) for each word * 1 / the number of orders of its variables

Every derivation of a pair pays for the same productions, so a large rule gains nothing by being one rule.
"""

import math
from typing import NamedTuple

import numpy as np

from retrain.base.arrays.fingerprints import SEED, mix
from retrain.base.arrays.packed_keys import second_of
from retrain.base.arrays.ragged import Array, Ragged, row
from retrain.base.arrays.sparse_counts import Lookup, SparseCounts, count_of, lookup, sum_by_key
from retrain.base.compiled.decorators import filler, inline, kernel
from retrain.core.forests import NODE, SOURCE_END, SOURCE_START
from retrain.core.rule_uses import Applications, skip_variables
from retrain.data.cells import SOURCE, TARGET
from retrain.data.shard import Shard
from retrain.data.tokens import CLOSE, is_open, is_word, symbol_of, to_token
from retrain.data.trees import Layout, lay_out, leaves_after, new_layout
from retrain.data.word_pair_index import WordPairIndex, find_cells, index_word_pairs, new_places
from retrain.data.word_pairs import by_side, null_ratios
from retrain.models.guided.settings import GuidedConstants


class BaseMeasure(NamedTuple):
    productions: Lookup
    """Counts of productions, and of labels."""
    translations: WordPairIndex
    """p(word | leaf)."""
    insertions: Array
    """p(word | NULL), by symbol."""
    variable_probability: float
    word_probability: float
    insertion_probability: float


def base_measure(
    frequencies: SparseCounts, links: SparseCounts, productions: SparseCounts, symbols: int, constants: GuidedConstants
) -> BaseMeasure:
    frequency = by_side(frequencies, symbols)
    linked = by_side(links, symbols)
    unigram = np.maximum(frequency[SOURCE], 1) / max(frequency[SOURCE].sum(), 1)
    p = links.counts / (linked[TARGET, second_of(links.keys)] + 1)
    likely = SparseCounts(links.keys[p > constants.unlikely], p[p > constants.unlikely])
    translations = index_word_pairs(likely, frequency, np.arange(symbols, dtype=np.int32))
    insertions = null_ratios(frequency, linked, constants.null_backoff, constants.least_null)[SOURCE] * unigram
    chances = constants.variable_probability, constants.word_probability, constants.insertion_probability
    return BaseMeasure(lookup(productions), translations, insertions, *chances)


@kernel
def _productions(rows: Ragged) -> tuple[Ragged, Array]:
    """For each node of each tree, the fingerprints of its production and of its label."""
    start = np.zeros(len(rows.start), np.int64)
    count = 0
    productions = np.empty(len(rows.values) // 2, np.int64)
    labels = np.empty(len(rows.values) // 2, np.int64)
    open_nodes = np.zeros(len(rows.values) // 2 + 1, np.int64)
    for index in range(len(start) - 1):
        depth = 0
        for token in row(rows, index):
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
                depth = depth + 1
                count = count + 1
        start[index + 1] = count
    return Ragged(start, productions[:count]), labels[:count]


def count_productions(trees: Ragged, weights: Array) -> SparseCounts:
    productions, labels = _productions(trees)
    return sum_by_key(
        np.concatenate([productions.values, labels]), np.tile(np.repeat(weights, productions.lengths()), 2)
    )


@inline
def _multiply(log_part: float, product: float, factor: float) -> tuple[float, float]:
    """Logarithms are slow, so take one only when the product is about to underflow."""
    return (log_part, product * factor) if product > 1e-200 else (log_part + math.log(product), factor)


class _Pair(NamedTuple):
    """Running sums over one tree and its string, from which each rule's sums are differences."""

    layout: Layout
    expansion: Array
    """By token position: the log chance of expanding all the nodes before it."""
    translated: Array
    """By [i, j]: the sum of p(word i | leaf) over the leaves before j."""
    gap_end: Array
    """By source position: the end of the variable that starts there, or 0."""
    cells: Array
    original: Array
    places: Array
    """These three are for `find_cells`."""


def log_base(uses: Applications, base: BaseMeasure, shard: Shard) -> Array:
    """Of each application's rule."""
    layout = new_layout(shard.parses.trees)
    size = int(np.max([shard.source.lengths(), shard.target.lengths()])) + 1
    pair = _Pair(
        layout,
        np.zeros(len(layout.close)),
        np.zeros((size, size)),
        np.zeros(size, np.int64),
        np.zeros((size, size), np.float32),
        np.zeros((2, size), np.int64),
        new_places(base.translations),
    )
    result = np.empty(len(uses.tree))
    trees = shard.parses.trees
    _log_bases(uses, trees, *_productions(trees), (shard.source, shard.target), base, pair, result)
    return result


@inline
def _sum_expansions(tree: Array, productions: Array, labels: Array, base: BaseMeasure, pair: _Pair) -> None:
    total, node = 0.0, 0
    for position, token in enumerate(tree):
        if is_open(token):
            count = max(count_of(base.productions, productions[node]), 1.0)
            total += math.log(
                (1 - base.variable_probability) * count / max(count_of(base.productions, labels[node]), count)
            )
            node += 1
        pair.expansion[position + 1] = total


@inline
def _sum_translations(source: Array, target: Array, base: BaseMeasure, pair: _Pair) -> None:
    pair.cells[: len(source) + 1, : len(target) + 1] = 0
    find_cells(base.translations, (source, target), pair.places, pair.original, pair.cells)
    for i in range(len(source)):
        cells = pair.cells[pair.original[SOURCE, i + 1]]
        total = 0.0
        for j in range(1, len(target) + 1):
            pair.translated[i, j] = total = total + cells[pair.original[TARGET, j]]


@inline
def _own_part(before_leaf: Array, members: Array, items: Array, layout: Layout) -> float:
    """The part of a running sum over the leaves that is under a rule's head, and under none of its variables."""
    own = 0.0
    for number, item in enumerate(members):
        under = (
            before_leaf[leaves_after(layout, items[item, NODE])] - before_leaf[layout.leaves_before[items[item, NODE]]]
        )
        own += -under if number else under
    return own


@inline
def _log_base(members: Array, items: Array, source: Array, base: BaseMeasure, pair: _Pair) -> float:
    total = 0.0
    product = (1 - base.word_probability) / (1 - base.variable_probability)
    target = 0
    layout = pair.layout
    for number, item in enumerate(members):
        node = items[item, NODE]
        sign = -1 if number else 1
        total += sign * (pair.expansion[layout.close[node]] - pair.expansion[node])
        target += sign * (leaves_after(layout, node) - layout.leaves_before[node])
        if number:
            total, product = _multiply(total, product, base.variable_probability / number)
            pair.gap_end[items[item, SOURCE_START]] = items[item, SOURCE_END]
    end = items[members[0], SOURCE_END]
    i = skip_variables(pair.gap_end, items[members[0], SOURCE_START], end)
    while i < end:
        translated = max(_own_part(pair.translated[i], members, items, layout), 0.0) / max(target, 1)
        p = base.insertion_probability * base.insertions[source[i]] + (1 - base.insertion_probability) * translated
        total, product = _multiply(total, product, base.word_probability * p)
        i = skip_variables(pair.gap_end, i + 1, end)
    return total + math.log(product)


@filler
def _log_bases(
    uses: Applications,
    trees: Ragged,
    productions: Ragged,
    labels: Array,
    sides: tuple[Ragged, Ragged],
    base: BaseMeasure,
    pair: _Pair,
    result: Array,
) -> None:
    for number, tree in enumerate(uses.tree):
        words = row(sides[SOURCE], uses.pair[number])
        if number == 0 or tree != uses.tree[number - 1]:
            lay_out(row(trees, tree), pair.layout)
            _sum_expansions(row(trees, tree), row(productions, tree), labels[productions.start[tree] :], base, pair)
            _sum_translations(words, row(sides[TARGET], uses.pair[number]), base, pair)
        result[number] = _log_base(row(uses.members, number), uses.items, words, base, pair)
