"""SPMT rules (Marcu et al. 2006), which cover the phrases that are not constituents."""

from retrain.base.arrays.ragged import Array, row
from retrain.base.compiled.decorators import inline, step
from retrain.data.cells import STRING, TREE, leaf_of
from retrain.extract.areas import cost
from retrain.extract.budget import Budget
from retrain.extract.composition import FIRST_RULE, Counting, Search, compose
from retrain.extract.measures import Limits, Measures
from retrain.extract.nodes import Nodes
from retrain.extract.occurrences import (
    HIGH,
    LOW,
    Occurrences,
    Units,
    is_over_limit,
)
from retrain.extract.settings import UNLIMITED


@inline
def _covering_box(found: Occurrences, nodes: Nodes, measures: Measures, tokens: int, low: int, high: int) -> int:
    """The box of the lowest frontier node whose span holds a phrase."""
    box, node = nodes.first_box[0], measures.next_frontier[1]
    while node < tokens:
        if found.boxes[nodes.first_box[node], LOW] <= low and high <= found.boxes[nodes.first_box[node], HIGH]:
            box, node = nodes.first_box[node], measures.next_frontier[node + 1]
        else:
            node = measures.next_frontier[nodes.layout.close[node]]
    return box


@inline
def is_phrase(cells: Array, search: Search, low: int, high: int) -> bool:
    """Whether the words have links at both edges, and their leaves' span has no others."""
    areas, before = search.areas, search.nodes.frontier.links_before
    if before[low] == before[low + 1] or before[high - 1] == before[high]:
        return False
    first, last = areas.lengths[TREE], 0
    for cell in cells[before[low] : before[high]]:
        first, last = min(first, leaf_of(cell)), max(last, leaf_of(cell) + 1)
    return cost(areas, low, high, first, last) >= cost(areas, 0, areas.lengths[STRING], first, last)


@step
def add_phrasal_rules(
    found: Occurrences,
    first_rule: int,
    units: Units,
    unit: int,
    longest: int,
    search: Search,
    counting: Counting,
    limits: Limits,
    budget: Budget,
) -> None:
    """For each phrase that the links allow, the smallest rule that has all of it as words.

    That rule counts as minimal, and is composed within `limits` (Xiao et al. 2010). The unit's rules start at
    `first_rule`, and none is added twice.
    """
    nodes, length = search.nodes, search.areas.lengths[STRING]
    cells, tokens = units.matrices.cells[units.matrices.start[unit] :], len(row(units.trees, unit))
    for low in range(length):
        for high in range(low + 1, min(low + longest, length) + 1):
            if is_over_limit(found) or not is_phrase(cells, search, low, high):
                continue
            search.phrase[LOW], search.phrase[HIGH], search.phrase[FIRST_RULE] = low, high, first_rule
            box = _covering_box(found, nodes, search.measures, tokens, low, high)
            compose(found, unit, box, search, counting, limits, budget, UNLIMITED)
    search.phrase[:] = 0
