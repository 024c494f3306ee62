"""Files of links, matrices and n-best lists, as one record per pair."""

import logging
import math
import re
from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from retrain.base import limits
from retrain.base.errors import RetrainError, error_at, excerpt
from retrain.base.ragged import ragged, starts
from retrain.corpus import problems
from retrain.corpus.cells import LARGEST_INDEX, swap_cell, to_cell
from retrain.corpus.formats import recognise
from retrain.corpus.guesses import LINK_ID, LINK_SCORE, NAACL
from retrain.corpus.matrix import Matrices
from retrain.corpus.sentences import Reading
from retrain.corpus.shard import Alignments
from retrain.corpus.text import OVERSIZE, SAMPLE, Source
from retrain.corpus.vocabulary import Memo, split_tokens

logger = logging.getLogger(__name__)

Kind: TypeAlias = Literal["links", "gold", "matrix", "nbest"]
POSSIBLE = 0.5
"""The value of a possible link in a gold matrix. A sure link has 1."""

_LINK = re.compile(r"([0-9]{1,9})([-?pP])([0-9]{1,9})(?:-([SP])|:[-+.0-9eE]+:[-+.0-9eE]+)?")
_MOST_UNLINKED = 10
"""NAACL columns whose first number is higher are taken to start there, unless the corpus tells."""
_GIZA_HEAD = re.compile(r"# Sentence pair \(([0-9]{1,8})\).*score : (\S+)")
_GIZA_WORD = re.compile(r"([^ ]+) \(\{((?: [0-9]{1,4})*) \}\)(?: |$)")


class Alignment(NamedTuple):
    cells: Sequence[int]
    """Distinct and ascending."""
    p: Sequence[float] | None = None
    """None if every value is 1."""
    weight: float = 1.0

    def swapped(self) -> "Alignment":
        cells = list(map(swap_cell, self.cells))
        if self.p is None:
            return self._replace(cells=sorted(cells))
        return _weighted(dict(zip(cells, self.p, strict=True)))


class Record(NamedTuple):
    """What one file says of one pair."""

    line: int
    alignments: Sequence[Alignment]
    fault: tuple[str, str] | None = None
    """The kind of problem, and its detail."""
    sentences: tuple[list[str], list[str]] | None = None
    """The words that i and j count, where the file repeats them."""

    @property
    def blank(self) -> bool:
        return not (self.fault or self.sentences or any(alignment.cells for alignment in self.alignments))

    @property
    def size(self) -> int:
        return len(self.alignments[0].cells)

    def swapped(self) -> "Record":
        sentences = self.sentences and (self.sentences[1], self.sentences[0])
        return Record(self.line, [each.swapped() for each in self.alignments], self.fault, sentences)


NO_LINKS = (Alignment(()),)


class _FaultError(Exception):
    """Carries a problem's kind and detail out of the middle of a line."""


def _weighted(values: dict[int, float]) -> Alignment:
    cells = sorted(cell for cell, p in values.items() if p > 0)
    return Alignment(cells, [values[cell] for cell in cells])


