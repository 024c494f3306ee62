"""Inside and outside probabilities of span pairs in a weighted matrix (Liu et al. 2009; Tu et al. 2011).

The cost of a cell is -log(1 - p), so that the chance of an area's having no link is exp(-its cost). Costs
are fixed-point integers, whose prefix sums give any rectangle exactly and in constant time.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from retrain.base.arrays.ragged import Array
from retrain.base.compiled.decorators import inline, record, step
from retrain.data.cells import SOURCE, TARGET, source_of, target_of, to_cell
from retrain.extract.lexicon import Translations
from retrain.extract.occurrences import (
    NO_NODE,
    SOURCE_END,
    SOURCE_START,
    SPAN_PAIRS,
    STEPS,
    TARGET_END,
    TARGET_START,
    Occurrences,
    Units,
    add_span_pair,
)

_UNIT = float(1 << 36)
_CERTAIN = 64.0
"""The cost of p = 1. Exp(-64) is lost when it is taken from 1, and lies below any threshold."""
_SMALLEST_THRESHOLD = 1e-15
FACTOR = record(np.float64, "total links unlinked value")
"""One word's part in a lexical weight: the sum of p * w over its cells, their number, and the product of 1 - p."""


class Selection(NamedTuple):
    """Which spans of the other side a span is paired with."""

    best: bool
    threshold: float
    omega: float
    longest: int
    loose: bool
    """Whether a span may have words without links at its edges."""
    exact: bool
    """Whether a span of the source counts only as far as its edge words are linked, as under 1-best links."""


class Areas(NamedTuple):
    """One unit's matrix."""

    sums: Array
    """By [i, j]: the cost of all the cells before word i and leaf j."""
    lengths: Array
    """By side."""
    factors: Array
    """Scratch space for lexical weights."""


def new_areas(units: Units) -> Areas:
    source, target = (int(side.lengths().max(initial=0)) + 1 for side in (units.source, units.target))
    return Areas(np.zeros((source, target), np.int64), np.zeros(2, np.int64), np.zeros(max(source, target), FACTOR))


def selection(
    best: bool, threshold: float | None, omega: float, longest: int, loose: bool, exact: bool = False
) -> Selection:
    """The threshold is eased by a hair, so that a count of exactly that value is kept."""
    return Selection(
        best,
        max((0.5 if threshold is None else threshold) * (1 - 1e-9), _SMALLEST_THRESHOLD),
        omega,
        longest,
        loose,
        exact,
    )


@step
def sum_costs(units: Units, unit: int, areas: Areas) -> None:
    source = areas.lengths[SOURCE] = units.source.start[unit + 1] - units.source.start[unit]
    target = areas.lengths[TARGET] = units.target.start[unit + 1] - units.target.start[unit]
    cell = units.matrices.start[unit]
    matrices = units.matrices
    for i in range(source):
        in_row = 0
        for j in range(target):
            if cell < matrices.start[unit + 1] and matrices.cells[cell] == to_cell(i, j):
                in_row += int(min(-math.log1p(-matrices.p[cell]), _CERTAIN) * _UNIT + 0.5)
                cell += 1
            areas.sums[i + 1, j + 1] = areas.sums[i, j + 1] + in_row


@inline
def cost(areas: Areas, source_start: int, source_end: int, target_start: int, target_end: int) -> int:
    above = areas.sums[np.uint64(source_start)]
    below = areas.sums[np.uint64(source_end)]
    left = np.uint64(target_start)
    right = np.uint64(target_end)
    return below[right] - above[right] - below[left] + above[left]


@inline
def crossing(areas: Areas, rows: Array, columns: Array) -> int:
    """The cost where the words of one span pair meet the leaves of another."""
    return cost(areas, rows[SOURCE_START], rows[SOURCE_END], columns[TARGET_START], columns[TARGET_END])


@inline
def empty(area_cost: int) -> float:
    """The chance that an area has no link."""
    return 1.0 if area_cost == 0 else math.exp(-area_cost / _UNIT)


@inline
def inside(area_cost: int) -> float:
    """Equation 6: the chance that an area has a link."""
    return 1.0 if area_cost >= _CERTAIN * _UNIT else -math.expm1(-area_cost / _UNIT)


@inline
def most_cost(threshold: float) -> int:
    """An outside area that costs more leaves a count below the threshold."""
    return int(-math.log(threshold) * _UNIT)


@inline
def outside_cost(areas: Areas, span_pair: Array) -> int:
    rows = cost(areas, span_pair[SOURCE_START], span_pair[SOURCE_END], 0, areas.lengths[TARGET])
    return (
        rows
        + cost(areas, 0, areas.lengths[SOURCE], span_pair[TARGET_START], span_pair[TARGET_END])
        - 2 * crossing(areas, span_pair, span_pair)
    )


@inline
def gap_cost(areas: Areas, span_pairs: Array, span_pair: int, gaps: Array, gap: int) -> int:
    """What one more gap adds to the union of the outside areas (equation 12). No cell counts twice."""
    outer = span_pairs[span_pair]
    inner = span_pairs[gap]
    added = crossing(areas, inner, outer) + crossing(areas, outer, inner) - 2 * crossing(areas, inner, inner)
    for other in gaps:
        added -= crossing(areas, inner, span_pairs[other]) + crossing(areas, span_pairs[other], inner)
    return added


@inline
def clear_factor(factor: Any) -> None:
    factor.total = 0
    factor.links = 0
    factor.unlinked = 1


@inline
def add_to_factor(factor: Any, p: float, translation: float) -> None:
    factor.total = factor.total + p * translation
    factor.links = factor.links + 1
    factor.unlinked = factor.unlinked * (1 - p)


