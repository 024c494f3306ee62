"""Writing one occurrence of a rule as its key: the bytes of its fields, in the format of its decoder.

The fields are its input side, its root, its output side, the pairing of its variables, its links, and its fragment.

A style gives the templates of variables and brackets. Words are copied from the pair's two sentences, which are
spelled once for all its rules.
"""

from typing import NamedTuple

import numpy as np

from retrain.base import limits
from retrain.base.arrays.byte_buffer import ByteBuffer, new_buffer, put_byte, put_bytes, put_integer, put_text
from retrain.base.arrays.packed_keys import pack, second_of
from retrain.base.arrays.ragged import Array, row
from retrain.base.compiled.decorators import inline, step
from retrain.data.cells import SOURCE, TARGET, source_of, target_of, to_cell
from retrain.data.matrix import put_link
from retrain.data.tokens import CLOSE, OPEN, WORD, kind_of, symbol_of
from retrain.data.vocabulary import X
from retrain.extract.occurrences import NO_NODE, NODE, SOURCE_NODE, Units
from retrain.tables.formats.styles import AS_TEXT, BY_OUTPUT, WORDS_FIRST
from retrain.tables.serialisation.rule_sides import (
    RuleSides,
    new_sides,
    variable_rank,
)
from retrain.tables.serialisation.serialiser import (
    CLOSING,
    END,
    FRAGMENT,
    FROM_0,
    INPUT,
    INPUT_LABEL,
    OPENING,
    OUTPUT,
    OWN_LABEL,
    ROOT_TEMPLATE,
    VARIABLE,
    Serialiser,
)

_BLANK = ord(" ")
_TEXT_RANK = np.argsort(np.argsort([str(number) for number in range(limits.LONGEST_LENGTH + 1)]))


class KeyWriter(NamedTuple):
    serialiser: Serialiser
    buffer: ByteBuffer
    sides: RuleSides
    sentences: ByteBuffer
    """Both of the current unit, with a blank after each word."""
    word_start: Array
    """In `sentences`, by [side, position]."""
    order: Array
    """The links of the current rule, as `pack(sort key, cell)`."""


class Occurrence(NamedTuple):
    members: Array
    """Its own span pair, and then its gaps."""
    span_pairs: Array
    trees: tuple[Array, Array]
    """By side."""


def new_key_writer(units: Units, serialiser: Serialiser, size: int) -> KeyWriter:
    """Its buffer has room for one more key while it holds at most `size` bytes."""
    sides, room = new_sides(units), _longest_key(units, serialiser)
    length = len(sides.first_cell)
    word_start, order = np.zeros((2, length), np.int64), np.zeros(len(sides.links) + length, np.int64)
    return KeyWriter(serialiser, new_buffer(size + room), sides, new_buffer(room), word_start, order)


def _longest_key(units: Units, serialiser: Serialiser) -> int:
    """A bound. Each word or label of a pair is written a few times at most, amid a few dozen other bytes."""
    size = serialiser.most_bytes
    of_words = sum(side.sums(size.take(side.values)) for side in (units.source, units.target))
    of_trees = np.zeros_like(of_words)
    for side in (units.trees, units.source_trees):
        of_tokens = size.take(symbol_of(side.values))
        of_trees += np.minimum(side.sums(of_tokens), 4 * limits.FOREST_EDGES * int(of_tokens.max(initial=0)))
    return int(np.max(8 * (of_words + of_trees) + 12 * np.diff(units.matrices.start)))


@inline
def spell_sentences(writer: KeyWriter, sentences: tuple[Array, Array]) -> None:
    buffer, serialiser = writer.sentences, writer.serialiser
    buffer.at[0] = 0
    for side, sentence in enumerate(sentences):
        for position, word in enumerate(sentence):
            writer.word_start[side, position] = buffer.at[0]
            put_text(buffer, serialiser.texts, word + serialiser.input_texts * (side == serialiser.input_side))
            put_byte(buffer, _BLANK)
        writer.word_start[side, len(sentence)] = buffer.at[0]


@inline
def _fill_in(writer: KeyWriter, template: int, labels: tuple[int, int], own: int, number: int) -> None:
    """Write a template with these `labels`, which are by side, its node's `own` label, and a variable's `number`."""
    buffer, serialiser = writer.buffer, writer.serialiser
    for code in row(serialiser.templates, template):
        # A code from 0 up is a fixed text, and a negative one is the complement of a field.
        field = ~code
        if field >= FROM_0:
            put_integer(buffer, number + field - FROM_0)
        elif code < 0:
            side = serialiser.input_side if field == INPUT_LABEL else 1 - serialiser.input_side
            label = own if field == OWN_LABEL else labels[side]
            put_text(buffer, serialiser.texts, serialiser.label_text[label])
        else:
            put_text(buffer, serialiser.texts, code)


@inline
def _node_column(side: int) -> int:
    return NODE if side == TARGET else SOURCE_NODE


@inline
def labels_of(rule: Occurrence, member: int) -> tuple[int, int]:
    """By side. One without a tree has X."""
    source_node = rule.span_pairs[rule.members[member], SOURCE_NODE]
    node = rule.span_pairs[rule.members[member], NODE]
    source_label = X if source_node == NO_NODE else symbol_of(rule.trees[SOURCE][source_node])
    return source_label, X if node == NO_NODE else symbol_of(rule.trees[TARGET][node])


@inline
def _put_variable(writer: KeyWriter, role: int, side: int, rule: Occurrence, gap: int) -> None:
    labels = labels_of(rule, gap + 1)
    number = writer.sides.gap_rank[writer.serialiser.input_side, gap]
    _fill_in(writer, 4 * role + VARIABLE, labels, labels[side], number)


