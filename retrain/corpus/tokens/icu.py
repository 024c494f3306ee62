"""Cutting raw text at ICU's word boundaries, which come from dictionaries where a script has no blanks."""

from collections.abc import Sequence

_JAPANESE = "東京です"
"""Until ICU has met a kana or an ideograph, it does not use its dictionary for a run that starts with U+30FC."""


def tokenize_lines(lines: Sequence[str]) -> list[str]:
    """Return each line with single blanks between its tokens. Only white space is lost."""
    from icu4py.breakers import WordBreaker

    # ICU always breaks at a line end, and one call for all the lines takes half the time.
    text = "\n".join(lines)
    spaced = " ".join(WordBreaker(f"{'' if text.isascii() else _JAPANESE}\n{text}", ""))
    return [" ".join(line.split()) for line in spaced.split("\n")[1:]] if lines else []


def split_sentences(text: str) -> list[str]:
    """Each keeps the white space after it."""
    from icu4py.breakers import SentenceBreaker

    return list(SentenceBreaker(text, ""))


def icu_version() -> str:
    import icu4py

    return str(icu4py.icu_version)
