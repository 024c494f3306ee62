"""Between trees and grammars: the grammar of a treebank, and the parse trees of a context-free grammar."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import count

from retrain.core.grammar import TreeGrammar, columns_of
from retrain.core.trees import Hedge, Token, Tree
from retrain.data.tokens import CLOSE, OPEN

EMPTY_STRING = "*e*"


def treebank_grammar(trees: Iterable[Sequence[Token]]) -> TreeGrammar:
    """Each label has a state, whose productions have their relative frequencies (Charniak 1996)."""
    counts = Counter[tuple[str | None, tuple[Token, ...]]]()
    for tree in trees:
        path: list[tuple[str | None, list[Token]]] = [(None, [])]
        for token in tree:
            if token.kind == CLOSE:
                label, children = path.pop()
                counts[label, tuple(children)] += 1
            else:
                path[-1][1].append(token)
                path += [(token.text, [])] * (token.kind == OPEN)
        counts[None, tuple(path[0][1])] += 1
    roots = [children for label, children in counts if label is None]
    start = roots[0][0].text if len(roots) == 1 and roots[0][0].kind == OPEN else None
    rules = [rule for rule in counts if rule[0] is not None or start is None]
    states = {label: number for number, label in enumerate(dict.fromkeys([start, *(label for label, _ in rules)]))}

    def right(production: int) -> Hedge:
        (label, children), numbers = rules[production], count()
        below = tuple(next(numbers) if kind == OPEN else text for kind, text in children)
        return below if label is None else (Tree(label, below),)

    rows = [
        (states[label], [states[text] for kind, text in children if kind == OPEN], math.log(counts[label, children]))
        for label, children in rules
    ]
    names = ["q" if label is None else f"q_{label}" for label in states]
    return TreeGrammar(names, 0, *columns_of(rows), right).normalised()


def name_of_state(grammar: TreeGrammar, state: int) -> str:
    return name if isinstance(name := grammar.states[state], str) else f"q{state}"


def parse_trees(grammar: TreeGrammar) -> TreeGrammar:
    """Return the grammar of a context-free grammar's derivations, as trees whose labels are its states."""
    grammar = grammar.expanded()

    def right(production: int) -> Hedge:
        return (Tree(name_of_state(grammar, grammar.heads[production]), grammar.right(production) or (EMPTY_STRING,)),)

    names = [f"q_{name_of_state(grammar, state)}" for state in range(len(grammar.states))]
    return replace(grammar, states=names, right=right, writes_trees=True)