@inline
def _put_symbols(writer: KeyWriter, role: int, side: int, rule: Occurrence) -> None:
    """Write the runs of words, with a variable between each two."""
    buffer = writer.buffer
    word_start = writer.word_start[side]
    start = writer.buffer.at[0]
    for number, run in enumerate(writer.sides.runs[side, : len(rule.members)], 1):
        put_bytes(buffer, writer.sentences.text, word_start[run.low], word_start[run.high])
        if number < len(rule.members):
            _put_variable(writer, role, side, rule, run.gap)
            put_byte(buffer, _BLANK)
    buffer.at[0] = max(buffer.at[0] - 1, start)


@step
def _put_tree(writer: KeyWriter, role: int, side: int, rule: Occurrence) -> None:
    """Walk the side's tree from the rule's root, and write a variable in place of each subtree that is a gap."""
    serialiser, column = writer.serialiser, _node_column(side)
    close = writer.sides.layouts[side].close
    runs = writer.sides.runs[side]
    root = rule.span_pairs[rule.members[0], column]
    labels = labels_of(rule, 0)
    tree = rule.trees[side]
    position = np.int64(root)
    gaps = 0
    needs_blank = False
    while position <= close[root]:
        kind = kind_of(tree[position])
        symbol = symbol_of(tree[position])
        is_gap = gaps + 1 < len(rule.members) and rule.span_pairs[rule.members[runs[gaps].gap + 1], column] == position
        if needs_blank and kind != CLOSE:
            put_byte(writer.buffer, _BLANK)
        needs_blank = is_gap or kind != OPEN or not serialiser.tight
        if is_gap:
            _put_variable(writer, role, side, rule, runs[gaps].gap)
            position = close[position]
            gaps = gaps + 1
        elif kind == WORD:
            put_text(writer.buffer, serialiser.texts, symbol + serialiser.input_texts * (role == INPUT))
        else:
            _fill_in(writer, 4 * role + (OPENING if kind == OPEN else CLOSING), labels, symbol, 0)
        position += 1


@inline
def _put_side(writer: KeyWriter, role: int, side: int, rule: Occurrence) -> None:
    if writer.serialiser.shows_tree[role] and rule.span_pairs[rule.members[0], _node_column(side)] != NO_NODE:
        _put_tree(writer, role, side, rule)
    else:
        _put_symbols(writer, role, side, rule)
    labels = labels_of(rule, 0)
    _fill_in(writer, 4 * role + END, labels, labels[side], 0)


@inline
def _add_link(writer: KeyWriter, size: int, cell: int, pairs_variables: bool) -> None:
    """Sort a link in among the first `size`, in the order of the style and with the input first."""
    serialiser, order = writer.serialiser, writer.order
    input_side, output_side = (
        (source_of(cell), target_of(cell)) if serialiser.input_side == SOURCE else (target_of(cell), source_of(cell))
    )
    if serialiser.link_order == AS_TEXT:
        key = to_cell(_TEXT_RANK[input_side], _TEXT_RANK[output_side])
    elif serialiser.link_order == WORDS_FIRST:
        key = to_cell(int(pairs_variables), output_side)
    else:
        key = output_side if serialiser.link_order == BY_OUTPUT else input_side
    entry = pack(key, to_cell(input_side, output_side))
    # Without a branch, since a few links in no order would foil every guess.
    for place in range(size):
        order[place], entry = min(order[place], entry), max(order[place], entry)
    order[size] = entry


@inline
def _put_pairing_and_links(writer: KeyWriter, gaps: int, links: int) -> None:
    serialiser, buffer, sides = writer.serialiser, writer.buffer, writer.sides
    variables = gaps * serialiser.links_variables
    for rank in range(variables):
        put_byte(buffer, _BLANK)
        put_link(
            buffer,
            to_cell(rank, sides.gap_rank[1 - serialiser.input_side, sides.runs[serialiser.input_side, rank].gap]),
        )
    put_byte(buffer, 0)
    for number in range(links):
        _add_link(writer, number, sides.links[number], False)
    for gap in range(variables):
        cell = to_cell(variable_rank(sides, SOURCE, gap), variable_rank(sides, TARGET, gap))
        _add_link(writer, links + gap, cell, True)
    for entry in writer.order[: links + variables]:
        put_link(buffer, second_of(entry))
        put_byte(buffer, _BLANK)
    buffer.at[0] -= links + variables > 0
    put_byte(buffer, 0)


@inline
def put_key(writer: KeyWriter, rule: Occurrence, links: int) -> tuple[int, int]:
    """Return where the output side starts and ends."""
    serialiser, buffer = writer.serialiser, writer.buffer
    input_side, output_side = serialiser.input_side, 1 - serialiser.input_side
    of_fragment = output_side if rule.span_pairs[rule.members[0], SOURCE_NODE] != NO_NODE else TARGET
    start = end = 0
    # A loop, so that the code for a side is compiled once.
    for role in range(2 + serialiser.shows_tree[FRAGMENT]):
        _put_side(writer, role, (input_side, output_side, of_fragment)[role], rule)
        if role == INPUT:
            _fill_in(writer, ROOT_TEMPLATE, labels_of(rule, 0), X, 0)
            start = buffer.at[0]
        elif role == OUTPUT:
            end = buffer.at[0]
            _put_pairing_and_links(writer, len(rule.members) - 1, links)
    if not serialiser.shows_tree[FRAGMENT]:
        put_byte(buffer, 0)
    return start, end
