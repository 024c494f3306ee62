"""Phrase pairs (Och & Ney 2004) and hierarchical rules (Chiang 2007), from links or from a matrix.

The string is the source side. Links are a matrix of ones, whose counts are all 0 or 1.
"""

from typing import NamedTuple

import numpy as np

from retrain.base.arrays.ragged import Array
from retrain.base.compiled.decorators import filler, inline, step
from retrain.base.limits import RULES_PER_PAIR
from retrain.data.cells import STRING, TREE
from retrain.extract.areas import (
    Areas,
    Selection,
    box_count,
    cost,
    crossing,
    empty,
    hole_cost,
    inside,
    keep_best,
    most_cost,
    new_areas,
    outside_cost,
    pair_span,
    selection,
    sum_costs,
)
from retrain.extract.lexicon import Translations
from retrain.extract.occurrences import (
    BOXES,
    FIRST,
    HIGH,
    LAST,
    LOW,
    NO_NODE,
    RULES,
    STEPS,
    Filler,
    Occurrences,
    Units,
    add_rule,
    finish_unit,
    is_over_limit,
)
from retrain.extract.settings import UNLIMITED, Extraction


class _Limits(NamedTuple):
    symbols: int
    variables: int
    gap: int
    shared_count: bool
    """Chiang's counting: a rule needs a link, and the rules of one initial phrase share a count of 1."""


class _Search(NamedTuple):
    first_box: Array
    """By string position: the first box that starts there or later."""
    inner: Array
    """The boxes inside the current one."""
    first_inner: Array
    """As `first_box`, among those."""
    holes: Array
    places: Array
    """Of the holes, in `inner`."""
    ordered: Array
    outside: Array
    """By the number of holes chosen: the cost of the outside area."""


def phrase_filler(units: Units, words: Translations, settings: Extraction) -> Filler:
    longest = settings.max_phrase or UNLIMITED
    chosen = selection(settings.select == "best", settings.threshold, settings.omega, longest, bool(settings.loose))
    limits = _Limits(UNLIMITED, 0, 1, False)
    if settings.kind == "hiero":
        limits = _Limits(settings.max_symbols, settings.max_variables, settings.min_gap or 1, not settings.weighted)
    areas = new_areas(units)
    size = len(areas.sums) + 1
    search = _Search(*(np.zeros(size, np.int64) for _ in _Search._fields))
    search = search._replace(inner=np.zeros(RULES_PER_PAIR + 2, np.int64))
    return lambda found, first: _fill(found, first, units, words, areas, chosen, limits, search)


@step
def _find_phrases(
    found: Occurrences, units: Units, unit: int, words: Translations, areas: Areas, chosen: Selection, search: _Search
) -> None:
    length, leaves = areas.lengths[STRING], areas.lengths[TREE]
    for low in range(length):
        search.first_box[low] = found.used[BOXES]
        for high in range(low + 1, min(low + chosen.longest, length) + 1):
            is_tight = cost(areas, low, low + 1, 0, leaves) > 0 and cost(areas, high - 1, high, 0, leaves) > 0
            if (chosen.loose or is_tight) and not is_over_limit(found):
                first_box = found.used[BOXES]
                pair_span(found, areas, STRING, low, high, NO_NODE, chosen)
                if chosen.best:
                    keep_best(found, first_box, units, unit, words, areas, STRING, chosen.omega)
    search.first_box[length] = search.first_box[length + 1] = found.used[BOXES]


@inline
def _list_holes(boxes: Array, box: int, gap: int, search: _Search) -> int:
    """List the boxes that can be holes in this one, in their order. Return their number."""
    outer, count = boxes[box], 0
    for low in range(outer[LOW], outer[HIGH]):
        search.first_inner[low] = count
        for hole in range(search.first_box[low], search.first_box[low + 1]):
            inner = boxes[hole]
            if inner[HIGH] > outer[HIGH]:
                break
            search.inner[count] = hole
            count += (inner[FIRST] >= outer[FIRST]) & (inner[LAST] <= outer[LAST]) & (inner[HIGH] - low >= gap)
    search.first_inner[outer[HIGH]] = search.first_inner[outer[HIGH] + 1] = count
    return count


