"""Lines of links such as `0-0 1?2`, and of weighted links such as `0-0:0.9`. Every reader of links yields a Record."""

import re
from collections.abc import Iterator, Sequence
from functools import lru_cache, partial
from typing import Literal, NamedTuple, TypeAlias

from retrain.base import limits
from retrain.base.errors import error_at, excerpt
from retrain.base.files.lines import OVERSIZE
from retrain.corpus import problems
from retrain.corpus.formats.interface import LINKS, Entry, FirstLines, Format, InputFile, always
from retrain.corpus.formats.tree_text import NUMBER
from retrain.data.cells import LARGEST_INDEX, swap_cell, to_cell

Kind: TypeAlias = Literal["links", "gold", "matrix", "nbest"]
POSSIBLE = 0.5
"""The value of a possible link in a gold matrix. A sure link has 1."""

_LINK = re.compile(r"([0-9]{1,9})([-?pP])([0-9]{1,9})(?:-?([SPsp])|:[-+.0-9eE]+:[-+.0-9eE]+)?")
_TO_NULL = re.compile(r"(?:NULL|None)[-?][0-9]+(?::.*)?|[0-9]+[-?](?:NULL|None)(?::.*)?", re.IGNORECASE)
_NO_CELL = -1
"""That of a link to no word."""
LINKS_ALONE = re.compile(r"(?:[ \t]*[0-9]+[-?p][0-9]+(?:-?[SP]|:[0-9.]+)?)+")
_ID = re.compile(r"[ \t]*([0-9]{1,12})(?:[ \t]*\|\|\||[ \t]+|$)")
_SCORE = re.compile(rf"(?:\|\|\|[ \t]*|[ \t]+|^)(?:{NUMBER}|-?nan)$")


class WeightedLinks(NamedTuple):
    cells: Sequence[int]
    """Distinct and ascending."""
    p: Sequence[float] | None = None
    """None if every value is 1."""
    weight: float = 1.0

    def swapped(self) -> "WeightedLinks":
        cells = list(map(swap_cell, self.cells))
        if self.p is None:
            return self._replace(cells=sorted(cells))
        return weighted_links(dict(zip(cells, self.p, strict=True)))


class Record(NamedTuple):
    """What one file says of one pair."""

    line: int
    alignments: Sequence[WeightedLinks]
    fault: tuple[str, str] | None = None
    """The kind of problem, and its detail."""
    sentences: tuple[list[str], list[str]] | None = None
    """The words that i and j count, where the file repeats them."""
    id: int | None = None
    """The number that the file gives the pair, if any."""

    @property
    def blank(self) -> bool:
        return not (self.fault or self.sentences or any(alignment.cells for alignment in self.alignments))

    def swapped(self) -> "Record":
        sentences = self.sentences and (self.sentences[1], self.sentences[0])
        return self._replace(alignments=[each.swapped() for each in self.alignments], sentences=sentences)


NO_LINKS = (WeightedLinks(()),)


class _FaultError(Exception):
    """Carries a problem's kind and detail out of the middle of a line."""


def weighted_links(values: dict[int, float]) -> WeightedLinks:
    cells = sorted(cell for cell, p in values.items() if p > 0 and cell != _NO_CELL)
    return WeightedLinks(cells, [values[cell] for cell in cells])


def _cell(base: int, token: str) -> int:
    match = _LINK.fullmatch(token)
    if not match:
        if _TO_NULL.fullmatch(token):
            return _NO_CELL
        remedy = "give a matrix with --matrix" if ":" in token else "write links as i-j"
        raise _FaultError(problems.MALFORMED_LINKS, f"{excerpt(token)} is not a link; {remedy}")
    i = int(match[1]) - base
    j = int(match[3]) - base
    if max(i, j) < 0:
        raise _FaultError(problems.MALFORMED_LINKS, f"{token} has index 0; leave out --one-based")
    if min(i, j) < 0:
        return _NO_CELL
    if max(i, j) > LARGEST_INDEX:
        raise _FaultError(problems.MALFORMED_LINKS, f"{token} is past any sentence; remove the link")
    return to_cell(i, j)


_CELL_BY_BASE = [lru_cache(1 << 16)(partial(_cell, base)) for base in (0, 1)]


def _weighted(token: str) -> tuple[str, float]:
    """The two scores of SIL's i-j:p:q are no posteriors, so such a link counts 1."""
    link, colon, p = token.partition(":")
    return (token, 1.0) if ":" in p else (link, _probability(p) if colon else 1.0)


def _alignment(text: str, file: InputFile) -> WeightedLinks:
    if text == OVERSIZE:
        raise _FaultError(problems.LONG_LINE, f"over {limits.LINE_CHARACTERS:,} characters; split it")
    cell = _CELL_BY_BASE[file.one_based]
    tokens = text.split()
    if file.role == "matrix":
        return weighted_links({cell(link): p for link, p in list(map(_weighted, tokens))})
    if file.role == "gold":
        values = dict.fromkeys(map(cell, tokens), POSSIBLE)
        return weighted_links(values | {cell(token): 1.0 for token in tokens if _is_sure(token)})
    return WeightedLinks(sorted(set(map(cell, tokens)) - {_NO_CELL}))


def read_links(line: int, text: str, file: InputFile) -> Record:
    try:
        return Record(line, [_alignment(text, file)])
    except _FaultError as fault:
        return Record(line, NO_LINKS, (fault.args[0], fault.args[1]))


def _is_sure(token: str) -> bool:
    match = _LINK.fullmatch(token)
    return match is not None and match[2] == "-" and match[4] not in ("P", "p")


def _probability(text: str) -> float:
    try:
        if 0 <= (p := float(text)) <= 1:
            return p
    except ValueError:
        pass
    raise _FaultError(problems.BAD_PROBABILITY, f"{excerpt(text)} is not a number in [0, 1], such as 0.25")


def _has_scores(sample: FirstLines) -> bool:
    return sample.mostly(lambda line: _SCORE.search(line) and re.search(r"\|\|\||[0-9][-?p][0-9]", line))


def _read_scored(line: int, text: str, file: InputFile) -> Record:
    return read_links(line, _SCORE.sub("", text), file)


def _has_ids(sample: FirstLines) -> bool:
    return sample.mostly(_ID.match, 0.9) and sample.mostly(lambda line: LINKS_ALONE.search(_ID.sub("", line, 1)), 0)


def _in_order_of_ids(lines: Iterator[str], file: InputFile) -> Iterator[Entry]:
    """Gold may skip ids, since it is matched to the corpus by them."""
    previous = None
    for number, line in enumerate(lines, 1):
        match = _ID.match(line)
        if match and previous is not None and int(match[1]) != previous + 1 and file.role != "gold":
            cause = f"the id {match[1]} follows {previous}"
            raise error_at(file.name, number, f"{cause}; give each pair one line, in order, or a list with --nbest")
        previous = int(match[1]) if match else None if previous is None else previous + 1
        yield number, line


def _read_numbered(line: int, text: str, file: InputFile) -> Record:
    match = _ID.match(text)
    return (
        _read_scored(line, text[match.end() :], file)._replace(id=int(match[1]))
        if match
        else _read_scored(line, text, file)
    )


FORMATS = (
    Format("numbered-links", LINKS, "links after an id", _has_ids, _read_numbered, _in_order_of_ids, has_ids=True),
    Format("scored-links", LINKS, "links before a score", _has_scores, _read_scored),
    Format("links", LINKS, "links", always, read_links),
)
