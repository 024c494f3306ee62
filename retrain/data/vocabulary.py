"""Symbols and their numbers. Words of both languages and node labels share one vocabulary."""

from bisect import bisect_left
from collections.abc import Callable, Iterable, Sequence
from itertools import pairwise
from typing import Any, Generic, TypeVar

import numpy as np

from retrain.base.arrays.fingerprints import fingerprints
from retrain.base.arrays.ragged import Array, Ragged, code_points

RESERVED = ("", "TOP", "ROOT", "S1", "-NONE-", "X")
BLANK, TOP, ROOT, S1, TRACE, X = range(len(RESERVED))
"""BLANK is no label at all, and as a word it is NULL. Symbols up to S1 label outer wrappers."""
WRAPPERS = RESERVED[: S1 + 1]
_SPARE_BITS, _MOST_BITS = 6, 20
"""The table of recent symbols has 2^6 slots for each symbol of a batch, and at most 2^20."""

K = TypeVar("K")
V = TypeVar("V")


class Memo(dict[K, V], Generic[K, V]):
    """A dict that computes what it lacks. Mapping `__getitem__` over tokens then stays in C.

    `compute` must be no method of the memo's owner. That cycle would keep every batch's symbols until the next run of
    the garbage collector, which the commands make rare.
    """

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


class BatchSymbols(list[str]):
    """The symbols of one batch, with a fingerprint for each. None has a line end, so they travel as one text."""

    def __init__(self, symbols: Iterable[str], keys: Array | None = None) -> None:
        super().__init__(symbols.split("\n") if isinstance(symbols, str) else symbols)
        self.keys = fingerprints(code_points(self)) if keys is None else keys

    def __reduce__(self) -> tuple[Any, ...]:
        return BatchSymbols, ("\n".join(self), self.keys)


class _Numbers(dict[str, int]):
    """A symbol that is not `known` is added to the `symbols`. A `Memo` would take a second call for each."""

    def __init__(self, symbols: list[str], known: NumberedSymbols | None) -> None:
        self._symbols, self._known = symbols, known

    def __missing__(self, symbol: str) -> int:
        if not self._known or (number := self._known.find(symbol)) is None:
            number = len(self._symbols)
            self._symbols.append(symbol)
        self[symbol] = number
        return number


class Vocabulary:
    """Numbers symbols in the order in which they are first seen."""

    def __init__(self, symbols: Iterable[str] = RESERVED) -> None:
        self.symbols = list(symbols)
        self._known = symbols if isinstance(symbols, NumberedSymbols) else None
        self.numbers: dict[str, int] = _Numbers(self.symbols, self._known)
        """Indexing gives any symbol's number, and adds a new symbol. To ask without adding, use `find`."""
        self._recent = np.zeros((0, 2), np.int64)
        """By the last bits of a symbol's fingerprint: the fingerprint and the number of the latest such symbol."""
        if self._known is None:
            self.numbers.update(zip(self.symbols, range(len(self.symbols)), strict=True))

    def find(self, symbol: str) -> int:
        """Return a symbol's number, or BLANK if it has none."""
        return self.numbers.get(symbol) or (self._known and self._known.find(symbol)) or BLANK

    def __len__(self) -> int:
        return len(self.symbols)

    def truncate(self, size: int) -> None:
        """Forget the latest symbols. Those that the vocabulary began with must stay."""
        while len(self) > size:
            del self.numbers[self.symbols.pop()]
        self._recent[self._recent[:, 1] >= size] = 0

    def encode(self, symbols: Iterable[str]) -> list[int]:
        return list(map(self.numbers.__getitem__, symbols))

    def encode_batch(self, symbols: BatchSymbols) -> Array:
        """Do as `encode`, but look up only the symbols that recent batches lacked, since that is serial."""
        if len(self._recent) < (slots := 1 << min(len(symbols).bit_length() + _SPARE_BITS, _MOST_BITS)):
            self._recent = np.zeros((slots, 2), np.int64)
        places = symbols.keys & len(self._recent) - 1
        keys, numbers = self._recent.take(places, 0).T
        new = np.flatnonzero(keys != symbols.keys)
        numbers[new] = self.encode(map(symbols.__getitem__, new.tolist()))
        self._recent[places[new]] = np.column_stack([symbols.keys[new], numbers[new]])
        return numbers.astype(np.int32)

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
