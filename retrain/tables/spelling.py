"""From occurrences to records: each rule as text in its decoder's format, and the numbers that scoring needs.

A record's key is its FIELDS, each ended by END_OF_FIELD. Sorting keys as bytes therefore brings together first
the rules of one source side, then the occurrences of one rule, then those with the same links.
"""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from retrain.base import limits
from retrain.base.compiled import inline, kernel
from retrain.base.packing import pack, second_of
from retrain.base.pen import AT, HASH, Pen, compile_templates, put_byte, put_integer, put_text
from retrain.base.ragged import Array, Ragged, row
from retrain.base.tally import SEED, mix
from retrain.corpus.cells import STRING, TREE, leaf_of, to_cell, word_of
from retrain.corpus.matrix import put_link
from retrain.corpus.tokens import CLOSE, OPEN, WORD, kind_of, symbol_of
from retrain.corpus.vocabulary import X
from retrain.extract.lexicon import Translations
from retrain.extract.occurrences import LOW, NO_NODE, NODE, RULES, STRING_NODE, Occurrences, Units
from retrain.tables.filtering import Sentences, can_apply
from retrain.tables.formats import AS_TEXT, BY_SOURCE, BY_TARGET, WORDS_FIRST, Side, Style
from retrain.tables.sides import LINKS, SYMBOLS, WORDS, Sides, enter_unit, new_sides, read_links, read_side

FIELDS = ("source", "root", "target", "pairing", "links", "fragment")
END_OF_FIELD = "\0"
END_OF_SIDE = " |||"
"""Stands before the end of the source and the target, so that keys sort as lines would."""
COUNT_UNIT = float(1 << 32)
"""Counts are integers of this scale, whose sums do not depend on their order."""

_SOURCE, _TARGET, _FRAGMENT = range(3)
_VARIABLE, _END, _OPEN, _CLOSE = range(4)
_ROOT_TEMPLATE = 12
_CODES = {name: code for code, name in enumerate(("source_label", "target_label", "label", "n0", "n1"))}
_BLANK = ord(" ")
_TEXT_RANK = np.argsort(np.argsort([str(number) for number in range(limits.LONGEST_LENGTH + 1)]))
_BUFFER = 1 << 25


class Speller(NamedTuple):
    """A style, laid out for kernels."""

    templates: Ragged
    """Four for each of the source, the target and the fragment, and then the root's."""
    texts: Ragged
    """Every symbol as a word, then the labels, then the templates' own texts."""
    source_texts: int
    """Where in `texts` the symbols start as words of the source side."""
    label_text: Array
    """By symbol."""
    shows_tree: Array
    """For the source, the target and the fragment."""
    source: int
    """STRING or TREE."""
    link_order: int
    links_variables: bool
    counts_variables: bool
    tight: bool
    root_in_target: bool
    weigh: bool
    """Whether to find lexical weights."""
    test: Sentences


class Records(NamedTuple):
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


# The two numbers are packed as a link is. Work folders of version 1 have 0 for the source.
source_words, target_words = word_of, leaf_of


def make_speller(
    style: Style, symbols: Sequence[str], labels: Sequence[int], source: int, weigh: bool, test: Sentences
) -> Speller:
    labels = [X, *labels]
    texts = [*map(style.word, symbols), *(style.label(symbols[label]) for label in labels)]
    label_text = np.zeros(len(symbols), np.int64)
    label_text[labels] = len(symbols) + np.arange(len(labels))
    source_texts = len(texts) if style.source_word else 0
    texts += map(style.source_word, symbols) if style.source_word else ()
    sides = style.source, style.target, style.fragment or Side("")
    endings = END_OF_SIDE + END_OF_FIELD, END_OF_SIDE + END_OF_FIELD, END_OF_FIELD
    templates = [
        template
        for side, ending in zip(sides, endings, strict=True)
        for template in (side.variable, side.end + ending, side.open or "", side.close)
    ]
    templates.append(style.root + END_OF_FIELD)
    if labels == [X]:
        # Without trees every label is X, and a template that says so is written in one piece.
        templates = [re.sub(r"\{\w*label\}", symbols[X], template) for template in templates]
    return Speller(
        *compile_templates(templates, _CODES, texts),
        source_texts,
        label_text,
        np.array([side.open is not None for side in sides]),
        source,
        style.link_order,
        style.links_variables,
        style.counts_variables,
        style.tight,
        "target_label" in templates[-1],
        weigh,
        test,
    )


