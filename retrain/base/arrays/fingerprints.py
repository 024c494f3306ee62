"""64-bit fingerprints, which identify rules, phrases and sentence pairs."""

from typing import Any

import numpy as np

from retrain.base.arrays.packed_keys import pack
from retrain.base.arrays.ragged import Array, Ragged, row
from retrain.base.compiled.decorators import inline, kernel
from retrain.base.compiled.intrinsics import load_word

SEED = 0x243F6A8885A308D3


@inline
def mix(fingerprint: int, value: int) -> int:
    """Extend a fingerprint by one value. The result's 64 bits are evenly spread."""
    bits = (fingerprint ^ value) * -0x61C8864680B583EB
    bits = (bits ^ ((bits >> 32) & 0xFFFFFFFF)) * -0x40A7B892E31B1A47
    return bits ^ ((bits >> 29) & 0x7FFFFFFFF)


@inline
def mix_all(fingerprint: int, values: Array) -> int:
    for value in values:
        fingerprint = mix(fingerprint, value)
    return fingerprint


@inline
def mix_text(fingerprint: int, text: Array, start: int, end: int) -> int:
    """Extend it by text[start:end], which must have a word to spare."""
    for at in range(start, end, 8):
        word: Any = np.int64(load_word(text, at) >> np.uint64(8 * max(at + 8 - end, 0)))
        fingerprint = mix(fingerprint, word)
    return fingerprint


@inline
def pair_key(first: int, second: int) -> int:
    return mix(SEED, pack(first, second))


@kernel
def fingerprints(rows: Ragged) -> Array:
    keys = np.empty(len(rows.start) - 1, np.int64)
    for index in range(len(keys)):
        keys[index] = mix_all(SEED, row(rows, index))
    return keys