class LinkReader:
    """Iterates over a file's records, with i in the string and j a leaf, both from 0."""

    def __init__(
        self,
        source: Source,
        kind: Kind,
        reading: Reading,
        order: str | None,
        one_based: bool,
        expected: int | None = None,
    ) -> None:
        """`expected` is the number of pairs, if it is known."""
        self.opened = recognise(source, kind, "nbest" if kind == "nbest" else "links", reading)
        self.name, self.kind, lines, notation = self.opened.name, kind, self.opened.lines, self.opened.format.name
        self.one_based, self._has_warned = one_based, False
        self._cells: Memo[str, int] = Memo(self._cell)
        self.is_giza, self.is_naacl = notation == "giza", notation.startswith("naacl")
        self.skipped = 0
        """How many pairs precede the first that NAACL columns speak of, once they are read."""
        if self.is_giza:
            self._records = self._giza(lines)
        elif self.is_naacl:
            self._records = self._naacl(lines, expected)
        elif notation == "nbest":
            self._records = self._nbest(lines)
        else:
            numbered = self._without_ids(lines) if notation == "numbered-links" else enumerate(lines, 1)
            if notation != "links":
                numbered = ((number, LINK_SCORE.sub("", line)) for number, line in numbered)
            self._records = (self._line(number, line) for number, line in numbered)
        self._swap = order == "leaf-string" or (order is None and self.is_naacl)

    def __str__(self) -> str:
        return (
            f"{self.name} as a matrix"
            if self.kind == "matrix" and self.opened.format.name == "links"
            else str(self.opened)
        )

    def known_length(self) -> int | None:
        """Of its pairs, if it is short and has a line for each."""
        lines = self.opened.sample.lines
        return len(lines) if len(lines) < SAMPLE and self.opened.format.name.endswith("links") else None

    def __iter__(self) -> Iterator[Record]:
        return map(Record.swapped, self._records) if self._swap else self._records

    def _cell(self, token: str) -> int:
        match = _LINK.fullmatch(token)
        if not match:
            remedy = "give a matrix with --matrix" if ":" in token else "write links as i-j"
            raise _FaultError(problems.MALFORMED_LINKS, f"{excerpt(token)} is not a link; {remedy}")
        i, j = int(match[1]) - self.one_based, int(match[3]) - self.one_based
        if min(i, j) < 0:
            raise _FaultError(problems.MALFORMED_LINKS, f"{token} has index 0; leave out --one-based")
        if max(i, j) > LARGEST_INDEX:
            raise _FaultError(problems.MALFORMED_LINKS, f"{token} is past any sentence; remove the link")
        return to_cell(i, j)

    def _line(self, number: int, line: str) -> Record:
        try:
            return Record(number, [self._alignment(line)])
        except _FaultError as fault:
            return Record(number, NO_LINKS, (fault.args[0], fault.args[1]))

    def _alignment(self, line: str) -> Alignment:
        if line == OVERSIZE:
            raise _FaultError(problems.LONG_LINE, f"over {limits.LINE_CHARACTERS:,} characters; split it")
        tokens = line.split()
        if self.kind == "matrix":
            entries = [self._entry(token) for token in tokens]
            return _weighted({self._cells[link]: p for link, p in entries})
        if self.kind == "gold":
            values = dict.fromkeys(map(self._cells.__getitem__, tokens), POSSIBLE)
            return _weighted(values | {self._cells[token]: 1.0 for token in tokens if _is_sure(token)})
        return Alignment(sorted(set(map(self._cells.__getitem__, tokens))))

    def _entry(self, token: str) -> tuple[str, float]:
        link, colon, p = token.partition(":")
        if ":" not in p:
            return link, _probability(p) if colon else 1.0
        if not self._has_warned:
            logger.warning("%s: the two scores of SIL's i-j:p:q are no posteriors, so each link counts 1", self.name)
        self._has_warned = True
        return token, 1.0

    def _without_ids(self, lines: Iterator[str]) -> Iterator[tuple[int, str]]:
        previous = None
        for number, line in enumerate(lines, 1):
            match = LINK_ID.match(line)
            if match and previous is not None and int(match[1]) != previous + 1:
                cause = f"the id {match[1]} follows {previous}"
                raise error_at(self.name, number, f"{cause}; give each pair one line, in order, or a list with --nbest")
            previous = int(match[1]) if match else previous and previous + 1
            yield number, line[match.end() :] if match else line

    def _first_sentence(self, least: int, most: int, expected: int | None) -> int:
        """The number that NAACL columns give to the corpus's first pair."""
        notation, choose = self.opened.format.name, f"--read-as {self.name}=naacl-"
        is_shifted = least == 0 or (least > _MOST_UNLINKED if expected is None else most > expected)
        if notation != "naacl" or least == 1:
            return least if notation == "naacl-shifted" else min(least, 1)
        if is_shifted:
            logger.warning(
                "%s: its numbers start at %d, taken for the first pair; see %slines", self.name, least, choose
            )
        else:
            logger.warning(
                "%s: its numbers start at %d, taken for line %d; see %sshifted", self.name, least, least, choose
            )
        return least if is_shifted else 1

    def _naacl(self, lines: Iterator[str], expected: int | None) -> Iterator[Record]:
        found: dict[int, tuple[int, dict[int, float]]] = {}
        for number, line in enumerate(lines, 1):
            if not line:
                continue
            match = NAACL.fullmatch(line)
            if not match or max(int(match[2]), int(match[3])) > LARGEST_INDEX:
                form = "expected 'SENTENCE POSITION POSITION [S|P]', counted from 1"
                raise error_at(self.name, number, f"{form}, but found {excerpt(line)}")
            _, values = found.setdefault(int(match[1]), (number, {}))
            first, second = int(match[2]) - 1, int(match[3]) - 1
            if min(first, second) >= 0:
                value = POSSIBLE if match[4] == "P" and self.kind == "gold" else 1.0
                values[to_cell(first, second)] = max(value, values.get(to_cell(first, second), 0.0))
        start = self._first_sentence(min(found, default=1), max(found, default=0), expected)
        self.skipped = min(found, default=1) - start
        for sentence in range(start, max(found, default=0) + 1):
            number, values = found.get(sentence, (0, {}))
            yield Record(number, [_weighted(values)])

    def _nbest(self, lines: Iterator[str]) -> Iterator[Record]:
        def entries() -> Iterator[tuple[int, Record]]:
            for number, line in enumerate(lines, 1):
                if not line:
                    continue
                fields = [field.strip() for field in line.split("|||")]
                if len(fields) != 3 or not re.fullmatch(r"[0-9]{1,8}", fields[0]):
                    expected = "expected 'PAIR ||| LINKS ||| PROBABILITY', with pairs counted from 0"
                    raise error_at(self.name, number, f"{expected}, but found {excerpt(line)}")
                record = self._line(number, fields[1])
                weighted = record.alignments[0]._replace(weight=self._weight(fields[2], number))
                yield int(fields[0]), record._replace(alignments=[weighted])

        return self._group(entries())

    def _giza(self, lines: Iterator[str]) -> Iterator[Record]:
        def entries() -> Iterator[tuple[int, Record]]:
            numbered = enumerate(lines, 1)
            for number, line in numbered:
                if not line:
                    continue
                head = _GIZA_HEAD.fullmatch(line)
                generated, listing = next(numbered, (0, ""))[1], next(numbered, (0, ""))[1]
                words = _GIZA_WORD.findall(listing)
                if not head or not words or words[0][0] != "NULL" or not listing.endswith("})"):
                    raise error_at(self.name, number, "not a whole GIZA++ record; is the file cut short?")
                cells = {
                    to_cell(int(i) - 1, j)
                    for j, (_, positions) in enumerate(words[1 : LARGEST_INDEX + 1])
                    for i in positions.split()
                    if int(i) > 0
                }
                alignment = Alignment(sorted(cells), None, self._weight(head[2], number))
                sentences = split_tokens(generated), [word for word, _ in words[1:]]
                yield int(head[1]) - 1, Record(number, [alignment], None, sentences)

        return self._group(entries())

    def _weight(self, text: str, line: int) -> float:
        try:
            if 0 <= (weight := float(text)) < math.inf:
                return weight
        except ValueError:
            pass
        raise error_at(self.name, line, f"{excerpt(text)} is not a probability; do not give logarithms")

    def _group(self, entries: Iterator[tuple[int, Record]]) -> Iterator[Record]:
        """Gather the entries of each pair, with weights that sum to 1. A pair that is skipped has no links."""
        expected = 0
        for pair, group in groupby(entries, key=lambda entry: entry[0]):
            records = [record for _, record in group][: None if self.kind == "nbest" else 1]
            if pair < expected:
                raise error_at(self.name, records[0].line, "the pairs are out of order; sort them by number")
            for skipped in range(expected, pair):
                detail = f"pair {skipped + 1} has no record; merge all of mgiza's part files, or align the pair again"
                yield Record(records[0].line, NO_LINKS, (problems.MISSING, detail) if self.is_giza else None)
            expected = pair + 1
            listed = [record.alignments[0] for record in records]
            total = sum(each.weight for each in listed)
            listed = [each._replace(weight=each.weight / total if total else 1 / len(listed)) for each in listed]
            yield next((record for record in records if record.fault), records[0])._replace(alignments=listed)


