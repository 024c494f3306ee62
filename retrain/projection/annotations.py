"""What every kind of annotated sentence has."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from retrain.projection.spans import Posteriors
from retrain.projection.texts import Text


class Tokenising(NamedTuple):
    """How the two sides are cut, so that their tokens are those that the links count."""

    is_own_raw: bool
    is_other_raw: bool
    is_free: bool
    """Whether the links have yet to be found, so that any further cut will do."""


class Annotated(ABC):
    """A sentence with its annotations, and its translation."""

    def __init__(self, line: int, text: Text, other: Text) -> None:
        self.line, self.text, self.other = line, text, other
        self.record = 0
        """Its number from 1, in a document of JSON."""
        self.warnings: list[str] = []
        """What was not read or not carried over. One text stands for every case of its kind."""
        self.problems: list[tuple[str, str]] = []
        """The kind and the detail of each thing to list."""

    @property
    def needs_links(self) -> bool:
        """Whether it has anything to place."""
        return True

    @property
    def place(self) -> str:
        return f"record {self.record}" if self.record else f"line {self.line}"

    @abstractmethod
    def project(self, posteriors: Posteriors) -> tuple[Any, list[float]]:
        """Return the translation with the annotations, as its piece of the file, and the confidence of each span."""


class AnnotationFile(NamedTuple):
    entries: Iterator[Any]
    """Each sentence's part of the file, not yet read."""
    read: Callable[[Any, str, Tokenising], Annotated]
    """Reads one entry with its translation, in any process."""
    description: str
    has_tokens: bool = False
    """Whether it marks tokens, and not characters, so that the translation's tokens show in the output."""
    has_translations: bool = False
    encoding: str = "utf-8"
    """Of the output."""
    joined: Callable[[Iterator[Any]], Iterator[str]] = iter
    """Turns the pieces of all the sentences into the text of the file."""
