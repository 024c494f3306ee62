"""What every kind of annotated sentence has."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from retrain.links.projection.spans import Posteriors
from retrain.links.projection.texts import Text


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
        self.place = f"line {line}"
        self.warnings: list[str] = []
        """What was not read or not carried over. One text stands for every case of its kind."""

    @abstractmethod
    def project(self, posteriors: Posteriors) -> tuple[str, list[float]]:
        """Return the translation with the annotations, as its part of the file, and the confidence of each span."""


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
