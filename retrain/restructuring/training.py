"""Learning which spans agree with the links, by logistic regression with AdaGrad, and which labels to give.

A span agrees if it has a link, and no word between its first and its last partner is linked outside it.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from retrain.base.arrays.packed_keys import first_of, pack, second_of
from retrain.base.arrays.ragged import Array, Ragged, owners, row
from retrain.base.arrays.sparse_counts import add_counts, sum_by_key
from retrain.base.compiled.decorators import filler, step
from retrain.data.cells import source_of, target_of
from retrain.data.normal_form import word_key
from retrain.data.shard import Shard
from retrain.restructuring.model import Restructurer, SpanWeights
from retrain.restructuring.nodes import HeadedNodes, nodes_of
from retrain.restructuring.noun_classes import Linked, learn_annotation
from retrain.restructuring.spans import (
    FEATURES,
    WEIGHTS,
    Described,
    is_candidate,
    list_features,
    place_span,
    probability,
)

_ENOUGH_LEAVES = 350_000
_LONGEST = 60
"""A longer sentence has too many spans for what it teaches."""
_FREQUENT_WORDS, _FUNCTION_WORDS = 150, 60
_MOST_TAGS = 20
"""Universal Dependencies have 17 tags. A treebank with many more tells word classes by the first letter."""
_CLOSED_CLASS = 30, 0.85
"""A tag is a closed class if so many of its words make this share of its tokens."""
_RATE = 0.03
_SURE = 0.5


class _Sample(NamedTuple):
    nodes: HeadedNodes
    links: Ragged
    """By tree: its cells."""
    strings: Ragged
    """By tree: the words of its pair."""


class _Fit(NamedTuple):
    weights: Array
    squares: Array
    """By weight: 1 plus the sum of its squared gradients."""
    features: Array


@step
def _agrees(cells: Array, first: int, end: int) -> bool:
    low, high = 1 << 30, -1
    for cell in cells:
        if first <= target_of(cell) < end:
            low, high = min(low, source_of(cell)), max(high, source_of(cell))
    intruders = 0
    for cell in cells:
        intruders += (low <= source_of(cell) <= high) & (not first <= target_of(cell) < end)
    return high >= 0 and intruders == 0


@filler
def _descend(trees: Described, links: Ragged, order: Array, fit: _Fit) -> None:
    nodes = trees.nodes
    for tree in order:
        low, high = sentence = nodes.leaves.start[tree], nodes.leaves.start[tree + 1]
        for first in range(low, high):
            highest = first
            for end in range(first + 2, high + 1):
                highest = end - 1 if nodes.height[end - 1] > nodes.height[highest] else highest
                span = place_span(nodes, first, end)
                if is_candidate(span):
                    list_features(trees, span, highest, sentence, fit.features)
                    error = _agrees(row(links, tree), first - low, end - low) - probability(fit.weights, fit.features)
                    for feature in fit.features:
                        fit.squares[feature] += error * error
                        fit.weights[feature] += _RATE * error / np.sqrt(fit.squares[feature])


def _fit_spans(model: Restructurer, samples: Sequence[_Sample], symbols: Sequence[str]) -> SpanWeights:
    fit = _Fit(np.zeros(WEIGHTS, np.float32), np.ones(WEIGHTS, np.float32), np.zeros(FEATURES, np.int64))
    random = np.random.RandomState(0)
    for nodes, links, _ in samples:
        useful = np.flatnonzero((nodes.leaves.lengths() <= _LONGEST) & (links.lengths() > 0))
        _descend(model.describe(nodes, symbols), links, random.permutation(useful), fit)
    keys = np.flatnonzero(fit.weights)
    return SpanWeights(keys, fit.weights[keys].astype(np.float64))


def _phrase_heads(nodes: HeadedNodes) -> Array:
    return np.unique(nodes.head[nodes.end - nodes.first > 1])


def _words_by_tag(samples: Sequence[_Sample], symbols: Sequence[str], only_heads: bool) -> dict[str, Counter[str]]:
    tagged = (
        pack(nodes.label[nodes.tag], nodes.leaves.values)[_phrase_heads(nodes) if only_heads else slice(None)]
        for nodes, _, _ in samples
    )
    words: dict[str, Counter[str]] = defaultdict(Counter)
    for key, count in zip(*add_counts(sum_by_key(keys, np.ones(len(keys))) for keys in tagged), strict=True):
        words[symbols[first_of(key)]][word_key(symbols[second_of(key)])] += int(count)
    return words


def _is_closed(words: Counter[str]) -> bool:
    few, share = _CLOSED_CLASS
    return sum(count for _, count in words.most_common(few)) >= share * words.total()


def _linked(model: Restructurer, sample: _Sample, symbols: Sequence[str]) -> Linked:
    nodes, links, strings = sample
    tree = owners(links.start)
    words = strings.values[strings.start[tree] + source_of(links.values)]
    return Linked(model.dependencies(nodes, symbols), nodes.leaves.start[tree] + target_of(links.values), words)


def train_restructurer(
    method: str, shards: Iterable[tuple[Shard, Ragged | None]], symbols: Sequence[str], annotates: bool
) -> Restructurer:
    """Learn from as many of these shards, each with its heads, as it takes. `method` is "head" or "learned".

    If it `annotates`, a learned model also labels nouns and their modifiers by what they depend on.
    """
    samples: list[_Sample] = []
    for shard, heads in shards:
        mean = shard.alignments.mean()
        links = Ragged(mean.start, mean.cells).where(mean.p >= _SURE)
        pairs = owners(shard.parses.start)
        samples.append(
            _Sample(nodes_of(shard.parses.trees, heads, symbols), links.take(pairs), shard.source.take(pairs))
        )
        if sum(len(each.nodes.tag) for each in samples) >= _ENOUGH_LEAVES:
            break
    by_tag = _words_by_tag(samples, symbols, only_heads=False)
    no_weights = SpanWeights(np.empty(0, np.int64), np.empty(0))
    model = Restructurer(frozenset(), frozenset(), len(by_tag) > _MOST_TAGS, no_weights)
    if method == "head":
        return model
    frequent = [word for word, _ in sum(by_tag.values(), Counter[str]()).most_common(_FREQUENT_WORDS)]
    as_heads = _words_by_tag(samples, symbols, only_heads=True)
    closed = {tag: words for tag, words in by_tag.items() if _is_closed(words)}
    function_words = [
        (tag, word)
        for word in filter(str.isalpha, frequent[:_FUNCTION_WORDS])
        for tag, words in closed.items()
        if 2 * as_heads[tag][word] > words[word]
    ]
    model = replace(model, frequent_words=frozenset(frequent), function_words=frozenset(function_words))
    if annotates:
        model = replace(
            model, annotation=learn_annotation([_linked(model, each, symbols) for each in samples], symbols)
        )
    return replace(model, spans=_fit_spans(model, samples, symbols))
