"""Placing two tokenisations of a line on one sequence of letters, whatever a tokeniser did to their spelling.

The letters are those that survive any usual normalisation: compatibility forms are decomposed and folded to lower case,
and accents, control characters and white space are dropped. A token's span is then the run of letters that it spells.
"""

import unicodedata
from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import accumulate, groupby
from os.path import commonprefix
from typing import TypeAlias

from retrain.base.errors import excerpt
from retrain.corpus.entities import decode_entities, plain_brackets
from retrain.corpus.tokens.pieces import WORD_START, without_marks
from retrain.data.vocabulary import Memo

Spans: TypeAlias = tuple[list[int], list[int]]
"""Where each token begins and ends."""
_UNKNOWN = frozenset(("<unk>", "[UNK]", "<UNK>", "\u2047"))
_SILENT = ("Mn", "Me", "Cc", "Cf", "Zs", "Zl", "Zp")


class OtherTextError(Exception):
    """Two tokenisations do not spell the same text. The message says where."""


def _letters_of_character(code: int) -> str:
    decomposed = unicodedata.normalize("NFKD", unicodedata.normalize("NFKD", chr(code)).casefold())
    kept = (each for each in decomposed if unicodedata.category(each) not in _SILENT)
    return "".join(kept).replace(WORD_START, "").replace("\ufffd", "").replace("\u0131", "i")


_LETTERS = Memo(_letters_of_character)


@lru_cache(1 << 17)
def _letters(token: str) -> str:
    return token.translate(_LETTERS)


def _consecutive(letters: Sequence[str]) -> Spans:
    ends = list(accumulate(map(len, letters)))
    return [0, *ends[:-1]][: len(ends)], ends


def _around_unknown(tokens: Sequence[str], letters: Sequence[str], text: str) -> Spans | None:
    """Unknown pieces take the letters up to the next match of the known ones. Neighbours among them share those."""
    begins: list[int] = []
    ends: list[int] = []
    groups = groupby(zip(tokens, letters, strict=True), lambda each: each[0] in _UNKNOWN)
    runs = [(is_unknown, [each[1] for each in run]) for is_unknown, run in groups]
    at = 0
    for number, (is_unknown, run) in enumerate(runs):
        if is_unknown:
            following = "".join(runs[number + 1][1]) if runs[number + 1 :] else ""
            end = len(text) - len(following) if number + 2 >= len(runs) else text.find(following, at + 1)
            spans = [at] * len(run), [end] * len(run)
        else:
            end = at + len("".join(run)) if text.startswith("".join(run), at) else -1
            low, high = _consecutive(run)
            spans = [at + place for place in low], [at + place for place in high]
        if end < at:
            return None
        begins += spans[0]
        ends += spans[1]
        at = end
    return (begins, ends) if at == len(text) else None


def _readings(own: Sequence[str], other: Sequence[str]) -> Iterator[tuple[Sequence[str], Sequence[str]]]:
    """Yield the tokens as they stand, then without the marks of subwords, and then without escapes too."""
    yield own, other
    yield own, without_marks(other)

    def plain(tokens: Sequence[str]) -> list[str]:
        return [plain_brackets(decode_entities(token)).replace("@-@", "-") for token in tokens]

    yield plain(own), plain(without_marks(other))
    yield plain(without_marks(own)), plain(without_marks(other))


def _with_silent_tokens_placed(tokens: Sequence[str], spans: Spans, length: int) -> Spans:
    """A lone WORD_START joins the next letter. Any other token without letters, such as an accent, joins the last."""
    begins, ends = spans
    for number, token in enumerate(tokens):
        if begins[number] == ends[number]:
            letter = begins[number] - (not token.startswith(WORD_START))
            begins[number] = letter = max(min(letter, length - 1), begins[number - 1] if number else 0)
            ends[number] = letter + 1
    return begins, ends


def common_spans(own: Sequence[str], other: Sequence[str]) -> tuple[Spans, Spans]:
    """Return the spans of both tokenisations of one line. None is empty, and both lists ascend."""
    for first, second in _readings(own, other):
        letters, other_letters = list(map(_letters, first)), list(map(_letters, second))
        text, other_text = "".join(letters), "".join(other_letters)
        spans = _consecutive(other_letters) if text == other_text else None
        if not spans and not _UNKNOWN.isdisjoint(second):
            spans = _around_unknown(second, other_letters, text)
        if spans and bool(own) == bool(other):
            own_spans = _consecutive(letters)
            if "" in letters:
                own_spans = _with_silent_tokens_placed(first, own_spans, len(text))
            may_be_silent = "" in other_letters or text != other_text
            return own_spans, _with_silent_tokens_placed(second, spans, len(text)) if may_be_silent else spans
    at = len(commonprefix([text, other_text]))
    places = (sum(end <= at for end in _consecutive(each)[1]) for each in (other_letters, letters))
    found, expected = (
        f"{excerpt(tokens[n])} (token {n + 1})" if n < len(tokens) else "the end of the line"
        for tokens, n in zip((other, own), places, strict=True)
    )
    raise OtherTextError(f"it has {found} where the aligned text has {expected}")


def character_spans(line: str, tokens: Sequence[str]) -> Spans:
    """Return the offsets of tokens in the line that they were cut from."""
    begins, ends = [], [0]
    for token in tokens:
        begins.append(at := line.find(token, ends[-1]))
        if at < 0 or line[ends[-1] : at].strip():
            break
        ends.append(at + len(token))
    else:
        return begins, ends[1:]
    # The tokens were respelled, so each character is taken as a token of the line.
    places = [place for place, character in enumerate(line) if not character.isspace()]
    (first, last), (token_begins, token_ends) = common_spans([line[place] for place in places], tokens)
    return (
        [places[bisect_right(last, begin)] for begin in token_begins],
        [places[bisect_left(first, end) - 1] + 1 for end in token_ends],
    )
