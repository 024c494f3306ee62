"""From records to scored rules: relative frequencies (Xiao et al. 2010, equations 2 to 4) and pruning."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from retrain.base.arrays.byte_order import byte_order
from retrain.base.arrays.ragged import Array, Ragged, owners
from retrain.base.compiled.decorators import filler, inline, kernel, step
from retrain.base.compiled.intrinsics import bit_length, count_bits, load_word, zero_bytes
from retrain.data.cells import source_of, to_cell
from retrain.tables.grouping.batches import BARE, keys_of
from retrain.tables.scoring.back_off import Counts, backed_off
from retrain.tables.scoring.orientations import ORIENTATIONS, orientation_scores
from retrain.tables.scoring.split_inputs import Piece, SplitInputs
from retrain.tables.serialisation.records import COUNT_UNIT, input_words, output_words
from retrain.tables.serialisation.serialiser import SAME_RULE, SAME_VARIANT

_CHALLENGER, _HOLDER = range(2)
_PRUNED = -1.0
_BLANK, _DASH, _ZERO = b" -0"


class Scoring(NamedTuple):
    root_counts: Array
    """By label."""
    input_fields: int
    """SAME_ROOT where the root label is part of the input side."""
    as_moses: bool
    """Moses picks a rule's most frequent links once for each direction, and breaks ties differently in each."""
    min_count: float
    count_per_word: float
    top: int | None
    smoothing: float
    """What is added to the counts of both sides."""
    split: SplitInputs | None = None


class Scored(NamedTuple):
    keys: Ragged
    rows: Array
    """Each rule's key, with its most frequent links."""
    values: dict[str, Array]
    parsers: Array
    """A bit for each parser that gave the rule."""


@inline
def _equal_fields(keys: Ragged, first: int, second: int) -> int:
    start = keys.start[first]
    other = keys.start[second]
    fields = 0
    length = min(keys.start[first + 1] - start, keys.start[second + 1] - other)
    for offset in range(0, length, 8):
        difference = load_word(keys.values, start + offset) ^ load_word(keys.values, other + offset)
        equal = min((64 - bit_length(np.int64(difference))) >> 3, length - offset)
        fields += count_bits(zero_bytes(keys.values, start + offset) & (1 << equal) - 1)
        if equal < 8:
            break
    return fields


@filler
def _agreement(keys: Ragged, order: Array, fields: Array) -> None:
    """Set how many leading fields each key shares with the one before."""
    for place in range(1, len(order)):
        fields[place] = _equal_fields(keys, order[place - 1], order[place])


@step
def _parse_links(keys: Ragged, index: int, by_input: bool, links: Array) -> int:
    """Write a key's links, sorted, as cells with the input or the output first. Return their number."""
    field = count = number = input_side = 0
    for byte in keys.values[keys.start[index] : keys.start[index + 1]]:
        if field == SAME_RULE and byte == _DASH:
            input_side = number + 1
            number = 0
        elif field == SAME_RULE and byte > _DASH:
            number = 10 * number + byte - _ZERO
        elif field == SAME_RULE and input_side > 0:
            link = to_cell(input_side - 1, number) if by_input else to_cell(number, input_side - 1)
            place = count
            while place > 0 and links[place - 1] > link:
                links[place] = links[place - 1]
                place -= 1
            links[place] = link
            count = count + 1
            number = 0
        field += byte == 0
    return count


@inline
def _wins_tie(keys: Ragged, challenger: int, holder: int, by_input: bool, links: Array) -> bool:
    """Compare the sets of links of each word in turn, as Moses does. The greater wins."""
    new = links[_CHALLENGER]
    old = links[_HOLDER]
    first = _parse_links(keys, challenger, by_input, new)
    second = _parse_links(keys, holder, by_input, old)
    for place in range(min(first, second)):
        if new[place] != old[place]:
            same_word = source_of(new[place]) == source_of(old[place])
            return (new[place] > old[place]) == same_word
    return first > second


@kernel
def _most_frequent(keys: Ragged, rows: Array, counts: Array, rule_start: Array, by_input: bool, links: Array) -> Array:
    best = rule_start[:-1].copy()
    for rule in range(len(best)):
        for variant in range(rule_start[rule] + 1, rule_start[rule + 1]):
            lead = counts[variant] - counts[best[rule]]
            if lead > 0 or (lead == 0 and _wins_tie(keys, rows[variant], rows[best[rule]], by_input, links)):
                best[rule] = variant
    return best


class _Sorted(NamedTuple):
    """A bucket's records in the order of their keys. A variant is a rule with one set of links."""

    keys: Ragged
    order: Array
    variants: Array
    """Where in the order each starts."""
    variant_counts: Array
    rules: Array
    """The first variant of each."""
    counts: Array
    """By rule."""
    standing: Array
    """By rule: its count, or _PRUNED if that is too low. The `top` rules of an input side are chosen by this."""
    input_start: Array
    """Input side n has the rules from input_start[n] to input_start[n + 1]."""

    def at_edges(self) -> Iterator[tuple[bytes, slice]]:
        """Yield the first key and the rules of the first and of the last input side, which other buckets may share."""
        for input_side in {0, len(self.input_start) - 2}:
            start, end = self.input_start[input_side : input_side + 2]
            yield self.keys.at(self.order[self.variants[self.rules[start]]]).tobytes(), slice(start, end)


