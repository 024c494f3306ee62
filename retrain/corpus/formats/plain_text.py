"""Plain sentences, and the wrappers that they come in."""

import re
from collections.abc import Iterator, Sequence
from itertools import pairwise

from retrain.base.files.lines import OVERSIZE, UNSPLIT
from retrain.corpus import problems
from retrain.corpus.formats.interface import TEXT, Entry, FirstLines, Format, InputFile, always
from retrain.corpus.sentences import Sentence, id_of
from retrain.corpus.tokens.pieces import join_pieces

SEGMENT = re.compile(r"[ \t]*<(s|seg)(?:[ \t][^<>]*)?>(.*)</\1>", re.IGNORECASE)
_SEGMENT_ID = re.compile(r"""[^>]*\b(?:id|snum)=["']?([^"' >]+)["' >]""", re.IGNORECASE)
_MARKUP = re.compile(r"[ \t]*(?:<[/?!]?[A-Za-z][^<>]*>[ \t]*)+")
_NAMED = re.compile(r"([^ \t]*[0-9][^ \t]*)(?:\t[^\t]*)?")


def _read_pieces(line: int, text: str, file: InputFile) -> Sentence:
    return Sentence(line, (text if text.startswith(UNSPLIT) else join_pieces(text, file.mark),))


def _read_text(line: int, text: str, _: InputFile) -> Sentence:
    """Files that were joined have a byte-order mark within. It is no word, but offsets count it."""
    return Sentence(line, (text[1:] and f" {text[1:]}" if text[:1] == "\ufeff" else text,))


def _is_segmented(sample: FirstLines) -> bool:
    others = [line for line in sample.filled if not (SEGMENT.fullmatch(line) or _MARKUP.fullmatch(line))]
    return sum(map(bool, map(SEGMENT.fullmatch, sample.filled))) > 4 * len(others)


def _segments(lines: Iterator[str], _: InputFile) -> Iterator[Entry]:
    """Blank lines, and those of markup alone, are no sentences."""
    numbered = enumerate(lines, 1)
    return ((n, line) for n, line in numbered if line and (SEGMENT.fullmatch(line) or not _MARKUP.fullmatch(line)))


def _read_segment(line: int, text: str, _: InputFile) -> Sentence:
    if match := SEGMENT.fullmatch(text):
        own_id = _SEGMENT_ID.match(text)
        return Sentence(line, (match[2].strip(" \t"),), id=id_of(own_id[1]) if own_id else None)
    if text[:1] in ("", OVERSIZE, UNSPLIT):
        return Sentence(line, (text,))
    return Sentence(line, ("",), fault=(problems.MALFORMED_TEXT, "expected <s> or <seg> around the line"))


def count_up(pattern: re.Pattern[str], lines: Sequence[str]) -> bool:
    """Return whether the pattern finds consecutive numbers at the start of two or more lines."""
    matches = [match for line in lines if (match := pattern.match(line))]
    return len(matches) == len(lines) > 1 and all(int(a[1]) + 1 == int(b[1]) for a, b in pairwise(matches))


def _is_numbered(sample: FirstLines) -> bool:
    """One line will do, since a stream must answer its first line as it will answer the others."""
    ids = {match[1] for match in map(_NAMED.fullmatch, sample.filled) if match}
    return 0 < len(ids) == len(sample.filled) and sample.mostly(lambda line: "\t" in line)


def _read_numbered(line: int, text: str, _: InputFile) -> Sentence:
    if text[:1] in ("", OVERSIZE, UNSPLIT):
        return Sentence(line, (text,))
    name, _tab, words = text.partition("\t" if "\t" in text else " ")
    fault = None if words else (problems.EMPTY, "the line has an id and no words; remove the pair")
    return Sentence(line, (words,), fault=fault, id=id_of(name))


FORMATS = (
    Format("segments", TEXT, "text in <s> or <seg> lines", _is_segmented, _read_segment, _segments, has_ids=True),
    Format("numbered", TEXT, "text after an id", _is_numbered, _read_numbered, has_ids=True),
    Format("text", TEXT, "plain text", always, _read_text),
    Format("tokens", TEXT, "tokenised text", read=_read_text),
    Format("pieces", TEXT, "subwords, which are joined", read=_read_pieces),
)
