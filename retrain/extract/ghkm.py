"""Tree rules: minimal and composed (Galley et al. 2004, 2006), and SPMT.

A node with a box is a frontier node. The minimal rule at one reaches down to the next frontier nodes, and
composing expands some of those in turn. Links, matrices and pairs of trees differ only in their boxes.
"""

from typing import NamedTuple

import numpy as np

from retrain.base.arrays.ragged import row
from retrain.base.compiled.decorators import filler, inline, step
from retrain.data.trees import lay_out
from retrain.extract.areas import Selection, box_tightness, empty, new_areas, outside_cost, selection, sum_costs
from retrain.extract.budget import Budget, most_steps, new_budget, settle
from retrain.extract.composition import Counting, Search, compose
from retrain.extract.lexicon import Translations
from retrain.extract.measures import STATE, Limits, Measures, measure_minimal_rules
from retrain.extract.nodes import box_by_links, box_by_matrix, mark_swollen_tags, new_nodes
from retrain.extract.occurrences import (
    BOXES,
    NO_NODE,
    RULES,
    STEPS,
    Filler,
    Occurrences,
    Units,
    add_box,
    finish_unit,
    is_over_limit,
    restart_pair,
)
from retrain.extract.settings import ATTACHMENTS, BUDGET, UNLIMITED, Extraction
from retrain.extract.spmt import add_phrasal_rules


class TreeJob(NamedTuple):
    chosen: Selection
    counting: Counting
    limits: Limits
    attach: int
    unary: bool
    as_moses: bool
    spmt_phrase: int
    """The longest phrase that SPMT rules cover, or 0."""
    spmt_limits: Limits


def job_of(settings: Extraction, barred: int) -> TreeJob:
    """No rule is one bare variable on the side `barred`."""
    bounds = (settings.compose, settings.max_size, settings.max_nodes, settings.max_depth, settings.max_rank)
    others = settings.max_words, settings.max_height, settings.max_scope
    limits = Limits._make([*(UNLIMITED if most is None else most for most in (*bounds, *others)), barred])
    weighted, exact = bool(settings.weighted), settings.select == "expected"
    chosen = selection(settings.select == "best", settings.threshold, settings.omega, UNLIMITED, True, exact)
    return TreeJob(
        chosen,
        Counting(chosen.threshold, weighted, exact, settings.whole_words or 0),
        limits,
        ATTACHMENTS.index(settings.attach),
        bool(settings.unary),
        settings.moses and not weighted,
        (settings.max_phrase or 0) * bool(settings.spmt),
        limits if settings.compose_spmt else limits._replace(parts=1, height=UNLIMITED),
    )


def new_search(units: Units) -> Search:
    nodes = new_nodes(units)
    size = len(nodes.first_box)
    measures = Measures(np.zeros(size, STATE), np.zeros(size, STATE), np.zeros(size, np.int64))
    return Search(
        nodes, new_areas(units), measures, np.zeros(size, STATE), np.zeros(size, np.int64), np.zeros(3, np.int64)
    )


def ghkm_filler(units: Units, words: Translations, settings: Extraction, barred: int) -> Filler:
    job, search, weighted = job_of(settings, barred), new_search(units), bool(settings.weighted)
    needed = words if weighted or settings.spmt else None

    def fill(found: Occurrences, first: int) -> int:
        budget, last_resort = new_budget(settings.budget or 0, found), new_budget(BUDGET * weighted, found)
        return _fill(found, first, units, needed, search, job, budget, last_resort)

    return fill


@inline
def _weigh_frontier(found: Occurrences, tokens: int, search: Search) -> None:
    """A node adds a minimal rule only as far as it is a frontier node, so parts too are expected counts."""
    first_box, areas = search.nodes.first_box, search.areas
    for node in range(1, tokens):
        search.measures.minimal[node].parts = 0
        for box in found.boxes[first_box[node] : first_box[node + 1]]:
            search.measures.minimal[node].parts += box_tightness(areas, box) * empty(outside_cost(areas, box))


@step
def _find_boxes(
    found: Occurrences,
    units: Units,
    unit: int,
    words: Translations | None,
    search: Search,
    job: TreeJob,
    budget: Budget,
) -> None:
    nodes, tree = search.nodes, row(units.trees, unit)
    lay_out(tree, nodes.layout)
    for node in range(len(tree)):
        nodes.is_phrase[node] = nodes.layout.close[node] > node + 2
    nodes.first_box[0], partner = found.used[BOXES], 0 if len(row(units.string_trees, unit)) else NO_NODE
    add_box(found, 0, len(row(units.words, unit)), 0, len(row(units.leaves, unit)), 0, partner)
    if words is not None:
        sum_costs(units, unit, search.areas)
        if job.counting.weighted:
            box_by_matrix(found, units, unit, nodes, words, search.areas, job.chosen, budget)
    if not job.counting.weighted:
        box_by_links(found, units, unit, nodes, job.attach, job.unary)
    if job.as_moses:
        mark_swollen_tags(nodes, units.matrices.cells[units.matrices.start[unit] : units.matrices.start[unit + 1]])
    measure_minimal_rules(tree, nodes, search.measures)
    if words is not None and job.counting.exact:
        _weigh_frontier(found, len(tree), search)


@inline
def _add_rules(found: Occurrences, units: Units, unit: int, search: Search, job: TreeJob, budget: Budget) -> None:
    first_box = search.nodes.first_box
    for node in range(len(row(units.trees, unit))):
        first_rule, steps = found.used[RULES], found.used[STEPS] + (most_steps(budget) or UNLIMITED)
        for box in range(first_box[node], first_box[node + 1]):
            compose(found, unit, box, search, job.counting, job.limits, budget, steps)
        if len(budget.best) and found.used[RULES] > first_rule:
            settle(found, first_rule, budget)


@filler
def _fill(
    found: Occurrences,
    first: int,
    units: Units,
    words: Translations | None,
    search: Search,
    job: TreeJob,
    budget: Budget,
    last_resort: Budget,
) -> int:
    """A pair that passes the limit on rules is tried again within `last_resort`, unless that is empty.

    Without `words`, the code for matrices and SPMT is not compiled.
    """
    unit = pair_start = first
    is_retry = False
    while unit < len(units.pair):
        within, first_rule = last_resort if is_retry else budget, found.used[RULES]
        _find_boxes(found, units, unit, words, search, job, within)
        _add_rules(found, units, unit, search, job, within)
        if words is not None and job.spmt_phrase and not is_over_limit(found):
            add_phrasal_rules(
                found, first_rule, units, unit, job.spmt_phrase, search, job.counting, job.spmt_limits, within
            )
        if is_over_limit(found) and len(last_resort.best) and not is_retry:
            restart_pair(found)
            unit, is_retry = pair_start, True
            continue
        if finish_unit(found, units.pair, unit):
            return unit + 1
        unit += 1
        if unit < len(units.pair) and units.pair[unit] != units.pair[pair_start]:
            pair_start, is_retry = unit, False
    return len(units.pair)
