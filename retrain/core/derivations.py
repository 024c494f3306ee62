"""One pair's derivation forest as a tree grammar, whose trees are derivations."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from retrain.base.arrays.ragged import Array, Ragged
from retrain.core.alignments import Weighted
from retrain.core.forests import HEAD, LEFT, NONE, RIGHT, RULE
from retrain.core.grammar import Constituent, TreeGrammar
from retrain.core.trees import Hedge, Token, Tree
from retrain.data.matrix import Matrices
from retrain.data.tokens import CLOSE, OPEN, VARIABLE


class DerivationForest(NamedTuple):
    grammar: TreeGrammar
    """Its states are the items. A node of a derivation is labelled with the number of its production."""
    edges: Array
    """By production: its edge in the packed forests."""
    rules: Array
    """By production: the RULE of that edge."""
    links: Matrices
    """By production."""
    items: Array


class Use(NamedTuple):
    """Of a rule in a derivation."""

    productions: list[int]
    """The one with the rule, and then those of its partial items."""
    below: "list[Use]"


def unpack(weighted: Weighted, tree: int, tokens: Sequence[Token]) -> DerivationForest:
    """Return the forest of one tree, which has these `tokens`."""
    forests, anchors, weights = weighted
    # Later edges come first, so that ties fall as they do in the packed forest.
    chosen = np.arange(*forests.edge_start[tree : tree + 2])[::-1]
    edges, items = forests.edges[chosen], anchors.items[slice(*forests.item_start[tree : tree + 2])].copy()
    both = edges[:, [LEFT, RIGHT]].ravel()
    tails = Ragged(np.arange(0, len(both) + 1, 2), both).where(both != NONE)
    states = [Constituent(tokens[node].text, first, last) for node, _, first, last in items.tolist()]

    def right(production: int) -> Hedge:
        return (Tree(str(production), tuple(range(len(tails.at(production))))),)

    grammar = TreeGrammar(states or [Constituent("", 0, 0)], 0, edges[:, HEAD], tails, weights[chosen], right)
    return DerivationForest(grammar, chosen, edges[:, RULE], anchors.links.take(chosen), items)


def uses_in(derivation: Iterable[Token], rules: Array) -> Use:
    """Return the top one, from the tokens of an output of the forest's grammar."""
    path = [Use([], [])]
    for kind, text in derivation:
        if kind == CLOSE:
            path.pop()
            continue
        if rules[int(text)] != NONE:
            path[-1].below.append(Use([], []))
        path.append(path[-1] if rules[int(text)] == NONE else path[-1].below[-1])
        path[-1].productions.append(int(text))
    return path[0].below[0]


class TreeNode(NamedTuple):
    position: tuple[int, ...]
    """The number of each child on the way down to it."""
    end: int
    """The place of the token after it."""


def nodes_of(tree: Sequence[Token]) -> dict[int, TreeNode]:
    """By the place of its first token."""
    nodes, path = dict[int, TreeNode](), list[list[int]]()
    for place, (kind, _) in enumerate(tree):
        if kind == CLOSE:
            first = path.pop()[0]
            nodes[first] = nodes[first]._replace(end=place + 1)
            continue
        nodes[place] = TreeNode((*nodes[path[-1][0]].position, path[-1][1]) if path else (), place + 1)
        if path:
            path[-1][1] += 1
        path += [[place, 0]] * (kind == OPEN)
    return nodes


def variable_nodes(fragment: Sequence[Token], place: int, nodes: dict[int, TreeNode]) -> list[int]:
    """Return where the variables of a fragment stand, if its root is at this place."""
    found = []
    for kind, _ in fragment:
        found += [place] * (kind == VARIABLE)
        place = nodes[place].end if kind == VARIABLE else place + 1
    return found
