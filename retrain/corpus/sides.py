"""Opening the files that hold the two sides of a corpus."""

from itertools import tee
from typing import NamedTuple

from retrain.base.errors import error_at, excerpt
from retrain.corpus.detection.formats import TEXT, TREES, Opened, recognise
from retrain.corpus.inputs import Corpus
from retrain.corpus.lines import Stream
from retrain.corpus.readers.plain_text import UNSPLIT, split_at_bars, split_at_tab
from retrain.corpus.sentences import Reading


class OpenedSides(NamedTuple):
    strings: Opened | None
    """None if the strings are the leaves of `string_trees`."""
    parsers: list[Opened]
    """Or one file of plain text."""
    string_trees: Opened | None
    written: Opened | None
    """The right side of a bitext, where trees come from elsewhere. It is only compared with their leaves."""

    @property
    def plain(self) -> bool:
        return self.parsers[0].format.holds == TEXT

    def files(self) -> list[Opened]:
        return [each for each in (self.strings, *self.parsers, self.string_trees, self.written) if each]


def open_sides(inputs: Corpus, reading: Reading) -> OpenedSides:
    strings = None
    right = None
    trees = list(inputs.trees)
    if inputs.bitext:
        left, right = _split(recognise(inputs.bitext, "bitext", "bitext", reading))
        strings = recognise(left, "strings", "words", reading)
    elif inputs.strings:
        strings = recognise(inputs.strings, "strings", "words", reading)
    if right and not (trees or inputs.kbest):
        trees = [right]
        right = None
    expected = strings.known_length() if strings else None
    may_be_plain = not reading.need_trees and len(trees) + len(inputs.kbest) == 1
    parsers = [recognise(source, "trees", "words" if may_be_plain else "trees", reading, expected) for source in trees]
    parsers += [recognise(source, "kbest", "kbest", reading, expected) for source in inputs.kbest]
    is_swapped = strings and strings.format.holds == TREES
    for parser in () if may_be_plain or (reading.text_will_do and len(parsers) == 1 and not is_swapped) else parsers:
        require_trees(parser, "are --trees and --strings swapped?" if is_swapped else _WITHOUT_TREES)
    string_trees = None
    if inputs.string_trees:
        string_trees = recognise(inputs.string_trees, "string-trees", "trees", reading, expected)
        require_trees(string_trees)
    written = recognise(right, "", "words", reading._replace(formats={}, unescape=False)) if right else None
    return OpenedSides(strings, parsers, string_trees, written)


_WITHOUT_TREES = "parse it, or do without syntax: `retrain realign`, `retrain extract phrases`, `retrain check --plain`"


def require_trees(opened: Opened, remedy: str = "parse it first") -> None:
    if opened.format.holds != TREES:
        found = f"{opened.format.description} ({excerpt(opened.sample.first)})"
        raise error_at(opened.name, opened.first_line, f"expected trees but found {found}; {remedy}")


def _split(bitext: Opened) -> tuple[Stream, Stream]:
    split = split_at_tab if bitext.format.name == "tabs" else split_at_bars
    if bitext.sample.mostly(lambda line: split(line)[0].startswith(UNSPLIT)):
        causes = ((number, split(line)[0]) for number, line in enumerate(bitext.sample.lines, 1))
        number, cause = next((number, cause[1:]) for number, cause in causes if cause.startswith(UNSPLIT))
        raise error_at(bitext.name, number, f"{cause}. Most lines are so; a --bitext has two sides around ||| or a tab")
    left, right = tee(map(split, bitext.lines))
    return Stream(bitext.name, (sides[0] for sides in left), "left"), Stream(
        bitext.name, (sides[1] for sides in right), "right"
    )