def _longest_key(units: Units, speller: Speller) -> int:
    """A bound. Each word or label of a pair is written a few times at most, amid a few dozen other bytes."""
    lengths, symbols = speller.texts.lengths(), len(speller.label_text)
    size = 64 + np.maximum(lengths[speller.source_texts :][:symbols], lengths[speller.label_text])
    of_words = sum(side.sums(size[side.values]) for side in (units.words, units.leaves))
    of_trees = sum(side.sums(size[symbol_of(side.values)]) for side in (units.trees, units.string_trees))
    of_trees = np.minimum(of_trees, 4 * limits.FOREST_EDGES * size.max())
    return int(np.max(8 * (of_words + of_trees) + 12 * np.diff(units.matrices.start)))


def spell(found: Occurrences, units: Units, words: Translations, speller: Speller) -> Iterator[tuple[slice, Records]]:
    """Yield the records of consecutive runs of the occurrences."""
    room = _longest_key(units, speller)
    first, sides, pen = 0, new_sides(units), Pen(np.empty(_BUFFER + room, np.uint8), np.zeros(2, np.int64))
    while first < found.used[RULES]:
        size = found.used[RULES] - first
        fingerprint, target, root, length = np.zeros((4, size), np.int64)
        records = Records(
            Ragged(np.zeros(size + 1, np.int64), pen.text), fingerprint, target, root, length, *np.ones((2, size))
        )
        order = np.zeros(len(sides.links) + len(sides.first_cell), np.int64)
        done = _spell(found, first, units, words, speller, sides, pen, order, records)
        keys = Ragged(records.keys.start[: done + 1], pen.text)
        yield slice(first, first + done), Records(keys, *(column[:done] for column in records[1:]))
        first += done


@inline
def _put(pen: Pen, speller: Speller, text: int) -> None:
    put_text(pen, speller.texts, text)
    pen.state[HASH] = mix(pen.state[HASH], text)


@inline
def _put_integer(pen: Pen, number: int) -> None:
    put_integer(pen, number)
    pen.state[HASH] = mix(pen.state[HASH], ~number)


@inline
def _fill_in(pen: Pen, speller: Speller, template: int, labels: tuple[int, int], own: int, number: int) -> None:
    """`labels` is by side."""
    for code in row(speller.templates, template):
        if ~code > 2:
            _put_integer(pen, number + ~code - 3)
        else:
            label = own if ~code == 2 else labels[speller.source ^ (~code & 1)]
            _put(pen, speller, code if code >= 0 else speller.label_text[label])


@inline
def _labels(trees: tuple[Array, Array], box: Array) -> tuple[int, int]:
    string_label = X if box[STRING_NODE] == NO_NODE else symbol_of(trees[STRING][box[STRING_NODE]])
    return string_label, X if box[NODE] == NO_NODE else symbol_of(trees[TREE][box[NODE]])


@inline
def _put_side(
    pen: Pen,
    speller: Speller,
    role: int,
    side: int,
    sides: Sides,
    trees: tuple[Array, Array],
    boxes: Array,
    members: Array,
) -> None:
    """Write the side's tree, or just its symbols."""
    column, layout, tree = NODE if side == TREE else STRING_NODE, sides.layouts[side], trees[side]
    root, root_labels = boxes[members[0], column], _labels(trees, boxes[members[0]])
    as_tree = speller.shows_tree[role] and root != NO_NODE
    position, end = (root, layout.close[root] + 1) if as_tree else (0, sides.sizes[side, SYMBOLS])
    # A fragment of a forest stands among others, so its leaves count from its own root.
    offset, needs_blank = boxes[members[0], LOW + 2 * side] - layout.leaves_before[position * as_tree], False
    while position < end:
        if as_tree:
            kind, symbol = kind_of(tree[position]), symbol_of(tree[position])
            hole = sides.hole_at[side, offset + layout.leaves_before[position]] - 1 if kind == OPEN else -1
            hole = hole if boxes[members[hole + 1], column] == position else -1
        else:
            kind, symbol = WORD, sides.symbols[side, position] + 0
            hole = max(~symbol, -1)
        if needs_blank and kind != CLOSE:
            put_byte(pen, _BLANK)
        needs_blank = hole >= 0 or kind != OPEN or not speller.tight
        if hole >= 0:
            labels = _labels(trees, boxes[members[hole + 1]])
            _fill_in(
                pen, speller, 4 * role + _VARIABLE, labels, labels[side], sides.hole_rank[speller.source, hole, WORDS]
            )
            position = layout.close[position] if as_tree else position
        elif kind == WORD:
            _put(pen, speller, symbol + speller.source_texts * (role == _SOURCE))
        else:
            _fill_in(pen, speller, 4 * role + (_OPEN if kind == OPEN else _CLOSE), root_labels, symbol, 0)
        position += 1
    _fill_in(pen, speller, 4 * role + _END, root_labels, root_labels[side], 0)


