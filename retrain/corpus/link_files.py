"""Files of links, matrices and n-best lists, as one record per pair."""

import logging
import re
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from retrain.base.arrays.ragged import Ragged, ragged, starts
from retrain.base.errors import error_at
from retrain.base.files.lines import Input
from retrain.corpus import problems
from retrain.corpus.formats.link_lines import Kind, Record
from retrain.corpus.opening import recognise
from retrain.corpus.sentences import Reading
from retrain.data.cells import narrow_cells
from retrain.data.matrix import Matrices
from retrain.data.shard import Alignments

logger = logging.getLogger(__name__)


class LinkReader:
    """A file of links. It iterates over its records, with i in the source and j in the target, both from 0."""

    def __init__(
        self, given: Input, kind: Kind, reading: Reading, order: str | None, one_based: bool, expected: int | None
    ) -> None:
        """`expected` is the number of pairs, if it is known."""
        opened = recognise(given, kind, "nbest" if kind == "nbest" else "links", reading, expected)
        self.name, self.kind, self.one_based = opened.name, kind, one_based
        self.is_giza = opened.format.name == "giza"
        self.is_naacl = opened.format.name.startswith("naacl")
        is_swapped = order == "leaf-string" or (order is None and self.is_naacl)
        self.opened = opened.changed(one_based=one_based and not self.is_naacl, is_swapped=is_swapped)
        sample = opened.sample
        # A file that holds no links is blamed now, before its length makes another file look short.
        if opened.format.name == "links" and sample.mostly(lambda line: not re.search(r"[0-9][-?pP][0-9]", line)):
            for line, _, fault, *_ in self.opened.file.read(enumerate(sample.lines, 1)):
                if fault:
                    raise error_at(self.name, line, f"{fault[0]}: {fault[1]}. Most lines have no links")
        if kind == "matrix" and not reading.is_repeated and sample.mostly(re.compile(r":[^ \t:]*:").search, 0):
            logger.info("%s: the two scores of SIL's i-j:p:q are no posteriors, so each link counts 1", self.name)

    def __str__(self) -> str:
        return str(self.opened)

    def __iter__(self) -> Iterator[Record]:
        return self.opened.records()


def to_alignments(records: Sequence[Record]) -> Alignments:
    listed = [alignment for record in records for alignment in record.alignments]
    first, values = ragged([alignment.cells for alignment in listed], np.int64)
    cells, p = Ragged(first, narrow_cells(values)), np.ones(len(values))
    for index, alignment in enumerate(listed):
        if alignment.p is not None:
            p[cells.start[index] : cells.start[index + 1]] = alignment.p
    start = starts([len(record.alignments) for record in records])
    return Alignments(start, Matrices(*cells, p), np.array([alignment.weight for alignment in listed]))


def sound_records(records: Iterable[Record], name: str) -> Iterator[Record]:
    """Check the records of a file that is read without its corpus, where any fault is an error."""
    for record in records:
        if record.fault and record.fault[0] == problems.MISSING:
            logger.warning("%s, line %d: %s: %s", name, record.line, *record.fault)
        elif record.fault:
            raise error_at(name, record.line, ": ".join(record.fault))
        yield record
