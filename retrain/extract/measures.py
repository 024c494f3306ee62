"""The sizes of tree rules, and the limits on them. A rule grows by expanding frontier nodes."""

from typing import Any, NamedTuple

import numpy as np

from retrain.base.arrays.ragged import Array
from retrain.base.compiled.decorators import inline, record, step
from retrain.data.cells import NO_SIDE
from retrain.data.tokens import is_open
from retrain.extract.nodes import Nodes
from retrain.extract.occurrences import SOURCE_END, SOURCE_START, TARGET_END, TARGET_START

STATE = record(np.int64, "size nodes depth height gaps outside at choice", floats="parts chance merit")
"""The measures of a rule: minimal rules (parts), expanded phrases, labelled nodes, levels of expanded phrases and of
labelled nodes. Then the rest of a state of the search, which is `at` a node and tries one `choice` for it."""


class Limits(NamedTuple):
    parts: int
    size: int
    nodes: int
    depth: int
    """These bind composed rules only."""
    rank: int
    words: int
    height: int
    scope: int
    barred: int
    """The side that may not be one bare variable, or NO_SIDE."""


class Measures(NamedTuple):
    """Of one tree, by token position."""

    minimal: Array
    """By frontier node: its minimal rule. Depth and height are counted from the tree's root."""
    above: Array
    """The depth and height of the node's ancestors."""
    next_frontier: Array
    """The first frontier node from there on."""


@inline
def _is_frontier(nodes: Nodes, node: int) -> bool:
    return nodes.first_span_pair[node] < nodes.first_span_pair[node + 1]


@step
def measure_minimal_rules(tree: Array, nodes: Nodes, measures: Measures) -> None:
    minimal = measures.minimal
    above = measures.above
    parent = nodes.layout.parent
    for node in range(len(tree)):
        if node > 0:
            above[node].depth = above[parent[node]].depth + nodes.is_phrase[parent[node]]
            above[node].height = above[parent[node]].height + 1
        minimal[node].parts = 1
        minimal[node].size = nodes.is_phrase[node]
        minimal[node].nodes = 1
        minimal[node].depth = above[node].depth + nodes.is_phrase[node]
        minimal[node].height = above[node].height + 1
    measures.next_frontier[len(tree)] = len(tree)
    for node in range(len(tree) - 1, 0, -1):
        measures.next_frontier[node] = node if _is_frontier(nodes, node) else measures.next_frontier[node + 1]
        if not is_open(tree[node]):
            continue
        whole = minimal[parent[node]]
        if _is_frontier(nodes, node):
            whole.nodes += 1
            whole.height = max(whole.height, above[node].height + 1)
        else:
            whole.size = whole.size + minimal[node].size
            whole.nodes = whole.nodes + minimal[node].nodes
            whole.depth = max(whole.depth, minimal[node].depth)
            whole.height = max(whole.height, minimal[node].height)


@inline
def expand(state: Any, measures: Measures, root: int, node: int) -> None:
    """Add a frontier node's minimal rule to the measures of the rule at `root`."""
    minimal = measures.minimal[node]
    state.parts += 1 if node == root else minimal.parts
    state.size += minimal.size
    state.nodes += minimal.nodes - (node != root)
    state.depth = max(state.depth, minimal.depth - measures.above[root].depth)
    state.height = max(state.height, minimal.height - measures.above[root].height)


@inline
def begin(state: Any, measures: Measures, root: int) -> None:
    """Start with the minimal rule at `root`."""
    state.parts = state.size = state.nodes = state.depth = state.height = state.gaps = state.choice = 0
    expand(state, measures, root, root)


@inline
def is_within(state: Any, limits: Limits) -> bool:
    """The limits that a rule can only come closer to as it grows. Its parts are rounded."""
    is_small = state.parts < limits.parts + 0.5 and state.size <= limits.size and state.nodes <= limits.nodes
    is_small = state.parts < 1.5 or (is_small and state.depth <= limits.depth)
    return is_small and state.height <= limits.height and state.gaps <= limits.rank


@inline
def _most_words(span_pairs: Array, span_pair: int, gaps: Array) -> int:
    """On the side that has more."""
    source = span_pairs[span_pair, SOURCE_END] - span_pairs[span_pair, SOURCE_START]
    target = span_pairs[span_pair, TARGET_END] - span_pairs[span_pair, TARGET_START]
    for gap in gaps:
        source = source - span_pairs[gap, SOURCE_END] + span_pairs[gap, SOURCE_START]
        target = target - span_pairs[gap, TARGET_END] + span_pairs[gap, TARGET_START]
    return max(source, target)


@inline
def is_bare(span_pairs: Array, span_pair: int, gap: int, side: int) -> bool:
    """Whether the gap is all that the span pair has on this side."""
    start = SOURCE_START + 2 * side
    return (
        side != NO_SIDE
        and span_pairs[gap, start] == span_pairs[span_pair, start]
        and span_pairs[gap, start + 1] == span_pairs[span_pair, start + 1]
    )


@inline
def _scope(span_pairs: Array, span_pair: int, gaps: Array) -> int:
    """The places on the source side where no word anchors a variable."""
    scope = 0
    for gap in gaps:
        scope += (span_pairs[gap, SOURCE_START] == span_pairs[span_pair, SOURCE_START]) + (
            span_pairs[gap, SOURCE_END] == span_pairs[span_pair, SOURCE_END]
        )
        for other in gaps:
            scope += span_pairs[gap, SOURCE_END] == span_pairs[other, SOURCE_START]
    return scope


@inline
def may_write(span_pairs: Array, span_pair: int, gaps: Array, limits: Limits) -> bool:
    """The limits on a finished rule."""
    if len(gaps) > limits.rank or _most_words(span_pairs, span_pair, gaps) > limits.words:
        return False
    return len(gaps) < limits.scope or _scope(span_pairs, span_pair, gaps) <= limits.scope
