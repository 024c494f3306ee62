"""Recognising a tree file's format, and cutting it into one record of bracket text per sentence."""

import html
import math
import re
from collections.abc import Iterator
from itertools import groupby
from typing import NamedTuple

from retrain.base import limits
from retrain.base.errors import error_at, excerpt
from retrain.corpus.brackets import is_failed_parse, protect
from retrain.corpus.conllu import MALFORMED, conllu_trees, looks_like_conllu
from retrain.corpus.text import OVERSIZE, peek

SAMPLE = 1000
"""Lines from which a file's format is judged."""
_XML_TOKEN = re.compile(r"""<tree\b[^<>]*?\blabel=(?:"([^"]*)"|'([^']*)')[^<>]*>|(</tree>)|([^ \t<]+)|<""")
_XML_ENTITY = re.compile(r"&(?:amp|lt|gt|apos|quot|#\d{1,7}|#x[0-9a-fA-F]{1,6});")
_TAGGED_WORD = re.compile(r"\([^ \t()]+[ \t]+[^ \t()]+\)")
_TREE_START = re.compile(r"[ \t]*(\([ \t]*[^ \t()]*[ \t]*\(|<tree\b)")


class Sentence(NamedTuple):
    """One sentence's record in a file of text or trees."""

    line: int
    texts: tuple[str, ...]
    """One text, or the k best parses."""
    weights: tuple[float, ...] = (1.0,)

    @property
    def blank(self) -> bool:
        return self.texts == ("",)


def plain_sentences(lines: Iterator[str]) -> Iterator[Sentence]:
    return (Sentence(number, (line,)) for number, line in enumerate(lines, 1))


def looks_like_trees(sample: list[str], surely: bool = False) -> bool:
    """Whether these lines hold trees. `surely` spares text that merely starts with a bracket."""
    filled = [line for line in sample if line != OVERSIZE and not is_failed_parse(line)]
    if surely:
        trees = sum(bool(_TREE_START.match(line) or _TAGGED_WORD.match(line.lstrip())) for line in filled)
        return looks_like_conllu(sample) or 2 * trees > len(filled)
    trees = sum(line.lstrip().startswith(("(", ")", "<tree")) for line in filled)
    return looks_like_conllu(sample) or 2 * trees >= len(filled)


def tree_sentences(lines: Iterator[str], name: str) -> Iterator[Sentence]:
    sample, lines = peek(lines, SAMPLE)
    if not looks_like_trees(sample):
        number, line = next((n, line) for n, line in enumerate(sample, 1) if line and line[0] != "(")
        expected = "expected trees (Penn brackets, Moses XML or CoNLL-U)"
        raise error_at(name, number, f"{expected} but found {excerpt(line)}; is this the strings file?")
    if looks_like_conllu(sample):
        records = conllu_trees(lines)
    elif any(line.lstrip().startswith("<tree") for line in sample):
        records = ((number, _xml_to_brackets(line)) for number, line in enumerate(lines, 1))
    elif _spans_lines(sample):
        records = _join_lines(lines, indented=any(line.startswith((" ", "\t")) for line in sample))
    else:
        records = enumerate(lines, 1)
    return (Sentence(number, (text,)) for number, text in records)


def _xml_to_brackets(line: str) -> str:
    if line == OVERSIZE or is_failed_parse(line):
        return line
    pieces = []
    for match in _XML_TOKEN.finditer(line):
        if match.lastindex is None:
            return MALFORMED
        text = protect(_XML_ENTITY.sub(lambda entity: html.unescape(entity[0]), match[match.lastindex]))
        pieces.append({1: f"({text}", 2: f"({text}", 3: ")", 4: text}[match.lastindex])
    return " ".join(pieces)


def _depth(line: str) -> int:
    return line.count("(") - line.count(")")


def _indent(line: str) -> int:
    return len(line) - len(line.lstrip(" \t"))


def _spans_lines(sample: list[str]) -> bool:
    """Whether trees run over several lines, as opposed to some lines being malformed."""
    filled = [line for line in sample if line]
    if len(filled) > 2 and 2 * sum(_depth(line) != 0 for line in filled) > len(filled):
        return sum(_depth(line) < 0 for line in filled) > 0
    records = list(_join_lines(iter(sample), indented=True))
    return any(_depth(text) == 0 and text != sample[number - 1] for number, text in records)


def _join_lines(lines: Iterator[str], indented: bool) -> Iterator[tuple[int, str]]:
    """Join each tree's lines. A tree that never closes ends where the layout shows the next to begin."""
    held: list[str] = []
    first = depth = size = 0
    for number, line in enumerate(lines, 1):
        if held:
            deeper = _indent(line) > _indent(held[0]) or line.lstrip().startswith(")")
            if not line or not (deeper if indented else depth > 0):
                yield first, " ".join(held)
                held = []
        if not line:
            continue
        if not held:
            first, depth, size = number, 0, 0
        depth += _depth(line)
        size += len(line)
        held.append(line)
        if size > limits.LINE_CHARACTERS:
            held[1:] = [OVERSIZE]
    if held:
        yield first, " ".join(held)


def kbest_sentences(lines: Iterator[str], name: str) -> Iterator[Sentence]:
    """Read blocks of parses that blank lines separate.

    A natural-log probability may stand before each tree, on its line or the line above. Without them the
    parses of a block weigh the same. Charniak's "count id" line at the head of a block is passed over.
    """
    for filled, group in groupby(enumerate(lines, 1), key=lambda numbered: bool(numbered[1])):
        if not filled:
            continue
        block = list(group)
        texts, scores, score = [], [], 0.0
        for number, line in block:
            before, bracket, tree = line.partition("(")
            if line == OVERSIZE or (len(block) == 1 and is_failed_parse(line)):
                before, bracket, tree = "", line, ""
            if before.strip() and not (number == block[0][0] and not bracket and len(before.split()) == 2):
                score = _log_probability(before.replace("|||", " "), name, number)
            if bracket:
                texts.append(bracket + tree)
                scores.append(score)
        best = max(scores, default=0.0)
        weights = tuple(math.exp(max(score - best, -700.0)) if score != best else 1.0 for score in scores)
        yield Sentence(block[0][0], tuple(texts) or ("()",), weights or (1.0,))


def _log_probability(text: str, name: str, line: int) -> float:
    try:
        if (score := float(text)) < math.inf:
            return score
    except ValueError:
        pass
    raise error_at(name, line, f"expected a tree or its log probability but found {excerpt(text)}")
