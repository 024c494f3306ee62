"""The places at which one side of a pair may be cut."""

import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from retrain.base.arrays.key_order import number_distinct
from retrain.base.arrays.ragged import Array, Ragged, owners, starts
from retrain.corpus.tokens.icu import split_sentences
from retrain.data.vocabulary import Memo

SENTENCE, DOUBTFUL, CLAUSE, INSIDE, NO_BOUNDARY = range(5)
"""A boundary ends a SENTENCE, or is DOUBTFUL since lower case follows, or ends a CLAUSE, or is merely INSIDE a stretch
that has no other.
"""
LONGEST_SENTENCE = 200
_LONG, _LOPSIDED, _STEP = 60, 2.5, 6
"""A sentence of over _LONG words lacks its boundaries if it is _LOPSIDED beside the other side's longest. It then gets
one at each comma, and at least every _STEP words.
"""
_QUOTES = '"«»„“”‟‹›「」『』'
_CLAUSE_ENDS, _COMMAS = tuple(";:；：؛…\u037e"), tuple(",，、،")
_IS_TERMINAL = Memo[str, bool](lambda mark: not mark.isalnum() and len(split_sentences(f"A{mark} A")) > 1)


def are_terminal(words: Sequence[str]) -> Array:
    """Return for each word whether a sentence could end with it."""
    return np.array([not word.isalnum() and _IS_TERMINAL[word.rstrip(_QUOTES + "'’)]）")[-1:]] for word in words], bool)


def inner_ends(rows: Ragged, is_terminal: Array) -> Array:
    """Count by row the words that may end a sentence before its last. This spares most rows the way through ICU."""
    ends = np.flatnonzero(is_terminal.take(rows.values))
    row = np.searchsorted(rows.start, ends, "right") - 1
    return np.bincount(row[ends + 2 < rows.start[row + 1]], minlength=rows.rows)


class Boundaries(NamedTuple):
    """Those of one side of some pairs, with both ends of each."""

    start: Array
    """Pair n has the boundaries start[n] to start[n + 1]."""
    position: Array
    characters: Array
    """These two count what comes before it in its pair."""
    kind: Array


class _Text:
    """One side of some pairs. `kinds` has, by word, that of the boundary before it."""

    def __init__(self, rows: Ragged, symbols: Sequence[str]) -> None:
        numbers, self._word = number_distinct(rows.values.astype(np.int64))
        self._start, self._row = rows.start, owners(rows.start)
        self._distinct = [symbols[number] for number in numbers.tolist()]
        self._marks = [(number, word) for number, word in enumerate(self._distinct) if not word.isalnum()]
        self._characters = starts(np.array(list(map(len, self._distinct)))[self._word] + 1)
        self.kinds = np.full(len(self._word) + 1, NO_BOUNDARY, np.int8)
        is_closer = self._closers()
        # A boundary moves on to the first word that does not close its sentence.
        moved = np.append(np.flatnonzero(~is_closer), len(is_closer))
        self.kinds[moved[np.searchsorted(moved, self._after(_CLAUSE_ENDS))]] = CLAUSE
        ends = moved[np.searchsorted(moved, self._sentence_ends())]
        ends = np.setdiff1d(ends, rows.start)
        is_lower = np.array([self._distinct[word][0].islower() for word in self._word[ends].tolist()], bool)
        lower, upper = (np.bincount(self._row[ends], each, rows.rows) for each in (is_lower, ~is_lower))
        # In text that is in lower case, lower case says nothing.
        self.kinds[ends] = np.where(is_lower & (lower <= np.maximum(upper, 1))[self._row[ends]], DOUBTFUL, SENTENCE)
        self.kinds[rows.start] = SENTENCE

    def _places_of(self, numbers: list[int]) -> Array:
        is_chosen = np.zeros(len(self._distinct), bool)
        is_chosen[numbers] = True
        return np.flatnonzero(is_chosen[self._word])

    def _after(self, marks: tuple[str, ...]) -> Array:
        return 1 + self._places_of([number for number, word in self._marks if word.endswith(marks)])

    def _sentence_ends(self) -> Array:
        """In capitals, ICU finds the sentences of text in lower case too. It always breaks after a line end."""
        words = np.array([f"{word.upper()} " for word in self._distinct], object)[self._word]
        words[self._start[1:] - 1] += "\n"
        return np.cumsum([sentence.count(" ") for sentence in split_sentences("".join(words.tolist()))])

    def _closers(self) -> Array:
        """Tokenising leaves open to which sentence a quote belongs, and languages differ in which way each faces."""
        is_closer = np.zeros(len(self._word), bool)
        is_closer[self._places_of([n for n, word in self._marks if unicodedata.category(word[0]) == "Pe"])] = True
        quotes = [n for n, word in self._marks if word[0] in _QUOTES or word[-1] in _QUOTES or word in ("``", "''")]
        is_open, first, end = False, 0, 0
        for at in self._places_of(quotes).tolist():
            if at >= end:
                is_open, (first, end) = False, self._start[self._row[at] :][:2].tolist()
            word = self._distinct[self._word[at]]
            before = self._distinct[self._word[at - 1]][-1] if at > first else ":"
            after = self._distinct[self._word[at + 1]][0] if at + 1 < end else "."
            if any(map(str.isalnum, word)):
                is_open = word[-1] not in _QUOTES
            else:
                is_open = after.isupper() and (before.isalnum() or before == ":") or not (is_open or after in ".,;")
                is_closer[at] = not is_open
        is_closer[self._start[:-1]] = False
        return is_closer

    def _sentences(self) -> tuple[Array, Array]:
        places = np.flatnonzero(self.kinds != NO_BOUNDARY)
        return places[:-1], np.diff(places)

    def longest_share(self) -> Array:
        """Return by pair the share of its words that its longest sentence has."""
        first, lengths = self._sentences()
        return np.maximum.reduceat(lengths, np.searchsorted(first, self._start[:-1])) / np.diff(self._start)

    def boundaries(self, other_share: Array, limit: int) -> Boundaries:
        longest = np.minimum(
            np.maximum(_LOPSIDED * other_share * np.diff(self._start), _LONG), min(limit, LONGEST_SENTENCE)
        )
        first, lengths = self._sentences()
        if (is_long := lengths > longest[self._row[first]]).any():
            is_inside, commas = np.append(is_long.repeat(lengths), False), self._after(_COMMAS)
            self.kinds[commas[is_inside[commas] & (self.kinds[commas] == NO_BOUNDARY)]] = INSIDE
            first, lengths = self._sentences()
            is_step = (np.arange(len(self._word)) - first.repeat(lengths)) % min(_STEP, limit) == 0
            self.kinds[np.flatnonzero(is_step & is_inside[:-1] & (self.kinds[:-1] == NO_BOUNDARY))] = INSIDE
        places = np.sort(np.append(np.flatnonzero(self.kinds != NO_BOUNDARY), self._start[1:-1]))
        start = np.append(0, np.searchsorted(places, self._start[1:]) + 1)
        origin = self._start[owners(start)]
        return Boundaries(
            start, places - origin, self._characters[places] - self._characters[origin], self.kinds[places]
        )


def boundaries_of(sides: Sequence[Ragged], symbols: Sequence[str], limit: int) -> list[Boundaries]:
    """Return those of both sides, whose rows all have words. No gap is over LONGEST_SENTENCE or the `limit`."""
    texts = [_Text(rows, symbols) for rows in sides]
    return [
        text.boundaries(share, limit)
        for text, share in zip(texts, [each.longest_share() for each in texts[::-1]], strict=True)
    ]
