"""Context-free grammars to and from those of NLTK."""

import math
from itertools import count
from typing import TYPE_CHECKING

import numpy as np

from retrain.base.errors import RetrainError
from retrain.core.grammar import TreeGrammar, columns_of
from retrain.core.trees import Hedge, leaves_of

if TYPE_CHECKING:
    import nltk


def from_nltk(grammar: "nltk.CFG") -> TreeGrammar:
    import nltk

    if not isinstance(grammar, nltk.CFG) or not isinstance(grammar.start().symbol(), str):
        raise RetrainError(f"expected an nltk.CFG or an nltk.PCFG but found {type(grammar).__name__}")
    states, rows, rights = {grammar.start(): 0}, [], list[Hedge]()
    for production in grammar.productions():
        named = [production.lhs(), *(each for each in production.rhs() if isinstance(each, nltk.Nonterminal))]
        head, *tails = (states.setdefault(each, len(states)) for each in named)
        probability, places = production.prob() if isinstance(grammar, nltk.PCFG) else 1, count()
        rows.append((head, tails, math.log(probability) if probability else -math.inf))
        rights.append(
            tuple(next(places) if isinstance(each, nltk.Nonterminal) else str(each) for each in production.rhs())
        )
    return TreeGrammar([str(each.symbol()) for each in states], 0, *columns_of(rows), rights.__getitem__, False)


def to_nltk(grammar: TreeGrammar, names: list[str]) -> "nltk.CFG":
    """If each state of a tree grammar has a label of its own, as in a treebank's, that label names it."""
    import nltk

    if not len(grammar.heads):
        raise RetrainError("the grammar has no rules, and one of NLTK needs some")
    labels = {grammar.root_labels[head] for head in set(grammar.heads.tolist())} if grammar.writes_trees else set()
    states = list(
        map(nltk.Nonterminal, grammar.root_labels if len(labels - {None}) == len(set(grammar.heads)) else names)
    )
    sides = [
        (
            states[head],
            [
                states[grammar.tails.at(n)[each]] if isinstance(each, int) else each
                for each in leaves_of(grammar.right(n))
            ],
        )
        for n, head in enumerate(grammar.heads.tolist())
    ]
    weights = np.exp(grammar.log_weights)
    if (
        np.abs(np.bincount(grammar.heads, weights)[grammar.heads] - 1).max() < nltk.PCFG.EPSILON
        and (weights != 1).any()
    ):
        rules = [nltk.ProbabilisticProduction(*each, prob=p) for each, p in zip(sides, weights.tolist(), strict=True)]
        return nltk.PCFG(states[grammar.start], rules)
    if (weights != 1).any():
        raise RetrainError(
            "NLTK needs the probabilities of each state's rules to sum to 1; normalize the grammar first"
        )
    return nltk.CFG(states[grammar.start], [nltk.Production(*each) for each in sides])
