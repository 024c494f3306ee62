"""Moving the edges of a projected span from token boundaries to the characters that the original suggests."""

import unicodedata

from retrain.projection.texts import Stretch, Text, is_punctuation

_BRACKETS = ("()", "[]", "（）", "【】", "《》", "「」", "『』", "„“", "“”", "«»", "»«", '""')
_LONGEST_BALANCED = 1000
_LONGEST_TOKEN = 1000


def place_within(token: str, cut: int, partner: str) -> int | None:
    """Return the place in a partner that matches this one in a token, if they are spelled alike on one side of it."""
    if len(token) > _LONGEST_TOKEN:
        return cut if len(token) == len(partner) else None
    before, after = token[:cut], token[cut:]
    for part, is_shared, place in (
        (before, partner.startswith(before), cut),
        (after, partner.endswith(after), len(partner) - len(after)),
    ):
        # A shared letter or two, such as an ending, may be chance.
        is_telling = is_shared and (len(part) > 2 or is_punctuation(part) or token == partner)
        if is_telling and 0 < place < len(partner) and unicodedata.category(partner[place])[0] != "M":
            return place
    return None


def _with_own_edges(own: Text, span: Stretch, other: Text, tokens: range) -> Stretch:
    """An edge within a token stays within its partner. Punctuation stays outside, unless the original has some."""
    own_tokens, (begin, end) = own.tokens_over(span), other.stretch_of(tokens)
    first, last = own_tokens[0], own_tokens[-1]
    line = other.line
    cut = span.begin - own.begins[first]
    if cut and (place := place_within(own.tokens[first], cut, other.tokens[tokens[0]])):
        begin += place
    elif not is_punctuation(own.line[span.begin]) and not is_punctuation(other.tokens[tokens[0]]):
        while is_punctuation(line[begin]):
            begin += 1
    cut = span.end - own.begins[last]
    if span.end < own.ends[last] and (place := place_within(own.tokens[last], cut, other.tokens[tokens[-1]])):
        end = other.begins[tokens[-1]] + place
    elif not is_punctuation(own.line[span.end - 1]) and not is_punctuation(other.tokens[tokens[-1]]):
        while is_punctuation(line[end - 1]):
            end -= 1
    return Stretch(begin, end) if begin < end else other.stretch_of(tokens)


def _surplus(text: str, opening: str, closing: str) -> int:
    """Return how many more of these brackets the text opens than it closes. For straight quotes, 1 if it is odd."""
    return text.count(opening) % 2 if opening == closing else text.count(opening) - text.count(closing)


def _balanced(label: str, other: Text, span: Stretch) -> Stretch:
    """Take in the bracket or quote next to a span whose partner is inside, if the original's are balanced."""
    line, (begin, end) = other.line, span
    if line[begin:end] == label or sum(map(label.count, set("".join(_BRACKETS)))) % 2:
        return span
    for opening, closing in map(tuple, _BRACKETS):
        if not (surplus := _surplus(line[begin:end], opening, closing)):
            continue
        if surplus > 0 and (after := line[end : end + 2]).lstrip()[:1] == closing:
            end += after.index(closing) + 1
        elif (surplus < 0 or opening == closing) and (before := line[max(begin - 2, 0) : begin]).rstrip()[
            -1:
        ] == opening:
            begin -= len(before) - before.rindex(opening)
    return Stretch(begin, end)


def refined(own: Text, span: Stretch, other: Text, tokens: range) -> Stretch:
    """Return the characters of these tokens that a span without white space at its edges stands for."""
    found = _with_own_edges(own, span, other, tokens)
    if max(span.end - span.begin, found.end - found.begin) > _LONGEST_BALANCED:
        return found
    return _balanced(own.line[span.begin : span.end], other, found)
