"""What every extractor yields: rules as places in their sentence pair, with fractional counts.

A span pair joins a span of the source with a span of the tree's leaves, and may name the nodes over them. A rule is a
span pair with gaps, which are span pairs too. Only the serialiser of a table turns these into words.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from retrain.base import limits
from retrain.base.arrays.ragged import Array, Ragged, owners, row, starts
from retrain.base.compiled.decorators import inline
from retrain.data.matrix import Matrices
from retrain.data.shard import Shard

SOURCE_START, SOURCE_END, TARGET_START, TARGET_END, NODE, SOURCE_NODE = range(6)
"""The columns of a span pair. Both starts are inclusive, and both ends exclusive."""
NO_NODE = -1
SPAN_PAIRS, RULES, MEMBERS, STEPS = range(4)
_BATCH_RULES = 100_000
_MOST_MEMBERS = 16 * limits.RULES_PER_PAIR


class Units(NamedTuple):
    """One tree of a pair under one of its alignments, row by row."""

    source: Ragged
    target: Ragged
    trees: Ragged
    source_trees: Ragged
    matrices: Matrices
    pair: Array
    parser: Array
    weight: Array
    tree: Array
    """Its place among the shard's trees."""

    def take(self, rows: Array) -> "Units":
        return Units(*(each.take(rows) for each in self))  # type: ignore[arg-type]


def units_of(shard: Shard, with_trees: bool) -> Units:
    """Pairs that are set aside, and alignments without links, have none."""
    given = shard.alignments
    parses = shard.parses
    matrix = np.flatnonzero(
        (np.diff(given.matrices.start) > 0) & (given.weight > 0) & shard.usable()[owners(given.start)]
    )
    pair = owners(given.start)[matrix]
    if with_trees:
        start = starts(np.diff(parses.start)[pair])
        repeat = owners(start)
        matrix = matrix[repeat]
        pair = pair[repeat]
        tree = parses.start[pair] + np.arange(len(repeat)) - start[repeat]
        trees = parses.trees.take(tree)
        parser = parses.parser[tree]
        weight = parses.weight[tree]
    else:
        tree = pair
        trees = shard.source_trees.take(pair)
        parser = np.zeros(len(pair), np.int32)
        weight = np.ones(len(pair))
    sides = shard.source.take(pair), shard.target.take(pair), trees, shard.source_trees.take(pair)
    return Units(*sides, given.matrices.take(matrix), pair, parser, weight * given.weight[matrix], tree)


class Occurrences(NamedTuple):
    """Buffers that a kernel fills with the rules of whole pairs."""

    span_pairs: Array
    rules: Ragged
    """Each rule's own span pair, then its gaps in the order of the leaves."""
    counts: Array
    unit: Array
    used: Array
    """How many SPAN_PAIRS, RULES and MEMBERS of rules are filled, and the STEPS taken for the current pair."""
    mark: Array
    """`used` as it was before the current pair."""
    too_many: Array
    """By unit: whether its pair passed the limit here. Such a pair gives no rules."""


@inline
def is_over_limit(found: Occurrences) -> bool:
    """One more span pair or rule always fits until then."""
    most = max(found.used[SPAN_PAIRS] - found.mark[SPAN_PAIRS], found.used[RULES] - found.mark[RULES])
    members = found.used[MEMBERS] - found.mark[MEMBERS]
    return most > limits.RULES_PER_PAIR or members > _MOST_MEMBERS or found.used[STEPS] > limits.CHART_STEPS


@inline
def add_span_pair(
    found: Occurrences,
    source_start: int,
    source_end: int,
    target_start: int,
    target_end: int,
    node: int,
    source_node: int,
) -> None:
    if not is_over_limit(found):
        span_pair = found.span_pairs[found.used[SPAN_PAIRS]]
        span_pair[SOURCE_START] = source_start
        span_pair[SOURCE_END] = source_end
        span_pair[TARGET_START] = target_start
        span_pair[TARGET_END] = target_end
        span_pair[NODE] = node
        span_pair[SOURCE_NODE] = source_node
        found.used[SPAN_PAIRS] += 1


@inline
def add_rule(found: Occurrences, unit: int, span_pair: int, gaps: Array, count: float) -> None:
    rule = found.used[RULES]
    member = found.used[MEMBERS]
    found.rules.values[member] = span_pair
    for number, gap in enumerate(gaps):
        found.rules.values[member + 1 + number] = gap
    found.counts[rule], found.unit[rule], found.rules.start[rule + 1] = count, unit, member + 1 + len(gaps)
    found.used[RULES], found.used[MEMBERS] = rule + 1, member + 1 + len(gaps)


@inline
def finish_unit(found: Occurrences, pair: Array, unit: int) -> bool:
    """Return whether the buffers are full, and should be emptied before the next unit."""
    if unit + 1 < len(pair) and pair[unit + 1] == pair[unit]:
        return False
    found.too_many[unit] = is_over_limit(found)
    if found.too_many[unit]:
        restart_pair(found)
    found.used[STEPS] = 0
    for part in range(STEPS):
        found.mark[part] = found.used[part]
    return max(found.used[SPAN_PAIRS], found.used[RULES], found.used[MEMBERS] // 16) > _BATCH_RULES


def new_occurrences(units: int) -> Occurrences:
    # Pages that are never written cost nothing, so the buffers can allow for the worst pair.
    size = _BATCH_RULES + limits.RULES_PER_PAIR + 2
    return Occurrences(
        np.empty((size, 6), np.int32),
        Ragged(np.zeros(size, np.int64), np.empty(16 * size + 2 * limits.LONGEST_LENGTH, np.int32)),
        np.empty(size),
        np.empty(size, np.int64),
        np.zeros(4, np.int64),
        np.zeros(4, np.int64),
        np.zeros(units, bool),
    )


Filler = Callable[[Occurrences, int], int]
"""Fills the buffers from one unit on, and returns the unit that it stopped before."""


def refill(found: Occurrences, fill: Filler) -> Iterator[Occurrences]:
    """Yield the buffers each time that they are full, until every unit is done."""
    first = 0
    while first < len(found.too_many):
        found.used[:] = found.mark[:] = 0
        first = fill(found, first)
        yield found


@inline
def restart_pair(found: Occurrences) -> None:
    """Forget what the current pair has given."""
    found.used[STEPS] = 0
    for part in range(STEPS):
        found.used[part] = found.mark[part]


@inline
def is_new(found: Occurrences, first_rule: int, span_pair: int, gaps: Array) -> bool:
    for rule in range(first_rule, found.used[RULES]):
        members = row(found.rules, rule)
        found.used[STEPS] += 1
        same = members[0] == span_pair and len(members) == len(gaps) + 1
        for number in range(len(gaps) if same else 0):
            same &= members[number + 1] == gaps[number]
        if same:
            return False
    return True
