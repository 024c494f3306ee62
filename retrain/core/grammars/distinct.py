"""The best outputs of a grammar, where an output weighs the sum of its derivations. That ranking is NP-hard."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import islice
from typing import TypeAlias

from retrain.base.errors import LimitError, RetrainError
from retrain.core.cycles import DivergenceError
from retrain.core.grammar import TreeGrammar
from retrain.core.grammars.determinization import determinized
from retrain.core.kbest import Derived, best_first
from retrain.core.trees import Token

Output: TypeAlias = tuple[Token, ...]
_MORE_CANDIDATES = (1, 10, 100, 1000)
_MOST_REPEATS, _RULES_TO_TRY = 10_000, 30_000


def _first_of_each(grammar: TreeGrammar) -> Iterator[Derived]:
    """With cycles, one output may have infinitely many derivations, so the search gives up after many repeats."""
    seen, repeats = set(), 0
    for derived in best_first(grammar, is_distinct=not grammar.packed.has_cycles):
        repeats += derived.output in seen
        if repeats > _MOST_REPEATS:
            return
        if derived.output not in seen:
            seen.add(derived.output)
            yield derived


def best_distinct(
    grammar: TreeGrammar, k: int, best_only: bool, weigh: Callable[[Output], float], force: bool
) -> list[tuple[float, Output]]:
    """Return log weights and outputs. `weigh` gives the log weight of any output.

    A grammar of trees is determinised, if that is quick. Otherwise candidates come in the order of their best
    derivations, until the weight that is left is too small for another output to win.
    """
    grammar = grammar.trimmed()
    if grammar.writes_trees and grammar.count_rules() < _RULES_TO_TRY:
        with suppress(LimitError):
            unambiguous = determinized(grammar, best_only, _RULES_TO_TRY + 2 * len(grammar.heads))
            return [each[:2] for each in islice(best_first(unambiguous), k)]
    try:
        total = grammar.log_total(best_only)
    except DivergenceError:
        total = math.inf
    candidates, found = _first_of_each(grammar), list[tuple[float, Output]]()
    for more in (0,) if best_only else _MORE_CANDIDATES:
        for log_weight, output, *_ in islice(candidates, k + more - len(found)):
            found.append((log_weight if best_only else max(log_weight, weigh(output)), output))
        found.sort(key=lambda each: -each[0])
        shares = [math.exp(log_weight - total) for log_weight, _ in found]
        is_whole = len(found) < k + more and not grammar.packed.has_cycles
        least = shares[k - 1] if len(found) >= k else 1e-9
        if is_whole or (len(found) == k if best_only else least >= 1 - sum(shares)):
            return found[:k]
    if not force:
        cause = f"an output beyond the {len(found):,} with the best derivations might weigh more"
        raise RetrainError(f"{cause}; leave out --distinct, or give --force to rank only those")
    return found[:k]