@inline
def lexical_factor(factor: Any, null: float) -> float:
    """One word's factor in equations 8 and 13."""
    return factor.total / max(factor.links, 1.0) + null * factor.unlinked


@inline
def _along(areas: Areas, side: int, start: int, end: int, low: int, high: int) -> int:
    """The cost of the span [start, end) of this side against [low, high) of the other."""
    return cost(areas, start, end, low, high) if side == SOURCE else cost(areas, low, high, start, end)


@inline
def tightness(areas: Areas, source_start: int, source_end: int, target_start: int, target_end: int) -> float:
    """The chance that the words at both edges of a span pair are linked within it."""
    left = inside(cost(areas, source_start, source_start + 1, target_start, target_end))
    return (
        left
        if source_end - source_start == 1
        else left * inside(cost(areas, source_end - 1, source_end, target_start, target_end))
    )


@inline
def span_pair_tightness(areas: Areas, span_pair: Array) -> float:
    return tightness(
        areas, span_pair[SOURCE_START], span_pair[SOURCE_END], span_pair[TARGET_START], span_pair[TARGET_END]
    )


@step
def _weigh_words(units: Units, unit: int, words: Translations, areas: Areas, side: int, start: int, end: int) -> None:
    """Leave in `factors` the lexical factor of each word of the other side, given this span."""
    factors = areas.factors
    other = 1 - side
    matrices = units.matrices
    for position in range(areas.lengths[other]):
        clear_factor(factors[position])
    for cell in range(matrices.start[unit], matrices.start[unit + 1]):
        link = source_of(matrices.cells[cell]), target_of(matrices.cells[cell])
        if start <= link[side] < end:
            add_to_factor(factors[link[other]], matrices.p[cell], words.linked[other, cell])
    null = words.unlinked[other][units.target.start[unit] if other == TARGET else units.source.start[unit] :]
    for position in range(areas.lengths[other]):
        factors[position].value = lexical_factor(factors[position], null[position])


@inline
def _least_end(areas: Areas, side: int, start: int, end: int, least_cost: int) -> int:
    """The first position of the other side before which this span has so much cost."""
    low = 0
    high = areas.lengths[1 - side]
    while low < high:
        middle = (low + high) >> 1
        low, high = (low, middle) if _along(areas, side, start, end, 0, middle) >= least_cost else (middle + 1, high)
    return low


@step
def pair_span(found: Occurrences, areas: Areas, side: int, start: int, end: int, node: int, rules: Selection) -> None:
    """Add a span pair for each span of the other side whose count with this one (equation 5) reaches the threshold."""
    length = areas.lengths[1 - side]
    own_length = areas.lengths[side]
    limit = most_cost(rules.threshold)
    in_span = _along(areas, side, start, end, 0, length)
    if inside(in_span) < rules.threshold:
        return
    least_high = _least_end(areas, side, start, end, in_span - limit)
    for low in range(max(least_high - rules.longest, 0), length):
        if _along(areas, side, start, end, 0, low) > limit:
            break
        shortest = max(least_high, low + 1)
        if _along(areas, side, 0, own_length, low, shortest) - _along(areas, side, start, end, low, shortest) > limit:
            continue
        for high in range(min(low + rules.longest, length), shortest - 1, -1):
            within = _along(areas, side, start, end, low, high)
            found.used[STEPS] += 1
            if in_span - within > limit:
                break
            outside = in_span + _along(areas, side, 0, own_length, low, high) - 2 * within
            if outside > limit or inside(within) * empty(outside) < rules.threshold:
                continue
            edges = (_along(areas, side, start, end, low, low + 1), _along(areas, side, start, end, high - 1, high))
            if not rules.loose and min(edges) == 0:
                continue
            if rules.exact and tightness(areas, low, high, start, end) * empty(outside) < rules.threshold:
                continue
            if side == SOURCE:
                add_span_pair(found, start, end, low, high, node, NO_NODE)
            else:
                add_span_pair(found, low, high, start, end, node, NO_NODE)


@inline
def span_pair_count(areas: Areas, span_pair: Array) -> float:
    return inside(crossing(areas, span_pair, span_pair)) * empty(outside_cost(areas, span_pair))


@step
def keep_best(
    found: Occurrences,
    first_span_pair: int,
    units: Units,
    unit: int,
    words: Translations,
    areas: Areas,
    side: int,
    omega: float,
) -> None:
    """Of the span pairs from `first_span_pair` on, which share their span of this side, keep the best by equation
    10.
    """
    if found.used[SPAN_PAIRS] - first_span_pair < 2:
        return
    own, other = (SOURCE_START, TARGET_START) if side == SOURCE else (TARGET_START, SOURCE_START)
    _weigh_words(
        units,
        unit,
        words,
        areas,
        side,
        found.span_pairs[first_span_pair, own],
        found.span_pairs[first_span_pair, own + 1],
    )
    best, best_score = first_span_pair, -1.0
    for span_pair in range(first_span_pair, found.used[SPAN_PAIRS]):
        weight = 1.0
        for position in range(found.span_pairs[span_pair, other], found.span_pairs[span_pair, other + 1]):
            weight *= areas.factors[position].value
        score = omega * span_pair_count(areas, found.span_pairs[span_pair]) + (1 - omega) * weight
        if score > best_score:
            best, best_score = span_pair, score
    for column in range(found.span_pairs.shape[1]):
        found.span_pairs[first_span_pair, column] = found.span_pairs[best, column]
    found.used[SPAN_PAIRS] = first_span_pair + 1
