"""Files of links, matrices and n-best lists, as one record per pair."""

import logging
from collections.abc import Iterator, Sequence

import numpy as np

from retrain.base.arrays.ragged import ragged, starts
from retrain.base.errors import RetrainError, error_at
from retrain.corpus import problems
from retrain.corpus.detection.formats import recognise
from retrain.corpus.detection.guesses import LINK_ID, LINK_SCORE
from retrain.corpus.lines import SAMPLE, Source
from retrain.corpus.readers.giza import giza_records
from retrain.corpus.readers.link_lines import NO_LINKS, Kind, LineParser, Record
from retrain.corpus.readers.naacl import first_sentence, read_columns
from retrain.corpus.readers.nbest import nbest_records
from retrain.corpus.sentences import Reading
from retrain.data.matrix import Matrices
from retrain.data.shard import Alignments

logger = logging.getLogger(__name__)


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
        self.one_based = one_based
        parser = LineParser(self.name, kind, one_based)
        self.is_giza = notation == "giza"
        self.is_naacl = notation.startswith("naacl")
        self.skipped = 0
        """How many pairs precede the first that NAACL columns speak of, once they are read."""
        if self.is_giza:
            self._records = giza_records(lines, self.name, kind)
        elif self.is_naacl:
            self._records = self._naacl(lines, expected)
        elif notation == "nbest":
            self._records = nbest_records(lines, parser)
        else:
            numbered = self._without_ids(lines) if notation == "numbered-links" else enumerate(lines, 1)
            if notation != "links":
                numbered = ((number, LINK_SCORE.sub("", line)) for number, line in numbered)
            self._records = (parser.parse(number, line) for number, line in numbered)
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

    def _without_ids(self, lines: Iterator[str]) -> Iterator[tuple[int, str]]:
        previous = None
        for number, line in enumerate(lines, 1):
            match = LINK_ID.match(line)
            if match and previous is not None and int(match[1]) != previous + 1:
                cause = f"the id {match[1]} follows {previous}"
                raise error_at(self.name, number, f"{cause}; give each pair one line, in order, or a list with --nbest")
            previous = int(match[1]) if match else previous and previous + 1
            yield number, line[match.end() :] if match else line

    def _naacl(self, lines: Iterator[str], expected: int | None) -> Iterator[Record]:
        records = read_columns(lines, self.name, self.kind)
        least = min(records, default=1)
        most = max(records, default=0)
        start = first_sentence(self.name, self.opened.format.name, least, most, expected)
        self.skipped = least - start
        for sentence in range(start, most + 1):
            yield records.get(sentence, Record(0, NO_LINKS))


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
