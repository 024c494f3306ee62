"""From occurrences to records: each rule as its key, and the numbers that scoring needs."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from retrain.base.arrays.fingerprints import SEED, mix, mix_text
from retrain.base.arrays.ragged import Array, Ragged, row
from retrain.base.compiled.decorators import filler
from retrain.data.cells import SOURCE, TARGET, source_of, target_of, to_cell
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
    output_side: Array
    """The fingerprint of the output side."""
    root: Array
    words: Array
    """How many each side has: see `input_words` and `output_words`."""
    bare_input: Array
    bare_output: Array
    bare_rule: Array
    """The fingerprints without labels and brackets, if the serialiser backs off."""
    lex_input: Array
    """The lexical weight of the input, given the output."""
    lex_output: Array


# The two numbers are packed as a link is.
input_words, output_words = source_of, target_of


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
    input_side, output_side = serialiser.input_side, 1 - serialiser.input_side
    buffer.at[0] = 0
    for done in range(len(records.output_side)):
        start, unit = buffer.at[0], found.unit[first + done]
        if start > _BUFFER:
            return done
        sentences = row(units.source, unit), row(units.target, unit)
        if done == 0 or unit != found.unit[first + done - 1]:
            enter_unit(sides, units, unit)
            spell_sentences(writer, sentences)
        trees = row(units.source_trees, unit), row(units.trees, unit)
        rule = Occurrence(row(found.rules, first + done), found.span_pairs, trees)
        gaps = len(rule.members) - 1
        sizes = (
            read_runs(sides, SOURCE, rule.span_pairs, rule.members),
            read_runs(sides, TARGET, rule.span_pairs, rule.members),
        )
        links = read_links(sides, units, unit, gaps, serialiser.counts_variables, words, serialiser.weigh)
        output_start, output_end = put_key(writer, rule, links)
        records.fingerprint[done] = mix_text(SEED, buffer.text, start, buffer.at[0])
        if serialiser.weigh:
            labels = labels_of(rule, 0)
            seed = mix(SEED, labels[output_side] * serialiser.root_in_output)
            records.output_side[done] = mix_text(seed, buffer.text, output_start, output_end)
            records.root[done], records.words[done] = labels[TARGET], to_cell(sizes[input_side], sizes[output_side])
            records.lex_input[done] = lexical_weight(sides, input_side, units, unit, gaps, words)
            records.lex_output[done] = lexical_weight(sides, output_side, units, unit, gaps, words)
        if serialiser.backs_off:
            records.bare_input[done] = bare_fingerprint(sides, input_side, input_side, sentences[input_side], gaps)
            records.bare_output[done] = bare_fingerprint(sides, output_side, input_side, sentences[output_side], gaps)
            records.bare_rule[done] = mix(mix(SEED, records.bare_input[done]), records.bare_output[done])
        if test is not None:
            size = list_symbols(sides.runs[input_side, : gaps + 1], sentences[input_side], symbols)
            buffer.at[0] = buffer.at[0] if can_apply(test, symbols[:size]) else start
        records.keys.start[done + 1] = buffer.at[0]
    return len(records.output_side)
