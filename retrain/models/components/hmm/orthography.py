"""How alike two words are spelled, in any two scripts: Dice's coefficient of their letter pairs in Latin letters.

A word's pairs are bits of a small set, so comparing two words takes a few instructions.
"""

import re
import zlib
from collections.abc import Sequence
from itertools import repeat

import numpy as np
from anyascii import anyascii

from retrain.base.arrays.ragged import Array
from retrain.base.compiled.decorators import filler, inline
from retrain.base.compiled.intrinsics import count_bits
from retrain.data.vocabulary import Memo

_WORDS = 4
"""Of 64 bits, in a set."""
_ALIKE = str.maketrans("cqyjwz", "kkiivs", "h")
"""Letters that languages write for one another in the words that they share."""
_IDEOGRAPHS = re.compile("[\u3400-\u9fff]")
"""Their readings are short and match words by chance, which cost Chinese a point of AER."""
_DROPPED = re.compile(r"(?<=[a-z])(?<=(.))\1|[^a-z0-9\n]")
_LATIN = Memo[int, str](lambda code: anyascii(_IDEOGRAPHS.sub("", chr(code))).lower().replace("\n", " "))
_START, _END = b"^\n"
_BITS = np.array(
    [[zlib.crc32(bytes([first, second])) % (64 * _WORDS) for second in range(128)] for first in range(128)]
)


def bigram_sets(symbols: Sequence[str]) -> Array:
    """By symbol: its set of letter pairs, and then their number. A word of under three letters has none."""
    latin = "\n".join([*map(str.translate, symbols, repeat(_LATIN)), ""])
    letters = _DROPPED.sub("", latin.replace("ph", "f").translate(_ALIKE))
    sets = np.zeros((len(symbols), _WORDS + 1), np.int64)
    _fill_sets(np.frombuffer(letters.encode(), np.uint8), _BITS, sets)
    return sets


@filler
def _fill_sets(letters: Array, bits: Array, sets: Array) -> None:
    first = symbol = 0
    for end in range(len(letters)):
        if letters[end] == _END:
            for at in range(first, end if end - first > 2 else first):
                bit = bits[letters[at - 1] if at > first else _START, letters[at]]
                sets[symbol, _WORDS] += 1 - (sets[symbol, bit >> 6] >> (bit & 63) & 1)
                sets[symbol, bit >> 6] |= 1 << (bit & 63)
            first, symbol = end + 1, symbol + 1


@inline
def has_letter_pairs(letter_bigrams: Array, symbol: int) -> bool:
    return letter_bigrams[symbol, _WORDS] > 0


@inline
def similarity(letter_bigrams: Array, first: int, second: int) -> float:
    shared = 0
    for word in range(_WORDS):
        shared += count_bits(letter_bigrams[first, word] & letter_bigrams[second, word])
    return 2 * shared / max(letter_bigrams[first, _WORDS] + letter_bigrams[second, _WORDS], 1)
