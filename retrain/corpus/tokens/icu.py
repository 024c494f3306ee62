"""Cutting raw text at ICU's word boundaries, which come from dictionaries where a script has no blanks."""

from collections.abc import Sequence


def tokenize_lines(lines: Sequence[str]) -> list[str]:
    """Return each line with single blanks between its tokens. Only white space is lost."""
    from icu4py.breakers import WordBreaker

    # ICU always breaks at a line end, and one call for all the lines takes half the time.
    spaced = " ".join(WordBreaker("\n".join(lines), ""))
    return [" ".join(line.split()) for line in spaced.split("\n")] if lines else []
