"""Giving an encoder words as it has mostly seen them. Capitals and vowel marks would fall into meaningless pieces."""

import re
from collections.abc import Callable, Sequence
from itertools import groupby

from retrain.data.normal_form import canonical, without_accents

_VOWEL_MARKS = re.compile("[\u05b0-\u05bd\u05bf\u05c1\u05c2\u05c7\u064b-\u065f\u0670\u06e5\u06e6]")
_SHORTEST_RUN, _LONGEST_ACRONYM = 3, 4


def _without_marks(word: str) -> str:
    return word if word.isascii() else _VOWEL_MARKS.sub("", without_accents(canonical(word))).replace("ٱ", "ا") or word


def _in_usual_case(word: str, is_in_run: bool, pieces: Callable[[str], int]) -> str:
    """A tokeniser has the fewest pieces for the spelling that it has seen most."""
    if len(word) <= _LONGEST_ACRONYM and not is_in_run:
        return word
    lower, turkish = (word.replace("I", i).replace("İ", "i").lower() for i in "iı")
    spellings = lower, word[0] + lower[1:], turkish, word[0] + turkish[1:]
    return min((*spellings, word) if is_in_run else (word, *spellings), key=pieces)


def usual_spelling(words: Sequence[str], pieces: Callable[[str], int]) -> list[str]:
    """Return a sentence's words. `pieces` counts those of a word."""
    usual = list(map(_without_marks, words))
    if not any(map(str.isupper, usual)):
        return usual
    cased = [at for at, word in enumerate(usual) if word.lower() != word.upper()]
    for run in (list(run) for is_upper, run in groupby(cased, lambda at: usual[at].isupper()) if is_upper):
        is_in_run = len(run) >= _SHORTEST_RUN or (len(run) == len(cased) and 2 * len(run) >= len(usual) - 1)
        for at in run:
            usual[at] = _in_usual_case(usual[at], is_in_run, pieces)
    return usual
