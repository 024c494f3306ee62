"""Penn brackets to tokens, many trees at a time."""

import re
from collections.abc import Iterable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from retrain.base import limits
from retrain.base.arrays.ragged import Array, Ragged, row
from retrain.base.compiled.decorators import filler, step
from retrain.base.files.lines import OVERSIZE
from retrain.corpus import problems
from retrain.corpus.entities import Unescaper
from retrain.corpus.sentences import Reading
from retrain.corpus.tokeniser import encode_lines
from retrain.data.tokens import CLOSE, OPEN, WORD, is_open, is_word, symbol_of, to_token
from retrain.data.vocabulary import BLANK, S1, TOP, TRACE, Memo, Vocabulary

GOOD, FAILED, UNBALANCED, NO_LABEL, NO_TAG, TOO_LARGE, TOO_LONG = range(7)
FAULTS = {
    FAILED: (problems.FAILED_PARSE, "the parser gave no tree; parse the sentence again, or add a parser"),
    UNBALANCED: (problems.MALFORMED_TREE, "the brackets do not make one tree; write ( as -LRB-, ) as -RRB-"),
    NO_LABEL: (problems.MALFORMED_TREE, "a node is empty or has no label; write ( as -LRB-, ) as -RRB-"),
    NO_TAG: (
        problems.MALFORMED_TREE,
        "a word has no tag of its own; write (X word), and join tokens such as '1 1/2'",
    ),
    TOO_LARGE: (
        problems.LARGE_TREE,
        f"deeper than {limits.TREE_DEPTH} or over {limits.TREE_NODES:,} nodes; split the sentence",
    ),
    TOO_LONG: (problems.LONG_LINE, f"over {limits.LINE_CHARACTERS:,} characters; split the line"),
}

# Other formats are converted to brackets, with their own bracket characters hidden as lone surrogates.
_HIDE = str.maketrans({"(": "\ud800", ")": "\ud801", " ": "\u00a0", "\t": "\u00a0", "\n": "\u00a0"})
_REVEAL = str.maketrans("\ud800\ud801", "()")
_EMPTY = {OPEN: "", WORD: "\u00a0", CLOSE: ""}
"""An empty word still takes its place among the leaves."""
_NO_PARSE = re.compile(r"[ \t]*(0|null|NULL|SENTENCE_SKIPPED_OR_UNPARSABLE)?")
_DETACHED_LABEL = re.compile(r"\([ \t]+")
_TOKEN = re.compile(r"(\()[ \t\r\n]*([^ \t\r\n()]*)|(\))|([^ \t\r\n()]+)")
_FUNCTION_TAGS = re.compile(r"(?<=.)[-=].*")


def protect(symbol: str) -> str:
    """Make any label or word safe to stand in bracket text as one token."""
    return symbol if symbol.isalnum() else symbol.translate(_HIDE)


def bracket_text(tokens: Iterable[tuple[int, str]]) -> str:
    """Write a tree's tokens, each a kind and its label or word."""
    return " ".join({OPEN: "(", WORD: "", CLOSE: ")"}[kind] + (protect(text) or _EMPTY[kind]) for kind, text in tokens)


def bracket_tokens(text: str) -> list[tuple[int, str]]:
    """The inverse of `bracket_text`, for one tree that is taken as it stands."""
    return [
        (OPEN if opens else CLOSE if closes else WORD, (label or word).translate(_REVEAL))
        for opens, label, closes, word in _TOKEN.findall(text)
    ]


def is_failed_parse(text: str) -> bool:
    return _NO_PARSE.fullmatch(text) is not None


def _attach_labels(text: str) -> str:
    return _DETACHED_LABEL.sub("(", text) if "( " in text or "\t" in text else text


class Scanned(NamedTuple):
    trees: Ragged
    """Each tree under one TOP node, without traces. A faulty tree is an empty row."""
    fault: Array
    wrapper: Array
    """The label of the wrapper that TOP replaced, or BLANK."""

    def leaves(self) -> Ragged:
        start, tokens = self.trees.where(is_word(self.trees.values))
        return Ragged(start, symbol_of(tokens))


