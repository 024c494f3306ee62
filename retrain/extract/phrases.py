"""Phrase pairs (Och & Ney 2004) and hierarchical rules (Chiang 2007), from links or from a matrix.

The string is the source side. Links are a matrix of ones, whose counts are all 0 or 1.
"""

from typing import NamedTuple

import numpy as np

from retrain.base.arrays.ragged import Array
from retrain.base.compiled.decorators import filler, inline, step
from retrain.base.limits import RULES_PER_PAIR
from retrain.data.cells import SOURCE, TARGET
from retrain.extract.areas import (
    Areas,
    Selection,
    cost,
    crossing,
    empty,
    gap_cost,
    inside,
    keep_best,
    most_cost,
    new_areas,
    outside_cost,
    pair_span,
    selection,
    span_pair_count,
    sum_costs,
)
from retrain.extract.lexicon import Translations
from retrain.extract.occurrences import (
    NO_NODE,
    RULES,
    SOURCE_END,
    SOURCE_START,
    SPAN_PAIRS,
    STEPS,
    TARGET_END,
    TARGET_START,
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
    min_gap: int
    shared_count: bool
    """Chiang's counting: a rule needs a link, and the rules of one initial phrase share a count of 1."""


class _Search(NamedTuple):
    first_span_pair: Array
    """By source position: the first span pair that starts there or later."""
    inner: Array
    """The span pairs inside the current one."""
    first_inner: Array
    """As `first_span_pair`, among those."""
    gaps: Array
    places: Array
    """Of the gaps, in `inner`."""
    ordered: Array
    outside: Array
    """By the number of gaps chosen: the cost of the outside area."""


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
    found: Occurrences, units: Units, unit: int, source: Translations, areas: Areas, chosen: Selection, search: _Search
) -> None:
    length = areas.lengths[SOURCE]
    target = areas.lengths[TARGET]
    for low in range(length):
        search.first_span_pair[low] = found.used[SPAN_PAIRS]
        for high in range(low + 1, min(low + chosen.longest, length) + 1):
            is_tight = cost(areas, low, low + 1, 0, target) > 0 and cost(areas, high - 1, high, 0, target) > 0
            if (chosen.loose or is_tight) and not is_over_limit(found):
                first_span_pair = found.used[SPAN_PAIRS]
                pair_span(found, areas, SOURCE, low, high, NO_NODE, chosen)
                if chosen.best:
                    keep_best(found, first_span_pair, units, unit, source, areas, SOURCE, chosen.omega)
    search.first_span_pair[length] = search.first_span_pair[length + 1] = found.used[SPAN_PAIRS]


@inline
def _list_gaps(span_pairs: Array, span_pair: int, min_gap: int, search: _Search) -> int:
    """List the span pairs that can be gaps in this one, in their order. Return their number."""
    outer = span_pairs[span_pair]
    count = 0
    for low in range(outer[SOURCE_START], outer[SOURCE_END]):
        search.first_inner[low] = count
        for gap in range(search.first_span_pair[low], search.first_span_pair[low + 1]):
            inner = span_pairs[gap]
            if inner[SOURCE_END] > outer[SOURCE_END]:
                break
            search.inner[count] = gap
            count += (
                (inner[TARGET_START] >= outer[TARGET_START])
                & (inner[TARGET_END] <= outer[TARGET_END])
                & (inner[SOURCE_END] - low >= min_gap)
            )
    search.first_inner[outer[SOURCE_END]] = search.first_inner[outer[SOURCE_END] + 1] = count
    return count


@inline
def _is_apart(span_pairs: Array, gaps: Array, gap: int) -> bool:
    """In the leaves."""
    is_apart = True
    for other in gaps:
        is_apart &= (span_pairs[gap, TARGET_START] >= span_pairs[other, TARGET_END]) | (
            span_pairs[other, TARGET_START] >= span_pairs[gap, TARGET_END]
        )
    return is_apart


