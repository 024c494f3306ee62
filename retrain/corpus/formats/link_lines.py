"""Lines of links such as `0-0 1?2`, and of weighted links such as `0-0:0.9`. Every reader of links yields a Record."""

import logging
import re
from collections.abc import Sequence
from typing import Literal, NamedTuple, TypeAlias

from retrain.base import limits
from retrain.base.errors import excerpt
from retrain.corpus import problems
from retrain.corpus.lines import OVERSIZE
from retrain.data.cells import LARGEST_INDEX, swap_cell, to_cell
from retrain.data.vocabulary import Memo

logger = logging.getLogger(__name__)

Kind: TypeAlias = Literal["links", "gold", "matrix", "nbest"]
POSSIBLE = 0.5
"""The value of a possible link in a gold matrix. A sure link has 1."""

_LINK = re.compile(r"([0-9]{1,9})([-?pP])([0-9]{1,9})(?:-?([SPsp])|:[-+.0-9eE]+:[-+.0-9eE]+)?")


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

    @property
    def size(self) -> int:
        return len(self.alignments[0].cells)

    def swapped(self) -> "Record":
        sentences = self.sentences and (self.sentences[1], self.sentences[0])
        return self._replace(alignments=[each.swapped() for each in self.alignments], sentences=sentences)


NO_LINKS = (WeightedLinks(()),)


class _FaultError(Exception):
    """Carries a problem's kind and detail out of the middle of a line."""


def weighted_links(values: dict[int, float]) -> WeightedLinks:
    cells = sorted(cell for cell, p in values.items() if p > 0)
    return WeightedLinks(cells, [values[cell] for cell in cells])


class LineParser:
    """Parses the lines of one file. `name` is the file's, for messages."""

    def __init__(self, name: str, kind: Kind, one_based: bool) -> None:
        self.name = name
        self.kind = kind
        self.one_based = one_based
        self._has_warned = False
        self._cells: Memo[str, int] = Memo(self._cell)

    def parse(self, number: int, line: str) -> Record:
        try:
            return Record(number, [self._alignment(line)])
        except _FaultError as fault:
            return Record(number, NO_LINKS, (fault.args[0], fault.args[1]))

    def _cell(self, token: str) -> int:
        match = _LINK.fullmatch(token)
        if not match:
            remedy = "give a matrix with --matrix" if ":" in token else "write links as i-j"
            raise _FaultError(problems.MALFORMED_LINKS, f"{excerpt(token)} is not a link; {remedy}")
        i = int(match[1]) - self.one_based
        j = int(match[3]) - self.one_based
        if min(i, j) < 0:
            raise _FaultError(problems.MALFORMED_LINKS, f"{token} has index 0; leave out --one-based")
        if max(i, j) > LARGEST_INDEX:
            raise _FaultError(problems.MALFORMED_LINKS, f"{token} is past any sentence; remove the link")
        return to_cell(i, j)

    def _alignment(self, line: str) -> WeightedLinks:
        if line == OVERSIZE:
            raise _FaultError(problems.LONG_LINE, f"over {limits.LINE_CHARACTERS:,} characters; split it")
        tokens = line.split()
        if self.kind == "matrix":
            entries = [self._entry(token) for token in tokens]
            return weighted_links({self._cells[link]: p for link, p in entries})
        if self.kind == "gold":
            values = dict.fromkeys(map(self._cells.__getitem__, tokens), POSSIBLE)
            return weighted_links(values | {self._cells[token]: 1.0 for token in tokens if _is_sure(token)})
        return WeightedLinks(sorted(set(map(self._cells.__getitem__, tokens))))

    def _entry(self, token: str) -> tuple[str, float]:
        link, colon, p = token.partition(":")
        if ":" not in p:
            return link, _probability(p) if colon else 1.0
        if not self._has_warned:
            logger.warning("%s: the two scores of SIL's i-j:p:q are no posteriors, so each link counts 1", self.name)
        self._has_warned = True
        return token, 1.0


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
