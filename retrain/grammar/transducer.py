"""Tree transducers with named states, and their translation to rows of tokens.

An output tree is held as the string of its brackets: A(b c) is "A(", "b", "c", ")". Equal strings are equal trees,
so whatever works for tree-to-string transducers (xRs) works for tree-to-tree ones (xR).
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from retrain.base.arrays.ragged import ragged
from retrain.base.errors import RetrainError
from retrain.data.tokens import CLOSE, OPEN, VARIABLE, WORD, kind_of, symbol_of, to_token
from retrain.data.vocabulary import Vocabulary
from retrain.grammar.rules import MAX_STATES, MAX_VARIABLES, Rules, call_token, state_token


class Token(NamedTuple):
    """One step of a tree's bracketing: a WORD, an OPEN label, a VARIABLE's label ("" for any) or CLOSE."""

    kind: int
    text: str = ""


class Call(NamedTuple):
    """On a right side: translate the fragment's n-th variable, from 0, in this state."""

    state: str
    variable: int


@dataclass(frozen=True)
class TransducerRule:
    state: str
    left: tuple[Token, ...]
    right: tuple[str | Call, ...]
    weight: float = 1.0
    tie: int = 0
    """Rules with the same number above 0 are trained to one weight."""

    @property
    def calls(self) -> list[Call]:
        return [symbol for symbol in self.right if isinstance(symbol, Call)]

    @property
    def variables(self) -> int:
        return sum(token.kind == VARIABLE for token in self.left)


@dataclass(frozen=True)
class TransducerGrammar:
    start: str
    rules: tuple[TransducerRule, ...]
    writes_trees: bool = False


def bracket_symbols(tree: Iterable[Token]) -> tuple[str, ...]:
    return tuple({OPEN: f"{text}(", WORD: text, CLOSE: ")"}[kind] for kind, text in tree)


def bracket_tokens(symbols: Iterable[str]) -> list[Token]:
    """The inverse of `bracket_symbols`."""
    return [Token(CLOSE) if s == ")" else Token(OPEN, s[:-1]) if s.endswith("(") else Token(WORD, s) for s in symbols]


def encode_tree(tokens: Iterable[Token], vocabulary: Vocabulary) -> list[int]:
    return [CLOSE if kind == CLOSE else to_token(vocabulary.numbers[text], kind) for kind, text in tokens]


def order_states(transducer: TransducerGrammar) -> list[str]:
    """The states, each after those that its state-changing rules call."""
    import networkx as nx

    graph = nx.DiGraph()
    graph.add_node(transducer.start)
    for rule in transducer.rules:
        graph.add_nodes_from([rule.state, *(call.state for call in rule.calls)])
        if rule.left[0].kind == VARIABLE:
            graph.add_edges_from((call.state, rule.state) for call in rule.calls)
    if not nx.is_directed_acyclic_graph(graph):
        cycle = [state for state, _ in nx.find_cycle(graph)]
        path = " -> ".join(reversed([*cycle, cycle[0]]))
        raise RetrainError(f"state-changing rules form a cycle ({path}); remove one of them")
    return list(nx.topological_sort(graph))


def encode_rules(rules: Sequence[TransducerRule], states: Sequence[str], vocabulary: Vocabulary) -> Rules:
    """A rule's key is its position, so that duplicates stay separate."""
    if len(states) >= MAX_STATES or any(rule.variables > MAX_VARIABLES for rule in rules):
        raise RetrainError(f"a grammar may have {MAX_STATES - 1:,} states, and a rule {MAX_VARIABLES:,} variables")
    number = {state: position for position, state in enumerate(states)}

    def encode(symbol: str | Call) -> int:
        if isinstance(symbol, Call):
            return call_token(number[symbol.state], symbol.variable)
        return to_token(vocabulary.numbers[symbol], WORD)

    rows = [
        [*encode_tree(rule.left, vocabulary), state_token(number[rule.state]), *map(encode, rule.right)]
        for rule in rules
    ]
    return Rules(np.arange(len(rows)), ragged(rows), ragged([[]] * len(rows)))


def format_tree(tokens: Iterable[Token]) -> str:
    """Tiburon's notation, with variables numbered from the left: S(x0:NP VP(x1:V it))."""
    pieces = []
    variables = 0
    previous = OPEN
    for kind, text in tokens:
        if previous != OPEN and kind != CLOSE:
            pieces.append(" ")
        pieces.append({WORD: text, OPEN: f"{text}(", VARIABLE: f"x{variables}:{text}", CLOSE: ")"}[kind])
        variables += kind == VARIABLE
        previous = kind
    return "".join(pieces)


def decode_tree(tokens: Iterable[int], symbols: Sequence[str]) -> tuple[Token, ...]:
    return tuple(Token(kind_of(token), symbols[symbol_of(token)]) for token in tokens)
