"""The notation of rules, such as NPB(x0:NNP POS('s)) -> x0, written for a whole grammar at once."""

import re
from collections.abc import Sequence

import numpy as np

from retrain.base.arrays.key_order import number_distinct
from retrain.base.arrays.packed_keys import first_of, pack, second_of
from retrain.base.arrays.ragged import Array, Ragged, owners, starts
from retrain.core.rules import ONLY_STATE
from retrain.data.tokens import CLOSE, OPEN, VARIABLE, WORD, is_open, is_variable, kind_of, symbol_of

_AMBIGUOUS = re.compile(r'x[0-9]+(:.*)?|->|.*[()].*|".*"', re.DOTALL)


def quoted(word: str) -> str:
    """A word as it stands in a rule: in quotes if it could be read as anything else."""
    return f'"{word}"' if _AMBIGUOUS.fullmatch(word) else word


def in_fragment(tokens: Ragged) -> Array:
    return starts(tokens.values == ONLY_STATE)[:-1] == owners(tokens.start)


def format_rules(tokens: Ragged, symbols: Sequence[str]) -> list[str]:
    """What `str(Rule)` gives for each. Every distinct token is spelled once."""
    values, rule = tokens.values, owners(tokens.start)
    is_left, is_slot = in_fragment(tokens), is_variable(values)
    slots_before = starts(is_slot)
    number = np.where(is_left, slots_before[:-1] - slots_before[tokens.start[rule]], symbol_of(values)) * is_slot
    gap = ((values != CLOSE) & ~np.roll(is_open(values), 1)).astype(np.int64)
    gap[tokens.start[:-1]] = 2
    # On a right side, a variable has no label.
    shown = np.where(is_slot & ~is_left, VARIABLE, values)
    keys, index = number_distinct(pack(shown, 3 * number + gap))

    def spelled(token: int, rest: int) -> str:
        kind, text = kind_of(token), symbols[symbol_of(token)]
        variable = f"x{rest // 3}{':' * bool(text)}{text}"
        texts = {WORD: quoted(text), OPEN: f"{text}(", VARIABLE: variable, CLOSE: ")" if token == CLOSE else "->"}
        return ("", " ", "\n")[rest % 3] + texts[kind]

    pieces = np.array(list(map(spelled, first_of(keys).tolist(), second_of(keys).tolist())), object)
    return "".join(pieces[index].tolist()).split("\n")[1:]
