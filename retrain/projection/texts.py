"""A line with its tokens, and stretches of its characters."""

import re
import unicodedata
from bisect import bisect_left, bisect_right
from collections.abc import Iterable
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

from retrain.corpus.tokens.icu import tokenize_lines
from retrain.corpus.tokens.spelling import character_spans
from retrain.data.vocabulary import split_tokens

_AS_BLANKS = str.maketrans("\r\n", "  ")
_HYPHENS = ("-", "\u2010", "\u2011")
_STAND_FOR_WORDS = "%‰&#@§"
_PLACEHOLDER = re.compile(
    r"\{\{[^{}]{0,60}\}\}|[$%]?\{[^{}\s]{0,60}\}|%(?:\d{1,3}\$|\(\w{1,60}\))?[-+#]?\d{0,3}(?:\.\d{1,3})?l{0,2}[a-zA-Z@]|%\d{1,3}"
    r"|&#?\w{1,8};"
)


class Stretch(NamedTuple):
    """Characters from `begin` up to, but without, `end`."""

    begin: int
    end: int

    def overlaps(self, other: "Stretch") -> bool:
        return self.begin < other.end and other.begin < self.end


class Text(NamedTuple):
    """A line with its tokens, and the characters at which each begins and ends."""

    line: str
    tokens: list[str]
    begins: list[int]
    ends: list[int]

    def whole(self) -> Stretch:
        return Stretch(0, len(self.line))

    def tokens_over(self, stretch: Stretch) -> range:
        """Return the tokens that have any of these characters."""
        first = bisect_right(self.ends, stretch.begin)
        return range(first, max(bisect_left(self.begins, stretch.end), first) if stretch.end > stretch.begin else first)

    def stretch_of(self, tokens: range) -> Stretch:
        return Stretch(self.begins[tokens[0]], self.ends[tokens[-1]])

    def trimmed(self, stretch: Stretch) -> Stretch:
        """Return it without the white space at its edges."""
        if not (tokens := self.tokens_over(stretch)):
            return Stretch(stretch.begin, stretch.begin)
        return Stretch(max(self.begins[tokens[0]], stretch.begin), min(self.ends[tokens[-1]], stretch.end))

    def is_hyphen(self, token: int) -> bool:
        """Return whether this token joins two others into one word, with no blank."""
        if not (0 < token < len(self.tokens) - 1 and self.tokens[token] in _HYPHENS):
            return False
        is_joined = self.ends[token - 1] == self.begins[token] and self.ends[token] == self.begins[token + 1]
        return is_joined and not any(is_punctuation(self.tokens[token + step]) for step in (-1, 1))

    def cut_at(self, places: Iterable[int]) -> "Text":
        """Return it with further token boundaries, at those of these characters that are inside a token."""
        inside = [
            at for at in set(places) if (n := bisect_right(self.ends, at)) < len(self.ends) and self.begins[n] < at
        ]
        if not inside:
            return self
        begins, ends = sorted([*self.begins, *inside]), sorted([*self.ends, *inside])
        return Text(self.line, [self.line[begin:end] for begin, end in zip(begins, ends, strict=True)], begins, ends)

    def capitals_within_words(self, except_in: Iterable[str]) -> list[int]:
        """Return where a capital follows a small letter or a full stop in one token, as in "SetupUsers"."""
        kept = set(except_in)
        return [
            at
            for token, begin in zip(self.tokens, self.begins, strict=True)
            if not token.islower() and token not in kept
            for at, (before, letter) in enumerate(pairwise(token), begin + 1)
            if letter.isupper() and (before.islower() or before in ".:")
        ]

    def placeholders(self) -> dict[int, Stretch]:
        """Return each placeholder, such as {0} or %1$s, by the places inside it."""
        found = (Stretch(*match.span()) for match in _PLACEHOLDER.finditer(self.line))
        return {at: each for each in found for at in range(each.begin + 1, each.end)}


def text_of(line: str, is_raw: bool) -> Text:
    flat = line.translate(_AS_BLANKS)
    tokens = split_tokens(tokenize_lines([flat])[0] if is_raw else flat)
    return Text(line, tokens, *character_spans(flat, tokens))


def text_of_tokens(tokens: Iterable[str]) -> Text:
    """Each stays one token, whatever it holds."""
    return text_of(" ".join(re.sub("[ \t\r\n]", "\u00a0", token) or "\u00a0" for token in tokens), is_raw=False)


def text_with_tokens(line: str, tokens: Iterable[str]) -> Text | None:
    """Return the line cut into these tokens, or None if it does not consist of them and of white space."""
    listed = list(tokens)
    begins, ends, end = [], [], 0
    for token in listed:
        begin = line.find(token, end)
        if begin < 0 or line[end:begin].strip():
            return None
        begins.append(begin)
        ends.append(end := begin + len(token))
    return None if line[end:].strip() or not all(listed) else Text(line, text_of_tokens(listed).tokens, begins, ends)


@lru_cache(1 << 16)
def is_punctuation(token: str) -> bool:
    return all(unicodedata.category(each)[0] == "P" and each not in _STAND_FOR_WORDS for each in token)