@inline
def _insert(order: Array, size: int, link_order: int, source: int, target: int, pairs_variables: bool) -> None:
    """Put a link into a sorted list, as `pack(sort key, cell)`."""
    if link_order == AS_TEXT:
        key = to_cell(_TEXT_RANK[source], _TEXT_RANK[target])
    elif link_order == WORDS_FIRST:
        key = to_cell(int(pairs_variables), target)
    else:
        key = target if link_order == BY_TARGET else source
    entry = pack(key, to_cell(source, target))
    while size > 0 and order[size - 1] > entry:
        order[size] = order[size - 1]
        size -= 1
    order[size] = entry


@inline
def _put_links(pen: Pen, order: Array, blank_first: bool) -> None:
    for number, entry in enumerate(order):
        if blank_first or number > 0:
            put_byte(pen, _BLANK)
        put_link(pen, second_of(entry))
        pen.state[HASH] = mix(pen.state[HASH], entry)
    put_byte(pen, 0)


@inline
def _put_pairing_and_links(pen: Pen, speller: Speller, sides: Sides, holes: int, order: Array) -> None:
    source, target, variables = speller.source, 1 - speller.source, holes * speller.links_variables
    for hole in range(variables):
        _insert(
            order, hole, BY_SOURCE, sides.hole_rank[source, hole, WORDS], sides.hole_rank[target, hole, WORDS], True
        )
    _put_links(pen, order[:variables], True)
    counted, links = SYMBOLS if speller.counts_variables else WORDS, sides.sizes[STRING, LINKS]
    for number in range(links):
        cell = sides.links[number]
        ranks = sides.rank[STRING, word_of(cell), counted], sides.rank[TREE, leaf_of(cell), counted]
        _insert(order, number, speller.link_order, ranks[source], ranks[target], False)
    for hole in range(variables):
        ranks = sides.hole_rank[STRING, hole, SYMBOLS], sides.hole_rank[TREE, hole, SYMBOLS]
        _insert(order, links + hole, speller.link_order, ranks[source], ranks[target], True)
    _put_links(pen, order[: links + variables], False)


@kernel
def _spell(
    found: Occurrences,
    first: int,
    units: Units,
    words: Translations,
    speller: Speller,
    sides: Sides,
    pen: Pen,
    order: Array,
    records: Records,
) -> int:
    pen.state[AT], unit, boxes = 0, -1, found.boxes
    for done in range(len(records.target)):
        if pen.state[AT] > _BUFFER:
            return done
        if unit != found.unit[first + done]:
            unit = found.unit[first + done]
            enter_unit(sides, units, unit)
        members, trees = (row(found.rules, first + done), (row(units.string_trees, unit), row(units.trees, unit)))
        sentences = row(units.words, unit), row(units.leaves, unit)
        for side in range(2):
            read_side(sides, side, sentences[side], boxes, members)
        read_links(sides, units, unit, words, boxes[members[0]], speller.weigh)
        labels, source, target, fingerprint = (
            _labels(trees, boxes[members[0]]),
            speller.source,
            1 - speller.source,
            SEED,
        )
        for role in range(2 + speller.shows_tree[_FRAGMENT]):
            pen.state[HASH] = mix(SEED, labels[target] * speller.root_in_target)
            side = (source, target, target if boxes[members[0], STRING_NODE] != NO_NODE else TREE)[role]
            _put_side(pen, speller, role, side, sides, trees, boxes, members)
            if role == _SOURCE:
                _fill_in(pen, speller, _ROOT_TEMPLATE, labels, X, 0)
            elif role == _TARGET:
                records.target[done] = pen.state[HASH]
                _put_pairing_and_links(pen, speller, sides, len(members) - 1, order)
            fingerprint = mix(fingerprint, pen.state[HASH])
        if not speller.shows_tree[_FRAGMENT]:
            put_byte(pen, 0)
        if len(speller.test.words.values) and not can_apply(
            speller.test, sides.symbols[source, : sides.sizes[source, SYMBOLS]]
        ):
            pen.state[AT] = records.keys.start[done]
        records.keys.start[done + 1], records.fingerprint[done], records.root[done] = (
            pen.state[AT],
            fingerprint,
            labels[TREE],
        )
        records.words[done] = to_cell(sides.sizes[source, WORDS], sides.sizes[target, WORDS])
        records.lex_source[done], records.lex_target[done] = sides.lexical[source], sides.lexical[target]
    return len(records.target)