def _sort_records(batch: pa.RecordBatch, scoring: Scoring) -> _Sorted:
    keys = keys_of(batch)
    order = byte_order(keys)
    fields = np.zeros(len(batch), np.int64)
    _agreement(keys, order, fields)
    variants = np.flatnonzero(fields < SAME_VARIANT)
    record_counts = batch["count"].to_numpy().take(order)
    variant_counts = np.add.reduceat(record_counts, variants)
    rules = np.flatnonzero(fields[variants] < SAME_RULE)
    counts = np.add.reduceat(variant_counts, rules) / COUNT_UNIT
    length = input_words(batch["words"].to_numpy().take(order[variants[rules]]))
    is_frequent = counts >= np.maximum(scoring.min_count, scoring.count_per_word * length) - 1e-6
    # Only the records of `word_rules.py` have no count. Such a rule stays, unless better ones fill the top.
    is_word_rule = np.minimum.reduceat(record_counts, variants[rules]) == 0
    standing = np.where(is_frequent | is_word_rule, counts, _PRUNED)
    input_start = np.append(np.flatnonzero(fields[variants[rules]] < scoring.input_fields), len(rules))
    return _Sorted(keys, order, variants, variant_counts, rules, counts, standing, input_start)


def pieces_at_edges(batch: pa.RecordBatch, scoring: Scoring) -> list[Piece]:
    found = _sort_records(batch, scoring)
    edges = ((key, found.counts[own].sum(), np.sort(found.standing[own])) for key, own in found.at_edges())
    return [
        Piece(key, total, rising[max(len(rising) - (scoring.top or 0), 0) :].copy()) for key, total, rising in edges
    ]


def _within_inputs(found: _Sorted, scoring: Scoring) -> tuple[Array, Array]:
    """Return, by rule, the count of its input side, and whether pruning keeps it."""
    input_side = owners(found.input_start)
    totals: Array = np.bincount(input_side, found.counts)
    rank = np.zeros(len(input_side), np.int64)
    if scoring.top is not None:
        rank[np.lexsort((-found.standing, input_side))] = np.arange(len(input_side)) - found.input_start[input_side]
    if scoring.split:
        for key, own in found.at_edges():
            total, ahead = scoring.split.elsewhere(key, found.standing[own])
            totals[input_side[own.start]] += total
            rank[own] += ahead
    return totals[input_side], (found.standing != _PRUNED) & (rank < (np.inf if scoring.top is None else scoring.top))


def score(batch: pa.RecordBatch, scoring: Scoring) -> Scored:
    """Return a bucket's rules in the order of their keys.

    Probabilities are found before pruning. Of occurrences with equal links, the best lexical weight counts.
    """
    keys, order, variants, variant_counts, rules, count, _, _ = found = _sort_records(batch, scoring)
    column = {name: batch[name].to_numpy() for name in batch.schema.names[1:]}
    rows = order[variants]
    first = rows[rules]

    def joined(operation: np.ufunc, name: str, starts: Array) -> Array:
        return operation.reduceat(column[name].take(order), starts)

    links = np.zeros((2, keys.lengths().max() // 4 + 1), np.int64)
    best, inverse_best = (
        _most_frequent(keys, rows, variant_counts, np.append(rules, len(variants)), by_input, links)
        for by_input in (False, scoring.as_moses)
    )
    input_count, keep = _within_inputs(found, scoring)
    output_count = column["target_total"].take(first) / COUNT_UNIT
    root_count = scoring.root_counts[column["root"].take(first)]
    values = {
        "count": count,
        "source_count": input_count,
        "target_count": output_count,
        "lex_source": joined(np.maximum, "lex_source", variants)[inverse_best],
        "lex_target": joined(np.maximum, "lex_target", variants)[best],
        "words": output_words(column["words"].take(first)),
    }
    if f"{BARE[0]}_total" in column:
        bare = Counts(*(column[f"{name}_total"].take(first) / COUNT_UNIT for name in BARE))
        values |= backed_off(Counts(input_count, output_count, count), bare, root_count, scoring.smoothing)
    else:
        values["p_source"] = count / (output_count + scoring.smoothing)
        values["p_target"] = count / (input_count + scoring.smoothing)
        values["p_root"] = count / root_count
    if ORIENTATIONS[0] in column:
        oriented = {name: joined(np.add, name, variants[rules]) / COUNT_UNIT for name in ORIENTATIONS}
        values |= orientation_scores(count, oriented)
    parsers = joined(np.bitwise_or, "parsers", variants[rules])
    return Scored(keys, rows[best][keep], {name: value[keep] for name, value in values.items()}, parsers[keep])
