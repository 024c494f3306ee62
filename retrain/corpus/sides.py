"""Opening the files that hold the two sides of a corpus."""

import logging
import re
from collections.abc import Iterator
from itertools import tee
from typing import NamedTuple

from retrain.base.errors import error_at
from retrain.corpus.inputs import Corpus
from retrain.corpus.parallel import Column
from retrain.corpus.text import OVERSIZE, name_of, peek, read_lines
from retrain.corpus.treefiles import SAMPLE, kbest_sentences, looks_like_trees, plain_sentences, tree_sentences

logger = logging.getLogger(__name__)

UNSPLIT = "\udffe"
"""Stands for the string of a bitext line that does not have two sides."""
_BARS = re.compile(r"(?<![^ \t])\|\|\|(?![^ \t])")
_BARS_BEFORE_TREE = re.compile(r"(?<![^ \t])\|\|\|(?=[ \t]+\([^ \t]*[ \t]*\()")


class Sides(NamedTuple):
    strings: Column | None
    """None if the strings are the leaves of `string_trees`."""
    parsers: list[Column]
    plain: bool
    """Whether the one "parser" is plain text."""
    string_trees: Column | None


def open_sides(inputs: Corpus, need_trees: bool) -> Sides:
    tree_files = [(name_of(source), read_lines(source, inputs.encoding)) for source in inputs.trees]
    strings = None
    if source := inputs.strings or inputs.bitext:
        name, lines = name_of(source), read_lines(source, inputs.encoding)
        if inputs.bitext and (inputs.trees or inputs.kbest):
            lines = (_split_bitext(line)[0] for line in lines)
        elif inputs.bitext:
            left, right = tee(map(_split_bitext, lines))
            lines = (sides[0] for sides in left)
            tree_files = [(name, (sides[1] for sides in right))]
        strings = _string_column(name, lines)
    parsers, plain = [], False
    for name, lines in tree_files:
        sample, lines = peek(lines, SAMPLE)
        may_be_plain = not need_trees and len(tree_files) + len(inputs.kbest) == 1
        plain = may_be_plain and not looks_like_trees(sample, surely=True)
        parsers.append(Column(name, plain_sentences(lines) if plain else tree_sentences(lines, name)))
    for source in inputs.kbest:
        name = name_of(source)
        parsers.append(Column(name, kbest_sentences(read_lines(source, inputs.encoding), name)))
    string_trees = None
    if inputs.string_trees:
        name = name_of(inputs.string_trees)
        string_trees = Column(name, tree_sentences(read_lines(inputs.string_trees, inputs.encoding), name))
    return Sides(strings, parsers, plain, string_trees)


def _string_column(name: str, lines: Iterator[str]) -> Column:
    sample, lines = peek(lines, SAMPLE)
    if looks_like_trees(sample, surely=True):
        cause = "expected plain sentences but found trees; are --trees and --strings swapped?"
        raise error_at(name, next(number for number, line in enumerate(sample, 1) if line), cause)
    if sample and all(_BARS.search(line) for line in sample):
        logger.warning("%s: every line has |||, which is read as a word; is this a --bitext?", name)
    return Column(name, plain_sentences(lines))


def _split_bitext(line: str) -> tuple[str, str]:
    if line in ("", OVERSIZE):
        return line, line
    sides = _BARS.split(line)
    if len(sides) > 2:
        sides = _BARS_BEFORE_TREE.split(line)
    return (sides[0].strip(" \t"), sides[1].strip(" \t")) if len(sides) == 2 else (UNSPLIT, "")
