"""Pairs that arrive one at a time. They get the guesses, the readers and the encoder that a whole file gets."""

from collections.abc import Sequence

from retrain.base import limits
from retrain.base.errors import RetrainError
from retrain.corpus import problems
from retrain.corpus.detection.formats import FORMATS, TEXT, Opened, announce, guess_format, warn_of_doubts
from retrain.corpus.detection.guesses import FirstLines
from retrain.corpus.formats.bitext import DELIMITERS, RowLayout, missing_columns, named_columns, split_line
from retrain.corpus.inputs import Corpus
from retrain.corpus.sentences import Sentence
from retrain.corpus.shard_encoder import ShardEncoder
from retrain.corpus.sides import OpenedSides
from retrain.data.shard import Shard
from retrain.data.vocabulary import Vocabulary

LINE_FORMATS = ("text", "tokens", "pieces", "segments", "numbered", "brackets", "xml")
"""The formats of a side that have one line for each sentence."""
_JUDGED_LINES = 20
"""A stream's formats are guessed anew at each of its first lines."""


def format_of_side(lines: list[str], needs_trees: bool) -> str:
    """Guess the format of a side from these lines alone. Where trees are needed, text is a malformed tree."""
    name = guess_format(FirstLines(lines), "words", LINE_FORMATS)
    return "brackets" if needs_trees and FORMATS[name].holds == TEXT else name


def _opened(name: str, format_name: str, lines: list[str], is_named: bool = False, side: str = "") -> Opened:
    return Opened(name, FORMATS[format_name], FirstLines(lines), iter(lines), is_named, side)


class PairReader:
    """It forgets the symbols that it has added from time to time, so it needs only `spare` more than it starts with."""

    def __init__(self, symbols: Sequence[str], inputs: Corpus) -> None:
        self.vocabulary = Vocabulary(symbols)
        self.known = len(symbols)
        self.texts: list[list[str]] = []
        """`ShardEncoder.texts` of the latest pair."""
        self._inputs = inputs
        self._encoders: dict[tuple[str, str], ShardEncoder] = {}
        # Each word may add its normal form, and each label its primed form.
        self._most_added = 2 * (2 * inputs.max_length + limits.TREE_NODES)
        self.spare = 2 * self._most_added

    def _encoder(self, formats: tuple[str, str]) -> ShardEncoder:
        if len(self.vocabulary) > self.known + self._most_added // 2:
            self.vocabulary.truncate(self.known)
            self._encoders.clear()
        if formats not in self._encoders:
            source, target = (_opened("", name, []) for name in formats)
            sides = OpenedSides(source, [target], None, None)
            self._encoders[formats] = ShardEncoder(self._inputs, sides, (), self.vocabulary, self._inputs.reading())
            self._encoders[formats].keeps_text = True
        return self._encoders[formats]

    def read(self, sides: tuple[str, str], formats: tuple[str, str]) -> Shard:
        """Read a source and a target in these formats. A pair that would be set aside is a RetrainError."""
        encoder = self._encoder(formats)
        columns: list[Sequence[Sentence]] = []
        for line, name in zip(sides, formats, strict=True):
            columns.append(list(FORMATS[name].sentences(iter([line]), self._inputs.reading())) or [Sentence(1, ("",))])
            if len(columns[-1]) > 1:
                raise RetrainError(f"{problems.MALFORMED_TREE}: the line has several trees; give one")
        encoder.problems.clear()
        shard = encoder.encode(columns)
        self.texts = encoder.texts
        if encoder.problems:
            raise RetrainError(f"{encoder.problems[0].kind}: {encoder.problems[0].detail}")
        return shard


class BitextStream:
    """Splits the lines of a bitext, and names the formats of its sides from the lines that have come so far."""

    def __init__(self, name: str, inputs: Corpus, needs_trees: bool) -> None:
        self._name = name
        self._inputs = inputs
        self._needs_trees = needs_trees
        self._lines: list[str] = []
        self._sides: tuple[list[str], list[str]] = [], []
        self._layout = RowLayout("bars", None)
        self._has_warned: set[tuple[str, str]] = set()
        self.formats = "text", "brackets" if needs_trees else "text"
        """Those of the latest source and target."""
        self._named = inputs.formats.get(name) or inputs.formats.get("bitext")
        if self._named and self._named not in DELIMITERS:
            raise RetrainError(f"{name}: --bitext cannot be read as {FORMATS[self._named].description}")
        for role in ("strings", "trees"):
            if inputs.formats.get(role, "text") not in LINE_FORMATS:
                cause = f"a stream has a line for each pair, and {FORMATS[inputs.formats[role]].description} has not"
                raise RetrainError(f"{cause}; convert it first")

    def is_header(self, line: str) -> bool:
        """Return whether this is the first line of a stream whose columns are given by name, and take their places."""
        columns = self._inputs.columns
        if not columns or self._layout.columns:
            return False
        kind = self._named or guess_format(FirstLines([line]), "bitext", DELIMITERS)
        self._layout = RowLayout(kind, named_columns(split_line(line, kind), columns))
        if not self._layout.columns:
            raise missing_columns(self._name, columns, line)
        return any(isinstance(column, str) for column in columns)

    def split(self, line: str) -> tuple[str, str]:
        is_judged = bool(line) and len(self._lines) < _JUDGED_LINES
        if is_judged:
            self._lines.append(line)
            kind = self._named or guess_format(FirstLines(self._lines), "bitext", DELIMITERS)
            self._layout = self._layout._replace(format=kind)
        sides = self._layout.sides(split_line(line, self._layout.format))
        if is_judged and all(sides):
            self.formats = self._judge(0, sides[0], "strings", "left"), self._judge(1, sides[1], "trees", "right")
        return sides

    def _judge(self, number: int, text: str, role: str, side: str) -> str:
        lines = self._sides[number]
        lines.append(text)
        named = self._inputs.formats.get(role)
        name = named or format_of_side(lines, self._needs_trees and role == "trees")
        if (side, name) not in self._has_warned:
            self._has_warned.add((side, name))
            opened = _opened(self._name, name, lines, bool(named), side)
            announce([opened])
            warn_of_doubts(opened, self._inputs.reading())
        return name
