"""Symbols and their numbers. Words of both languages and node labels share one vocabulary."""

from collections.abc import Callable, Iterable
from typing import Generic, TypeVar

import numpy as np

from retrain.base.arrays.ragged import Array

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
    """Symbols that will not change, with their numbers, from which a vocabulary is quick to make."""

    def __init__(self, symbols: Iterable[str]) -> None:
        super().__init__(symbols)
        self.numbers = dict(zip(self, range(len(self)), strict=True))


class Vocabulary:
    """Numbers symbols in the order in which they are first seen."""

    def __init__(self, symbols: Iterable[str] = RESERVED) -> None:
        self.symbols = list(symbols)
        self.numbers: Memo[str, int] = Memo(self._add)
        self.numbers.update(
            (symbols if isinstance(symbols, NumberedSymbols) else NumberedSymbols(self.symbols)).numbers
        )

    def _add(self, symbol: str) -> int:
        self.symbols.append(symbol)
        return len(self.symbols) - 1

    def __len__(self) -> int:
        return len(self.symbols)

    def truncate(self, size: int) -> None:
        while len(self) > size:
            del self.numbers[self.symbols.pop()]

    def encode(self, symbols: Iterable[str]) -> list[int]:
        return list(map(self.numbers.__getitem__, symbols))

    def decode(self, numbers: Array) -> list[str]:
        return [self.symbols[number] for number in numbers.tolist()]

    def table(self, change: Callable[[str], str], only: Iterable[int] | None = None) -> Array:
        """Map each symbol, or `only` these, to the number of its changed form, adding forms as needed."""
        table = np.arange(len(self), dtype=np.int32)
        chosen = list(range(len(self)) if only is None else only)
        table[chosen] = self.encode([change(self.symbols[number]) for number in chosen])
        return table


def split_tokens(line: str) -> list[str]:
    """Split at blanks and tabs only: U+00A0 or U+3000 may stand inside a token."""
    return list(filter(None, line.replace("\t", " ").split(" ")))
