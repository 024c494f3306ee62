"""CoNLL dependency parses as constituents, over their syntactic words or over the written tokens."""

import re
from itertools import takewhile
from typing import NamedTuple

from retrain.base.errors import excerpt
from retrain.base.files.lines import OVERSIZE
from retrain.corpus.formats.brackets import protect
from retrain.corpus.formats.interface import TREES, FirstLines, Format, InputFile, blocks
from retrain.corpus.sentences import Reading, Sentence, id_of, malformed_tree
from retrain.data.vocabulary import split_tokens

_WORD_LINE = re.compile(r"\d+([-.]\d+)?(\t[^\t]*){6,9}")
_RANGE = re.compile(r"([0-9]{1,6})-([0-9]{1,6})")
_NO_WORD = re.compile(r"\d+[-.]\d+")
"""The number of a multiword token or of an empty node."""
_ID = re.compile(r"# *sent_id *= *(.+)")
TEXT_COMMENT = "# text = "
_SHORT_ROW = 7
"""CoreNLP's columns: number, word, lemma, tag, entity, head and relation."""


class Word(NamedTuple):
    form: str
    tag: str
    head: int
    """From 1, and 0 for the root."""


def _fits(sample: FirstLines) -> bool:
    rows = [line for line in sample.lines if not line.startswith("#")]
    return _WORD_LINE.fullmatch(next(filter(None, rows), "")) is not None


def read_conll(line: int, text: str, file: InputFile) -> Sentence:
    lines = text.split("\n")
    rows = [each.split("\t") for each in lines if not each.startswith("#")]
    if [OVERSIZE] in rows:
        return Sentence(line, (OVERSIZE,))
    try:
        sentence = _sentence(line, rows, file.reading)
    except ValueError as error:
        return malformed_tree(line, str(error))
    if not (comments := list(takewhile(lambda each: each.startswith("#"), lines))):
        return sentence
    own_id = next((id_of(match[1]) for match in map(_ID.fullmatch, comments) if match), None)
    raw = next((each.removeprefix(TEXT_COMMENT) for each in comments if each.startswith(TEXT_COMMENT)), "")
    return sentence._replace(id=own_id, raw=raw)


CONLL = Format("conll", TREES, "CoNLL", _fits, read_conll, blocks, is_by_line=False, has_ids=True)


def _sentence(line: int, rows: list[list[str]], reading: Reading) -> Sentence:
    others = [row for row in rows if not row[0].isdecimal() and _NO_WORD.fullmatch(row[0])]
    own = [row for row in rows if not _NO_WORD.fullmatch(row[0])] if others else rows
    ranges = [
        (int(match[1]), int(match[2]), row[1]) for row in others if (match := _RANGE.fullmatch(row[0])) and row[1:]
    ]
    try:
        return _over_leaves(line, _words(own), ranges, reading)
    except ValueError:
        if reading.need_trees:
            raise
        return _over_leaves(line, _words(own, has_heads=False), ranges, reading)


def _over_leaves(line: int, words: list[Word], ranges: list[tuple[int, int, str]], reading: Reading) -> Sentence:
    if not ranges and not any(" " in word.form for word in words):
        return to_sentence(words, line)
    if reading.leaves == "written":
        return to_sentence(_written(words, ranges), line)._replace(other_length=len(words))
    length = sum(len(split_tokens(word.form)) for word in words)
    length += sum(len(split_tokens(form)) - (last - first + 1) for first, last, form in ranges)
    return to_sentence(words, line)._replace(other_length=length)


def _words(rows: list[list[str]], has_heads: bool = True) -> list[Word]:
    """Raise ValueError with the cause and the remedy."""
    words = []
    for number, row in enumerate(rows, 1):
        if len(row) < _SHORT_ROW or not row[1].strip(" "):
            raise ValueError(f"word {number} lacks its form or some columns; separate the columns by tabs")
        if row[0] != str(number):
            raise ValueError(f"word {number} is numbered {excerpt(row[0])}; put a blank line between sentences")
        head, tag, fine_tag = (row[5], row[3], "") if len(row) == _SHORT_ROW else (row[6], row[3], row[4])
        head = head if has_heads else "0"
        if head == "_":
            raise ValueError(f"HEAD of word {number} is _, so the file is tagged but not parsed; run a parser")
        if not (len(head) < 7 and head.isascii() and head.isdecimal() and int(head) <= len(rows)):
            raise ValueError(f"HEAD of word {number} is {excerpt(head)}, which is no word's number; correct it")
        if head == row[0]:
            raise ValueError(f"word {number} is its own head; give the root the HEAD 0")
        tag = tag if tag not in ("_", "") else fine_tag if fine_tag not in ("_", "") else "X"
        words.append(Word(row[1], tag, int(head)))
    return words


def _written(words: list[Word], ranges: list[tuple[int, int, str]]) -> list[Word]:
    """A multiword token takes the place of its highest word, and a word with blanks heads its later parts."""
    rank = {word: place for place, word in enumerate(_reached([0] + [word.head for word in words]))}
    spans = {start: (last, form) for start, last, form in ranges}
    tokens = list[Word]()
    place = {0: 0}
    first = 1
    while first <= len(words):
        last, form = spans.get(first, (first, words[first - 1].form))
        if not first <= last <= len(words) or not form.strip(" "):
            raise ValueError(f"the multiword token {first}-{last} does not fit the words; correct it")
        tag = "+".join(word.tag for word in words[first - 1 : last])
        head = words[min(range(first, last + 1), key=rank.__getitem__) - 1].head
        place |= dict.fromkeys(range(first, last + 1), len(tokens) + 1)
        tokens += [Word(part, tag, first if n else head) for n, part in enumerate(split_tokens(form))]
        first = last + 1
    return [token._replace(head=place[token.head]) for token in tokens]


def _reached(heads: list[int]) -> list[int]:
    order = _top_down(heads)
    if len(order) < len(heads):
        stray = min(set(range(len(heads))) - set(order))
        raise ValueError(f"the heads above word {stray} form a cycle; give one of them the HEAD 0")
    return order


def to_sentence(words: list[Word], line: int = 0) -> Sentence:
    """Give each word with dependents a phrase, named after its tag, over itself and them."""
    heads = [0] + [word.head for word in words]
    order = _reached(heads)
    first, last = _project(heads, order)
    tags = [protect(word.tag) for word in words]
    pieces = [f"({tag} {protect(word.form)})" for tag, word in zip(tags, words, strict=True)]
    for word in reversed(order[1:]):
        if first[word] < last[word]:
            pieces[first[word] - 1] = f"({tags[word - 1]}P {pieces[first[word] - 1]}"
            pieces[last[word] - 1] += ")"
    phrase_heads = tuple(word - 1 for word in range(1, len(heads)) if first[word] < last[word])
    return Sentence(line, (f"( {' '.join(pieces)})",), heads=phrase_heads)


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
    rank = [0] * len(heads)
    free = [1] * len(heads)
    for word in order[1:]:
        rank[word] = free[heads[word]]
        free[heads[word]] += size[word]
        free[word] = rank[word] + 1
    first = list(range(len(heads)))
    last = list(range(len(heads)))
    for word in reversed(order[1:]):
        below = range(rank[word], rank[word] + size[word])
        while rank[first[word] - 1] in below:
            first[word] = first[first[word] - 1]
        while last[word] + 1 < len(heads) and rank[last[word] + 1] in below:
            last[word] = last[last[word] + 1]
    return first, last
