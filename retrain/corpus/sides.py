"""Opening the files that hold the two sides of a corpus."""

from collections.abc import Sequence
from itertools import islice, tee
from typing import NamedTuple

from retrain.base.errors import RetrainError, error_at, excerpt
from retrain.corpus.detection.formats import TEXT, TREES, Opened, recognise
from retrain.corpus.formats.bitext import DELIMITERS, RowLayout, missing_columns, named_columns, rows_in, split_line
from retrain.corpus.formats.plain_text import UNSPLIT
from retrain.corpus.inputs import Corpus
from retrain.corpus.lines import Stream
from retrain.corpus.parsing import Parsing, parsed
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


def open_sides(inputs: Corpus, reading: Reading, parsing: Parsing | None = None) -> OpenedSides:
    strings = None
    right = None
    trees = list(inputs.trees)
    if inputs.bitext:
        left, right = _split(recognise(inputs.bitext, "bitext", "bitext", reading), inputs.columns)
        strings = recognise(left, "strings", "words", reading)
    elif inputs.strings:
        strings = recognise(inputs.strings, "strings", "words", reading)
    if right and not (trees or inputs.kbest):
        trees = [right]
        right = None
    expected = strings.known_length() if strings else None
    may_be_plain = not reading.need_trees and len(trees) + len(inputs.kbest) == 1
    if inputs.parse:
        if len(trees) != 1:
            raise RetrainError("--parse takes one file of text; give it with --target-text, or in a --bitext")
        text = recognise(trees[0], "trees", "words", reading._replace(tokenize=True))
        parsers = [parsed(text, parsing or Parsing(inputs.parse, inputs.parses))]
    else:
        parsers = [recognise(each, "trees", "words" if may_be_plain else "trees", reading, expected) for each in trees]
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


def _split(bitext: Opened, columns: Sequence[int | str] | None) -> tuple[Stream, Stream]:
    """Return the two sides of a bitext. If its `columns` are given by name, the rows start below the header."""
    kind = bitext.format.name
    places, skipped = None, 0
    if columns:
        # A header that has the names settles the delimiter too.
        for kind in (bitext.format.name, *(() if bitext.is_named else DELIMITERS)):
            found = (named_columns(split_line(line, kind), columns) for line in bitext.sample.lines or [""])
            places, skipped = next(((each, number) for number, each in enumerate(found, 1) if each), (None, 0))
            if places:
                break
        if not places:
            raise missing_columns(bitext.name, columns, bitext.sample.first)
        skipped = skipped if any(isinstance(column, str) for column in columns) else 0
    layout = RowLayout(kind, places)
    sources = [layout.sides(cells)[0] for cells in rows_in(iter(bitext.sample.lines[skipped:]), kind)]
    faulty = [(number, each[1:]) for number, each in enumerate(sources, skipped + 1) if each.startswith(UNSPLIT)]
    if 2 * len(faulty) > sum(map(bool, sources)):
        number, cause = faulty[0]
        raise error_at(bitext.name, number, f"{cause}. Most lines are so; a --bitext has two sides around ||| or a tab")
    left, right = tee(map(layout.sides, rows_in(islice(bitext.lines, skipped, None), kind)))
    return (
        Stream(bitext.name, (sides[0] for sides in left), "left", skipped),
        Stream(bitext.name, (sides[1] for sides in right), "right", skipped),
    )
