"""SPMT rules (Marcu et al. 2006), which cover the phrases that are not constituents."""

from retrain.base.arrays.ragged import Array, row
from retrain.base.compiled.decorators import inline, step
from retrain.data.cells import SOURCE, TARGET, target_of
from retrain.extract.areas import cost
from retrain.extract.budget import Budget
from retrain.extract.composition import FIRST_RULE, Composition, Counting, compose
from retrain.extract.measures import Limits, Measures
from retrain.extract.nodes import Nodes
from retrain.extract.occurrences import (
    SOURCE_END,
    SOURCE_START,
    Occurrences,
    Units,
    is_over_limit,
)
from retrain.extract.settings import UNLIMITED


@inline
def _covering_span_pair(found: Occurrences, nodes: Nodes, measures: Measures, tokens: int, low: int, high: int) -> int:
    """The span pair of the lowest frontier node whose span holds a phrase."""
    span_pair = nodes.first_span_pair[0]
    node = measures.next_frontier[1]
    while node < tokens:
        if (
            found.span_pairs[nodes.first_span_pair[node], SOURCE_START] <= low
            and high <= found.span_pairs[nodes.first_span_pair[node], SOURCE_END]
        ):
            span_pair = nodes.first_span_pair[node]
            node = measures.next_frontier[node + 1]
        else:
            node = measures.next_frontier[nodes.layout.close[node]]
    return span_pair


@inline
def is_phrase(cells: Array, search: Composition, source_start: int, source_end: int) -> bool:
    """Whether the words have links at both edges, and their leaves' span has no others."""
    areas = search.areas
    before = search.nodes.frontier.links_before
    if before[source_start] == before[source_start + 1] or before[source_end - 1] == before[source_end]:
        return False
    target_start = areas.lengths[TARGET]
    target_end = 0
    for cell in cells[before[source_start] : before[source_end]]:
        target_start = min(target_start, target_of(cell))
        target_end = max(target_end, target_of(cell) + 1)
    return cost(areas, source_start, source_end, target_start, target_end) >= cost(
        areas, 0, areas.lengths[SOURCE], target_start, target_end
    )


@step
def add_phrasal_rules(
    found: Occurrences,
    first_rule: int,
    units: Units,
    unit: int,
    longest: int,
    search: Composition,
    counting: Counting,
    limits: Limits,
    budget: Budget,
) -> None:
    """For each phrase that the links allow, the smallest rule that has all of it as words.

    That rule counts as minimal, and is composed within `limits` (Xiao et al. 2010). The unit's rules start at
    `first_rule`, and none is added twice.
    """
    nodes = search.nodes
    length = search.areas.lengths[SOURCE]
    cells = units.matrices.cells[units.matrices.start[unit] :]
    tokens = len(row(units.trees, unit))
    for low in range(length):
        for high in range(low + 1, min(low + longest, length) + 1):
            if is_over_limit(found) or not is_phrase(cells, search, low, high):
                continue
            search.phrase[SOURCE_START] = low
            search.phrase[SOURCE_END] = high
            search.phrase[FIRST_RULE] = first_rule
            span_pair = _covering_span_pair(found, nodes, search.measures, tokens, low, high)
            compose(found, unit, span_pair, search, counting, limits, budget, UNLIMITED)
    search.phrase[:] = 0
