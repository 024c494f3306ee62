"""Plain sentences, the wrappers that they come in, and files with both sides on a line."""

import re
from collections.abc import Iterator

from retrain.corpus import problems
from retrain.corpus.lines import OVERSIZE
from retrain.corpus.sentences import Reading, Sentence

SEGMENT = re.compile(r"[ \t]*<(s|seg)(?:[ \t][^<>]*)?>(.*)</\1>", re.IGNORECASE)
MARKUP = re.compile(r"[ \t]*(?:<[/?!]?[A-Za-z][^<>]*>[ \t]*)+")
NUMBERED = re.compile(r"([0-9]{1,12})(?:\t|$)")
BARS = re.compile(r"(?<![^ \t])\|\|\|(?![^ \t])")
_BARS_BEFORE_TREE = re.compile(r"(?<![^ \t])\|\|\|(?=[ \t]+\([^ \t]*[ \t]*\()")
UNSPLIT = "\udffe"
"""Starts the string of a bitext line that does not have two sides. The cause follows."""


def plain_sentences(lines: Iterator[str], _: Reading) -> Iterator[Sentence]:
    return (Sentence(number, (line,)) for number, line in enumerate(lines, 1))


def segment_sentences(lines: Iterator[str], _: Reading) -> Iterator[Sentence]:
    """The text of <s> and <seg> lines. Blank lines, and those of markup alone, are no sentences."""
    for number, line in enumerate(lines, 1):
        if match := SEGMENT.fullmatch(line):
            yield Sentence(number, (match[2].strip(" \t"),))
        elif line == OVERSIZE:
            yield Sentence(number, (line,))
        elif line and not MARKUP.fullmatch(line):
            yield Sentence(number, ("",), fault=(problems.MALFORMED_TEXT, "expected <s> or <seg> around the line"))


def numbered_sentences(lines: Iterator[str], _: Reading) -> Iterator[Sentence]:
    for number, line in enumerate(lines, 1):
        if line in ("", OVERSIZE) or len(columns := re.split(r"\t" if "\t" in line else " ", line, maxsplit=1)) == 2:
            yield Sentence(number, (line if line in ("", OVERSIZE) else columns[1],))
        else:
            yield Sentence(number, ("",), fault=(problems.EMPTY, "the line has an id and no words; remove the pair"))


def _two_sides(sides: list[str], separator: str) -> tuple[str, str]:
    if len(sides) == 2:
        return sides[0].strip(" \t"), sides[1].strip(" \t")
    if len(sides) == 1:
        return f"{UNSPLIT}the line has no {separator} between two sides; correct or remove it", ""
    return f"{UNSPLIT}the separator {separator} occurs {len(sides) - 1} times; keep two fields only", ""


def split_at_bars(line: str) -> tuple[str, str]:
    if line in ("", OVERSIZE):
        return line, line
    sides = BARS.split(line)
    if len(sides) == 1:
        sides = line.split("|||")
    elif len(sides) > 2 and _BARS_BEFORE_TREE.search(line):
        sides = _BARS_BEFORE_TREE.split(line)
    return _two_sides(sides, "|||")


def split_at_tab(line: str) -> tuple[str, str]:
    return (line, line) if line in ("", OVERSIZE) else _two_sides(line.split("\t"), "tab")
