"""Cutting words into subwords, in any script: from the left, always the longest string that is frequent enough.

With a threshold on tokens, frequent words stay whole and rare ones fall into the words and stems that they contain.
With a threshold on word types, the pieces are near to morphemes, and in Chinese mostly single characters.
"""

from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from retrain.base.arrays.key_order import number_distinct
from retrain.base.arrays.ragged import Array, Ragged, code_points, owners

MOST_PIECES = 8
"""The rest of a longer word is left out."""
_LONGEST_PIECE = 16
FIRST = "\u2581"
"""Follows a piece that starts its word, since a stem is a piece's first letters."""
_UNKNOWN = [chr(0xE000 + number) for number in range(256)]
"""Characters that training has not seen share these pieces. Equal ones get the same, and so can still be linked."""
RESERVED_PIECES = ["", *_UNKNOWN]


class Threshold(NamedTuple):
    least: int
    of_types: bool
    """Whether a string is counted once for each distinct word that has it, and not for each token."""


def texts_of(rows: Ragged) -> list[str]:
    text = rows.values.tobytes().decode("utf-32-le")
    return [text[first:end] for first, end in pairwise(rows.start.tolist())]


def _longest_frequent(words: Ragged, weights: Array, least: int) -> Array:
    """Return, for each character, the length of the longest string from there whose count reaches `least`."""
    word = owners(words.start)
    longest = np.ones(len(word), np.int64)
    position = np.arange(len(word))
    string = words.values.astype(np.int64)
    # A string can be frequent only if it is so without its last character, so each round has fewer to count.
    for length in range(2, _LONGEST_PIECE + 1):
        fits = position + length <= words.start[word[position] + 1]
        position = position[fits]
        string = number_distinct(string[fits] << 21 | words.values[position + length - 1])[1]
        is_frequent = np.bincount(string, weights[word[position]])[string] >= least
        position, string = position[is_frequent], string[is_frequent]
        longest[position] = length
    return longest


def learn_pieces(words: Sequence[str], counts: Array, threshold: Threshold) -> list[str]:
    """Return the pieces into which these words fall, after the reserved ones."""
    rows = code_points(words)
    longest = _longest_frequent(rows, np.ones(len(words)) if threshold.of_types else counts, threshold.least)
    text = "".join(words)
    pieces = dict.fromkeys(RESERVED_PIECES)
    at, end = rows.start[:-1], rows.start[1:]
    for number in range(MOST_PIECES):
        at, end = at[at < end], end[at < end]
        mark = "" if number else FIRST
        spans = zip(at.tolist(), (at := at + longest[at]).tolist(), strict=True)
        pieces |= dict.fromkeys(text[first:last] + mark for first, last in spans)
    return list(pieces)


def cut_word(word: str, number_of: Callable[[str], int | None]) -> Iterator[int]:
    """Yield the numbers of a word's pieces."""
    at = 0
    for _ in range(MOST_PIECES):
        mark = "" if at else FIRST
        end = min(len(word), at + _LONGEST_PIECE)
        while not (number := number_of(word[at:end] + mark)) and end > at + 1:
            end -= 1
        yield number or 1 + ord(word[at]) % len(_UNKNOWN)
        if (at := end) == len(word):
            return


class Segmenter:
    """Cuts the symbols of one vocabulary, each when it is first needed."""

    def __init__(self, pieces: Sequence[str], symbols: Sequence[str], spare: int = 0) -> None:
        self._numbers = {piece: number for number, piece in enumerate(pieces)}
        self._symbols = [*symbols, *[""] * spare]
        self._table = np.zeros((len(self._symbols), MOST_PIECES), np.int32)
        self._is_cut = np.zeros(len(self._symbols), bool)

    def add_words(self, numbers: list[int], words: Sequence[str]) -> None:
        for number, word in zip(numbers, words, strict=True):
            self._symbols[number] = word
        self._is_cut[numbers] = False

    def pieces_of(self, symbols: Array) -> Array:
        """Return a row of pieces for each symbol, which is filled up with 0."""
        new = np.unique(symbols[~self._is_cut[symbols]])
        rows = ([*cut_word(self._symbols[symbol], self._numbers.get), *[0] * MOST_PIECES] for symbol in new.tolist())
        # Threads that cut the same word write the same row, and mark it only when it is whole.
        self._table[new] = np.array([row[:MOST_PIECES] for row in rows], np.int32).reshape(-1, MOST_PIECES)
        self._is_cut[new] = True
        return self._table[symbols]
