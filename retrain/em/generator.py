"""The best outputs of a transducer for a tree (Huang & Chiang 2005, algorithm 2). Weights are natural logs."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property
from typing import NamedTuple, TypeAlias

import numpy as np

from retrain.base.errors import RetrainError
from retrain.data.tokens import CLOSE, OPEN, VARIABLE
from retrain.derivations.kbest import best_first
from retrain.em.transducers import Parser
from retrain.grammar.tiburon import TrainingPair
from retrain.grammar.transducer import Call, Token, TransducerGrammar, TransducerRule, order_states

_LONGEST_OUTPUT = 100_000
_MORE_CANDIDATES = (1, 10, 100, 1000)
_Item: TypeAlias = tuple[int, str]
"""A node, by its token's position, and a state."""


class Output(NamedTuple):
    log_weight: float
    symbols: tuple[str, ...]


class _Edge(NamedTuple):
    rule: TransducerRule
    tails: list[_Item]
    """One for each call."""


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


def _join(edge: _Edge, parts: Sequence[Output]) -> tuple[str, ...]:
    called = iter(parts)
    pieces = [next(called).symbols if isinstance(each, Call) else (each,) for each in edge.rule.right]
    if sum(map(len, pieces)) > _LONGEST_OUTPUT:
        raise RetrainError(f"an output has over {_LONGEST_OUTPUT:,} symbols; the rules copy too much")
    return tuple(symbol for piece in pieces for symbol in piece)


def _best_of(edges: Sequence[_Edge], best: Mapping[_Item, list[Output]], k: int, distinct: bool) -> list[Output]:
    """Return an item's k best outputs. A context keeps different outputs different, so k of each tail are enough."""

    def parts_of(number: int, ranks: tuple[int, ...]) -> list[Output]:
        return [best[tail][rank] for tail, rank in zip(edges[number].tails, ranks, strict=True)]

    def cost_of(number: int, ranks: tuple[int, ...]) -> float:
        if any(rank >= len(best[tail]) for tail, rank in zip(edges[number].tails, ranks, strict=True)):
            return math.inf
        return -(math.log(edges[number].rule.weight) + sum(part.log_weight for part in parts_of(number, ranks)))

    found: list[Output] = []
    seen = set()
    for cost, number, ranks in best_first((len(edge.tails) for edge in edges), cost_of):
        symbols = _join(edges[number], parts_of(number, ranks))
        if symbols not in seen or not distinct:
            found.append(Output(-cost, symbols))
            seen.add(symbols)
        if len(found) == k:
            break
    return found


class Generator:
    def __init__(self, transducer: TransducerGrammar) -> None:
        self._transducer = transducer
        self._tries = dict[str, _Trie]()
        self._rank = {state: rank for rank, state in enumerate(order_states(transducer))}
        for rule in transducer.rules:
            trie = self._tries.setdefault(rule.state, _Trie())
            for token in rule.left:
                trie = trie.children.get(token) or trie.children.setdefault(token, _Trie())
            if rule.weight > 0:
                trie.rules.append(rule)

    @cached_property
    def _parser(self) -> Parser:
        return Parser(self._transducer)

    def _matches(self, tree: Sequence[Token], ends: Sequence[int], item: _Item) -> Iterator[_Edge]:
        node, state = item
        pending = [(self._tries.get(state, _Trie()), node, list[int]())]
        while pending:
            trie, position, variables = pending.pop()
            if position == ends[node]:
                yield from (_Edge(r, [(variables[call.variable], call.state) for call in r.calls]) for r in trie.rules)
                continue
            if child := trie.children.get(tree[position]):
                pending.append((child, position + 1, variables))
            for label in dict.fromkeys((tree[position].text, "")) if tree[position].kind != CLOSE else ():
                if child := trie.children.get(Token(VARIABLE, label)):
                    pending.append((child, ends[position], [*variables, position]))

    def _forest(self, tree: Sequence[Token]) -> dict[_Item, list[_Edge]]:
        """Each item comes after its tails."""
        ends = _ends(tree)
        forest = dict[_Item, list[_Edge]]()
        pending = [(0, self._transducer.start)]
        while pending:
            if (item := pending.pop()) not in forest:
                forest[item] = list(self._matches(tree, ends, item))
                pending += (tail for edge in forest[item] for tail in edge.tails)
        return {item: forest[item] for item in sorted(forest, key=lambda item: (-item[0], self._rank[item[1]]))}

    def _best(self, forest: Mapping[_Item, list[_Edge]], k: int, distinct: bool) -> list[Output]:
        best: dict[_Item, list[Output]] = {}
        for item, edges in forest.items():
            best[item] = _best_of(edges, best, k, distinct)
        return best[0, self._transducer.start]

    def _log_total(self, forest: Mapping[_Item, list[_Edge]]) -> float:
        inside: dict[_Item, float] = {}
        for item, edges in forest.items():
            scores = [math.log(rule.weight) + sum(map(inside.__getitem__, tails)) for rule, tails in edges]
            inside[item] = np.logaddexp.reduce(scores)
        return inside[0, self._transducer.start]

    def derivations(self, tree: Sequence[Token], k: int) -> list[Output]:
        return self._best(self._forest(tree), k, distinct=False)

    def distinct_outputs(self, tree: Sequence[Token], k: int) -> tuple[list[Output], bool]:
        """Each weighs the sum of its derivations. Also return whether no other output can weigh more.

        That ranking is NP-hard. Candidates come by their best derivations, until the weight that is left is too small.
        """
        forest = self._forest(tree)
        log_total = cache(lambda: self._log_total(forest))
        for more in _MORE_CANDIDATES:
            candidates = self._best(forest, k + more, distinct=True)
            pairs = [TrainingPair(tuple(tree), candidate.symbols) for candidate in candidates]
            sums = self._parser.log_probabilities(self._parser.parse(pairs, 1)).tolist()
            summed = [
                Output(max(total, each.log_weight), each.symbols) for each, total in zip(candidates, sums, strict=True)
            ]
            summed.sort(key=lambda output: -output.log_weight)
            if len(summed) < k + more:
                return summed[:k], True
            shares = np.exp(np.array([output.log_weight for output in summed]) - log_total())
            if shares[k - 1] >= 1 - shares.sum():
                return summed[:k], True
        return summed[:k], False


def best_outputs(
    generator: Generator, tree: Sequence[Token], k: int, distinct: bool, name: str, force: bool
) -> list[Output]:
    if not distinct:
        return generator.derivations(tree, k)
    found, is_certain = generator.distinct_outputs(tree, k)
    if not (is_certain or force):
        cause = f"an output beyond the {k + _MORE_CANDIDATES[-1]:,} with the best derivations might weigh more"
        raise RetrainError(f"{name}: {cause}; leave out --distinct, or give --force to rank only those")
    return found
