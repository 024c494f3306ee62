"""Tree-to-string (xRs) and tree-to-tree (xR) transducers with named states, and their compiled rows of tokens."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from retrain.base.arrays.ragged import ragged
from retrain.base.errors import RetrainError
from retrain.core.rules import MAX_STATES, MAX_VARIABLES, Rules, call_token, state_token
from retrain.core.trees import Call, Hedge, Term, Token, Variable, encode_tree, tokens_of
from retrain.data.tokens import VARIABLE, WORD, to_token
from retrain.data.vocabulary import Vocabulary


@dataclass(frozen=True)
class TransducerRule:
    state: str
    left: Term
    right: Hedge
    """One tree, or a string of words and calls."""
    weight: float = 1.0
    tie: int = 0
    """Rules with the same number above 0 are trained to one weight."""

    @cached_property
    def pattern(self) -> tuple[Token, ...]:
        """The tokens of the left side."""
        return tuple(tokens_of((self.left,)))

    @cached_property
    def calls(self) -> list[Call]:
        return [each for each in tokens_of(self.right) if isinstance(each, Call)]

    @property
    def variables(self) -> int:
        return sum(token.kind == VARIABLE for token in self.pattern)


@dataclass(frozen=True)
class TransducerGrammar:
    start: str
    rules: tuple[TransducerRule, ...]
    writes_trees: bool = False


def order_states(transducer: TransducerGrammar) -> list[str]:
    """The states, each after those that its state-changing rules call."""
    import networkx as nx

    graph = nx.DiGraph()
    graph.add_node(transducer.start)
    for rule in transducer.rules:
        graph.add_nodes_from([rule.state, *(call.state for call in rule.calls)])
        if isinstance(rule.left, Variable):
            graph.add_edges_from((call.state, rule.state) for call in rule.calls)
    if not nx.is_directed_acyclic_graph(graph):
        cycle = [state for state, _ in nx.find_cycle(graph)]
        path = " -> ".join(reversed([*cycle, cycle[0]]))
        raise RetrainError(f"state-changing rules form a cycle ({path}); remove one of them")
    return list(nx.topological_sort(graph))


def encode_output(token: Token, vocabulary: Vocabulary) -> int:
    """The chart parses strings, so to it the brackets of an output tree are words too."""
    return vocabulary.numbers[token.text if token.kind == WORD else f"\0{token.kind}{token.text}"]


def encode_rules(rules: Sequence[TransducerRule], states: Sequence[str], vocabulary: Vocabulary) -> Rules:
    """A rule's key is its position, so that duplicates stay separate."""
    if len(states) >= MAX_STATES or any(rule.variables > MAX_VARIABLES for rule in rules):
        raise RetrainError(f"a grammar may have {MAX_STATES - 1:,} states, and a rule {MAX_VARIABLES:,} variables")
    number = {state: position for position, state in enumerate(states)}

    def encode(each: Token | Call) -> int:
        if isinstance(each, Call):
            return call_token(number[each.state], each.variable)
        return to_token(encode_output(each, vocabulary), WORD)

    rows = [
        [*encode_tree(rule.pattern, vocabulary), state_token(number[rule.state]), *map(encode, tokens_of(rule.right))]
        for rule in rules
    ]
    return Rules(np.arange(len(rows)), ragged(rows), ragged([[]] * len(rows)))