def _token(numbers: dict[str, int], reading: Reading, unescape: Unescaper, labels: set[int], text: str) -> int:
    """Encode a word, or an opening bracket with its label, which is added to the `labels`."""
    if text.isalnum():
        # Most words have nothing to reveal or to unescape.
        return to_token(numbers[text], WORD)
    opens = text[0] == "("
    text = text.translate(_REVEAL) if "\ud800" in text or "\ud801" in text else text
    text = unescape(text) if reading.unescape else text
    if not opens:
        return to_token(numbers[text], WORD)
    label = text[1:]
    if reading.strip_tags and not reading.keeps_features:
        label = label.partition("##")[0] or label
    if reading.strip_tags and not label.startswith("-"):
        label = _FUNCTION_TAGS.sub("", label)
    labels.add(numbers[label])
    return to_token(numbers[label], OPEN)


class BracketScanner:
    def __init__(self, vocabulary: Vocabulary, reading: Reading) -> None:
        self.unescape = Unescaper()
        self.labels: set[int] = set()
        self._tokens: Memo[str, int] = Memo(partial(_token, vocabulary.numbers, reading, self.unescape, self.labels))
        self._tokens.update({")": CLOSE})

    def label(self, text: str) -> int:
        return symbol_of(self._tokens[f"({protect(text)}"])

    def scan(self, texts: Sequence[str]) -> Scanned:
        oversize = [OVERSIZE in text for text in texts]
        judged = zip(texts, oversize, strict=True)
        lines = ("" if is_long or is_failed_parse(text) else _attach_labels(text) for text, is_long in judged)
        raw = encode_lines(lines, self._tokens.__getitem__, brackets=True)
        trees = Ragged(np.zeros(raw.rows + 1, np.int64), np.empty(len(raw.values) + 2 * raw.rows, np.int32))
        fault, wrapper = np.zeros((2, raw.rows), np.int32)
        _clean_trees(raw, trees, fault, wrapper)
        fault[np.array(oversize, bool)] = TOO_LONG
        return Scanned(Ragged(trees.start, trees.values[: trees.start[-1]]), fault, wrapper)


@step
def _find_fault(tree: Array) -> int:
    depth = deepest = nodes = words = 0
    fault = GOOD
    labelled = False
    for position, token in enumerate(tree):
        if depth == 0 and (position > 0 or not is_open(token)):
            return UNBALANCED
        if is_open(token):
            depth += 1
            nodes += 1
            deepest = max(deepest, depth)
            if symbol_of(token) == BLANK and labelled:
                fault = NO_LABEL
            labelled |= symbol_of(token) > S1
        elif token == CLOSE:
            depth -= 1
            if is_open(tree[position - 1]):
                fault = NO_LABEL
        else:
            words += 1
            if not is_open(tree[position - 1]) or (position + 1 < len(tree) and tree[position + 1] != CLOSE):
                fault = NO_TAG
    if depth != 0:
        return UNBALANCED
    if words == 0:
        return FAILED
    if fault == GOOD and (deepest > limits.TREE_DEPTH or nodes > limits.TREE_NODES):
        return TOO_LARGE
    return fault


@step
def _drop_traces(tree: Array) -> int:
    """Remove traces and the nodes that they leave empty, in place. Return the new length."""
    size = 0
    for token in tree:
        if token == CLOSE and is_open(tree[size - 1]):
            size -= 1
        elif not is_word(token) or symbol_of(tree[size - 1]) != TRACE:
            tree[size] = token
            size += 1
    return size


@step
def _is_one_node(tokens: Array) -> bool:
    depth = 0
    for token in tokens[:-1]:
        depth += is_open(token) - (token == CLOSE)
        if depth == 0:
            return False
    return True


@filler
def _clean_trees(raw: Ragged, trees: Ragged, fault: Array, wrapper: Array) -> None:
    (start, values) = trees
    size = 0
    for index in range(len(fault)):
        body = row(raw, index)
        fault[index] = _find_fault(body)
        if fault[index] == GOOD:
            body = body[: _drop_traces(body)]
            while len(body) > 3 and symbol_of(body[0]) <= S1 and _is_one_node(body):
                wrapper[index] = wrapper[index] or symbol_of(body[0])
                body = body[1:-1]
            if len(body) == 0:
                fault[index] = FAILED
            for token in body:
                if token == to_token(BLANK, OPEN):
                    fault[index] = NO_LABEL
        if fault[index] == GOOD:
            values[size] = to_token(TOP, OPEN)
            for offset in range(len(body)):
                values[size + 1 + offset] = body[offset]
            size += len(body) + 2
            values[size - 1] = CLOSE
        start[index + 1] = size
