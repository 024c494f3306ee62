"""The tree rules of a table: minimal and composed (Galley et al. 2004, 2006), and SPMT.

This widens `core/ghkm.py` to matrices and to pairs of trees, in two steps for each tree:

1. Give each node its span pairs. A node that has one is a frontier node. Only this step differs between those inputs.
2. At each span pair, find the minimal rule, which reaches down to the next frontier nodes, and compose larger ones by
   expanding some of those in turn.
"""

from typing import NamedTuple

import numpy as np

from retrain.base.arrays.ragged import row
from retrain.base.compiled.decorators import filler, inline, step
from retrain.data.trees import lay_out
from retrain.extract.areas import Selection, empty, new_areas, outside_cost, selection, span_pair_tightness, sum_costs
from retrain.extract.budget import Budget, most_steps, new_budget, settle
from retrain.extract.composition import Composition, Counting, compose
from retrain.extract.lexicon import Translations
from retrain.extract.measures import STATE, Limits, Measures, measure_minimal_rules
from retrain.extract.nodes import mark_extended_tags, new_nodes, pair_by_links, pair_by_matrix
from retrain.extract.occurrences import (
    NO_NODE,
    RULES,
    SPAN_PAIRS,
    STEPS,
    Filler,
    Occurrences,
    Units,
    add_span_pair,
    finish_unit,
    is_over_limit,
    restart_pair,
)
from retrain.extract.settings import ATTACHMENTS, BUDGET, UNLIMITED, Extraction, uses_matrix_code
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


def _limits_of(settings: Extraction, barred: int) -> Limits:
    given = settings.compose, settings.max_size, settings.max_nodes, settings.max_depth, settings.max_rank
    others = settings.max_words, settings.max_height, settings.max_scope
    return Limits._make([*(UNLIMITED if most is None else most for most in (*given, *others)), barred])


def job_of(settings: Extraction, barred: int) -> TreeJob:
    """No rule is one bare variable on the side `barred`."""
    limits, weighted, exact = _limits_of(settings, barred), bool(settings.weighted), settings.select == "expected"
    chosen = selection(settings.select == "best", settings.threshold, settings.omega, UNLIMITED, True, exact)
    return TreeJob(
        chosen=chosen,
        counting=Counting(chosen.threshold, weighted, exact, settings.whole_words or 0),
        limits=limits,
        attach=ATTACHMENTS.index(settings.attach),
        unary=bool(settings.unary),
        as_moses=settings.moses and not weighted,
        spmt_phrase=(settings.max_phrase or 0) if settings.spmt else 0,
        spmt_limits=limits if settings.compose_spmt else limits._replace(parts=1, height=UNLIMITED),
    )


def new_search(units: Units) -> Composition:
    nodes = new_nodes(units)
    size = len(nodes.first_span_pair)
    measures = Measures(np.zeros(size, STATE), np.zeros(size, STATE), np.zeros(size, np.int64))
    stack, gaps = np.zeros(size, STATE), np.zeros(size, np.int64)
    return Composition(nodes, new_areas(units), measures, stack, gaps, np.zeros(3, np.int64))


def ghkm_filler(units: Units, words: Translations, settings: Extraction, barred: int) -> Filler:
    job, search = job_of(settings, barred), new_search(units)
    # Without `words`, the code for matrices and SPMT is not compiled.
    needed = words if uses_matrix_code(settings) else None

    def fill(found: Occurrences, first: int) -> int:
        budgets = new_budget(settings.budget or 0, found), new_budget(BUDGET if settings.weighted else 0, found)
        return _fill(found, first, units, needed, search, job, budgets)

    return fill


@inline
def _weigh_frontier(found: Occurrences, tokens: int, search: Composition) -> None:
    """A node adds a minimal rule only as far as it is a frontier node, so parts too are expected counts."""
    first_span_pair, areas, minimal = search.nodes.first_span_pair, search.areas, search.measures.minimal
    for node in range(1, tokens):
        minimal[node].parts = 0
        for span_pair in found.span_pairs[first_span_pair[node] : first_span_pair[node + 1]]:
            minimal[node].parts += span_pair_tightness(areas, span_pair) * empty(outside_cost(areas, span_pair))


@step
def _find_span_pairs(
    found: Occurrences,
    units: Units,
    unit: int,
    words: Translations | None,
    search: Composition,
    job: TreeJob,
    budget: Budget,
) -> None:
    nodes = search.nodes
    tree = row(units.trees, unit)
    lay_out(tree, nodes.layout)
    for node in range(len(tree)):
        nodes.is_phrase[node] = nodes.layout.close[node] > node + 2
    # The root is paired with the whole source, and with the root of its tree if it has one.
    nodes.first_span_pair[0] = found.used[SPAN_PAIRS]
    partner = 0 if len(row(units.source_trees, unit)) else NO_NODE
    add_span_pair(found, 0, len(row(units.source, unit)), 0, len(row(units.target, unit)), 0, partner)
    if words is not None:
        sum_costs(units, unit, search.areas)
        if job.counting.weighted:
            pair_by_matrix(found, units, unit, nodes, words, search.areas, job.chosen, budget)
    if not job.counting.weighted:
        pair_by_links(found, units, unit, nodes, job.attach, job.unary)
    if job.as_moses:
        mark_extended_tags(nodes, units.matrices.cells[units.matrices.start[unit] : units.matrices.start[unit + 1]])
    measure_minimal_rules(tree, nodes, search.measures)
    if words is not None and job.counting.exact:
        _weigh_frontier(found, len(tree), search)


@inline
def _add_rules(found: Occurrences, units: Units, unit: int, search: Composition, job: TreeJob, budget: Budget) -> None:
    first_span_pair = search.nodes.first_span_pair
    for node in range(len(row(units.trees, unit))):
        first_rule = found.used[RULES]
        steps = found.used[STEPS] + (most_steps(budget) or UNLIMITED)
        for span_pair in range(first_span_pair[node], first_span_pair[node + 1]):
            compose(found, unit, span_pair, search, job.counting, job.limits, budget, steps)
        if len(budget.best) and found.used[RULES] > first_rule:
            settle(found, first_rule, budget)


@filler
def _fill(
    found: Occurrences,
    first: int,
    units: Units,
    words: Translations | None,
    search: Composition,
    job: TreeJob,
    budgets: tuple[Budget, Budget],
) -> int:
    """Extract pair by pair. One that passes the limit on rules is tried again within the second budget, if any."""
    while first < len(units.pair):
        end = first + 1
        while end < len(units.pair) and units.pair[end] == units.pair[first]:
            end += 1
        for budget in budgets:
            restart_pair(found)
            for unit in range(first, end):
                first_rule = found.used[RULES]
                _find_span_pairs(found, units, unit, words, search, job, budget)
                _add_rules(found, units, unit, search, job, budget)
                if is_over_limit(found):
                    break
                if words is not None and job.spmt_phrase:
                    add_phrasal_rules(
                        found, first_rule, units, unit, job.spmt_phrase, search, job.counting, job.spmt_limits, budget
                    )
            if not (is_over_limit(found) and len(budgets[1].best)):
                break
        first = end
        if finish_unit(found, units.pair, end - 1):
            break
    return first
