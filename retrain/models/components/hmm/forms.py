"""What the aligner knows of each symbol by its letters alone: its stems, its spelling and its script."""

import unicodedata
import zlib
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from retrain.base.arrays.key_order import number_distinct
from retrain.base.arrays.packed_keys import first_of, pack, second_of
from retrain.base.arrays.ragged import Array, Ragged, code_points, extended
from retrain.data.vocabulary import Memo
from retrain.models.components.hmm.orthography import bigram_sets
from retrain.models.components.hmm.settings import HmmConstants

_SHORTEST = 4
"""The last two letters of a word with so many are its ending."""
_HIRAGANA, _IDEOGRAPHS = (0x3041, 0x309F), (0x3400, 0x9FFF)


class Letters(NamedTuple):
    """By symbol."""

    ending: Array
    """A fingerprint, or 0 for a short word."""
    is_spoken: Array
    """False for punctuation."""
    is_hiragana: Array
    is_ideograph: Array
    is_number: Array


def letters_of(symbols: Sequence[str]) -> Letters:
    words = code_points(symbols)
    lengths = words.lengths()
    codes, character = number_distinct(words.values.astype(np.int64))

    def count(has: Array) -> Array:
        return words.sums(has[character])

    is_alnum, is_digit = (np.fromiter(map(test, map(chr, codes.tolist())), bool) for test in (str.isalnum, str.isdigit))
    hiragana, ideographs = (count((low <= codes) & (codes <= high)) for low, high in (_HIRAGANA, _IDEOGRAPHS))
    ends = words.start[1:][lengths >= _SHORTEST]
    endings, ending = number_distinct(pack(words.values[ends - 2], words.values[ends - 1]))
    spelled = map("{:c}{:c}".format, first_of(endings).tolist(), second_of(endings).tolist())
    fingerprints = np.zeros(len(symbols), np.int64)
    fingerprints[lengths >= _SHORTEST] = (
        np.fromiter(map(zlib.crc32, map(str.encode, spelled)), np.int64)[ending] >> 1 | 1
    )
    is_all = [(lengths > 0) & (found == lengths) for found in (hiragana, count(is_digit))]
    return Letters(fingerprints, count(is_alnum) > 0, is_all[0], (lengths == 1) & (ideographs == 1), is_all[1])


def _stem_slice(constants: HmmConstants, more: int, first: str) -> slice:
    """A prefix that tells about as much in any script."""
    if not first or unicodedata.east_asian_width(first) != "W":
        return slice(constants.stem_letters + more)
    if not unicodedata.name(first, "").startswith("CJK"):
        return slice(constants.stem_syllables)
    return slice(-constants.stem_ideographs, None) if more else slice(constants.stem_ideographs)


class _Stems:
    """A stem has the number of the first symbol that has it."""

    def __init__(self, symbols: Sequence[str], spare: int, constants: HmmConstants, more: int, stored: Array) -> None:
        """The `stored` numbers are taken if they cover the symbols."""
        self._slices = Memo[str, slice](partial(_stem_slice, constants, more))
        self._symbols = symbols
        if len(stored) != len(symbols):
            stored = np.fromiter(map(dict[str, int]().setdefault, self._cut(symbols), range(len(symbols))), np.int32)
        self._size = len(stored)
        self.numbers = np.append(stored, np.zeros(spare, np.int32))
        self.new: dict[str, int] = {}
        """The stems that only spare symbols have."""

    def _cut(self, words: Iterable[str]) -> Iterator[str]:
        return (word[self._slices[word[:1]]] for word in words)

    @cached_property
    def _known(self) -> dict[str, int]:
        first = np.flatnonzero(self.numbers[: self._size] == np.arange(self._size)).tolist()
        return dict(zip(self._cut([self._symbols[number] for number in first]), first, strict=True))

    def add_words(self, numbers: list[int], words: Sequence[str]) -> None:
        for stem, number in zip(self._cut(words), numbers, strict=True):
            if number >= self._size:
                self.numbers[number] = self._known.get(stem) or self.new.setdefault(stem, number)


class Forms:
    """With `spare` symbols, spellings and letters are unknown until `add_words`, which spares a stream the wait."""

    def __init__(
        self,
        symbols: Sequence[str],
        constants: HmmConstants,
        hmms: int = 1,
        spare: int = 0,
        stems: Ragged | None = None,
    ) -> None:
        """`stems` may have the stems that an earlier `Forms` found, for each of so many pairs of `hmms`."""
        # The two pairs of HMMs cut words differently, so that they make different mistakes.
        self._stems = [
            _Stems(symbols, spare, constants, more, stems.at(number) if stems else np.empty(0, np.int32))
            for number, more in enumerate((0, constants.extra_stem_letters)[:hmms])
        ]
        self.stems = [each.numbers for each in self._stems]
        self.size = len(symbols) + spare
        described = symbols[:1] if spare else symbols
        self.letter_bigrams = extended(bigram_sets(described if constants.similar_bonus else described[:1]), self.size)
        self.letters = Letters(*(extended(column, self.size) for column in letters_of(described)))
        self._compares_spelling = bool(constants.similar_bonus)

    def add_words(self, numbers: list[int], words: Sequence[str]) -> None:
        for stems in self._stems:
            stems.add_words(numbers, words)
        if self._compares_spelling:
            self.letter_bigrams[numbers] = bigram_sets(words)
        for column, values in zip(self.letters, letters_of(words), strict=True):
            column[numbers] = values

    def forget(self) -> None:
        for stems in self._stems:
            stems.new.clear()
