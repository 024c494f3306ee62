"""From a lazy state to the whole grammar that it reaches."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from retrain.base.arrays.ragged import Ragged, concatenate, owners, ragged
from retrain.core.grammar import Production, TreeGrammar, columns_of
from retrain.core.grammars.lazy import LazyProduction, LazyState
from retrain.core.trees import Hedge


class ExplicitGrammar(NamedTuple):
    grammar: TreeGrammar
    """Silent tails follow the others."""
    productions: list[LazyProduction]

    def rules(self) -> Ragged:
        """By production: the given rules that it is made of."""
        return ragged([each.factor.rules for each in self.productions])

    def left(self, production: int) -> Hedge:
        return self.productions[production].left

    def summed(self, best_only: bool, keeps_deleted: bool = False) -> TreeGrammar:
        """Return the grammar with the total weight of each silent tail in its place.

        With `keeps_deleted`, deleted subtrees stay as tails, and the productions keep their numbers.
        """
        grammar, tails = self.grammar, self.grammar.tails
        kept = np.array([len(each.tails) + each.deleted * keeps_deleted for each in self.productions], np.int64)
        owner = owners(tails.start)
        is_kept = np.arange(len(owner)) - tails.start[owner] < kept[owner]
        if is_kept.all():
            return grammar
        # The other states may have no finite total, so a new start leads to the silent ones alone.
        silent, start = np.unique(tails.values[~is_kept]), len(grammar.states)
        totals = TreeGrammar(
            range(start + 1),
            start,
            np.append(grammar.heads, np.full(len(silent), start, np.int32)),
            concatenate([tails, Ragged(np.arange(len(silent) + 1), silent)]),
            np.append(grammar.log_weights, np.zeros(len(silent))),
            grammar.right,
        ).log_totals(best_only)
        added = np.bincount(owner[~is_kept], totals[tails.values[~is_kept]], len(kept))
        summed = replace(grammar, tails=tails.where(is_kept), log_weights=grammar.log_weights + added)
        return summed if keeps_deleted else summed.trimmed()


def explicit(start: LazyState, writes_trees: bool = True) -> ExplicitGrammar:
    """It has only the productions that some derivation has."""
    states, numbers = [start], {start: 0}
    rows, found = list[Production](), list[LazyProduction]()
    for head, state in enumerate(states):
        for production in state.productions:
            tails = production.tails + production.factor.silent
            states += (tail for tail in tails if tail not in numbers and numbers.setdefault(tail, len(numbers)))
            rows.append((head, [numbers[tail] for tail in tails], production.factor.log_weight))
        found += state.productions
    grammar = TreeGrammar(range(len(states)), 0, *columns_of(rows), lambda number: found[number].right, writes_trees)
    if len(useful := grammar.useful()) < len(found):
        grammar, found = grammar.take(useful), [found[number] for number in useful.tolist()]
    return ExplicitGrammar(replace(grammar, right=lambda number: found[number].right), found)
