"""From occurrences to records: each rule as a key in its decoder's format, and the numbers that scoring needs."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from retrain.base import limits
from retrain.base.arrays.byte_buffer import Pen, new_pen, put_byte, put_bytes, put_integer, put_text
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
    Sides,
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
    TARGET,
    VARIABLE,
    Speller,
)
from retrain.tables.test_set import Sentences, can_apply

COUNT_UNIT = float(1 << 32)
"""Counts are integers of this scale, whose sums do not depend on their order."""

_BLANK = ord(" ")
_TEXT_RANK = np.argsort(np.argsort([str(number) for number in range(limits.LONGEST_LENGTH + 1)]))
_BUFFER = 1 << 25


class Records(NamedTuple):
    """Unless the speller weighs, only the keys and their fingerprints are set."""

    keys: Ragged
    """Empty where the test set has no use for the rule."""
    fingerprint: Array
    target: Array
    """The fingerprint of the target side."""
    root: Array
    words: Array
    """How many each side has: see `source_words` and `target_words`."""
    lex_source: Array
    """The lexical weight of the source, given the target."""
    lex_target: Array


# The two numbers are packed as a link is.
source_words, target_words = word_of, leaf_of


class _Desk(NamedTuple):
    """Scratch space."""

    pen: Pen
    sides: Sides
    sentences: Pen
    """Both of the current unit, spelled, with a blank after each word. A run of words is then copied at once."""
    word_start: Array
    """In `sentences`, by [side, position]."""
    order: Array
    """Links, as `pack(sort key, cell)`."""
    symbols: Array


def _longest_key(units: Units, speller: Speller) -> int:
    """A bound. Each word or label of a pair is written a few times at most, amid a few dozen other bytes."""
    lengths, symbols = speller.texts.lengths(), len(speller.label_text)
    size = 64 + np.maximum(lengths[speller.source_texts :][:symbols], lengths[speller.label_text])
    of_words = sum(side.sums(size[side.values]) for side in (units.words, units.leaves))
    of_trees = sum(side.sums(size[symbol_of(side.values)]) for side in (units.trees, units.string_trees))
    of_trees = np.minimum(of_trees, 4 * limits.FOREST_EDGES * size.max())
    return int(np.max(8 * (of_words + of_trees) + 12 * np.diff(units.matrices.start)))


def spell(
    found: Occurrences, units: Units, words: Translations, speller: Speller, test: Sentences | None
) -> Iterator[tuple[slice, Records]]:
    """Yield the records of consecutive runs of the occurrences."""
    first, sides, room = 0, new_sides(units), _longest_key(units, speller)
    length, pen = len(sides.first_cell), new_pen(_BUFFER + room)
    order, symbols = np.zeros(len(sides.links) + length, np.int64), np.zeros(length, np.int32)
    desk = _Desk(pen, sides, new_pen(room), np.zeros((2, length), np.int64), order, symbols)
    while first < found.used[RULES]:
        size = found.used[RULES] - first
        keys = Ragged(np.zeros(size + 1, np.int64), pen.text)
        records = Records(keys, *np.empty((4, size), np.int64), *np.empty((2, size)))
        done = _spell(found, first, units, words, speller, test, desk, records)
        keys = Ragged(keys.start[: done + 1], pen.text)
        yield slice(first, first + done), Records(keys, *(column[:done] for column in records[1:]))
        first += done


@inline
def _spell_sentences(desk: _Desk, speller: Speller, sentences: tuple[Array, Array]) -> None:
    pen = desk.sentences
    pen.at[0] = 0
    for side, sentence in enumerate(sentences):
        for position, word in enumerate(sentence):
            desk.word_start[side, position] = pen.at[0]
            put_text(pen, speller.texts, word + speller.source_texts * (side == speller.source))
            put_byte(pen, _BLANK)
        desk.word_start[side, len(sentence)] = pen.at[0]


@inline
def _fill_in(pen: Pen, speller: Speller, template: int, labels: tuple[int, int], own: int, number: int) -> None:
    """`labels` is by side."""
    for code in row(speller.templates, template):
        if ~code >= FROM_0:
            put_integer(pen, number + ~code - FROM_0)
        elif code < 0:
            put_text(
                pen, speller.texts, speller.label_text[own if ~code == OWN_LABEL else labels[speller.source ^ ~code]]
            )
        else:
            put_text(pen, speller.texts, code)


class _Rule(NamedTuple):
    """One occurrence."""

    members: Array
    boxes: Array
    trees: tuple[Array, Array]


@inline
def _labels(rule: _Rule, member: int) -> tuple[int, int]:
    string_node, node = rule.boxes[rule.members[member], STRING_NODE], rule.boxes[rule.members[member], NODE]
    string_label = X if string_node == NO_NODE else symbol_of(rule.trees[STRING][string_node])
    return string_label, X if node == NO_NODE else symbol_of(rule.trees[TREE][node])


@inline
def _put_variable(desk: _Desk, speller: Speller, role: int, side: int, rule: _Rule, hole: int) -> None:
    labels, number = _labels(rule, hole + 1), desk.sides.hole_rank[speller.source, hole]
    _fill_in(desk.pen, speller, 4 * role + VARIABLE, labels, labels[side], number)


@inline
def _put_symbols(desk: _Desk, speller: Speller, role: int, side: int, rule: _Rule) -> None:
    pen, word_start, start = desk.pen, desk.word_start[side], desk.pen.at[0]
    for number, run in enumerate(desk.sides.runs[side, : len(rule.members)], 1):
        put_bytes(pen, desk.sentences.text, word_start[run.low], word_start[run.high])
        if number < len(rule.members):
            _put_variable(desk, speller, role, side, rule, run.hole)
            put_byte(pen, _BLANK)
    pen.at[0] = max(pen.at[0] - 1, start)


@step
def _put_tree(desk: _Desk, speller: Speller, role: int, side: int, rule: _Rule) -> None:
    column, close, runs = NODE if side == TREE else STRING_NODE, desk.sides.layouts[side].close, desk.sides.runs[side]
    root, labels, tree = rule.boxes[rule.members[0], column], _labels(rule, 0), rule.trees[side]
    position, holes, needs_blank = np.int64(root), 0, False
    while position <= close[root]:
        kind, symbol = kind_of(tree[position]), symbol_of(tree[position])
        is_hole = holes + 1 < len(rule.members) and rule.boxes[rule.members[runs[holes].hole + 1], column] == position
        if needs_blank and kind != CLOSE:
            put_byte(desk.pen, _BLANK)
        needs_blank = is_hole or kind != OPEN or not speller.tight
        if is_hole:
            _put_variable(desk, speller, role, side, rule, runs[holes].hole)
            position, holes = close[position], holes + 1
        elif kind == WORD:
            put_text(desk.pen, speller.texts, symbol + speller.source_texts * (role == SOURCE))
        else:
            _fill_in(desk.pen, speller, 4 * role + (OPENING if kind == OPEN else CLOSING), labels, symbol, 0)
        position += 1


@inline
def _put_side(desk: _Desk, speller: Speller, role: int, side: int, rule: _Rule) -> None:
    if speller.shows_tree[role] and rule.boxes[rule.members[0], NODE if side == TREE else STRING_NODE] != NO_NODE:
        _put_tree(desk, speller, role, side, rule)
    else:
        _put_symbols(desk, speller, role, side, rule)
    labels = _labels(rule, 0)
    _fill_in(desk.pen, speller, 4 * role + END, labels, labels[side], 0)


@inline
def _insert(order: Array, size: int, speller: Speller, cell: int, pairs_variables: bool) -> None:
    """Put a link into a sorted list, with the source first."""
    source, target = (word_of(cell), leaf_of(cell)) if speller.source == STRING else (leaf_of(cell), word_of(cell))
    if speller.link_order == AS_TEXT:
        key = to_cell(_TEXT_RANK[source], _TEXT_RANK[target])
    elif speller.link_order == WORDS_FIRST:
        key = to_cell(int(pairs_variables), target)
    else:
        key = target if speller.link_order == BY_TARGET else source
    entry = pack(key, to_cell(source, target))
    # Without a branch, since a few links in no order would foil every guess.
    for place in range(size):
        order[place], entry = min(order[place], entry), max(order[place], entry)
    order[size] = entry


@inline
def _put_pairing_and_links(desk: _Desk, speller: Speller, holes: int, links: int) -> None:
    pen, sides, variables = desk.pen, desk.sides, holes * speller.links_variables
    for rank in range(variables):
        put_byte(pen, _BLANK)
        put_link(pen, to_cell(rank, sides.hole_rank[1 - speller.source, sides.runs[speller.source, rank].hole]))
    put_byte(pen, 0)
    for number in range(links):
        _insert(desk.order, number, speller, sides.links[number], False)
    for hole in range(variables):
        cell = to_cell(variable_rank(sides, STRING, hole), variable_rank(sides, TREE, hole))
        _insert(desk.order, links + hole, speller, cell, True)
    for entry in desk.order[: links + variables]:
        put_link(pen, second_of(entry))
        put_byte(pen, _BLANK)
    pen.at[0] -= links + variables > 0
    put_byte(pen, 0)


@inline
def _put_key(desk: _Desk, speller: Speller, rule: _Rule, links: int) -> tuple[int, int]:
    """Return where the target side starts and ends."""
    pen, source, target = desk.pen, speller.source, 1 - speller.source
    of_fragment = target if rule.boxes[rule.members[0], STRING_NODE] != NO_NODE else TREE
    start = end = 0
    for role in range(2 + speller.shows_tree[FRAGMENT]):
        _put_side(desk, speller, role, (source, target, of_fragment)[role], rule)
        if role == SOURCE:
            _fill_in(pen, speller, ROOT_TEMPLATE, _labels(rule, 0), X, 0)
            start = pen.at[0]
        elif role == TARGET:
            end = pen.at[0]
            _put_pairing_and_links(desk, speller, len(rule.members) - 1, links)
    if not speller.shows_tree[FRAGMENT]:
        put_byte(pen, 0)
    return start, end


@filler
def _spell(
    found: Occurrences,
    first: int,
    units: Units,
    words: Translations,
    speller: Speller,
    test: Sentences | None,
    desk: _Desk,
    records: Records,
) -> int:
    pen, sides, source, target, unit = desk.pen, desk.sides, speller.source, 1 - speller.source, -1
    pen.at[0] = 0
    for done in range(len(records.target)):
        if pen.at[0] > _BUFFER:
            return done
        is_new, unit, start = unit != found.unit[first + done], found.unit[first + done], pen.at[0]
        sentences, trees = (
            (row(units.words, unit), row(units.leaves, unit)),
            (row(units.string_trees, unit), row(units.trees, unit)),
        )
        if is_new:
            enter_unit(sides, units, unit)
            _spell_sentences(desk, speller, sentences)
        rule = _Rule(row(found.rules, first + done), found.boxes, trees)
        sizes = read_runs(sides, STRING, rule.boxes, rule.members), read_runs(sides, TREE, rule.boxes, rule.members)
        holes = len(rule.members) - 1
        links = read_links(sides, units, unit, holes, speller.counts_variables, words, speller.weigh)
        target_start, target_end = _put_key(desk, speller, rule, links)
        records.fingerprint[done] = mix_text(SEED, pen.text, start, pen.at[0])
        if speller.weigh:
            labels = _labels(rule, 0)
            seed = mix(SEED, labels[target] * speller.root_in_target)
            records.target[done] = mix_text(seed, pen.text, target_start, target_end)
            records.root[done], records.words[done] = labels[TREE], to_cell(sizes[source], sizes[target])
            records.lex_source[done] = lexical_weight(sides, source, units, unit, holes, words)
            records.lex_target[done] = lexical_weight(sides, target, units, unit, holes, words)
        if test is not None:
            size = list_symbols(sides.runs[source, : holes + 1], sentences[source], desk.symbols)
            pen.at[0] = pen.at[0] if can_apply(test, desk.symbols[:size]) else start
        records.keys.start[done + 1] = pen.at[0]
    return len(records.target)
