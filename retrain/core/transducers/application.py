"""Applying a transducer to a tree: the grammar of all its outputs, and the best of them."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import count, islice
from typing import TypeAlias

import numpy as np

from retrain.base.errors import RetrainError
from retrain.core.grammar import Production, TreeGrammar, columns_of
from retrain.core.kbest import Derived, best_first
from retrain.core.transducers.tiburon import TrainingPair
from retrain.core.transducers.training import Parser
from retrain.core.transducers.transducer import TransducerGrammar, TransducerRule, order_states
from retrain.core.trees import Call, Hedge, Token, hedge_of, tokens_of
from retrain.data.tokens import CLOSE, OPEN, VARIABLE

_MORE_CANDIDATES = (1, 10, 100, 1000)
_Item: TypeAlias = tuple[int, str]
"""A node, by its token's position, and a state."""


@dataclass
class _Trie:
    """Of left sides."""

    children: dict[Token, "_Trie"] = field(default_factory=dict)
    rules: list[TransducerRule] = field(default_factory=list)


def _ends(tree: Sequence[Token]) -> list[int]:
    """By position: where the next node starts."""
    ends = list(range(1, len(tree) + 1))
    opened = []
    for position, token in enumerate(tree):
        if token.kind == OPEN:
            opened.append(position)
        elif token.kind == CLOSE:
            ends[opened.pop()] = position + 1
    return ends


def _numbered(right: Hedge) -> Hedge:
    numbers = count()
    return hedge_of(next(numbers) if isinstance(each, Call) else each for each in tokens_of(right))


class Generator:
    def __init__(self, transducer: TransducerGrammar) -> None:
        self._transducer = transducer
        self._tries = dict[str, _Trie]()
        order_states(transducer)
        for rule in transducer.rules:
            trie = self._tries.setdefault(rule.state, _Trie())
            for token in rule.pattern:
                trie = trie.children.get(token) or trie.children.setdefault(token, _Trie())
            if rule.weight > 0:
                trie.rules.append(rule)

    @cached_property
    def _parser(self) -> Parser:
        return Parser(self._transducer)

    def _matches(
        self, tree: Sequence[Token], ends: Sequence[int], item: _Item
    ) -> Iterator[tuple[TransducerRule, list[int]]]:
        """Yield each rule that fits, with the node of each of its variables."""
        node, state = item
        pending = [(self._tries.get(state, _Trie()), node, list[int]())]
        while pending:
            trie, position, variables = pending.pop()
            if position == ends[node]:
                yield from ((rule, variables) for rule in trie.rules)
                continue
            if child := trie.children.get(tree[position]):
                pending.append((child, position + 1, variables))
            for label in dict.fromkeys((tree[position].text, "")) if tree[position].kind != CLOSE else ():
                if child := trie.children.get(Token(VARIABLE, label)):
                    pending.append((child, ends[position], [*variables, position]))

    def outputs(self, tree: Sequence[Token]) -> TreeGrammar:
        """Return a grammar with a state for each item that is reached, and a production for each rule that fits it."""
        ends, productions, rules = _ends(tree), list[Production](), list[TransducerRule]()
        items, numbers = [(0, self._transducer.start)], {(0, self._transducer.start): 0}
        for head, item in enumerate(items):
            for rule, variables in self._matches(tree, ends, item):
                tails = [(variables[call.variable], call.state) for call in rule.calls]
                items += [tail for tail in tails if tail not in numbers and numbers.setdefault(tail, len(numbers))]
                productions.append((head, [numbers[tail] for tail in tails], math.log(rule.weight)))
                rules.append(rule)
        return TreeGrammar(items, 0, *columns_of(productions), lambda number: _numbered(rules[number].right))

    def best(self, tree: Sequence[Token], k: int, distinct: bool, name: str, force: bool) -> list[Derived]:
        """A `distinct` output weighs the sum of its derivations.

        That ranking is NP-hard. Candidates come by their best derivations, until the weight that is left is too small.
        """
        grammar = self.outputs(tree)
        derived, summed = best_first(grammar, distinct), list[Derived]()
        if not distinct:
            return list(islice(derived, k))
        for more in _MORE_CANDIDATES:
            candidates = list(islice(derived, k + more - len(summed)))
            pairs = [TrainingPair(tuple(tree), each.output) for each in candidates]
            sums = self._parser.log_probabilities(self._parser.parse(pairs, 1)).tolist()
            summed += [
                each._replace(log_weight=max(total, each.log_weight))
                for each, total in zip(candidates, sums, strict=True)
            ]
            summed.sort(key=lambda each: -each.log_weight)
            shares = np.exp(np.array([each.log_weight for each in summed]) - grammar.log_total())
            if len(summed) < k + more or shares[k - 1] >= 1 - shares.sum():
                return summed[:k]
        if not force:
            cause = f"an output beyond the {len(summed):,} with the best derivations might weigh more"
            raise RetrainError(f"{name}: {cause}; leave out --distinct, or give --force to rank only those")
        return summed[:k]
