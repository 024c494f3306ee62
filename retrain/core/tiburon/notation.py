"""How one grammar's symbols and weights are written. Inside, a symbol is plain text, and a weight is a natural log."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from decimal import Context, Decimal, InvalidOperation, localcontext
from functools import cached_property, lru_cache
from typing import Self

from retrain.base.errors import RetrainError, excerpt
from retrain.base.semirings import REAL, TROPICAL
from retrain.data import escapes

_LARGEST_LOG = 700


@lru_cache(1 << 16)
def plain(written: str) -> str:
    """Undo the quotes and escapes that a symbol needs. As in Tiburon, any others are part of it."""
    symbol = escapes.unescape(written[1:-1] if len(written) > 2 and written[0] == written[-1] == '"' else written)
    return symbol if escapes.tiburon(symbol) == written else written


@dataclass(frozen=True)
class Notation:
    semiring: str = REAL
    verbatim: frozenset[str] = frozenset()
    """The symbols that a file has written otherwise than we would. They are written back so."""
    fold: Callable[[str], str] | None = None
    """Of a model: what puts a word into the form that its rules have."""

    @property
    def best_only(self) -> bool:
        return self.semiring == TROPICAL

    def spell(self, symbol: str) -> str:
        return symbol if symbol in self.verbatim else escapes.tiburon(symbol)

    @cached_property
    def _has_own_quotes(self) -> bool:
        return any(symbol.startswith('"') for symbol in self.verbatim)

    def shown(self, symbol: str) -> str:
        """Return a symbol as an output has it. It is plain, unless the grammar quotes symbols that need no quotes."""
        return self.spell(symbol) if self._has_own_quotes else symbol

    def quoting_all(self) -> Self:
        """A transducer must quote dots and colons, which a grammar may leave bare."""
        return replace(
            self, verbatim=frozenset(each for each in self.verbatim if each[0] == '"' or not {*".:@"} & {*each})
        )

    def read_weight(self, text: str) -> float:
        """Return the log weight, or raise ValueError with the cause."""
        try:
            value = float(text)
            if self.semiring != REAL and value > -math.inf:
                return -value
            if self.semiring == REAL and value >= 0 and Decimal(text).is_finite():
                return math.log(value) if 1e-300 < value < math.inf else float(Decimal(text).ln())
        except (ValueError, InvalidOperation):
            pass
        remedy = "a number from 0 up, or --semiring tropical for costs" if self.semiring == REAL else "a number"
        raise ValueError(f"{excerpt(text)} is not a weight; give {remedy}")

    def weight(self, log_weight: float) -> float:
        """The last digit would only show the rounding of the log."""
        if self.semiring != REAL:
            return 0.0 - log_weight
        return float(f"{math.exp(log_weight):.15g}") if log_weight < _LARGEST_LOG else math.inf

    def format_weight(self, log_weight: float, digits: int = 12) -> str:
        """That of a long sentence is below what a float holds."""
        if self.semiring != REAL or not _LARGEST_LOG < abs(log_weight) < math.inf:
            return f"{self.weight(log_weight):.{digits}g}".replace("inf", "Infinity")
        with localcontext(Context(Emax=10**15, Emin=-(10**15), traps=[])):
            return f"{Decimal(log_weight).exp():.{digits - 1}e}"


def joined(notations: Iterable[Notation]) -> Notation:
    """Return that of a result of several grammars."""
    first, *others = listed = list(notations)
    if other := next((each for each in others if each.semiring != first.semiring), None):
        raise RetrainError(
            f"one grammar's semiring is {first.semiring} and another's {other.semiring}; load all in one"
        )
    verbatim = frozenset[str]().union(*(each.verbatim for each in listed))
    return Notation(first.semiring, verbatim, next((each.fold for each in listed if each.fold), None))
