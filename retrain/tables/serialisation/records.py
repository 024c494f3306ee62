"""From occurrences to records: each rule as its key, and the numbers that scoring needs."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from retrain.base.arrays.fingerprints import SEED, mix, mix_text
from retrain.base.arrays.ragged import Array, Ragged, row
from retrain.base.compiled.decorators import filler
from retrain.data.cells import STRING, TREE, leaf_of, to_cell, word_of
from retrain.extract.lexicon import Translations
from retrain.extract.occurrences import RULES, Occurrences, Units
from retrain.tables.serialisation.keys import KeyWriter, Occurrence, labels_of, new_key_writer, put_key, spell_sentences
from retrain.tables.serialisation.rule_sides import (
    bare_fingerprint,
    enter_unit,
    lexical_weight,
    list_symbols,
    read_links,
    read_runs,
)
from retrain.tables.serialisation.serialiser import (
    Serialiser,
)
from retrain.tables.test_set import Sentences, can_apply

COUNT_UNIT = float(1 << 32)
"""Counts are integers of this scale, whose sums do not depend on their order."""


_BUFFER = 1 << 25


class Records(NamedTuple):
    """Unless the serialiser weighs, only the keys and their fingerprints are set."""

    keys: Ragged
    """Empty where the test set has no use for the rule."""
    fingerprint: Array
    target: Array
    """The fingerprint of the target side."""
    root: Array
    words: Array
    """How many each side has: see `source_words` and `target_words`."""
    bare_source: Array
    bare_target: Array
    bare_rule: Array
    """The fingerprints without labels and brackets, if the serialiser backs off."""
    lex_source: Array
    """The lexical weight of the source, given the target."""
    lex_target: Array


# The two numbers are packed as a link is.
source_words, target_words = word_of, leaf_of


def serialise(
    found: Occurrences, units: Units, words: Translations, serialiser: Serialiser, test: Sentences | None
) -> Iterator[tuple[slice, Records]]:
    """Yield the records of consecutive runs of the occurrences."""
    writer, first = new_key_writer(units, serialiser, _BUFFER), 0
    symbols = np.zeros(len(writer.sides.first_cell), np.int32)
    while first < found.used[RULES]:
        size = found.used[RULES] - first
        keys = Ragged(np.zeros(size + 1, np.int64), writer.buffer.text)
        records = Records(keys, *np.empty((7, size), np.int64), *np.empty((2, size)))
        done = _serialise(found, first, units, words, writer, test, symbols, records)
        keys = Ragged(keys.start[: done + 1], keys.values)
        yield slice(first, first + done), Records(keys, *(column[:done] for column in records[1:]))
        first += done


@filler
def _serialise(
    found: Occurrences,
    first: int,
    units: Units,
    words: Translations,
    writer: KeyWriter,
    test: Sentences | None,
    symbols: Array,
    records: Records,
) -> int:
    """Fill records from the occurrence `first` on, until the buffer is full. Return how many."""
    serialiser, buffer, sides = writer.serialiser, writer.buffer, writer.sides
    source, target = serialiser.source, 1 - serialiser.source
    buffer.at[0] = 0
    for done in range(len(records.target)):
        start, unit = buffer.at[0], found.unit[first + done]
        if start > _BUFFER:
            return done
        sentences = row(units.words, unit), row(units.leaves, unit)
        if done == 0 or unit != found.unit[first + done - 1]:
            enter_unit(sides, units, unit)
            spell_sentences(writer, sentences)
        trees = row(units.string_trees, unit), row(units.trees, unit)
        rule = Occurrence(row(found.rules, first + done), found.span_pairs, trees)
        gaps = len(rule.members) - 1
        sizes = (
            read_runs(sides, STRING, rule.span_pairs, rule.members),
            read_runs(sides, TREE, rule.span_pairs, rule.members),
        )
        links = read_links(sides, units, unit, gaps, serialiser.counts_variables, words, serialiser.weigh)
        target_start, target_end = put_key(writer, rule, links)
        records.fingerprint[done] = mix_text(SEED, buffer.text, start, buffer.at[0])
        if serialiser.weigh:
            labels = labels_of(rule, 0)
            seed = mix(SEED, labels[target] * serialiser.root_in_target)
            records.target[done] = mix_text(seed, buffer.text, target_start, target_end)
            records.root[done], records.words[done] = labels[TREE], to_cell(sizes[source], sizes[target])
            records.lex_source[done] = lexical_weight(sides, source, units, unit, gaps, words)
            records.lex_target[done] = lexical_weight(sides, target, units, unit, gaps, words)
        if serialiser.backs_off:
            records.bare_source[done] = bare_fingerprint(sides, source, source, sentences[source], gaps)
            records.bare_target[done] = bare_fingerprint(sides, target, source, sentences[target], gaps)
            records.bare_rule[done] = mix(mix(SEED, records.bare_source[done]), records.bare_target[done])
        if test is not None:
            size = list_symbols(sides.runs[source, : gaps + 1], sentences[source], symbols)
            buffer.at[0] = buffer.at[0] if can_apply(test, symbols[:size]) else start
        records.keys.start[done + 1] = buffer.at[0]
    return len(records.target)
