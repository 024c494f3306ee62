"""How alike two words are spelled, in any two scripts: Dice's coefficient of their letter pairs in Latin letters.

A word's pairs are bits of a small set, so comparing two words takes a few instructions.
"""

import re
import zlib
from collections.abc import Sequence

import numpy as np
from anyascii import anyascii

from retrain.base.arrays.ragged import Array
from retrain.base.compiled.decorators import inline
from retrain.base.compiled.intrinsics import count_bits
from retrain.data.vocabulary import Memo

_WORDS = 4
"""Of 64 bits, in a set."""
_ALIKE = str.maketrans("cqyjwz", "kkiivs", "h")
"""Letters that languages write for one another in the words that they share."""
_IDEOGRAPHS = re.compile("[\u3400-\u9fff]")
"""Their readings are short and match words by chance, which cost Chinese a point of AER."""


_DROPPED = re.compile(r"(?<=[a-z])(?<=(.))\1|[^a-z0-9]")
_BITS = Memo[str, int](lambda pair: 1 << zlib.crc32(pair.encode()) % (64 * _WORDS))


def _letter_pairs(word: str) -> int:
    latin = word if word.isascii() else anyascii(_IDEOGRAPHS.sub("", word))
    letters = latin and _DROPPED.sub("", latin.lower().replace("ph", "f").translate(_ALIKE))
    return sum(set(map(_BITS.__getitem__, map(str.__add__, f"^{letters}", letters)))) if len(letters) > 2 else 0


def bigram_sets(symbols: Sequence[str]) -> Array:
    """By symbol: its set of letter pairs, and then their number."""
    rows = bytearray()
    for pairs in map(_letter_pairs, symbols):
        rows += (pairs | pairs.bit_count() << 64 * _WORDS).to_bytes(8 * (_WORDS + 1), "little")
    return np.frombuffer(rows, "<i8").reshape(-1, _WORDS + 1)


@inline
def has_letter_pairs(letter_bigrams: Array, symbol: int) -> bool:
    return letter_bigrams[symbol, _WORDS] > 0


@inline
def similarity(letter_bigrams: Array, first: int, second: int) -> float:
    shared = 0
    for word in range(_WORDS):
        shared += count_bits(letter_bigrams[first, word] & letter_bigrams[second, word])
    return 2 * shared / max(letter_bigrams[first, _WORDS] + letter_bigrams[second, _WORDS], 1)
