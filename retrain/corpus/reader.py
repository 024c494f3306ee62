"""Cutting a corpus's files into batches for the workers, and gathering what they find in them."""

import logging
import os
from array import array
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain, islice
from pathlib import Path

import numpy as np

from retrain.base.arrays.ragged import Array
from retrain.base.errors import RetrainError
from retrain.base.files.lines import Input, Lines
from retrain.corpus.batch_reader import read_batch
from retrain.corpus.batches import Batch, Findings, ReadBatch
from retrain.corpus.formats.interface import TEXT, TREES, Entry, InputFile, side_entries
from retrain.corpus.formats.link_lines import Kind
from retrain.corpus.inputs import Corpus, can_be_read_again
from retrain.corpus.link_files import LinkReader
from retrain.corpus.opening import announce, recognise
from retrain.corpus.problems import ProblemLog
from retrain.corpus.purpose import AS_GIVEN, GIVEN, Purpose
from retrain.corpus.scanning import SentenceScanner
from retrain.corpus.sides import open_bitext, open_sides
from retrain.corpus.validation.ids import NO_ID, IdCheck
from retrain.corpus.validation.link_ranges import runs_from_the_target
from retrain.corpus.validation.parallel import Columns, in_step
from retrain.data.shard import SHARD_PAIRS
from retrain.data.vocabulary import Vocabulary

logger = logging.getLogger(__name__)


