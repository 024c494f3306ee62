"""Weighted determinisation, bottom up (May & Knight 2006). Each tree gets one derivation, with its total weight.

A new state is a set of old ones, each with its share of the weight of the subtree so far. With cycles there may be
infinitely many of those, so the work has a budget.
"""

import math
from collections import defaultdict
from itertools import product
from typing import TypeAlias

from retrain.core.grammar import Production, TreeGrammar, columns_of
from retrain.core.grammars.explicit import explicit
from retrain.core.grammars.lazy import CHAIN, Expansion, RuleBudget
from retrain.core.trees import Hedge

_Sums: TypeAlias = dict[tuple[Hedge, tuple[int, ...]], dict[int, float]]
"""By a right side and the sets at its tails: the log weight that each old head gets."""


def normal_form(grammar: TreeGrammar, best_only: bool, budget: RuleBudget) -> TreeGrammar:
    """Return an equivalent grammar in which each right side is one symbol over states."""
    expansion = Expansion(budget)
    return explicit(expansion.in_normal_form(expansion.grammar(grammar))).summed(best_only)


def _log_add(first: float, second: float) -> float:
    return max(first, second) + math.log1p(math.exp(-abs(first - second)))


def determinized(grammar: TreeGrammar, best_only: bool, limit: int | None = None) -> TreeGrammar:
    grammar = normal_form(grammar, best_only, RuleBudget(len(grammar.heads) * (grammar.partial is None)))
    budget, add = RuleBudget(len(grammar.heads), limit), max if best_only else _log_add
    old = [
        (grammar.right(number), head, grammar.tails.at(number).tolist(), log_weight)
        for number, (head, log_weight) in enumerate(
            zip(grammar.heads.tolist(), grammar.log_weights.tolist(), strict=True)
        )
    ]
    above = defaultdict[int, list[tuple[int, int]]](list)
    for number, (_, _, tails, _) in enumerate(old):
        for place, tail in enumerate(tails):
            above[tail].append((number, place))
    # Set 0 is the new start.
    sets, numbers, holders = [dict[int, float]()], dict[object, int](), defaultdict[int, list[int]](list)
    rows, rights = list[Production](), list[Hedge]()

    def add_production(sums: _Sums, number: int, below: tuple[int, ...]) -> None:
        right, head, tails, log_weight = old[number]
        budget.spend(0.2)
        log_weight += sum(sets[each][tail] for each, tail in zip(below, tails, strict=True))
        weights = sums.setdefault((right, below), {})
        weights[head] = add(weights[head], log_weight) if head in weights else log_weight

    def add_rules(sums: _Sums) -> None:
        for (right, below), weights in sums.items():
            budget.spend()
            best = max(weights.values())
            shares = {head: weights[head] - best for head in sorted(weights)}
            number = numbers.setdefault((*shares, *(round(each, 10) for each in shares.values())), len(sets))
            sets.extend([shares] * (number == len(sets)))
            rows.append((number, below, best))
            rights.append(right)

    sums: _Sums = {}
    for number in (number for number, each in enumerate(old) if not each[2]):
        add_production(sums, number, ())
    for newest, shares in enumerate(sets):
        for state in shares:
            holders[state].append(newest)
        for number, place in (use for state in shares for use in above[state]):
            # Each choice of sets is met once: when its latest set is new, at the first place that has that.
            tails = old[number][2]
            before = (holders[tail][: len(holders[tail]) - (tail in shares)] for tail in tails[:place])
            for below in product(*before, [newest], *(holders[tail] for tail in tails[place + 1 :])):
                add_production(sums, number, below)
        add_rules(sums)
        sums = {}
        if grammar.start in shares:
            rows.append((0, [newest], shares[grammar.start]))
            rights.append(CHAIN)
    return TreeGrammar(range(len(sets)), 0, *columns_of(rows), rights.__getitem__).trimmed()
