"""Drawing derivations, each in proportion to its weight."""

from collections.abc import Iterator
from functools import cache
from random import Random
from typing import Any

import numpy as np

from retrain.base import limits
from retrain.base.arrays.ragged import owners
from retrain.core.grammar import TreeGrammar
from retrain.core.kbest import too_long
from retrain.core.trees import Token, tokens_of


def samples(grammar: TreeGrammar, seed: int | str) -> Iterator[tuple[float, tuple[Token, ...]]]:
    """Yield the log weight and the output of each, without end. A grammar without a derivation yields nothing."""
    random, inside, tails = Random(seed), grammar.log_totals(), grammar.tails
    scores = grammar.log_weights + np.bincount(owners(tails.start), inside[tails.values], tails.rows)

    @cache
    def choices(state: int) -> tuple[list[int], list[float]]:
        own = grammar.by_head.at(state)
        return own.tolist(), np.cumsum(np.exp(scores[own] - inside[state])).tolist()

    def draw(state: int) -> int:
        own, sums = choices(state)
        return random.choices(own, cum_weights=sums)[0]

    while inside[grammar.start] > -np.inf:
        log_weight, output = 0.0, list[Token]()
        pending: list[Any] = [grammar.start]
        while pending:
            if isinstance(each := pending.pop(), Token):
                output.append(each)
                continue
            below = tails.at(production := draw(each)).tolist()
            while grammar.partial is not None and below and grammar.partial[below[0]]:
                below[:1] = tails.at(draw(below[0])).tolist()
            log_weight += grammar.log_weights[production]
            pending += reversed([below[n] if isinstance(n, int) else n for n in tokens_of(grammar.right(production))])
            if len(output) + len(pending) > limits.OUTPUT_SYMBOLS:
                raise too_long()
        yield float(log_weight), tuple(output)
