"""Placing two tokenisations of a line on one sequence of letters, whatever a tokeniser did to their spelling.

The letters are those that survive any usual normalisation: compatibility forms are decomposed and folded to lower case,
and accents, control characters and white space are dropped. A token's span is then the run of letters that it spells.
"""

import re
import unicodedata
from bisect import bisect_left, bisect_right
from collections.abc import Collection, Iterator, Sequence
from functools import lru_cache
from itertools import accumulate, islice, pairwise, repeat, starmap
from operator import itemgetter
from os.path import commonprefix
from typing import Any, TypeAlias

from retrain.base.errors import excerpt
from retrain.corpus.entities import decode_entities, entity_places, plain_brackets
from retrain.corpus.tokens.pieces import MARKS, WORD_START, Spelling, special_ends, spelling_of
from retrain.data.vocabulary import Memo

Spans: TypeAlias = tuple[list[int], list[int]]
"""Where each token begins and ends."""
_UNKNOWN = frozenset(("<unk>", "[UNK]", "<UNK>", "\u2047"))
_MOST_PLACES = 30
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


def _places_of(known: Sequence[str], text: str, boundaries: Collection[int]) -> list[int] | None:
    """Return where each of these runs of letters starts. Unknown pieces stand between any two of them.

    The first starts the text, and the last ends it. Of all the ways, the one wins in which most runs start and end at
    the `boundaries` of tokens, since an unknown piece mostly stands for a whole word.
    """
    if not text.startswith(known[0]):
        return None
    ways: list[tuple[int, int, Any]] = [(len(known[0]), 0, (0, None))]
    """By the end of the last run so far: its score, and the starts of the runs as a linked list."""
    for number, run in enumerate(known[1:], 2):
        is_last = number == len(known)
        found = re.finditer(f"(?={re.escape(run)})", text[ways[0][0] :]) if not is_last else ()
        starts = (
            [len(text) - len(run)] * text.endswith(run)
            if is_last
            else [ways[0][0] + each.start() for each in islice(found, _MOST_PLACES)]
        )
        longer = []
        for start in starts:
            if before := [way for way in ways if way[0] < start + is_last]:
                _, score, path = max(before, key=itemgetter(1))
                longer.append(
                    (start + len(run), score + (start in boundaries) + (start + len(run) in boundaries), (start, path))
                )
        if not (ways := longer):
            return None
    places, path = list[int](), ways[0][2]
    while path:
        places, path = [path[0], *places], path[1]
    return places


def _around_unknown(tokens: Sequence[str], letters: Sequence[str], text: str, own: Spans) -> Spans | None:
    """Unknown pieces take the letters between the known ones: a token each if that fits, and else all of them."""
    # Pieces that spell nothing, such as a lone WORD_START, do not part two unknown ones.
    known, unknown = [""], list[list[int]]()
    for number, (token, spelled) in enumerate(zip(tokens, letters, strict=True)):
        if token not in _UNKNOWN:
            known[-1] += spelled
        elif known[-1] or not unknown:
            known.append("")
            unknown.append([number])
        else:
            unknown[-1].append(number)
    if not (places := _places_of(known, text, {*own[0], len(text)})):
        return None
    taken: dict[int, tuple[int, int]] = {}
    for numbers, run, begin, end in zip(unknown, known, places, places[1:], strict=False):
        cuts = [begin + len(run), *own[0][bisect_right(own[0], begin + len(run)) : bisect_left(own[0], end)], end]
        taken |= dict(
            zip(numbers, pairwise(cuts) if len(cuts) == len(numbers) + 1 else repeat((cuts[0], end)), strict=False)
        )
    begins, ends = [], [0]
    for number, spelled in enumerate(letters):
        begin, end = taken.get(number) or (ends[-1], ends[-1] + len(spelled))
        begins.append(begin)
        ends.append(end)
    return list(accumulate(reversed(begins), min))[::-1], ends[1:]


def _plain(tokens: Sequence[str]) -> list[str]:
    return [plain_brackets(decode_entities(token)).replace("@-@", "-") for token in tokens]


def _readings(own: Sequence[str], other: Sequence[str]) -> Iterator[tuple[Sequence[str], Spelling]]:
    """Yield the tokens as they stand, then under each mark of subwords, and then without escapes too.

    Only a reading that spells the text is taken, so a mark need not be guessed.
    """
    yield own, Spelling(list(other))
    spellings = {}
    for mark in MARKS:
        spellings[mark] = spelling_of(other, mark)
        yield own, spellings[mark]
    for mark, spelling in spellings.items():
        yield _plain(own), spelling._replace(texts=_plain(spelling.texts))
        yield _plain(spelling_of(own, mark).texts), spelling._replace(texts=_plain(spelling.texts))


def _with_silent_tokens_placed(tokens: Sequence[str], spans: Spans, length: int) -> Spans:
    """A lone WORD_START joins the next letter. Any other token without letters, such as an accent, joins the last."""
    begins, ends = spans
    for number, token in enumerate(tokens):
        if begins[number] == ends[number]:
            letter = begins[number] - (not token.startswith(WORD_START))
            begins[number] = letter = max(min(letter, length - 1), begins[number - 1] if number else 0)
            ends[number] = letter + 1
    return begins, ends


def _matched(own: Sequence[str], other: Spelling) -> tuple[Spans, Spans] | None:
    letters, other_letters = list(map(_letters, own)), list(map(_letters, other.texts))
    text, other_text = "".join(letters), "".join(other_letters)
    if bool(own) != bool(other.texts) or (text != other_text and _UNKNOWN.isdisjoint(other.texts)):
        return None
    own_spans = _consecutive(letters)
    spans = (
        _consecutive(other_letters)
        if text == other_text
        else _around_unknown(other.texts, other_letters, text, own_spans)
    )
    if not spans:
        return None
    for number in other.continuing:
        spans[0][number] -= bool(other_letters[number] and spans[0][number])
    if "" in letters:
        own_spans = _with_silent_tokens_placed(own, own_spans, len(text))
    may_be_silent = "" in other_letters or text != other_text
    return own_spans, _with_silent_tokens_placed(other.texts, spans, len(text)) if may_be_silent else spans


def common_spans(own: Sequence[str], other: Sequence[str]) -> tuple[Spans, Spans]:
    """Return the spans of both tokenisations of one line. Both lists ascend, and only special tokens are empty."""
    for first, last in dict.fromkeys([(0, 0), special_ends(other), special_ends(other, with_languages=True)]):
        inner = other[first : len(other) - last]
        if spans := next(filter(None, starmap(_matched, _readings(own, inner))), None):
            end = max(spans[0][1], default=0)
            begins, ends = ([0] * first + places + [end] * last for places in spans[1])
            return spans[0], (begins, ends)
    letters = list(map(_letters, _plain(own)))
    text = "".join(letters)
    spelled = ([""] * first + list(map(_letters, _plain(spelling_of(inner, mark).texts))) for mark in MARKS)
    other_letters = max(spelled, key=lambda each: len(commonprefix([text, "".join(each)])))
    at = len(commonprefix([text, "".join(other_letters)]))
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


def escaped_spans(line: str, tokens: Sequence[str]) -> Spans:
    """Return the offsets, in a line with entities, of tokens that were cut from it once those were decoded."""
    places = entity_places(line)
    begins, ends = character_spans(decode_entities(line), tokens)
    return [places[each] for each in begins], [places[each] for each in ends]
