"""Synchronous binarisation (Zhang et al. 2006), as a transform from transducers to transducers.

The input tree cannot gain nodes, so a virtual nonterminal is a new state at the rule's root. It has one
rule, of weight 1, which yields its part of the right side. Derivations map one to one and keep their weight.
"""

from itertools import count
from typing import NamedTuple

from retrain.base.errors import RetrainError
from retrain.core.transducers.transducer import TransducerGrammar, TransducerRule
from retrain.core.trees import Call, Hedge, Token, Variable


class _Block(NamedTuple):
    """A stretch right[start:end] that calls the variables ranked low to high, and how it splits."""

    start: int
    end: int
    low: int
    high: int
    halves: "tuple[_Block, _Block] | None" = None


def _join(first: _Block, second: _Block) -> _Block:
    low = min(first.low, second.low)
    high = max(first.high, second.high)
    return _Block(first.start, second.end, low, high, (first, second))


def _bracket(right: Hedge) -> _Block:
    """Shift each call, and reduce while the top two blocks are neighbours in the tree too.

    What is left of a permutation that cannot be binarised is joined from left to right, as in May & Knight.
    """
    calls = [(symbol.variable, position) for position, symbol in enumerate(right) if isinstance(symbol, Call)]
    rank = {call: number for number, call in enumerate(sorted(calls))}
    stack: list[_Block] = []
    for call in calls:
        block = _Block(call[1], call[1] + 1, rank[call], rank[call])
        while stack and (stack[-1].high + 1 == block.low or block.high + 1 == stack[-1].low):
            block = _join(stack.pop(), block)
        stack.append(block)
    whole = stack[0]
    for block in stack[1:]:
        whole = _join(whole, block)
    return whole._replace(start=0, end=len(right))


def binarize(transducer: TransducerGrammar) -> TransducerGrammar:
    """An equivalent transducer in which no right side has more than two calls."""
    if transducer.writes_trees:
        raise RetrainError("this transducer writes trees, and only strings can be put together in other brackets")
    names = (name for name in map("v{}".format, count(1)) if name not in transducer.by_state)
    virtual: dict[tuple[tuple[Token, ...], Hedge], str] = {}
    rules = []
    for rule in transducer.rules:
        pending = [(rule.state, _bracket(rule.right), rule.log_weight)] if len(rule.calls) > 2 else []
        if not pending:
            rules.append(rule)
        while pending:
            state, block, log_weight = pending.pop()
            right = rule.right[block.start : block.end]
            if block.halves is None or all(half.halves is None for half in block.halves):
                rules.append(TransducerRule(state, rule.left, right, log_weight))
                continue
            for half in reversed(block.halves):
                part = (rule.pattern, rule.right[half.start : half.end])
                if part not in virtual:
                    virtual[part] = next(names)
                    pending.append((virtual[part], half, 0.0))
                right = (*right[: half.start - block.start], Call(virtual[part], 0), *right[half.end - block.start :])
            rules.append(
                TransducerRule(
                    state, Variable(rule.pattern[0].text), right, log_weight, rule.tie * (state == rule.state)
                )
            )
    return TransducerGrammar(transducer.start, tuple(rules))
