"""The integer tokens that trees and rules are written in. A token is a symbol and a kind.

A tree is its bracketing: (NP (DT the)) is OPEN NP, OPEN DT, WORD the, CLOSE, CLOSE. A node is known by the
position of its OPEN token. A closing bracket has the symbol 0, so it equals CLOSE itself.
"""

from typing import Any

from retrain.base.compiled.decorators import accessor

WORD, OPEN, VARIABLE, CLOSE = range(4)


@accessor
def to_token(symbol: Any, kind: Any) -> Any:
    return symbol << 2 | kind


@accessor
def symbol_of(token: Any) -> Any:
    return token >> 2


@accessor
def kind_of(token: Any) -> Any:
    return token & 3


@accessor
def is_word(token: Any) -> Any:
    return token & 3 == WORD


@accessor
def is_open(token: Any) -> Any:
    return token & 3 == OPEN


@accessor
def is_variable(token: Any) -> Any:
    return token & 3 == VARIABLE
