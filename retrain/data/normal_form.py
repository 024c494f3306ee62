"""Telling when two spellings are one word. Models compare words by this, and outputs keep the user's spelling."""

import re
import unicodedata
from collections.abc import Mapping, Sequence

_INVISIBLE = re.compile("[\u00ad\u061c\u0640\u200b-\u200f\u202a-\u202e\u2060-\u2069\ufe00-\ufe0f\ufeff]")
"""Soft hyphens, direction marks, joiners, variation selectors and the Arabic stroke that only stretches a word."""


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

    def __init__(self, exceptions: Mapping[str, str]) -> None:
        self.exceptions = exceptions

    def __call__(self, word: str) -> str:
        key = word_key(word)
        return self.exceptions.get(key) or _lower_case(key)


def folding_of(symbols: Sequence[str]) -> Folding:
    exceptions = {}
    # Backwards, so that the first symbol with a key has the last word.
    for symbol in reversed(symbols):
        key = word_key(symbol)
        if symbol != key and (form := _lower_case(symbol)) != _lower_case(key):
            exceptions[key] = form
        else:
            exceptions.pop(key, None)
    return Folding(exceptions)