@inline
def _offer(
    found: Occurrences,
    unit: int,
    areas: Areas,
    span_pair: int,
    size: int,
    threshold: float,
    limits: _Limits,
    search: _Search,
) -> None:
    """Add the rule with the first `size` gaps, if it is within the limits."""
    span_pairs = found.span_pairs
    gaps = search.gaps[:size]
    source = span_pairs[span_pair, SOURCE_END] - span_pairs[span_pair, SOURCE_START]
    target = span_pairs[span_pair, TARGET_END] - span_pairs[span_pair, TARGET_START]
    for gap in gaps:
        source = source - span_pairs[gap, SOURCE_END] + span_pairs[gap, SOURCE_START]
        target = target - span_pairs[gap, TARGET_END] + span_pairs[gap, TARGET_START]
    if min(source, target) == 0 or source + size > limits.symbols:
        return
    own_cost = crossing(areas, span_pairs[span_pair], span_pairs[span_pair])
    for gap in gaps:
        own_cost -= crossing(areas, span_pairs[gap], span_pairs[gap])
    if limits.shared_count and own_cost == 0:
        return
    count = empty(search.outside[size]) if size else span_pair_count(areas, span_pairs[span_pair])
    for number, gap in enumerate(gaps):
        count *= inside(crossing(areas, span_pairs[gap], span_pairs[gap]))
        while number > 0 and span_pairs[search.ordered[number - 1], TARGET_START] > span_pairs[gap, TARGET_START]:
            search.ordered[number] = search.ordered[number - 1]
            number -= 1
        search.ordered[number] = gap
    if count >= threshold:
        add_rule(found, unit, span_pair, search.ordered[:size], count)


@inline
def _symbols_before(span_pairs: Array, span_pair: int, gaps: Array, gap: int) -> int:
    """In the source. Later gaps have no fewer."""
    symbols = span_pairs[gap, SOURCE_START] - span_pairs[span_pair, SOURCE_START]
    for other in gaps:
        symbols -= span_pairs[other, SOURCE_END] - span_pairs[other, SOURCE_START] - 1
    return symbols


@step
def _subtract(
    found: Occurrences, unit: int, areas: Areas, span_pair: int, threshold: float, limits: _Limits, search: _Search
) -> None:
    """Add the rules of one initial phrase: every set of gaps that do not touch in the source."""
    span_pairs = found.span_pairs
    gaps = search.gaps
    limit = most_cost(threshold)
    search.outside[0] = outside_cost(areas, span_pairs[span_pair])
    _offer(found, unit, areas, span_pair, 0, threshold, limits, search)
    size = 0
    place = 0
    end = _list_gaps(span_pairs, span_pair, limits.min_gap, search) if limits.variables else 0
    found.used[STEPS] += (
        search.first_span_pair[span_pairs[span_pair, SOURCE_END]]
        - search.first_span_pair[span_pairs[span_pair, SOURCE_START]]
        if end
        else 0
    )
    while not is_over_limit(found):
        found.used[STEPS] += 1
        gap = search.inner[place]
        if place == end or _symbols_before(span_pairs, span_pair, gaps[:size], gap) >= limits.symbols:
            if size == 0:
                return
            size -= 1
            place = search.places[size] + 1
            continue
        search.places[size] = place
        place = place + 1
        if not _is_apart(span_pairs, gaps[:size], gap):
            continue
        # Links leave nothing outside a phrase.
        added = 0 if limits.shared_count else gap_cost(areas, span_pairs, span_pair, gaps[:size], gap)
        search.outside[size + 1] = search.outside[size] + added
        gaps[size] = gap
        if search.outside[size + 1] <= limit:
            _offer(found, unit, areas, span_pair, size + 1, threshold, limits, search)
            if size + 1 < limits.variables:
                size = size + 1
                place = search.first_inner[span_pairs[gap, SOURCE_END] + 1]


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
        for span_pair in range(search.first_span_pair[0], found.used[SPAN_PAIRS]):
            first_rule = found.used[RULES]
            if not is_over_limit(found):
                _subtract(found, unit, areas, span_pair, chosen.threshold, limits, search)
            for rule in range(first_rule, found.used[RULES] if limits.shared_count else 0):
                found.counts[rule] /= found.used[RULES] - first_rule
        if finish_unit(found, units.pair, unit):
            return unit + 1
    return len(units.pair)
