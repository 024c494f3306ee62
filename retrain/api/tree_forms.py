"""The forms in which our own tables and models have a parser's tree: under another root, binarised, in lower case."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from retrain.base.arrays.ragged import concatenate, ragged
from retrain.core.grammar import TreeGrammar
from retrain.core.transducers.transducer import TransducerGrammar
from retrain.core.trees import Token, Tree, decode_tree, encode_tree, hedge_of, tokens_of
from retrain.data.tokens import CLOSE, OPEN, WORD
from retrain.data.trees import binarize_trees, primed
from retrain.data.vocabulary import RESERVED, TOP, TRACE, WRAPPERS, Vocabulary

Tokens = tuple[Token, ...]
_TRACE = Token(OPEN, RESERVED[TRACE])


def depths(tokens: Iterable[Token]) -> list[int]:
    """Return how many nodes are open after each token."""
    return list(accumulate((kind == OPEN) - (kind == CLOSE) for kind, _ in tokens))


def _is_one_node(tokens: Tokens) -> bool:
    return depths(tokens).count(0) == 1


def without_traces(tree: Tokens) -> Tokens:
    kept: list[Token] = []
    for token in tree if _TRACE in tree else ():
        if token.kind == CLOSE and kept[-1].kind == OPEN:
            kept.pop()
        elif token.kind != WORD or kept[-1] != _TRACE:
            kept.append(token)
    return tuple(kept) or tree


def under(tree: Tokens, wrapper: str | None = None) -> Tokens:
    """Return it under this root, in the place of its wrappers. None keeps its own, and "" leaves none if it can."""
    own = ""
    while len(tree) > 3 and tree[0].text in WRAPPERS and _is_one_node(tree):
        own, tree = own or tree[0].text, tree[1:-1]
    root = (own if wrapper is None else wrapper) or ("" if _is_one_node(tree) else RESERVED[TOP])
    return (Token(OPEN, root), *tree, Token(CLOSE)) if root else tree


def binarized(trees: Sequence[Iterable[Any]], direction: str) -> list[list[Any]]:
    """The tails of a production may stand among the tokens."""
    vocabulary = Vocabulary()
    hidden = ([each if isinstance(each, Token) else Token(WORD, f"\0{each}") for each in tree] for tree in trees)
    encoded = ragged([encode_tree(tree, vocabulary) for tree in hidden])
    binary = binarize_trees(encoded, direction, vocabulary.table(primed))
    decoded = (decode_tree(binary.at(row).tolist(), vocabulary.symbols) for row in range(binary.rows))
    return [[int(each.text[1:]) if each.text[:1] == "\0" else each for each in tree] for tree in decoded]


def primed_labels(symbols: frozenset[str]) -> frozenset[str]:
    return symbols.intersection(map(primed, filter(None, symbols)))


def _direction(transducer: TransducerGrammar, labels: frozenset[str]) -> str:
    """Return the one way in which its trees were binarised, or "none"."""
    if not labels or any(rank > 2 for _, rank in transducer.alphabet):
        return "none"
    found = {
        "left" if before.kind == OPEN else "right"
        for rule in transducer.rules
        for before, token in pairwise(rule.pattern)
        if token.kind != WORD and token.text in labels
    }
    return found.pop() if len(found) == 1 else "none"


def suited_to(grammar: TreeGrammar, transducer: TransducerGrammar, fold: Callable[[str], str] | None) -> TreeGrammar:
    """Return a language model whose trees have the form of a table's or a model's. Only a model has a `fold`."""
    labels = primed_labels(transducer.symbols)
    direction = _direction(transducer, labels if labels and labels.isdisjoint(grammar.symbols) else frozenset())
    if direction == "none" and not fold:
        return grammar
    rows = [list(tokens_of(grammar.right(production))) for production in range(len(grammar.heads))]
    if fold:
        renamed = dict.fromkeys((Token(OPEN, each) for each in WRAPPERS), Token(OPEN, RESERVED[TOP]))
        words = {token for row in rows for token in row if isinstance(token, Token) and token.kind == WORD}
        renamed |= {token: Token(WORD, fold(token.text)) for token in words}
        rows = [[renamed.get(token, token) for token in row] for row in rows]
    rights = list(map(hedge_of, binarized(rows, direction)))
    if not fold or grammar.symbols.intersection(WRAPPERS[1:]):
        return replace(grammar, right=rights.__getitem__)
    rights.append((Tree(RESERVED[TOP], (0,)),))
    return TreeGrammar(
        [*grammar.states, RESERVED[TOP]],
        len(grammar.states),
        np.append(grammar.heads, np.int32(len(grammar.states))),
        concatenate([grammar.tails, ragged([[grammar.start]])]),
        np.append(grammar.log_weights, 0.0),
        rights.__getitem__,
        ties=None if grammar.ties is None else np.append(grammar.ties, 0),
    )
