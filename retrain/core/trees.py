"""Trees as Python objects, and as flat sequences of tokens.

A leaf is a word, or in a rule a variable. A hedge is a sequence of trees, so one tree and a string of words are both
hedges. Sentences can be deep, so they travel as tokens. Only `substituted` recurses, and it is for rules.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple, TypeAlias

from retrain.data.tokens import CLOSE, OPEN, VARIABLE, WORD, kind_of, symbol_of, to_token
from retrain.data.vocabulary import Vocabulary


class Tree(NamedTuple):
    label: str
    children: "Hedge"


class Variable(NamedTuple):
    """On a left side: any subtree with this label, or with any label. Variables are numbered from the left, from 0."""

    label: str = ""


class Call(NamedTuple):
    """On a right side: translate the variable with this number in this state."""

    state: str
    variable: int


Term: TypeAlias = Tree | str | Variable | Call | int
"""In a grammar's production, a number stands for that one of its tails."""
Hedge: TypeAlias = tuple[Term, ...]


class Token(NamedTuple):
    """One step of a tree's bracketing: a WORD, an OPEN label, a VARIABLE's label or CLOSE."""

    kind: int
    text: str = ""


def tokens_of(hedge: Hedge) -> Iterator[Any]:
    """Yield the tokens of the bracketing. A call or a number stays as it is."""
    pending: list[Term | Token] = list(reversed(hedge))
    while pending:
        term = pending.pop()
        if isinstance(term, Tree):
            yield Token(OPEN, term.label)
            pending += [Token(CLOSE), *reversed(term.children)]
        elif isinstance(term, Variable):
            yield Token(VARIABLE, term.label)
        else:
            yield Token(WORD, term) if isinstance(term, str) else term


def hedge_of(tokens: Iterable[Token | Call | int]) -> Hedge:
    """The inverse of `tokens_of`."""
    path: list[tuple[str, list[Term]]] = [("", [])]
    for token in tokens:
        if not isinstance(token, Token):
            path[-1][1].append(token)
        elif token.kind == OPEN:
            path.append((token.text, []))
        elif token.kind == CLOSE:
            label, children = path.pop()
            path[-1][1].append(Tree(label, tuple(children)))
        else:
            path[-1][1].append(token.text if token.kind == WORD else Variable(token.text))
    return tuple(path[0][1])


def leaves_of(hedge: Hedge) -> Hedge:
    return hedge_of(each for each in tokens_of(hedge) if not isinstance(each, Token) or each.kind not in (OPEN, CLOSE))


def substituted(hedge: Hedge, leaf: Callable[[Any], Any]) -> Hedge:
    """Return it with leaf(x) in the place of each leaf x that is no word."""
    terms: list[Term] = []
    for term in hedge:
        if isinstance(term, Tree):
            terms.append(Tree(term.label, substituted(term.children, leaf)))
        else:
            terms.append(term if isinstance(term, str) else leaf(term))
    return tuple(terms)


def label_of(term: Any) -> str:
    """Of a tree, a variable or a word."""
    return term if isinstance(term, str) else term.label


def encode_tree(tokens: Iterable[Token], vocabulary: Vocabulary) -> list[int]:
    return [CLOSE if kind == CLOSE else to_token(vocabulary.numbers[text], kind) for kind, text in tokens]


def decode_tree(tokens: Iterable[int], symbols: Sequence[str]) -> tuple[Token, ...]:
    return tuple(Token(kind_of(token), symbols[symbol_of(token)]) for token in tokens)


def format_tree(tokens: Iterable[Token | Call], spell: Callable[[str], str] = str) -> str:
    """Tiburon's notation, with variables numbered from the left: S(x0:NP VP(x1:V it))."""
    pieces = []
    variables = 0
    previous = OPEN
    for token in tokens:
        if isinstance(token, Token):
            kind, text = token.kind, token.text and spell(token.text)
        else:
            kind, text = WORD, f"{spell(token.state)}.x{token.variable}"
        if previous != OPEN and kind != CLOSE:
            pieces.append(" ")
        pieces.append({WORD: text, OPEN: f"{text}(", VARIABLE: f"x{variables}:{text}", CLOSE: ")"}[kind])
        variables += kind == VARIABLE
        previous = kind
    return "".join(pieces)


def phrases(tokens: Iterable[int]) -> Iterator[tuple[int, int, int, list[Any]]]:
    """Yield each node of an encoded tree, children first: its label, its span of leaves, and the nodes under it."""
    leaves = 0
    path: list[tuple[int, int, list[Any]]] = [(0, 0, [])]
    for token in tokens:
        if token == CLOSE:
            label, first, children = path.pop()
            path[-1][2].append(phrase := (label, first, leaves, children))
            yield phrase
        elif kind_of(token) == OPEN:
            path.append((symbol_of(token), leaves, []))
        else:
            leaves += 1
