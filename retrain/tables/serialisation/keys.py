"""From occurrences to records: each rule as a key in its decoder's format, and the numbers that scoring needs."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from retrain.base import limits
from retrain.base.arrays.byte_buffer import ByteBuffer, new_buffer, put_byte, put_bytes, put_integer, put_text
from retrain.base.arrays.fingerprints import SEED, mix, mix_text
from retrain.base.arrays.packed_keys import pack, second_of
from retrain.base.arrays.ragged import Array, Ragged, row
from retrain.base.compiled.decorators import filler, inline, step
from retrain.data.cells import STRING, TREE, leaf_of, to_cell, word_of
from retrain.data.matrix import put_link
from retrain.data.tokens import CLOSE, OPEN, WORD, kind_of, symbol_of
from retrain.data.vocabulary import X
from retrain.extract.lexicon import Translations
from retrain.extract.occurrences import NO_NODE, NODE, RULES, STRING_NODE, Occurrences, Units
from retrain.tables.formats.styles import AS_TEXT, BY_TARGET, WORDS_FIRST
from retrain.tables.serialisation.rule_sides import (
    RuleSides,
    bare_fingerprint,
    enter_unit,
    lexical_weight,
    list_symbols,
    new_sides,
    read_links,
    read_runs,
    variable_rank,
)
from retrain.tables.serialisation.serialiser import (
    CLOSING,
    END,
    FRAGMENT,
    FROM_0,
    OPENING,
    OWN_LABEL,
    ROOT_TEMPLATE,
    SOURCE,
    SOURCE_LABEL,
    TARGET,
    VARIABLE,
    Serialiser,
)
from retrain.tables.test_set import Sentences, can_apply

COUNT_UNIT = float(1 << 32)
"""Counts are integers of this scale, whose sums do not depend on their order."""

_BLANK = ord(" ")
_TEXT_RANK = np.argsort(np.argsort([str(number) for number in range(limits.LONGEST_LENGTH + 1)]))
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


class _Scratch(NamedTuple):
    """Scratch space."""

    buffer: ByteBuffer
    sides: RuleSides
    sentences: ByteBuffer
    """Both of the current unit, serialised, with a blank after each word. A run of words is then copied at once."""
    word_start: Array
    """In `sentences`, by [side, position]."""
    order: Array
    """Links, as `pack(sort key, cell)`."""
    symbols: Array


def _longest_key(units: Units, serialiser: Serialiser) -> int:
    """A bound. Each word or label of a pair is written a few times at most, amid a few dozen other bytes."""
    size = serialiser.most_bytes
    of_words = sum(side.sums(size.take(side.values)) for side in (units.words, units.leaves))
    of_trees = np.zeros_like(of_words)
    for side in (units.trees, units.string_trees):
        of_tokens = size.take(symbol_of(side.values))
        of_trees += np.minimum(side.sums(of_tokens), 4 * limits.FOREST_EDGES * int(of_tokens.max(initial=0)))
    return int(np.max(8 * (of_words + of_trees) + 12 * np.diff(units.matrices.start)))


def serialise(
    found: Occurrences, units: Units, words: Translations, serialiser: Serialiser, test: Sentences | None
) -> Iterator[tuple[slice, Records]]:
    """Yield the records of consecutive runs of the occurrences."""
    first = 0
    sides = new_sides(units)
    room = _longest_key(units, serialiser)
    length = len(sides.first_cell)
    buffer = new_buffer(_BUFFER + room)
    order = np.zeros(len(sides.links) + length, np.int64)
    symbols = np.zeros(length, np.int32)
    scratch = _Scratch(buffer, sides, new_buffer(room), np.zeros((2, length), np.int64), order, symbols)
    while first < found.used[RULES]:
        size = found.used[RULES] - first
        keys = Ragged(np.zeros(size + 1, np.int64), buffer.text)
        records = Records(keys, *np.empty((7, size), np.int64), *np.empty((2, size)))
        done = _serialise(found, first, units, words, serialiser, test, scratch, records)
        keys = Ragged(keys.start[: done + 1], buffer.text)
        yield slice(first, first + done), Records(keys, *(column[:done] for column in records[1:]))
        first += done


@inline
def _serialise_sentences(scratch: _Scratch, serialiser: Serialiser, sentences: tuple[Array, Array]) -> None:
    buffer = scratch.sentences
    buffer.at[0] = 0
    for side, sentence in enumerate(sentences):
        for position, word in enumerate(sentence):
            scratch.word_start[side, position] = buffer.at[0]
            put_text(buffer, serialiser.texts, word + serialiser.source_texts * (side == serialiser.source))
            put_byte(buffer, _BLANK)
        scratch.word_start[side, len(sentence)] = buffer.at[0]


@inline
def _fill_in(
    buffer: ByteBuffer, serialiser: Serialiser, template: int, labels: tuple[int, int], own: int, number: int
) -> None:
    """Write a template with these `labels`, which are by side, its node's `own` label, and a variable's `number`."""
    for code in row(serialiser.templates, template):
        # A code from 0 up is a fixed text, and a negative one is the complement of a field.
        field = ~code
        if field >= FROM_0:
            put_integer(buffer, number + field - FROM_0)
        elif code < 0:
            side = serialiser.source if field == SOURCE_LABEL else 1 - serialiser.source
            label = own if field == OWN_LABEL else labels[side]
            put_text(buffer, serialiser.texts, serialiser.label_text[label])
        else:
            put_text(buffer, serialiser.texts, code)


class _Rule(NamedTuple):
    """One occurrence."""

    members: Array
    span_pairs: Array
    trees: tuple[Array, Array]


@inline
def _labels(rule: _Rule, member: int) -> tuple[int, int]:
    string_node = rule.span_pairs[rule.members[member], STRING_NODE]
    node = rule.span_pairs[rule.members[member], NODE]
    string_label = X if string_node == NO_NODE else symbol_of(rule.trees[STRING][string_node])
    return string_label, X if node == NO_NODE else symbol_of(rule.trees[TREE][node])


@inline
def _put_variable(scratch: _Scratch, serialiser: Serialiser, role: int, side: int, rule: _Rule, gap: int) -> None:
    labels = _labels(rule, gap + 1)
    number = scratch.sides.gap_rank[serialiser.source, gap]
    _fill_in(scratch.buffer, serialiser, 4 * role + VARIABLE, labels, labels[side], number)


@inline
def _put_symbols(scratch: _Scratch, serialiser: Serialiser, role: int, side: int, rule: _Rule) -> None:
    buffer = scratch.buffer
    word_start = scratch.word_start[side]
    start = scratch.buffer.at[0]
    for number, run in enumerate(scratch.sides.runs[side, : len(rule.members)], 1):
        put_bytes(buffer, scratch.sentences.text, word_start[run.low], word_start[run.high])
        if number < len(rule.members):
            _put_variable(scratch, serialiser, role, side, rule, run.gap)
            put_byte(buffer, _BLANK)
    buffer.at[0] = max(buffer.at[0] - 1, start)


@step
def _put_tree(scratch: _Scratch, serialiser: Serialiser, role: int, side: int, rule: _Rule) -> None:
    column = NODE if side == TREE else STRING_NODE
    close = scratch.sides.layouts[side].close
    runs = scratch.sides.runs[side]
    root = rule.span_pairs[rule.members[0], column]
    labels = _labels(rule, 0)
    tree = rule.trees[side]
    position = np.int64(root)
    gaps = 0
    needs_blank = False
    while position <= close[root]:
        kind = kind_of(tree[position])
        symbol = symbol_of(tree[position])
        is_gap = gaps + 1 < len(rule.members) and rule.span_pairs[rule.members[runs[gaps].gap + 1], column] == position
        if needs_blank and kind != CLOSE:
            put_byte(scratch.buffer, _BLANK)
        needs_blank = is_gap or kind != OPEN or not serialiser.tight
        if is_gap:
            _put_variable(scratch, serialiser, role, side, rule, runs[gaps].gap)
            position = close[position]
            gaps = gaps + 1
        elif kind == WORD:
            put_text(scratch.buffer, serialiser.texts, symbol + serialiser.source_texts * (role == SOURCE))
        else:
            _fill_in(scratch.buffer, serialiser, 4 * role + (OPENING if kind == OPEN else CLOSING), labels, symbol, 0)
        position += 1


@inline
def _put_side(scratch: _Scratch, serialiser: Serialiser, role: int, side: int, rule: _Rule) -> None:
    if (
        serialiser.shows_tree[role]
        and rule.span_pairs[rule.members[0], NODE if side == TREE else STRING_NODE] != NO_NODE
    ):
        _put_tree(scratch, serialiser, role, side, rule)
    else:
        _put_symbols(scratch, serialiser, role, side, rule)
    labels = _labels(rule, 0)
    _fill_in(scratch.buffer, serialiser, 4 * role + END, labels, labels[side], 0)


@inline
def _insert(order: Array, size: int, serialiser: Serialiser, cell: int, pairs_variables: bool) -> None:
    """Put a link into a sorted list, with the source first."""
    source, target = (word_of(cell), leaf_of(cell)) if serialiser.source == STRING else (leaf_of(cell), word_of(cell))
    if serialiser.link_order == AS_TEXT:
        key = to_cell(_TEXT_RANK[source], _TEXT_RANK[target])
    elif serialiser.link_order == WORDS_FIRST:
        key = to_cell(int(pairs_variables), target)
    else:
        key = target if serialiser.link_order == BY_TARGET else source
    entry = pack(key, to_cell(source, target))
    # Without a branch, since a few links in no order would foil every guess.
    for place in range(size):
        order[place], entry = min(order[place], entry), max(order[place], entry)
    order[size] = entry


@inline
def _put_pairing_and_links(scratch: _Scratch, serialiser: Serialiser, gaps: int, links: int) -> None:
    buffer = scratch.buffer
    sides = scratch.sides
    variables = gaps * serialiser.links_variables
    for rank in range(variables):
        put_byte(buffer, _BLANK)
        put_link(buffer, to_cell(rank, sides.gap_rank[1 - serialiser.source, sides.runs[serialiser.source, rank].gap]))
    put_byte(buffer, 0)
    for number in range(links):
        _insert(scratch.order, number, serialiser, sides.links[number], False)
    for gap in range(variables):
        cell = to_cell(variable_rank(sides, STRING, gap), variable_rank(sides, TREE, gap))
        _insert(scratch.order, links + gap, serialiser, cell, True)
    for entry in scratch.order[: links + variables]:
        put_link(buffer, second_of(entry))
        put_byte(buffer, _BLANK)
    buffer.at[0] -= links + variables > 0
    put_byte(buffer, 0)


@inline
def _put_key(scratch: _Scratch, serialiser: Serialiser, rule: _Rule, links: int) -> tuple[int, int]:
    """Return where the target side starts and ends."""
    buffer = scratch.buffer
    source = serialiser.source
    target = 1 - serialiser.source
    of_fragment = target if rule.span_pairs[rule.members[0], STRING_NODE] != NO_NODE else TREE
    start = end = 0
    for role in range(2 + serialiser.shows_tree[FRAGMENT]):
        _put_side(scratch, serialiser, role, (source, target, of_fragment)[role], rule)
        if role == SOURCE:
            _fill_in(buffer, serialiser, ROOT_TEMPLATE, _labels(rule, 0), X, 0)
            start = buffer.at[0]
        elif role == TARGET:
            end = buffer.at[0]
            _put_pairing_and_links(scratch, serialiser, len(rule.members) - 1, links)
    if not serialiser.shows_tree[FRAGMENT]:
        put_byte(buffer, 0)
    return start, end


@filler
def _serialise(
    found: Occurrences,
    first: int,
    units: Units,
    words: Translations,
    serialiser: Serialiser,
    test: Sentences | None,
    scratch: _Scratch,
    records: Records,
) -> int:
    buffer = scratch.buffer
    sides = scratch.sides
    source = serialiser.source
    target = 1 - serialiser.source
    unit = -1
    buffer.at[0] = 0
    for done in range(len(records.target)):
        if buffer.at[0] > _BUFFER:
            return done
        is_new = unit != found.unit[first + done]
        unit = found.unit[first + done]
        start = buffer.at[0]
        sentences = (row(units.words, unit), row(units.leaves, unit))
        trees = (row(units.string_trees, unit), row(units.trees, unit))
        if is_new:
            enter_unit(sides, units, unit)
            _serialise_sentences(scratch, serialiser, sentences)
        rule = _Rule(row(found.rules, first + done), found.span_pairs, trees)
        sizes = (
            read_runs(sides, STRING, rule.span_pairs, rule.members),
            read_runs(sides, TREE, rule.span_pairs, rule.members),
        )
        gaps = len(rule.members) - 1
        links = read_links(sides, units, unit, gaps, serialiser.counts_variables, words, serialiser.weigh)
        target_start, target_end = _put_key(scratch, serialiser, rule, links)
        records.fingerprint[done] = mix_text(SEED, buffer.text, start, buffer.at[0])
        if serialiser.weigh:
            labels = _labels(rule, 0)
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
            size = list_symbols(sides.runs[source, : gaps + 1], sentences[source], scratch.symbols)
            buffer.at[0] = buffer.at[0] if can_apply(test, scratch.symbols[:size]) else start
        records.keys.start[done + 1] = buffer.at[0]
    return len(records.target)