def _is_sure(token: str) -> bool:
    match = _LINK.fullmatch(token)
    return match is not None and match[2] == "-" and match[4] != "P"


def _probability(text: str) -> float:
    try:
        if 0 <= (p := float(text)) <= 1:
            return p
    except ValueError:
        pass
    raise _FaultError(problems.BAD_PROBABILITY, f"{excerpt(text)} is not a number in [0, 1], such as 0.25")


def to_alignments(records: Sequence[Record]) -> Alignments:
    listed = [alignment for record in records for alignment in record.alignments]
    cells = ragged([alignment.cells for alignment in listed])
    p = np.ones(len(cells.values))
    for index, alignment in enumerate(listed):
        if alignment.p is not None:
            p[cells.start[index] : cells.start[index + 1]] = alignment.p
    start = starts([len(record.alignments) for record in records])
    return Alignments(start, Matrices(*cells, p), np.array([alignment.weight for alignment in listed]))


def sound_records(file: LinkReader) -> Iterator[Record]:
    """The records of a file that is read without its corpus, where any fault is an error."""
    for record in file:
        if record.fault and record.fault[0] == problems.MISSING:
            logger.warning("%s, line %d: %s: %s", file.name, record.line, *record.fault)
        elif record.fault:
            raise RetrainError(str(problems.Problem(0, record.fault[0], file.name, record.line, record.fault[1])))
        yield record
