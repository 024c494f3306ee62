"""The notation of rules, such as NPB(x0:NNP POS('s)) -> x0, written for a whole grammar at once."""

import re
from collections.abc import Sequence

import numpy as np

from retrain.base.arrays.ragged import Array, Ragged, ragged_text, row
from retrain.base.compiled.decorators import inline, kernel
from retrain.core.rules import MAX_VARIABLES, ONLY_STATE
from retrain.data.tokens import CLOSE, OPEN, VARIABLE, WORD, is_variable, is_word, kind_of, symbol_of

_AMBIGUOUS = re.compile(r'x[0-9]+(:.*)?|->|.*[()].*|".*"', re.DOTALL)
_NOTHING, _BLANK, _NEWLINE, _FIRST_VARIABLE = range(4)


def quoted(word: str) -> str:
    """A word as it stands in a rule: in quotes if it could be read as anything else."""
    return f'"{word}"' if _AMBIGUOUS.fullmatch(word) else word


def format_rules(tokens: Ragged, symbols: Sequence[str]) -> list[str]:
    """What `str(Rule)` gives for each. Every distinct token is spelled once."""
    present = np.zeros(tokens.values.max(initial=0) + 1, bool)
    present[tokens.values] = True
    texts = ["", " ", "\n", *(f"x{number}" for number in range(MAX_VARIABLES))]
    index = np.cumsum(present) + len(texts) - 1
    for token in np.flatnonzero(present).tolist():
        symbol = symbol_of(token)
        kind = kind_of(token)
        # On a right side, a variable's symbol is its number.
        text = symbols[symbol] if symbol < len(symbols) else ""
        texts.append(
            quoted(text)
            if kind == WORD
            else {OPEN: f"{text}(", VARIABLE: f":{text}", CLOSE: "->" if symbol else ")"}[kind]
        )
    return _join(tokens, index, ragged_text(texts)).tobytes().decode().split("\n")[:-1]


@inline
def _append(text: Array, size: int, texts: Ragged, piece: int) -> int:
    """Into an empty `text`, only count."""
    for offset in range(texts.start[piece + 1] - texts.start[piece] if len(text) else 0):
        text[size + offset] = texts.values[texts.start[piece] + offset]
    return size + texts.start[piece + 1] - texts.start[piece]


@kernel
def _join(rules: Ragged, index: Array, texts: Ragged) -> Array:
    """The first pass measures the text, and the second writes it."""
    size = 0
    for _ in range(2):
        text = np.empty(size, np.uint8)
        size = 0
        for rule in range(len(rules.start) - 1):
            previous, variables, is_left = OPEN, 0, True
            for token in row(rules, rule):
                size = _append(text, size, texts, _BLANK if previous != OPEN and token != CLOSE else _NOTHING)
                if is_variable(token):
                    size = _append(text, size, texts, _FIRST_VARIABLE + (variables if is_left else symbol_of(token)))
                    variables += 1
                size = _append(text, size, texts, index[token] if is_left or is_word(token) else _NOTHING)
                previous = kind_of(token)
                is_left = is_left and token != ONLY_STATE
            size = _append(text, size, texts, _NEWLINE)
    return text
