"""One pair's derivation forest as a tree grammar, whose trees are derivations."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from retrain.base.arrays.ragged import Array, Ragged
from retrain.core.alignments import Weighted
from retrain.core.forests import HEAD, LEFT, NONE, PARTIAL, RIGHT, RULE, STATE
from retrain.core.grammar import Constituent, TreeGrammar
from retrain.core.trees import Hedge, Token, Tree


class DerivationForest(NamedTuple):
    grammar: TreeGrammar
    edges: Array
    """By production: its edge in the packed forests."""
    partial: set[int]
    """The states that hold only the first variables of a rule."""


def unpack(weighted: Weighted, tree: int, tokens: Sequence[Token], rule: Callable[[int], str]) -> DerivationForest:
    """Return the forest of one tree, which has these `tokens`. A node of a derivation is labelled by its `rule`."""
    forests, anchors, weights = weighted
    # Later edges come first, so that ties fall as they do in the packed forest.
    chosen = np.arange(*forests.edge_start[tree : tree + 2])[::-1]
    edges, items = forests.edges[chosen], anchors.items[slice(*forests.item_start[tree : tree + 2])]
    both = edges[:, [LEFT, RIGHT]].ravel()
    tails = Ragged(np.arange(0, len(both) + 1, 2), both).where(both != NONE)
    states = [Constituent(tokens[node].text, first, last) for node, _, first, last in items.tolist()]

    def right(production: int) -> Hedge:
        below, number = tuple(range(len(tails.at(production)))), edges[production, RULE]
        return below if number == NONE else (Tree(rule(number), below),)

    grammar = TreeGrammar(states or [Constituent("", 0, 0)], 0, edges[:, HEAD], tails, weights[chosen], right)
    return DerivationForest(grammar, chosen, set(np.flatnonzero(items[:, STATE] == PARTIAL).tolist()))
