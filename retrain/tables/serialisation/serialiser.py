"""A decoder's format, laid out for the kernel that serialises rules as keys.

A key is its FIELDS, each ended by END_OF_FIELD. Sorting keys as bytes therefore brings together first the rules of
one input side, then the occurrences of one rule, then those with the same links.
"""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from retrain.base.arrays.byte_buffer import compile_templates
from retrain.base.arrays.ragged import Array, Ragged
from retrain.data.vocabulary import X
from retrain.tables.formats.styles import Side, Style

FIELDS = ("source", "root", "target", "pairing", "links", "fragment")
SAME_INPUT, SAME_ROOT, SAME_RULE, SAME_VARIANT = 1, 2, FIELDS.index("links"), len(FIELDS)
"""So many leading fields of two keys are equal."""
END_OF_FIELD = "\0"
END_OF_SIDE = " |||"
"""Stands before the end of the input and the output, so that keys sort as lines would."""
INPUT, OUTPUT, FRAGMENT = range(3)
"""Roles."""
VARIABLE, END, OPENING, CLOSING = range(4)
ROOT_TEMPLATE = 12
_AROUND = 64
"""The most bytes that a template adds to a word or a label."""
INPUT_LABEL, OUTPUT_LABEL, OWN_LABEL, FROM_0, FROM_1 = range(5)
_CODES = {"source_label": INPUT_LABEL, "target_label": OUTPUT_LABEL, "label": OWN_LABEL, "n0": FROM_0, "n1": FROM_1}


def leading_fields(key: bytes, count: int) -> bytes:
    """Return the first fields of a key, each with its end."""
    end = END_OF_FIELD.encode()
    return b"".join(field + end for field in key.split(end, count)[:-1])


class Serialiser(NamedTuple):
    """A style, laid out for kernels."""

    templates: Ragged
    """For each role those from VARIABLE to CLOSING, and then the root's."""
    texts: Ragged
    """Every symbol as a word, then the labels, then the templates' own texts."""
    input_texts: int
    """Where in `texts` the symbols start as words of the input side."""
    label_text: Array
    """By symbol."""
    most_bytes: Array
    """By symbol: a bound on its text, as a word or a label, with what stands around it."""
    shows_tree: Array
    """By role."""
    input_side: int
    """SOURCE or TARGET."""
    link_order: int
    links_variables: bool
    counts_variables: bool
    tight: bool
    root_in_output: bool
    weigh: bool
    """Whether to find lexical weights."""
    backs_off: bool
    """Whether to find the fingerprints of the sides without their labels and brackets."""


def make_serialiser(
    style: Style, symbols: Sequence[str], labels: Sequence[int], input_side: int, weigh: bool, backs_off: bool
) -> Serialiser:
    labels = [X, *labels]
    texts = [*map(style.word, symbols), *(style.label(symbols[label]) for label in labels)]
    label_text = np.zeros(len(symbols), np.int64)
    label_text[labels] = len(symbols) + np.arange(len(labels))
    input_texts = len(texts) if style.input_word else 0
    texts += map(style.input_word, symbols) if style.input_word else ()
    sides = style.input_side, style.output_side, style.fragment or Side("")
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
    programs, spelled = compile_templates(templates, _CODES, texts)
    lengths = spelled.lengths()
    return Serialiser(
        programs,
        spelled,
        input_texts,
        label_text,
        _AROUND + np.maximum(lengths[input_texts:][: len(symbols)], lengths[label_text]),
        np.array([side.open is not None for side in sides]),
        input_side,
        style.link_order,
        style.links_variables,
        style.counts_variables,
        style.tight,
        "target_label" in templates[-1],
        weigh,
        backs_off,
    )
