"""Choosing each tree's best binary structure by CKY, and writing it as tokens.

    score(tree) = the sum over its spans of p(the span agrees with the links)
                  + 0.1 if the parser has that node  + 0.05 if it grows outward from a head
                  - 0.1 for each of the parser's nodes that it crosses

Without weights, the only spans are those that grow outward from a head, right siblings first.
"""

from typing import NamedTuple

import numpy as np

from retrain.base.arrays.ragged import Array, Ragged, starts
from retrain.base.compiled.decorators import filler, step
from retrain.data.tokens import CLOSE, OPEN, WORD, to_token
from retrain.data.vocabulary import TOP
from retrain.restructuring.spans import (
    FEATURES,
    Described,
    grows_from_head,
    is_candidate,
    is_node,
    list_features,
    place_span,
    probability,
)

_NODE_BONUS, _HEAD_BONUS, _CROSSING_COST = 0.1, 0.05, 0.1
"""Where the links leave a choice, these make it the same way in every tree, so that rules recur."""
_IMPOSSIBLE = -1e9


class NewLabels(NamedTuple):
    """By leaf: the symbols of its new tag, and of a phrase that starts or ends with it as its highest word."""

    tag: Array
    phrase: Array


class _Chart(NamedTuple):
    """By [first leaf, end], counted within one tree."""

    best: Array
    split: Array
    highest: Array
    features: Array
    pending: Array
    """A stack of spans that are yet to be written."""


@step
def _fill_chart(trees: Described, weights: Array, sentence: tuple[int, int], chart: _Chart) -> None:
    nodes = trees.nodes
    low, high = sentence
    for i in range(high - low - 1, -1, -1):
        chart.best[i, i + 1] = 0
        highest = low + i
        for j in range(i + 2, high - low + 1):
            highest = low + j - 1 if nodes.height[low + j - 1] > nodes.height[highest] else highest
            chart.highest[i, j] = highest
            chart.best[i, j] = _IMPOSSIBLE
            span = place_span(nodes, low + i, low + j)
            if not (is_candidate(span) if len(weights) else grows_from_head(nodes, span)):
                continue
            for k in range(i + 1, j):
                total = chart.best[i, k] + chart.best[k, j]
                if total > chart.best[i, j]:
                    chart.best[i, j] = total
                    chart.split[i, j] = k
            if len(weights):
                list_features(trees, span, highest, sentence, chart.features)
                prior = _NODE_BONUS * is_node(nodes, span) - _CROSSING_COST * span.crossed
                prior += _HEAD_BONUS * grows_from_head(nodes, span)
                chart.best[i, j] += probability(weights, chart.features) + prior


@step
def _write_tree(words: Array, labels: NewLabels, sentence: tuple[int, int], chart: _Chart, tokens: Array) -> None:
    """On the stack, an empty span stands for a closing bracket."""
    low, high = sentence
    pending = chart.pending
    tokens[0] = to_token(TOP, OPEN)
    pending[0, 0] = pending[0, 1] = pending[1, 0] = 0
    pending[1, 1] = high - low
    size, depth = 1, 2
    while depth:
        depth -= 1
        i, j = pending[depth, 0], pending[depth, 1]
        if j == i + 1:
            tokens[size] = to_token(labels.tag[low + i], OPEN)
            tokens[size + 1] = to_token(words[low + i], WORD)
            size += 2
        if j <= i + 1:
            tokens[size] = CLOSE
        else:
            highest = chart.highest[i, j]
            is_at_edge = highest == low + i or highest == low + j - 1
            tokens[size] = to_token(labels.phrase[highest] if is_at_edge else labels.tag[highest], OPEN)
            k = chart.split[i, j]
            for first, end in ((j, j), (k, j), (i, k)):
                pending[depth, 0], pending[depth, 1] = first, end
                depth += 1
        size += 1


@filler
def _binarise_all(trees: Described, weights: Array, labels: NewLabels, chart: _Chart, written: Ragged) -> None:
    leaves = trees.nodes.leaves
    for tree in range(len(leaves.start) - 1):
        sentence = leaves.start[tree], leaves.start[tree + 1]
        if sentence[1] > sentence[0]:
            _fill_chart(trees, weights, sentence, chart)
            _write_tree(leaves.values, labels, sentence, chart, written.values[written.start[tree] :])


def best_binary_trees(trees: Described, weights: Array, labels: NewLabels) -> Ragged:
    """Return binary trees under TOP, without chains of single children. An empty tree stays empty."""
    lengths = trees.nodes.leaves.lengths()
    room = int(lengths.max(initial=0)) + 1
    split, highest = np.zeros((2, room, room), np.int64)
    features = np.zeros(FEATURES, np.int64)
    chart = _Chart(np.zeros((room, room)), split, highest, features, np.zeros((2 * room + 2, 2), np.int64))
    # Each of n leaves takes three tokens, and each of the n nodes above them two.
    start = starts(5 * lengths)
    written = Ragged(start, np.empty(start[-1], np.int32))
    _binarise_all(trees, weights, labels, chart, written)
    return written
