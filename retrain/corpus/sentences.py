"""What the readers of text and trees yield, and what they are told."""

from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from retrain.core.parse_forest import ParseForest
from retrain.corpus import problems
from retrain.corpus.purpose import AS_GIVEN, Purpose


class Sentence(NamedTuple):
    """One sentence's record in a file of text or trees."""

    line: int
    texts: tuple[str, ...]
    """One text, one tree in brackets, or the k best parses."""
    weights: tuple[float, ...] = (1.0,)
    fault: tuple[str, str] | None = None
    """The kind of problem and its detail, where the file's own reader found one."""
    other_length: int = 0
    """Of CoNLL-U: how many leaves it would have under the other choice of --leaves, if they differ."""
    forest: ParseForest | None = None
    """The one text is its best tree."""
    id: int | str | None = None
    """The number or the name that the file gives the sentence, if any."""
    heads: tuple[int, ...] | None = None
    """Of a dependency parse: the leaves that have a phrase of their own, which the brackets alone may not tell."""
    raw: str = ""
    """Of a parse: the text as it was written, if the file gives that."""
    conllu: str = ""
    """Of a sentence that was parsed while it was read: its lines of CoNLL-U."""

    @property
    def blank(self) -> bool:
        return self.texts == ("",) and not self.fault


def id_of(text: str) -> int | str:
    return int(text) if len(text) <= 12 and text.isascii() and text.isdecimal() else text


def malformed_tree(line: int, detail: str) -> Sentence:
    return Sentence(line, ("",), fault=(problems.MALFORMED_TREE, detail))


class Reading(NamedTuple):
    """The user's say in how files are read."""

    encoding: str = "utf-8"
    formats: Mapping[str, str] = {}
    """By a file's name or its role: the format that takes the place of the guess."""
    leaves: str | None = None
    unescape: bool | None = None
    """Whether the words have Moses' escapes. None leaves it to `with_escapes_settled`."""
    strip_tags: bool = False
    need_trees: bool = True
    """False if only the words of trees are used."""
    text_will_do: bool = False
    """Whether a job that uses trees takes plain text in their place."""
    tokenize: bool = False
    """Whether text is raw."""
    partial_links: bool = False
    """Whether a file of links may end before the corpus does."""
    is_repeated: bool = False
    """Whether the files were opened before, so that they have been described."""
    max_length: int | None = None
    """A line that is surely longer is not parsed."""
    keeps_blanks: bool = False
    """Whether a line of plain text or of a bitext keeps the blanks and tabs at its end."""
    purpose: Purpose = AS_GIVEN
    force: bool = False
    """Whether the files are taken as they stand, whatever they seem to be."""
    keeps_features: bool = False
    """Whether `strip_tags` leaves the features between ## in a label, as an old decoder's table has them."""
    parsed_batches: Path | None = None
    """A folder that keeps each batch of --parse under the checksum of its text, for resuming."""
