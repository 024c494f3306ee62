"""Placing a placeholder that stands for a word, as in `Copy it to <x/>`, by the words on both sides of it."""

import unicodedata
from bisect import bisect_right

from retrain.projection.spans import Projector
from retrain.projection.texts import Stretch, is_punctuation

_LONGEST_GOVERNOR = 3
"""A word of so few letters before a placeholder is mostly its preposition or article, and stays next to it."""


def is_spaced_word(character: str) -> bool:
    """Return whether it is a letter or a digit that a blank must part from another word."""
    is_unspaced = character and (unicodedata.east_asian_width(character) == "W" or "\u0e00" <= character <= "\u0eff")
    return character.isalnum() and (not is_unspaced or "\uac00" <= character <= "\ud7a3")


def placeholder_place(projector: Projector, at: int, around: Stretch, within: Stretch) -> int | None:
    """Return the place `within` the translation, or None if the placeholder is part of a word of the original."""
    own, other = projector.own, projector.other
    left, right = own.line[max(at - 1, 0) : at], own.line[at : at + 1]
    allowed, tokens = other.tokens_over(within), own.tokens_over(around)
    if left.isalnum() or right.isalnum() or not (allowed and (left.isspace() or right.isspace())):
        return None
    following = bisect_right(own.ends, at)
    before, after = (
        projector.partners(range(n, n + 1), allowed) if n in tokens and not is_punctuation(own.tokens[n]) else []
        for n in (following - 1, following)
    )
    if before and (not after or len(own.tokens[following - 1]) <= _LONGEST_GOVERNOR):
        token = before[-1] + 1
    elif after:
        token = after[0]
    else:
        return projector.point(at, around, within)
    begin = other.ends[token - 1] if token > allowed.start else within.begin
    end = other.begins[token] if token < allowed.stop else within.end
    blanks = at - (own.ends[following - 1] if following > tokens.start else around.begin)
    follows_a_word = token > allowed.start and other.line[begin - 1].isalnum()
    return projector.outside_placeholders(min(begin + max(blanks, follows_a_word), end), within)
