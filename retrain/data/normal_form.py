"""Telling when two spellings are one word. Models compare words by this, and outputs keep the user's spelling."""

import re
import unicodedata
from collections.abc import Mapping, Sequence

_INVISIBLE = re.compile("[\u00ad\u061c\u0640\u200b-\u200f\u202a-\u202e\u2060-\u2069\ufe00-\ufe0f\ufeff]")
"""Soft hyphens, direction marks, joiners, variation selectors and the Arabic stroke that only stretches a word."""
_ACCENTS = re.compile(
    "[\u0591-\u05af\u05bd\u05c4\u05c5"  # Hebrew cantillation
    "\u0610-\u061a\u06d6-\u06dc\u06df-\u06e4\u06e7\u06e8\u06ea-\u06ed\u08ca-\u08e1"  # Qur'anic recitation
    "\u0740-\u074a\u0f35\u0f37\u135d-\u135f"  # Syriac accents, Tibetan emphasis and Ethiopic length
    "\u0951-\u0954\u1cd0-\u1cd2\u1cd4-\u1ce8\u1ced\u1cf4\u1cf8\u1cf9\ua8e0-\ua8f1"  # Vedic tones
    "\u034f\u180b-\u180f\U000e0100-\U000e01ef]"  # further joiners and variation selectors
    "|(?<=[аеёиоуыэюяіїєъАЕЁИОУЫЭЮЯІЇЄЪ])\u0301"  # stress in Cyrillic
)
"""Marks that say how to chant or stress a word, which the same word has in one place and lacks in another.

Vowel points and the accents of Latin and Greek stay, since they tell words apart.
"""


def without_accents(word: str) -> str:
    return word if word.isascii() else _ACCENTS.sub("", word) or word


def canonical(word: str) -> str:
    """Return a word in composed characters (NFC) and without invisible ones. Its case is kept."""
    return word if word.isascii() else unicodedata.normalize("NFC", _INVISIBLE.sub("", word) or word)


def _lower_case(word: str) -> str:
    # Python would write the Turkish capital with a dot as i and a second dot.
    return word.lower() if word.isascii() else canonical(word).replace("İ", "i").lower()


def word_key(word: str) -> str:
    """Return what all the spellings of a word share, whatever their case, width or composition.

    The dotless ı counts as i, because the capital I stands for either, according to the language.
    """
    if word.isascii():
        return word.lower()
    compatible = _lower_case(unicodedata.normalize("NFKC", word)).casefold()
    return unicodedata.normalize("NFC", compatible).replace("ı", "i").replace(" ", "\u00a0")


class Folding:
    """Maps each word to one lower-case spelling of it: that of the first known symbol with its key.

    A word that no known symbol matches becomes its key, so its form does not depend on the other new words. Most
    spellings are their keys too, so only the `exceptions` are kept, by key.
    """

    def __init__(self, exceptions: Mapping[str, str], drops_accents: bool) -> None:
        """Older models tell words apart by their marks of chant and stress."""
        self.exceptions, self.drops_accents = exceptions, drops_accents

    def __call__(self, word: str) -> str:
        key = word_key(without_accents(word) if self.drops_accents else word)
        return self.exceptions.get(key) or _lower_case(key)


def folding_of(symbols: Sequence[str]) -> Folding:
    exceptions = {}
    # Backwards, so that the first symbol with a key has the last word.
    for symbol in map(without_accents, reversed(symbols)):
        key = word_key(symbol)
        if symbol != key and (form := _lower_case(symbol)) != _lower_case(key):
            exceptions[key] = form
        else:
            exceptions.pop(key, None)
    return Folding(exceptions, drops_accents=True)