@inline
def _is_apart(boxes: Array, holes: Array, hole: int) -> bool:
    """In the leaves."""
    is_apart = True
    for other in holes:
        is_apart &= (boxes[hole, FIRST] >= boxes[other, LAST]) | (boxes[other, FIRST] >= boxes[hole, LAST])
    return is_apart


@inline
def _offer(
    found: Occurrences, unit: int, areas: Areas, box: int, size: int, threshold: float, limits: _Limits, search: _Search
) -> None:
    """Add the rule with the first `size` holes, if it is within the limits."""
    boxes, holes = found.boxes, search.holes[:size]
    words, leaves = boxes[box, HIGH] - boxes[box, LOW], boxes[box, LAST] - boxes[box, FIRST]
    for hole in holes:
        words, leaves = (words - boxes[hole, HIGH] + boxes[hole, LOW], leaves - boxes[hole, LAST] + boxes[hole, FIRST])
    if min(words, leaves) == 0 or words + size > limits.symbols:
        return
    own_cost = crossing(areas, boxes[box], boxes[box])
    for hole in holes:
        own_cost -= crossing(areas, boxes[hole], boxes[hole])
    if limits.shared_count and own_cost == 0:
        return
    count = empty(search.outside[size]) if size else box_count(areas, boxes[box])
    for number, hole in enumerate(holes):
        count *= inside(crossing(areas, boxes[hole], boxes[hole]))
        while number > 0 and boxes[search.ordered[number - 1], FIRST] > boxes[hole, FIRST]:
            search.ordered[number] = search.ordered[number - 1]
            number -= 1
        search.ordered[number] = hole
    if count >= threshold:
        add_rule(found, unit, box, search.ordered[:size], count)


@inline
def _symbols_before(boxes: Array, box: int, holes: Array, hole: int) -> int:
    """In the string. Later holes have no fewer."""
    symbols = boxes[hole, LOW] - boxes[box, LOW]
    for other in holes:
        symbols -= boxes[other, HIGH] - boxes[other, LOW] - 1
    return symbols


@step
def _subtract(
    found: Occurrences, unit: int, areas: Areas, box: int, threshold: float, limits: _Limits, search: _Search
) -> None:
    """Add the rules of one initial phrase: every set of holes that do not touch in the string."""
    boxes, holes, limit = found.boxes, search.holes, most_cost(threshold)
    search.outside[0] = outside_cost(areas, boxes[box])
    _offer(found, unit, areas, box, 0, threshold, limits, search)
    size, place, end = 0, 0, _list_holes(boxes, box, limits.gap, search) if limits.variables else 0
    found.used[STEPS] += search.first_box[boxes[box, HIGH]] - search.first_box[boxes[box, LOW]] if end else 0
    while not is_over_limit(found):
        found.used[STEPS] += 1
        hole = search.inner[place]
        if place == end or _symbols_before(boxes, box, holes[:size], hole) >= limits.symbols:
            if size == 0:
                return
            size -= 1
            place = search.places[size] + 1
            continue
        search.places[size], place = place, place + 1
        if not _is_apart(boxes, holes[:size], hole):
            continue
        # Links leave nothing outside a phrase.
        added = 0 if limits.shared_count else hole_cost(areas, boxes, box, holes[:size], hole)
        search.outside[size + 1], holes[size] = search.outside[size] + added, hole
        if search.outside[size + 1] <= limit:
            _offer(found, unit, areas, box, size + 1, threshold, limits, search)
            if size + 1 < limits.variables:
                size, place = size + 1, search.first_inner[boxes[hole, HIGH] + 1]


@filler
def _fill(
    found: Occurrences,
    first: int,
    units: Units,
    words: Translations,
    areas: Areas,
    chosen: Selection,
    limits: _Limits,
    search: _Search,
) -> int:
    for unit in range(first, len(units.pair)):
        sum_costs(units, unit, areas)
        _find_phrases(found, units, unit, words, areas, chosen, search)
        for box in range(search.first_box[0], found.used[BOXES]):
            first_rule = found.used[RULES]
            if not is_over_limit(found):
                _subtract(found, unit, areas, box, chosen.threshold, limits, search)
            for rule in range(first_rule, found.used[RULES] if limits.shared_count else 0):
                found.counts[rule] /= found.used[RULES] - first_rule
        if finish_unit(found, units.pair, unit):
            return unit + 1
    return len(units.pair)
