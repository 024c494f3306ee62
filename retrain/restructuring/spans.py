"""The spans of a tree that could become nodes, and the features by which a span is judged.

A feature is a hashed conjunction of what stands at a span's two ends, inside and outside. Words other than the most
frequent are known only by their tags, so the model treats its training trees as it will treat new ones.
"""

from typing import NamedTuple

import numpy as np

from retrain.base.arrays.fingerprints import mix
from retrain.base.arrays.ragged import Array
from retrain.base.compiled.decorators import inline, step
from retrain.restructuring.nodes import HeadedNodes

WEIGHTS = 1 << 20
"""How many weights the features are hashed to."""
FEATURES = 33
_MOST_CROSSED = 2


class Described(NamedTuple):
    """Trees with the `text_key` of everything that features look at."""

    nodes: HeadedNodes
    label: Array
    """By node."""
    word: Array
    """By leaf: its word if that is frequent, and else its tag."""


class Span(NamedTuple):
    """How a span of two or more leaves lies in its tree."""

    first: int
    end: int
    top: int
    """The lowest node that covers it."""
    left: int
    right: int
    """The largest nodes below `top` that start and that end where it does."""
    crossed: int
    """How many nodes have leaves both inside and outside it, without covering it."""


@step
def place_span(nodes: HeadedNodes, first: int, end: int) -> Span:
    top = left = nodes.tag[first]
    crossed = 0
    while nodes.end[top] < end:
        left = top if nodes.first[top] == first else left
        crossed += nodes.first[top] < first
        top = nodes.parent[top]
    node = right = nodes.tag[end - 1]
    while node != top:
        right = node if nodes.end[node] == end else right
        crossed += nodes.end[node] > end
        node = nodes.parent[node]
    return Span(first, end, top, left, right, crossed)


@inline
def is_candidate(span: Span) -> bool:
    return span.crossed <= _MOST_CROSSED


@inline
def is_node(nodes: HeadedNodes, span: Span) -> bool:
    return bool(nodes.first[span.top] == span.first and nodes.end[span.top] == span.end)


@inline
def grows_from_head(nodes: HeadedNodes, span: Span) -> bool:
    """Whether it is a head with some of its right siblings, or with all of those and some of the left ones."""
    head = nodes.head[span.top]
    is_outward = nodes.end[span.top] == span.end or nodes.head[span.left] == head
    return bool(span.crossed == 0 and span.first <= head < span.end and is_outward)


@inline
def _leaf(trees: Described, leaf: int, low: int, high: int) -> tuple[int, int]:
    """Return a leaf's tag and word, which are 0 outside the sentence."""
    return (trees.label[trees.nodes.tag[leaf]], trees.word[leaf]) if low <= leaf < high else (0, 0)


@inline
def _neighbour(trees: Described, leaf: int, low: int, high: int, edges: Array) -> tuple[int, int]:
    """Return the label and head word of the largest node that shares this leaf's edge, which faces the span."""
    if not low <= leaf < high:
        return 0, 0
    nodes = trees.nodes
    node = nodes.tag[leaf]
    while edges[nodes.parent[node]] == edges[node]:
        node = nodes.parent[node]
    return trees.label[node], trees.word[nodes.head[node]]


@step
def list_features(trees: Described, span: Span, highest: int, sentence: tuple[int, int], features: Array) -> None:
    """Write the span's indices into the weights. `highest` is its highest leaf, and `sentence` the tree's leaves."""
    nodes = trees.nodes
    low, high = sentence
    tag_before, word_before = _leaf(trees, span.first - 1, low, high)
    first_tag, first_word = _leaf(trees, span.first, low, high)
    last_tag, last_word = _leaf(trees, span.end - 1, low, high)
    tag_after, word_after = _leaf(trees, span.end, low, high)
    before, head_before = _neighbour(trees, span.first - 1, low, high, nodes.end)
    after, head_after = _neighbour(trees, span.end, low, high, nodes.first)
    left, right = trees.label[span.left], trees.label[span.right]
    words = span.end - span.first
    length = min(words, 5) + (words >= 8) + (words >= 14)
    head_place = (nodes.head[span.top] >= span.first) * 1 + (nodes.head[span.top] >= span.end)
    edges = (nodes.first[span.top] == span.first) * 2 + (nodes.end[span.top] == span.end)
    shape = span.crossed * 16 + head_place * 4 + edges
    under = mix(trees.label[span.top], shape)
    conjunctions = (
        shape * 8 + length,
        mix(under, length),
        mix(under, trees.word[highest]),
        # The nodes at each end.
        mix(under, left),
        mix(under, right),
        mix(under, before),
        mix(under, after),
        mix(mix(under, left), before),
        mix(mix(under, right), after),
        mix(mix(under, left), right),
        mix(mix(under, before), after),
        mix(mix(mix(mix(under, left), right), before), after),
        mix(mix(left, shape), after),
        mix(mix(right, shape), before),
        # Those nodes with their head words.
        mix(mix(under, left), trees.word[nodes.head[span.left]]),
        mix(mix(under, right), trees.word[nodes.head[span.right]]),
        mix(mix(under, before), head_before),
        mix(mix(under, after), head_after),
        # The words and tags at each end.
        mix(mix(1, word_before), first_tag),
        mix(mix(1, tag_before), first_word),
        mix(mix(1, last_word), tag_after),
        mix(mix(1, last_tag), word_after),
        mix(mix(1, word_before), first_word),
        mix(mix(1, last_word), word_after),
        mix(mix(1, first_word), shape),
        mix(mix(1, last_word), shape),
        mix(mix(1, word_before), shape),
        mix(mix(1, word_after), shape),
        mix(mix(length, first_tag), last_tag),
        mix(mix(1, first_word), last_word),
        mix(mix(1, word_before), word_after),
        mix(mix(1, word_before), trees.word[highest]),
        mix(mix(mix(mix(1, tag_before), first_tag), last_tag), tag_after),
    )
    for number in range(FEATURES):
        features[number] = mix(conjunctions[number], number) & (WEIGHTS - 1)


@inline
def probability(weights: Array, features: Array) -> float:
    """Return the logistic model's probability that a span agrees with the links."""
    total = 0.0
    for feature in features:
        total += weights[feature]
    return float(1 / (1 + np.exp(-total)))
