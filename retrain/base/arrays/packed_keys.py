"""Two numbers below 2^31 in one 64-bit key, which sorts by the first and then by the second."""

from typing import Any

import numpy as np

from retrain.base.compiled.decorators import accessor

_FIRST_UNIT = np.int64(1 << 32)


@accessor
def pack(first: Any, second: Any) -> Any:
    # Unlike a shift, this product widens an array of 32-bit numbers.
    return first * _FIRST_UNIT | second


@accessor
def first_of(key: Any) -> Any:
    return key >> 32


@accessor
def second_of(key: Any) -> Any:
    return key & 0xFFFFFFFF