class CorpusReader:
    """Gives its `batches` once. When the findings of all are noted, it describes the corpus."""

    def __init__(
        self,
        inputs: Corpus,
        need_trees: bool = True,
        text_will_do: bool = False,
        *,
        only: Array | None = None,
        is_repeated: bool = False,
        parsed_batches: Path | None = None,
        purpose: Purpose = AS_GIVEN,
    ) -> None:
        """`only` may have the ascending numbers, from 0, of the pairs to read. `Reading` describes the others."""
        self.purpose = purpose._replace(tokens=GIVEN) if inputs.evidence or inputs.train_gold else purpose
        reading = inputs.reading(need_trees)._replace(purpose=self.purpose)
        reading = reading._replace(text_will_do=text_will_do, is_repeated=is_repeated, parsed_batches=parsed_batches)
        bitext, sides = open_sides(inputs, reading)
        files: dict[Kind, Sequence[Input]] = {"links": inputs.links, "matrix": inputs.matrices, "nbest": inputs.nbest}
        expected = sides[0].known_length() if inputs.evidence else None
        links = [
            LinkReader(given, kind, reading, inputs.link_order, inputs.one_based, expected).opened
            for kind, by_role in files.items()
            for given in by_role
        ]
        if expected is None and any(each.format.name == "naacl" for each in links) and _is_in_files(inputs):
            links = [each.changed(expected=count_pairs(inputs)) for each in links]
        self.inputs = replace(inputs, unescape=True) if sides[-1].file.reading.unescape else inputs
        self.opened = [*sides, *links]
        self.target = next(each for each in sides if each.file.role in ("trees", "kbest"))
        self.source = next(each for each in sides if each.file.role in ("strings", "string-trees"))
        self.has_trees = self.target.format.holds == TREES
        self.pairs = self.tokens = self._noted = 0
        self.problems = ProblemLog()
        self.filled_shards: list[int] = []
        """The numbers of the batches that have a usable pair."""
        self.unmatched: dict[int, list[Array]] = {}
        """`Findings.unmatched`, by the number of a batch that has any."""
        self.found = Findings(0)
        """The root, the kinds of parse, the entities and the checks of all the batches so far."""
        self.ids = array("q")
        """By pair: the ids that came with the corpus, if there are any."""
        self.length = None if only is None else int(only[-1]) + 1
        """About how many pairs the files have, if that is known before they are read."""
        self._only = only
        self.read_files = self.opened
        if bitext:
            self.read_files = [bitext.changed(sides=(sides[0].file, sides[1].file)), *self.opened[2:]]
        self._id_check = IdCheck([each.file for each in self.opened])
        self.is_in_memory = isinstance(inputs.strings, Lines)

    @property
    def cuts(self) -> tuple[str, str]:
        return self.source.file.cut, self.target.file.cut

    def files(self) -> list[str]:
        """Return each file's name and format."""
        return [str(each) for each in self.opened if each.file.role != "written"]

    def expected_batches(self) -> int:
        """Return about how many batches the whole corpus has, or 0 if it cannot be read twice to tell."""
        if self.length is None:
            self.length = count_pairs(self.inputs) if _is_in_files(self.inputs) else 0
        return -(-self.length // SHARD_PAIRS)

    def batches(self, keeps_text: bool = False) -> Iterator[Batch]:
        # A file may end in stray blank lines, but every item of a list and every unit of TMX or XLIFF is a pair.
        keeps_end = self.is_in_memory or bool(self.read_files[0].format.starts)
        columns = in_step(self.read_files, SHARD_PAIRS, keeps_end, self.inputs.partial_links)
        files = [each.file for each in self.read_files]
        for number, own in enumerate(columns if self._only is None else _chosen(columns, self._only)):
            batch = Batch(number * SHARD_PAIRS, files, own, self.inputs.max_length, self.inputs.weights, keeps_text)
            if number == 0 and any(file.format.name == "giza" for file in files):
                files = _with_giza_turned(batch)
            yield from batch._replace(files=list(map(_with_own_heads, files, own))).parts()

    def note(self, findings: Findings) -> None:
        """Add the findings of the next batch."""
        end = self.pairs + findings.pairs
        ids = self._id_check.add(
            range(self.pairs, end) if self._only is None else self._only[self.pairs :], findings.ids
        )
        if ids and self._only is None:
            self.ids.extend([*[NO_ID] * (self.pairs - len(self.ids)), *ids])
        self.unmatched |= {self._noted: findings.unmatched} if findings.unmatched else {}
        self.filled_shards += [self._noted] if findings.usable else []
        self.pairs, self.tokens, self._noted = end, self.tokens + findings.tokens, self._noted + 1
        self.problems.extend(findings.problems)
        self.found.merge(findings)

    def read_here(self, vocabulary: Vocabulary) -> Iterator[ReadBatch]:
        """Read and note the batches in this thread, and number their symbols by this vocabulary."""
        for read in map(read_batch, self.batches()):
            self.note(read.findings)
            yield read.renumbered(vocabulary.encode_batch(read.symbols))

    def refusal(self) -> RetrainError | None:
        """Return the reason, if there is one, why the pairs that were noted must not be worked on."""
        if self.pairs == 0:
            return RetrainError(f"{self.target.name}: the corpus is empty")
        if self.found.bad_probability:
            return RetrainError(str(self.found.bad_probability))
        misfit = next(filter(None, (check.misfit() for check in self.found.tokenisations)), None)
        if refusal := next(filter(None, (check.refusal(misfit) for check in self.found.links)), None):
            return refusal
        if refusal := next(filter(None, (check.refusal() for check in self.found.tokenisations)), None):
            return refusal
        if self.found.shift:
            return self.found.shift
        first = next(iter(self.problems), None)
        if self.inputs.strict and first:
            return RetrainError(str(first))
        if not self.filled_shards:
            return RetrainError(f"no usable pair ({self.problems.kinds()}). The first: {first}")
        return None

    def tell_of_reading(self) -> None:
        """Warn of settings that no file had a use for, and say what is unusual about the corpus."""
        inputs, formats = self.inputs, [each.format for each in self.opened]
        causes = {
            "--leaves was not used: no file is CoNLL-U": inputs.leaves
            and all(each.name != "conll" for each in formats),
            "--strip-tags was not used: no file has trees": inputs.strip_tags
            and all(each.holds != TREES for each in formats),
            "--tokenize was not used: no file is raw text": inputs.tokenize
            and not (self.is_in_memory or inputs.parse)
            and all(each.holds != TEXT or each.name == "tokens" for each in formats),
        }
        for message in filter(causes.get, causes):
            logger.warning("%s", message)
        for check in self.found.tokenisations:
            check.tell()
        if self.found.is_copy:
            level = logging.WARNING if self.purpose.has_scores else logging.INFO
            logger.log(level, "the two sides are nearly the same text, and --scores puts such copies below 0")

    def accept(self) -> None:
        """After the last batch: raise the `refusal`, or else say what was read."""
        if refusal := self.refusal():
            raise refusal
        if not self.target.file.reading.is_repeated:
            announce(self.files(), f"{'' if self._only is None else 'a sample of '}{self.pairs:,} pairs")
            self.tell_of_reading()


def _chosen(batches: Iterator[Columns], numbers: Array) -> Iterator[Columns]:
    """The files are read to their ends, so that those of unequal length are refused before any training."""

    def rows() -> Iterator[tuple[Entry, ...]]:
        done = 0
        for columns in batches:
            low, high = np.searchsorted(numbers, [done, done + len(columns[0])])
            chosen = (numbers[low:high] - done).tolist()
            yield from zip(*(map(own.__getitem__, chosen) for own in columns), strict=True)
            done += len(columns[0])

    pending = rows()
    for first in range(0, len(numbers), SHARD_PAIRS):
        if chosen := list(islice(pending, min(SHARD_PAIRS, len(numbers) - first))):
            yield list(map(list, zip(*chosen, strict=True)))
    deque(pending, 0)


def _with_giza_turned(batch: Batch) -> list[InputFile]:
    """A file of GIZA++ does not say which way it runs, so the first batch decides."""
    source, entries = batch.files[0], batch.columns[0]
    if source.sides:
        source, entries = source.sides[0], side_entries(entries, source.read(entries), 0)
    scanner = SentenceScanner(Vocabulary(), source.reading)
    words = scanner.words(source.read(entries), source)[0]
    strings = [scanner.vocabulary.decode(words.at(pair)) for pair in range(words.rows)]
    return [
        file._replace(is_swapped=not file.is_swapped)
        if file.format.name == "giza" and runs_from_the_target(file.read(own), strings)
        else file
        for file, own in zip(batch.files, batch.columns, strict=True)
    ]


def _with_own_heads(file: InputFile, entries: Sequence[Entry]) -> InputFile:
    heads = file.heads
    return file._replace(heads={line: heads[line] for line, _ in entries if line in heads}) if heads else file


def _is_in_files(inputs: Corpus) -> bool:
    """Whether the source side can be read twice."""
    return can_be_read_again(inputs) and isinstance(inputs.strings or inputs.bitext, str | os.PathLike)


def count_pairs(inputs: Corpus) -> int:
    """Return how many entries the source side has, without reading them."""
    reading = inputs.reading(need_trees=False)._replace(is_repeated=True, force=True)
    if inputs.bitext:
        first = open_bitext(inputs, reading)[0]
    else:
        role, given = ("strings", inputs.strings) if inputs.strings else ("string-trees", inputs.string_trees)
        assert given is not None
        first = recognise(given, role, "words", reading)
    return deque(chain([(0, None)], enumerate(first.entries(), 1)), 1)[0][0]
