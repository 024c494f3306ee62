"""Symbols and their numbers. Words of both languages and node labels share one vocabulary."""

from bisect import bisect_left
from collections.abc import Callable, Iterable, Sequence
from itertools import pairwise
from typing import Generic, TypeVar

import numpy as np

from retrain.base.arrays.ragged import Array, Ragged

RESERVED = ("", "TOP", "ROOT", "S1", "-NONE-", "X")
BLANK, TOP, ROOT, S1, TRACE, X = range(len(RESERVED))
"""BLANK is no label at all, and as a word it is NULL. Symbols up to S1 label outer wrappers."""
WRAPPERS = RESERVED[: S1 + 1]

K = TypeVar("K")
V = TypeVar("V")


class Memo(dict[K, V], Generic[K, V]):
    """A dict that computes what it lacks. Mapping `__getitem__` over tokens then stays in C."""

    def __init__(self, compute: Callable[[K], V]) -> None:
        self._compute = compute

    def __missing__(self, key: K) -> V:
        self[key] = value = self._compute(key)
        return value


class NumberedSymbols(list[str]):
    """Symbols that will not change, with a sorted index of their hashes. A dict of millions would take a second."""

    def __init__(self, symbols: Iterable[str]) -> None:
        super().__init__(symbols)
        self._bits = len(self).bit_length()
        # Each entry is the leading bits of a symbol's hash, and then its number.
        entries = np.fromiter(map(hash, self), np.int64, len(self)) >> self._bits << self._bits
        entries |= np.arange(len(self))
        entries.sort()
        self._entries = entries.data

    def __reduce__(self) -> tuple[type, tuple[list[str]]]:
        # Another process has other hashes.
        return NumberedSymbols, (list(self),)

    def find(self, symbol: str) -> int | None:
        """Return the first number that the symbol has, if it has any."""
        least = hash(symbol) >> self._bits << self._bits
        for place in range(bisect_left(self._entries, least), len(self)):
            if (number := self._entries[place] - least) >> self._bits:
                break
            if self[number] == symbol:
                return number
        return None

    def are_distinct(self) -> bool:
        entries = np.asarray(self._entries)
        alike = entries[1:][np.diff(entries >> self._bits) == 0] & (1 << self._bits) - 1
        return all(self.find(self[number]) == number for number in alike.tolist())


class Vocabulary:
    """Numbers symbols in the order in which they are first seen."""

    def __init__(self, symbols: Iterable[str] = RESERVED) -> None:
        self.symbols = list(symbols)
        self.numbers: Memo[str, int] = Memo(self._number)
        """Indexing gives any symbol's number, and adds a new symbol. To ask without adding, use `find`."""
        self._known = symbols if isinstance(symbols, NumberedSymbols) else None
        if self._known is None:
            self.numbers.update(zip(self.symbols, range(len(self.symbols)), strict=True))

    def _number(self, symbol: str) -> int:
        if self._known and (number := self._known.find(symbol)) is not None:
            return number
        self.symbols.append(symbol)
        return len(self.symbols) - 1

    def find(self, symbol: str) -> int:
        """Return a symbol's number, or BLANK if it has none."""
        return self.numbers.get(symbol) or (self._known and self._known.find(symbol)) or BLANK

    def __len__(self) -> int:
        return len(self.symbols)

    def truncate(self, size: int) -> None:
        """Forget the latest symbols. Those that the vocabulary began with must stay."""
        while len(self) > size:
            del self.numbers[self.symbols.pop()]

    def encode(self, symbols: Iterable[str]) -> list[int]:
        return list(map(self.numbers.__getitem__, symbols))

    def decode(self, numbers: Array) -> list[str]:
        return [self.symbols[number] for number in numbers.tolist()]

    def table(self, change: Callable[[str], str], only: Iterable[int] | None = None) -> Array:
        """Map each symbol, or `only` these, to the number of its changed form, adding forms as needed."""
        table = np.arange(len(self), dtype=np.int32)
        for number in range(len(self)) if only is None else only:
            if (form := change(self.symbols[number])) != self.symbols[number]:
                table[number] = self.numbers[form]
        return table


def split_tokens(line: str) -> list[str]:
    """Split at blanks and tabs only: U+00A0 or U+3000 may stand inside a token."""
    return list(filter(None, line.replace("\t", " ").split(" ")))


def spelled(rows: Ragged, symbols: Sequence[str]) -> list[list[str]]:
    """Return the words of each row."""
    words = list(map(symbols.__getitem__, rows.values.tolist()))
    return [words[first:end] for first, end in pairwise(rows.start.tolist())]
