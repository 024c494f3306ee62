"""A batch of pairs before it is read and after, and what it shows of its corpus."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from retrain.base import limits
from retrain.base.arrays.ragged import Array, Ragged
from retrain.base.errors import RetrainError
from retrain.base.files.lines import SAMPLE
from retrain.core.parse_forest_arrays import ParseForests
from retrain.corpus import problems
from retrain.corpus.formats.interface import LINKS, TEXT, Entry, FirstLines, InputFile
from retrain.corpus.opening import identify, with_escapes_settled
from retrain.corpus.problems import Problem
from retrain.corpus.sentences import Reading
from retrain.corpus.validation.ids import Numbered
from retrain.corpus.validation.link_ranges import LinkCheck
from retrain.corpus.validation.parallel import Columns
from retrain.corpus.validation.tokenisations import TokenisationCheck
from retrain.data.shard import Shard
from retrain.data.vocabulary import BatchSymbols

_USUAL, _LARGEST = 450_000, 1_200_000
"""Characters of both sides of a batch."""


class Batch(NamedTuple):
    """Consecutive pairs as they stand in their files, with all that it takes to read them."""

    first: int
    """How many pairs come before them."""
    files: Sequence[InputFile]
    columns: Columns
    max_length: int
    weights: Sequence[float] = ()
    """Those of the files of links."""
    keeps_text: bool = False

    def side(self, *roles: str) -> tuple[InputFile, list[Entry]]:
        """Return the first file that has one of these roles, and the entries that hold it."""
        files = zip(self.files, self.columns, strict=True)
        return next((side, own) for file, own in files for side in file.sides or [file] if side.role in roles)

    def has_documents(self) -> bool:
        """Return whether its pairs may be of any number of sentences."""
        target = self.side("trees", "kbest")[0]
        return target.reading.purpose.takes_documents and target.format.holds == TEXT

    def parts(self) -> Iterator["Batch"]:
        """Yield it whole or, if it has documents, in parts that are about as large as a batch of sentences."""
        sides = [own for file, own in zip(self.files, self.columns, strict=True) if file.format.holds != LINKS]
        if not self.has_documents() or sum(len(text) for own in sides for _, text in own) < _LARGEST:
            yield self
            return
        ends = np.sum([[len(text) for _, text in own] for own in sides], 0).cumsum()
        cuts = np.searchsorted(ends, np.linspace(0, ends[-1], ends[-1] // _USUAL + 1)[1:-1], "right").tolist()
        for first, end in pairwise(dict.fromkeys([0, *cuts, len(ends)])):
            yield self._replace(first=self.first + first, columns=[own[first:end] for own in self.columns])


def batch_of(
    pairs: Sequence[tuple[str, str]],
    formats: Sequence[str],
    reading: Reading,
    names: Sequence[str] = ("source", "target"),
    first: int = 0,
) -> Batch:
    """Return a batch of sources and targets that are in memory, and whose formats are known."""
    sides = list(map(list, zip(*pairs, strict=True)))
    opened = [
        identify(name, FirstLines(lines[:SAMPLE]), role, reading, format)
        for name, lines, format, role in zip(names, sides, formats, ("strings", "trees"), strict=True)
    ]
    files = [each.file for each in with_escapes_settled(opened)]
    return Batch(first, files, [list(enumerate(side, first + 1)) for side in sides], limits.DEFAULT_LENGTH)


@dataclass
class Findings:
    """What a batch adds to the checks and the description of its corpus."""

    pairs: int
    tokens: int = 0
    usable: int = 0
    problems: list[Problem] = field(default_factory=list)
    root: str = ""
    """The first labelled wrapper, such as ROOT."""
    parse_kinds: set[str] = field(default_factory=set)
    entities: dict[str, str] = field(default_factory=dict)
    ids: dict[int, list[Numbered]] = field(default_factory=dict)
    links: list[LinkCheck] = field(default_factory=list)
    tokenisations: list[TokenisationCheck] = field(default_factory=list)
    conllu: str = ""
    """The parses that --parse has made."""
    bad_probability: Problem | None = None
    shift: RetrainError | None = None
    unmatched: list[Array] = field(default_factory=list)
    """For each stretch whose lengths do not go together, the pairs by whose words it can be judged."""
    is_copy: bool = False
    """Whether the two sides are nearly the same text. Only the first batch tells."""

    def merge(self, later: "Findings") -> None:
        """Add what a later batch says of the corpus as a whole."""
        self.root, self.shift = self.root or later.root, self.shift or later.shift
        self.is_copy |= later.is_copy
        bad = (problem for problem in later.problems if problem.kind == problems.BAD_PROBABILITY)
        self.bad_probability = self.bad_probability or next(bad, None)
        self.parse_kinds |= later.parse_kinds
        self.entities |= {key: entity for key, entity in later.entities.items() if key not in self.entities}
        checks: list[Any] = [*self.links, *self.tokenisations]
        for check, more in zip(checks, [*later.links, *later.tokenisations], strict=False):
            check.merge(more)
        self.links, self.tokenisations = self.links or later.links, self.tokenisations or later.tokenisations


class ReadBatch(NamedTuple):
    """A batch that has been read. It numbers its own symbols, so that it depends on no other batch."""

    shard: Shard
    symbols: BatchSymbols
    labels: list[int]
    forests: ParseForests | None
    heads: Ragged | None
    """By tree: `Sentence.heads`, if any tree has them."""
    texts: list[list[str]]
    """If the batch keeps its text: the source and the target of each pair, as they were written."""
    findings: Findings

    def renumbered(self, numbers: Array) -> "ReadBatch":
        """Return it with these numbers, which are those of another vocabulary, for its symbols."""
        forests = self.forests and self.forests.renumbered(numbers)
        labels = numbers[self.labels].tolist()
        return self._replace(shard=self.shard.renumbered(numbers), labels=labels, forests=forests)
