"""A bitext that arrives line by line, as batches of one pair. Its formats are guessed from the lines so far."""

from collections.abc import Iterator
from itertools import chain

from retrain.base.errors import RetrainError
from retrain.base.files.lines import UNSPLIT, arriving_lines, name_of
from retrain.corpus.batches import Batch
from retrain.corpus.formats.bitext import with_columns
from retrain.corpus.formats.foreign import JSON
from retrain.corpus.formats.interface import FOREIGN, TEXT, Entry, FirstLines, InputFile
from retrain.corpus.inputs import Corpus
from retrain.corpus.opening import announce, format_named, guess_format, identify, with_escapes_settled
from retrain.corpus.purpose import Purpose
from retrain.markup.scopes import is_localisation

_NO_LINES = "a stream has a line for each pair, and TMX or XLIFF has not; leave out --stream"
_JUDGED_PAIRS = 20
"""The formats are guessed anew at each of the first pairs."""


def format_of_lines(lines: list[str], wanted: str = "words", needs_trees: bool = False) -> str:
    """Guess a format from these lines alone, which may look like JSON by chance.

    Where trees are needed, text is a malformed tree.
    """
    format = guess_format(FirstLines(lines, wanted), is_by_line=wanted != "bitext")
    if needs_trees and format.holds in (TEXT, FOREIGN):
        return "brackets"
    return format.name if format != JSON else "bars" if wanted == "bitext" else "text"


class ArrivingBitext:
    def __init__(self, inputs: Corpus, purpose: Purpose) -> None:
        assert inputs.bitext is not None
        self.name = name_of(inputs.bitext)
        self._inputs = inputs
        self._reading = inputs.reading()._replace(purpose=purpose)
        self._lines = arriving_lines(inputs.bitext, inputs.encoding)
        self._seen: tuple[list[str], list[str], list[str]] = [], [], []
        """The first sources, targets and whole entries."""
        self._told: set[tuple[str, str]] = set()
        if format_named(inputs.formats.get(self.name) or inputs.formats.get("bitext", "bars")).starts:
            raise RetrainError(f"{self.name}: {_NO_LINES}")
        for role in ("strings", "trees"):
            if not (format := format_named(inputs.formats.get(role, "text"))).is_by_line:
                raise RetrainError(
                    f"a stream has a line for each pair, and {format.description} has not; convert it first"
                )
        self._file = self._bitext([])._replace(sides=(self._side(0), self._side(1)))

    def _bitext(self, lines: list[str]) -> InputFile:
        guess = format_of_lines(lines, "bitext")
        return identify(self.name, FirstLines(lines, "bitext"), "bitext", self._reading, guess).file

    def _side(self, number: int) -> InputFile:
        """Each new guess is told once."""
        role, side = (("strings", "left"), ("trees", "right"))[number]
        lines = self._seen[number]
        guess = format_of_lines(lines)
        is_new = bool(lines) and (side, guess) not in self._told
        reading = self._reading._replace(is_repeated=not is_new)
        opened = identify(self.name, FirstLines(lines), role, reading, guess, side)
        (opened,) = with_escapes_settled([opened])
        if is_new:
            self._told.add((side, guess))
            announce([opened])
        return opened.file if number else opened.for_words().file

    def _judge(self, entry: Entry) -> None:
        self._seen[2].append(entry[1])
        if is_localisation("\n".join(self._seen[2])):
            raise RetrainError(f"{self.name}: {_NO_LINES}")
        if self._file.format.is_by_line:
            self._file = self._file._replace(format=self._bitext(self._seen[2]).format)
        (pair,) = self._file.read([entry])
        if all(pair):
            for lines, text in zip(self._seen, pair, strict=False):
                lines.append(text)
            self._file = self._file._replace(sides=(self._side(0), self._side(1)))

    def _entries(self) -> Iterator[Entry]:
        """The first filled line tells whether a pair takes several lines. A header of --columns is the first line."""
        head: list[str] = []
        for line in self._lines:
            head.append(line)
            if line or self._inputs.columns:
                break
            yield len(head), line
        file = self._bitext(head[-1:])._replace(sides=self._file.sides)
        skipped = len(head) - any(head)
        if self._inputs.columns and head:
            file, skipped = with_columns(file, FirstLines(head), self._inputs.columns, is_named=True)
            # One row does not tell how many cells the others have.
            file = file if skipped else file._replace(width=None)
        self._file = file
        lines = chain(head, self._lines)
        entries = enumerate(lines, 1) if file.format.is_by_line else file.entries(lines)
        yield from (entry for entry in entries if entry[0] > skipped)

    def batches(self) -> Iterator[Batch]:
        for number, entry in enumerate(self._entries()):
            if entry[1].startswith(UNSPLIT):
                files, columns = self._file.sides, [[entry], [(entry[0], "")]]
            else:
                if entry[1] and len(self._seen[2]) < _JUDGED_PAIRS:
                    self._judge(entry)
                files, columns = (self._file,), [[entry]]
            yield Batch(number, files, columns, self._inputs.max_length)
