"""CoNLL-U dependency parses as constituents."""

import re
from collections.abc import Iterator
from itertools import groupby

from retrain.corpus.brackets import protect
from retrain.corpus.text import OVERSIZE

MALFORMED = "(X"
"""Bracket text that the scanner rejects."""
_WORD_LINE = re.compile(r"\d+([-.]\d+)?(\t[^\t]*){7,9}")


def looks_like_conllu(lines: list[str]) -> bool:
    first = next((line for line in lines if line and not line.startswith("#")), "")
    return _WORD_LINE.fullmatch(first) is not None


def conllu_trees(lines: Iterator[str]) -> Iterator[tuple[int, str]]:
    """Yield each sentence's first line number and its bracket text."""
    for filled, group in groupby(enumerate(lines, 1), key=lambda numbered: bool(numbered[1])):
        if filled:
            block = list(group)
            rows = [line.split("\t") for _, line in block if not line.startswith("#")]
            yield block[0][0], OVERSIZE if [OVERSIZE] in rows else _to_brackets(rows)


def _to_brackets(rows: list[list[str]]) -> str:
    """Give each word with dependents a phrase, named after its tag, over itself and them."""
    words = [row for row in rows if not re.fullmatch(r"\d+[-.]\d+", row[0])]
    for number, row in enumerate(words, 1):
        if len(row) < 8 or row[0] != str(number) or not row[1] or not re.fullmatch(r"[0-9]{1,6}", row[6]):
            return MALFORMED
    heads = [0] + [int(row[6]) for row in words]
    order = _top_down(heads)
    if len(order) < len(heads):
        return MALFORMED
    first, last = _project(heads, order)
    tags = [protect(next((tag for tag in row[3:5] if tag not in ("_", "")), "X")) for row in words]
    pieces = [f"({tag} {protect(row[1])})" for tag, row in zip(tags, words, strict=True)]
    for word in reversed(order[1:]):
        if first[word] < last[word]:
            pieces[first[word] - 1] = f"({tags[word - 1]}P {pieces[first[word] - 1]}"
            pieces[last[word] - 1] += ")"
    return f"( {' '.join(pieces)})"


def _top_down(heads: list[int]) -> list[int]:
    """The words that the root reaches, heads first. Words on a cycle are missing."""
    dependents: dict[int, list[int]] = {}
    for word in range(1, len(heads)):
        dependents.setdefault(heads[word], []).append(word)
    order = [0]
    for head in order:
        order.extend(dependents.get(head, ()))
    return order


def _project(heads: list[int], order: list[int]) -> tuple[list[int], list[int]]:
    """Each word's phrase: the longest unbroken run of its descendants around it.

    A dependent that a crossing arc cuts off thus joins the nearest ancestor that it touches.
    """
    size = [1] * len(heads)
    for word in reversed(order[1:]):
        size[heads[word]] += size[word]
    # Number the words in pre-order, so that a word's descendants are a range of numbers.
    rank, free = [0] * len(heads), [1] * len(heads)
    for word in order[1:]:
        rank[word] = free[heads[word]]
        free[heads[word]] += size[word]
        free[word] = rank[word] + 1
    first, last = list(range(len(heads))), list(range(len(heads)))
    for word in reversed(order[1:]):
        below = range(rank[word], rank[word] + size[word])
        while rank[first[word] - 1] in below:
            first[word] = first[first[word] - 1]
        while last[word] + 1 < len(heads) and rank[last[word] + 1] in below:
            last[word] = last[last[word] + 1]
    return first, last
