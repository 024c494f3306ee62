"""From a corpus's files to checked shards, with one record per input pair."""

import logging
from collections import deque
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Any

from retrain.base.arrays.ragged import Array
from retrain.base.errors import RetrainError
from retrain.corpus import problems
from retrain.corpus.formats.link_lines import NO_LINKS, Kind, Record
from retrain.corpus.inputs import Corpus
from retrain.corpus.lines import Lines, Source
from retrain.corpus.link_files import LinkReader
from retrain.corpus.parsing import Parsing
from retrain.corpus.shard_encoder import ShardEncoder
from retrain.corpus.sides import open_sides
from retrain.corpus.validation.ids import id_check
from retrain.corpus.validation.link_ranges import LinkCheck
from retrain.corpus.validation.parallel import Column, parallel_rows
from retrain.data.shard import Shard
from retrain.data.vocabulary import Vocabulary

logger = logging.getLogger(__name__)

SHARD_PAIRS = 2000
"""Sums run shard by shard, so a fixed size is what makes output independent of the number of workers."""


class CorpusReader(ShardEncoder):
    """Reads shards once. When they run out, `pairs`, `problems`, `labels` and `root` describe the corpus."""

    def __init__(
        self,
        inputs: Corpus,
        vocabulary: Vocabulary,
        need_trees: bool = True,
        text_will_do: bool = False,
        *,
        parsing: Parsing | None = None,
        is_repeated: bool = False,
    ) -> None:
        reading = inputs.reading(need_trees)._replace(text_will_do=text_will_do, is_repeated=is_repeated)
        sides = open_sides(inputs, reading, parsing)
        files: dict[Kind, Sequence[Source]] = {"links": inputs.links, "matrix": inputs.matrices, "nbest": inputs.nbest}
        expected = sides.files()[0].known_length()
        readers = [
            LinkReader(source, kind, reading, inputs.link_order, inputs.one_based, expected)
            for kind, sources in files.items()
            for source in sources
        ]
        super().__init__(inputs, sides, [LinkCheck(each, inputs.link_order) for each in readers], vocabulary, reading)
        self._id_check = id_check([*sides.files(), *(each.opened for each in readers)])
        self._is_in_memory = isinstance(inputs.strings, Lines)
        self.filled_shards: list[int] = []
        """The numbers of the shards that have a usable pair."""

    @property
    def ids(self) -> Sequence[int]:
        return self._id_check.ids if self._id_check else ()

    def reads_differently(self) -> bool:
        """Whether a release before 0.3.0 could have made other shards of these files."""
        formats = {each.format.name for each in self.sides.files()}
        return self._is_in_memory or "egret" in formats

    def files(self) -> list[str]:
        """Each file's name and format."""
        sides = [each for each in self.sides.files() if each is not self.sides.written]
        return [*map(str, sides), *(str(check.file) for check in self._checks)]

    def warn_of_doubts(self) -> None:
        """Once the shards are read: warn of tokens that other files may count differently."""
        for tokenisation in self._tokenisations:
            tokenisation.tell()
        if self._other_text:
            logger.warning("%s", self._other_text)

    def rows(self) -> Iterator[tuple[Any, ...]]:
        """Yield each pair's record in every file."""
        roles = [each is not self.sides.strings for each in self.sides.files()]
        texts = [
            Column(each.name, each.sentences(self._reading._replace(need_trees=self._reading.need_trees and is_parsed)))
            for each, is_parsed in zip(self.sides.files(), roles, strict=True)
        ]
        files = [check.file for check in self._checks]
        filler = Record(0, [NO_LINKS[0]._replace(weight=0.0)]) if self.inputs.partial_links else None
        links = [Column(f.name, f, filler or (Record(0, NO_LINKS) if f.is_naacl else None)) for f in files]
        # A file may end in stray blank lines, but every item of a list is a pair.
        return parallel_rows(texts + links, self._is_in_memory, self._id_check)

    def shards(self, only: range | Array | None = None) -> Iterator[Shard]:
        """Read everything, or `only` these ascending pairs, which count from 0. Bad pairs are noted, not refused."""
        rows = self.rows()
        if isinstance(only, range):
            self.pairs = only.start
            rows = islice(rows, only.start, only.stop)
        elif only is not None:
            rows = _chosen(rows, only)
        while batch := list(islice(rows, SHARD_PAIRS)):
            shard = self.encode(list(zip(*batch, strict=True)))
            if shard.usable().any():
                self.filled_shards.append(self.pairs // SHARD_PAIRS)
            yield shard
            self.pairs += len(batch)

    def refusal(self) -> RetrainError | None:
        """The reason, if there is one, why the pairs read must not be worked on."""
        if self.pairs == 0:
            return RetrainError(f"{self.sides.parsers[0].name}: the corpus is empty")
        for problem in self.problems:
            if problem.kind == problems.BAD_PROBABILITY:
                return RetrainError(str(problem))
        for check in self._checks:
            if refusal := check.refusal(
                next(filter(None, (tokenisation.misfit() for tokenisation in self._tokenisations)), None)
            ):
                return refusal
        if self.inputs.strict and self.problems:
            return RetrainError(str(self.problems[0]))
        if problems.count_set_aside(self.problems) == self.pairs:
            reasons = problems.count_kinds(self.problems)
            return RetrainError(f"no usable pair ({reasons}). The first: {self.problems[0]}")
        return None


def _chosen(rows: Iterator[tuple[Any, ...]], numbers: Array) -> Iterator[tuple[Any, ...]]:
    """All rows are read, so that files of unequal length are refused before any training."""
    done = 0
    for number in map(int, numbers):
        yield from islice(rows, number - done, number - done + 1)
        done = number + 1
    deque(rows, 0)
