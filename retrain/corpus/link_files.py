"""Files of links, matrices and n-best lists, as one record per pair."""

import logging
import re
from collections.abc import Iterator, Sequence
from itertools import starmap

import numpy as np

from retrain.base.arrays.ragged import ragged, starts
from retrain.base.errors import RetrainError, error_at
from retrain.corpus import problems
from retrain.corpus.detection.formats import recognise
from retrain.corpus.detection.guesses import LINK_ID, LINK_SCORE
from retrain.corpus.formats.giza import giza_records
from retrain.corpus.formats.link_lines import NO_LINKS, Kind, LineParser, Record
from retrain.corpus.formats.naacl import first_sentence, read_columns
from retrain.corpus.formats.nbest import nbest_records
from retrain.corpus.lines import Source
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
        if self.is_giza:
            self._records = giza_records(lines, self.name, kind)
        elif self.is_naacl:
            self._records = self._naacl(lines, expected)
        elif notation == "nbest":
            self._records = nbest_records(lines, parser)
        elif notation == "numbered-links":
            self._records = self._numbered(lines, parser)
        else:
            self._refuse_other_content(parser)
            texts = lines if notation == "links" else (LINK_SCORE.sub("", line) for line in lines)
            self._records = starmap(parser.parse, enumerate(texts, 1))
        self._swap = order == "leaf-string" or (order is None and self.is_naacl)

    def __str__(self) -> str:
        return (
            f"{self.name} as a matrix"
            if self.kind == "matrix" and self.opened.format.name == "links"
            else str(self.opened)
        )

    def known_length(self) -> int | None:
        """Of its pairs, if it is short and has a line for each."""
        sample = self.opened.sample
        return len(sample.lines) if sample.is_whole and self.opened.format.name.endswith("links") else None

    def __iter__(self) -> Iterator[Record]:
        return map(Record.swapped, self._records) if self._swap else self._records

    def _refuse_other_content(self, parser: LineParser) -> None:
        """Blame a file that holds no links now, before its length makes another file look short."""
        sample = self.opened.sample
        if sample.mostly(lambda line: not re.search(r"[0-9][-?pP][0-9]", line)) and self.opened.format.name == "links":
            for number, line in enumerate(sample.lines, 1):
                if fault := parser.parse(number, line).fault:
                    raise error_at(self.name, number, f"{fault[0]}: {fault[1]}. Most lines have no links")

    def _numbered(self, lines: Iterator[str], parser: LineParser) -> Iterator[Record]:
        """Gold may skip ids, since it is matched to the corpus by them."""
        previous = None
        for number, line in enumerate(lines, 1):
            match = LINK_ID.match(line)
            if not match:
                previous = None if previous is None else previous + 1
                yield parser.parse(number, LINK_SCORE.sub("", line))
                continue
            if previous is not None and int(match[1]) != previous + 1 and self.kind != "gold":
                cause = f"the id {match[1]} follows {previous}"
                raise error_at(self.name, number, f"{cause}; give each pair one line, in order, or a list with --nbest")
            previous = int(match[1])
            yield parser.parse(number, LINK_SCORE.sub("", line[match.end() :]))._replace(id=previous)

    def _naacl(self, lines: Iterator[str], expected: int | None) -> Iterator[Record]:
        records = read_columns(lines, self.name, self.kind)
        least = min(records, default=1)
        most = max(records, default=0)
        start = first_sentence(self.name, self.opened.format.name, least, most, expected)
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
