"""What every kind of annotated sentence has, and the text that it is projected onto."""

from abc import ABC, abstractmethod
from bisect import bisect_left, bisect_right
from typing import NamedTuple

from retrain.corpus.tokens.icu import tokenize_lines
from retrain.corpus.tokens.spelling import character_spans
from retrain.data.vocabulary import split_tokens
from retrain.links.projection.spans import Links


class Text(NamedTuple):
    """A line with its tokens, and the characters at which each begins and ends."""

    line: str
    tokens: list[str]
    begins: list[int]
    ends: list[int]

    def tokens_over(self, begin: int, end: int) -> range:
        """Return the tokens that have any of these characters."""
        return range(bisect_right(self.ends, begin), bisect_left(self.begins, end) if end > begin else 0)


def text_of(line: str, is_raw: bool) -> Text:
    flat = line.replace("\n", " ")
    tokens = split_tokens(tokenize_lines([flat])[0] if is_raw else flat)
    return Text(line, tokens, *character_spans(flat, tokens))


class Annotated(ABC):
    line: int
    """Where it starts in its file."""
    text: Text

    @abstractmethod
    def project(self, other: Text, links: Links) -> tuple[str, list[float]]:
        """Return the other side with these annotations, in this format, and the confidence of each span."""
