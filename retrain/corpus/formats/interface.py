"""What an input format declares: how it is recognised, how it is cut into pairs, and how one pair is read."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import groupby
from typing import Any, NamedTuple, TypeAlias

from retrain.base.errors import RetrainError
from retrain.base.files.lines import OVERSIZE, SAMPLE
from retrain.corpus.purpose import INSIDE, TOKENISED
from retrain.corpus.sentences import Reading, Sentence

TEXT, TREES, BITEXT, LINKS, FOREIGN = "text", "trees", "bitext", "links", "foreign"
"""What a format holds. A FOREIGN one is recognised only to be refused."""

Entry: TypeAlias = tuple[int, str]
"""One pair's part of a file, not yet read: the number of its first line, and its lines joined by newlines."""


class FirstLines(NamedTuple):
    """What a format is recognised from."""

    lines: list[str]
    wanted: str = "words"
    """What the job wants of the file: "words", "trees", "kbest", "bitext", "links" or "nbest"."""
    expected: int | None = None
    """How many sentences the corpus has, if another file has told. It settles what short files leave open."""
    is_cut_short: bool = False
    """Whether more lines may follow, though fewer than SAMPLE are filled."""
    are_items: bool = False
    """Whether each line is known to be one pair's."""

    @property
    def is_whole(self) -> bool:
        """Whether these are all the lines of the file."""
        return sum(map(bool, self.lines)) < SAMPLE and not self.is_cut_short

    @property
    def filled(self) -> list[str]:
        return [line for line in self.lines if line and line != OVERSIZE]

    @property
    def first(self) -> str:
        return next(iter(self.filled), "")

    def mostly(self, test: Callable[[str], object], share: float = 0.5) -> bool:
        return sum(map(bool, map(test, filled := self.filled))) > share * len(filled)

    def runs(self, filled: bool) -> list[int]:
        """Return the lengths of the runs of filled or of blank lines. Blank ones at the end tell nothing."""
        runs = [(kind, len(list(run))) for kind, run in groupby(map(bool, self.lines))]
        return [size for number, (kind, size) in enumerate(runs) if kind == filled and (kind or number < len(runs) - 1)]

    def is_as_long_as_expected(self, format: "Format") -> bool:
        """Return whether the file has as many sentences as the corpus, if it is read in this format."""
        if self.expected is None or not self.is_whole:
            return False
        file = InputFile("", format, Reading())
        with suppress(RetrainError):
            blank = [sentence.blank for sentence in file.read(file.entries(iter(self.lines)))]
            return len(blank) >= self.expected and all(blank[self.expected :])
        return False


def read_as_it_is(line: int, text: str, _: "InputFile") -> Sentence:
    return Sentence(line, (text,))


def always(_: FirstLines) -> bool:
    return True


class Format(NamedTuple):
    """An input format. Its functions travel to the workers, so they must stand at the top level of a module."""

    name: str
    """Its name for --read-as."""
    holds: str
    description: str
    fits: Callable[[FirstLines], bool] | None = None
    """Tells the format from a file's first lines. Without it, the format must be named."""
    read: Callable[[int, str, "InputFile"], Any] = read_as_it_is
    """Reads one entry, on a worker. It gives a `Sentence` for TEXT and TREES, with trees as bracket text, the texts of
    the source and of the target for BITEXT, and a `Record` for LINKS.
    """
    split: Callable[[Iterator[str], "InputFile"], Iterator[Entry]] | None = None
    """Cuts a file into one entry for each pair. It runs serially, so it should do little. None cuts at every line."""
    is_by_line: bool = True
    """Whether one line can be read by itself, as a stream and a side of a bitext are."""
    has_ids: bool = False
    """Whether its records may have an `id`."""
    starts: Callable[[str], bool] | None = None
    """Tells a format that does not come in lines from the start of its text. Its `split` gets blocks of that text."""
    remedy: str = ""
    """Of a FOREIGN one: what to do with such a file."""


class InputFile(NamedTuple):
    """All that a worker needs to read the entries of one file."""

    name: str
    format: Format
    reading: Reading
    role: str = ""
    """The name of the option that gave it. That of a file of links is its kind: links, gold, matrix or nbest."""
    sides: tuple[Any, ...] = ()
    """Of a bitext: an `InputFile` for each of its two sides."""
    columns: tuple[int, int] | None = None
    """Of a bitext: the places of its two sides, from 0."""
    width: int | None = None
    """Of a bitext with `columns`: how many cells its rows have."""
    mark: str = ""
    """Of subwords: the one of `pieces.MARKS` that the file uses."""
    cut: str = ""
    """Of text: one of `purpose.CUTS`."""
    languages: tuple[str, ...] | None = None
    """Of TMX or XLIFF: the codes of its two sides."""
    one_based: bool = False
    is_swapped: bool = False
    """Of links: whether the target comes first."""
    expected: int | None = None
    """As in `FirstLines`."""
    heads: Mapping[int, tuple[int, ...]] | None = None
    """Those of `Lines`."""
    parse: Callable[[list[Sentence], "InputFile"], list[Sentence]] | None = None
    """Turns sentences of text into parses."""

    @property
    def tokenizes(self) -> bool:
        is_raw = self.reading.tokenize or self.cut in (INSIDE, TOKENISED)
        return is_raw and self.format.holds == TEXT and self.format.name != "tokens"

    def entries(self, lines: Iterator[str]) -> Iterator[Entry]:
        return self.format.split(lines, self) if self.format.split else enumerate(lines, 1)

    def read(self, entries: Iterable[Entry]) -> list[Any]:
        read = self.format.read
        records = [read(line, text, self) for line, text in entries]
        if self.is_swapped:
            return [record.swapped() for record in records]
        if self.heads:
            records = [sentence._replace(heads=self.heads.get(sentence.line)) for sentence in records]
        return self.parse(records, self) if self.parse else records


def blocks(lines: Iterator[str], _: InputFile) -> Iterator[Entry]:
    """Cut a file at its blank lines."""
    number = 1
    for is_filled, run in groupby(lines, bool):
        block = list(run)
        if is_filled:
            yield number, "\n".join(block)
        number += len(block)


def side_entries(entries: Sequence[Entry], pairs: Sequence[tuple[str, str]], side: int) -> list[Entry]:
    """Return one side of a bitext's entries, which were read as these pairs."""
    return [(line, pair[side]) for (line, _), pair in zip(entries, pairs, strict=True)]
