"""The derivations of a tree grammar, best first (Huang & Chiang 2005, algorithm 3).

A state's next derivation differs from one of its earlier ones by the next derivation of one tail, so little beyond the
best derivation is ever looked at. That holds with cycles too, if none raises a weight (Jiménez & Marzal 2000).
"""

import heapq
import math
from collections import defaultdict
from collections.abc import Iterator
from itertools import count, repeat
from typing import NamedTuple, TypeAlias

import numpy as np

from retrain.base import limits
from retrain.base.errors import LimitError
from retrain.core.grammar import TreeGrammar
from retrain.core.trees import Token, tokens_of

_Wanted: TypeAlias = tuple[int, int]
"""A state, and the rank of one of its derivations."""


class Derived(NamedTuple):
    log_weight: float
    output: tuple[Token, ...]
    production: int
    parts: "tuple[Derived, ...]"
    """One for each tail of the production, or for each that a partial state stands for."""

    def productions(self) -> list[int]:
        pending = [self]
        for derived in pending:
            pending += derived.parts
        return [each.production for each in pending]


def too_long() -> LimitError:
    return LimitError(f"an output has over {limits.OUTPUT_SYMBOLS:,} symbols; the rules copy or repeat too much")


class _Search:
    def __init__(self, grammar: TreeGrammar, is_distinct: bool) -> None:
        self._grammar, self._is_distinct = grammar, is_distinct
        self._best, self._first = grammar.viterbi()
        self._partial = np.zeros(len(grammar.states), bool) if grammar.partial is None else grammar.partial
        # Among infinitely many equal derivations, those found first are the smaller ones.
        self._arrivals = count() if grammar.packed.has_cycles else repeat(0)
        self._found = defaultdict[int, list[Derived]](list)
        self.searches: dict[int, Iterator[_Wanted]] = {}

    def nth(self, state: int, rank: int) -> Derived | None:
        """The searches of the states ask each other for derivations, through this stack."""
        pending = [(state, rank)]
        while pending:
            asked, wanted = pending[-1]
            search = self.searches.get(asked) or self.searches.setdefault(asked, self._search(asked))
            if wanted < len(self._found[asked]) or (needed := next(search, None)) is None:
                pending.pop()
            elif needed[1] >= len(self._found[needed[0]]):
                pending.append(needed)
        return self._found[state][rank] if rank < len(self._found[state]) else None

    def _log_weight(self, production: int, ranks: tuple[int, ...]) -> float:
        tails = zip(self._grammar.tails.at(production).tolist(), ranks, strict=True)
        below = (self._found[tail][rank].log_weight if rank else self._best[tail] for tail, rank in tails)
        return float(self._grammar.log_weights[production] + sum(below))

    def _derive(self, production: int, ranks: tuple[int, ...]) -> Derived:
        tails = zip(self._grammar.tails.at(production).tolist(), ranks, strict=True)
        parts, output = tuple[Derived, ...](), list[Token]()
        for tail, rank in tails:
            parts += self._found[tail][rank].parts if self._partial[tail] else (self._found[tail][rank],)
        for token in (
            () if self._partial[self._grammar.heads[production]] else tokens_of(self._grammar.right(production))
        ):
            output += parts[token].output if isinstance(token, int) else [token]
            if len(output) > limits.OUTPUT_SYMBOLS:
                raise too_long()
        return Derived(self._log_weight(production, ranks), tuple(output), production, parts)

    def _search(self, state: int) -> Iterator[_Wanted]:
        """Find a state's derivations in order. Yield what is needed first, and each derivation once it is found."""
        found, seen, heap = self._found[state], set(), list[tuple[float, int, int, tuple[int, ...]]]()
        lengths, first = self._grammar.tails.start, int(self._first[state])

        def offer(production: int, ranks: tuple[int, ...] = ()) -> None:
            ranks = ranks or (0,) * (lengths[production + 1] - lengths[production])
            if (log_weight := self._log_weight(production, ranks)) > -math.inf:
                # Rounding leaves ties to the order of the productions.
                heapq.heappush(heap, (round(-log_weight, 10), next(self._arrivals), production, ranks))

        if self._best[state] > -math.inf:
            offer(first)
        while heap:
            _, _, production, ranks = heapq.heappop(heap)
            tails = self._grammar.tails.at(production).tolist()
            yield from zip(tails, ranks, strict=True)
            derived = self._derive(production, ranks)
            outputs = tuple(each.output for each in derived.parts) if self._partial[state] else derived.output
            if not (self._is_distinct and outputs in seen):
                found.append(derived)
                seen.add(outputs if self._is_distinct else ())
                yield state, 0
            if production == first and not any(ranks):
                for other in self._grammar.by_head.at(state).tolist():
                    if other != first:
                        offer(other)
            for place, (tail, rank) in enumerate(zip(tails, ranks, strict=True)):
                # Only the last rank above 0, or a later one, may rise: each combination then has one way in.
                if not any(ranks[place + 1 :]):
                    yield tail, rank + 1
                    if rank + 1 < len(self._found[tail]):
                        offer(production, (*ranks[:place], rank + 1, *ranks[place + 1 :]))


def best_first(grammar: TreeGrammar, is_distinct: bool = False) -> Iterator[Derived]:
    """Those of weight 0 are left out. With `is_distinct`, which needs a grammar without cycles, each output
    comes once, with its best derivation.
    """
    search = _Search(grammar, is_distinct)
    try:
        for rank in count():
            if not (derived := search.nth(grammar.start, rank)):
                return
            yield derived
    finally:
        # The searches refer to their owner, and that cycle would keep a large forest until the collector runs.
        search.searches.clear()
