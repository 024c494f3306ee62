"""Plain sentences, and the wrappers that they come in."""

import re
from collections.abc import Iterator

from retrain.corpus import problems
from retrain.corpus.lines import OVERSIZE
from retrain.corpus.sentences import Reading, Sentence
from retrain.corpus.tokens.pieces import join_pieces

SEGMENT = re.compile(r"[ \t]*<(s|seg)(?:[ \t][^<>]*)?>(.*)</\1>", re.IGNORECASE)
_SEGMENT_ID = re.compile(r"""[^>]*\b(?:id|snum)=["']?([0-9]{1,12})["' >]""", re.IGNORECASE)
MARKUP = re.compile(r"[ \t]*(?:<[/?!]?[A-Za-z][^<>]*>[ \t]*)+")
NUMBERED = re.compile(r"([0-9]{1,12})(?:\t|$)")
BARS = re.compile(r"(?<![^ \t])\|\|\|(?![^ \t])")
UNSPLIT = "\udffe"
"""Starts the string of a bitext line that does not have two sides. The cause follows."""


def plain_sentences(lines: Iterator[str], _: Reading) -> Iterator[Sentence]:
    return (Sentence(number, (line,)) for number, line in enumerate(lines, 1))


def piece_sentences(lines: Iterator[str], reading: Reading) -> Iterator[Sentence]:
    """Subwords, joined into their words."""
    return plain_sentences((line if line.startswith(UNSPLIT) else join_pieces(line) for line in lines), reading)


def segment_sentences(lines: Iterator[str], _: Reading) -> Iterator[Sentence]:
    """The text of <s> and <seg> lines. Blank lines, and those of markup alone, are no sentences."""
    for number, line in enumerate(lines, 1):
        if match := SEGMENT.fullmatch(line):
            own_id = _SEGMENT_ID.match(line)
            yield Sentence(number, (match[2].strip(" \t"),), id=int(own_id[1]) if own_id else None)
        elif line == OVERSIZE:
            yield Sentence(number, (line,))
        elif line and not MARKUP.fullmatch(line):
            yield Sentence(number, ("",), fault=(problems.MALFORMED_TEXT, "expected <s> or <seg> around the line"))


def numbered_sentences(lines: Iterator[str], _: Reading) -> Iterator[Sentence]:
    for number, line in enumerate(lines, 1):
        if line in ("", OVERSIZE) or line.startswith(UNSPLIT):
            yield Sentence(number, (line,))
            continue
        name, _tab, text = line.partition("\t" if "\t" in line else " ")
        own_id = int(name) if NUMBERED.fullmatch(name) else None
        fault = None if text else (problems.EMPTY, "the line has an id and no words; remove the pair")
        yield Sentence(number, (text,), fault=fault, id=own_id)
