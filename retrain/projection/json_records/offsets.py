"""What a file's offsets count. The texts that its spans quote tell."""

from bisect import bisect_left
from collections.abc import Sequence
from itertools import accumulate
from typing import NamedTuple

from retrain.projection.texts import Stretch, Text


class OffsetUnit(NamedTuple):
    unit: str
    """ "characters", "tokens", or an encoding whose units are counted."""
    includes_end: bool = False

    def __str__(self) -> str:
        units = {"utf-16-le": "UTF-16 units", "utf-8": "UTF-8 bytes"}.get(self.unit, self.unit)
        return units + ", and include their ends" * self.includes_end


CHARACTERS, TOKENS = OffsetUnit("characters"), OffsetUnit("tokens")
UNITS = (CHARACTERS, OffsetUnit("utf-16-le"), OffsetUnit("utf-8"), OffsetUnit("characters", includes_end=True))


class Ruler:
    """Turns offsets into characters of one text, and back."""

    def __init__(self, text: Text, counting: OffsetUnit) -> None:
        self._text, self._counting = text, counting
        self._offsets: Sequence[int] = range(len(text.line) + 1)
        if counting.unit.startswith("utf") and not text.line.isascii():
            size = len(" ".encode(counting.unit))
            self._offsets = [
                0,
                *accumulate(len(each.encode(counting.unit, "surrogatepass")) // size for each in text.line),
            ]

    def stretch(self, start: int, end: int) -> Stretch | None:
        """Return None if the offsets are outside the text, or within a character."""
        end += self._counting.includes_end
        if self._counting == TOKENS:
            return self._text.stretch_of(range(start, end)) if 0 <= start < end <= len(self._text.tokens) else None
        first, last = (bisect_left(self._offsets, each) for each in (start, end))
        is_sound = first <= last < len(self._offsets) and (self._offsets[first], self._offsets[last]) == (start, end)
        return Stretch(first, last) if is_sound else None

    def offsets(self, stretch: Stretch) -> tuple[int, int]:
        if self._counting == TOKENS:
            tokens = self._text.tokens_over(stretch)
            return tokens.start, tokens.stop
        return self._offsets[stretch.begin], self._offsets[stretch.end] - self._counting.includes_end

    def fitting(self, offsets: Sequence[int], quoted: str | None) -> Stretch | None:
        """Return the characters of a span, if they are those that it quotes. Without an end, it is as long as those.

        White space may differ, and Label Studio writes a line break as a backslash and n.
        """
        if len(offsets) > 1:
            stretch = self.stretch(*offsets)
        elif stretch := self.stretch(offsets[0], offsets[0] - self._counting.includes_end):
            stretch = Stretch(stretch.begin, stretch.begin + len(quoted or ""))
        if not stretch or quoted is None:
            return stretch
        found = self._text.line[stretch.begin : stretch.end].split()
        return stretch if found in (quoted.split(), quoted.replace("\\n", " ").split()) else None

    def parts_words(self, offsets: Sequence[int]) -> bool:
        """Return whether a span has whole words, and no blank at its edges."""
        if not (stretch := self.stretch(*offsets)):
            return False
        line, inside = self._text.line, self._text.line[stretch.begin : stretch.end]
        return inside == inside.strip() and not any(
            0 < at < len(line) and line[at - 1 : at + 1].isalnum() for at in stretch
        )
