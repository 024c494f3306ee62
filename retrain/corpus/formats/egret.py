"""Parse forests in Egret's format: a header, the words, one edge a line, and a blank line."""

import math
import re
from collections import Counter
from collections.abc import Callable, Iterator
from functools import lru_cache
from itertools import chain

import numpy as np

from retrain.base import limits
from retrain.base.errors import excerpt
from retrain.corpus import problems
from retrain.corpus.formats.brackets import bracket_text
from retrain.corpus.formats.kbest import read_list
from retrain.corpus.formats.numbering import LineError, in_numbered_order
from retrain.corpus.lines import OVERSIZE
from retrain.corpus.sentences import Reading, Sentence
from retrain.data.hypergraph import Edge, Hypergraph, Node, best_tree, weigh
from retrain.data.vocabulary import RESERVED, TRACE, Memo, split_tokens

HEADER = re.compile(r"sentence(?: ([0-9]{1,12}))?(?: ?:)?")
LIST_HEADER = re.compile(r"[0-9]+ best ?:")
_NODE = re.compile(r"(.+?)(?:\^g)*\[([0-9]{1,6}),([0-9]{1,6})\]")
"""Egret marks phrases with ^g, to keep them apart from tags of the same name."""


@lru_cache(1 << 16)
def _node(name: str) -> Node:
    if not (match := _NODE.fullmatch(name)):
        raise ValueError(f"expected LABEL[first,last], or a tag's own word, but found {excerpt(name)}")
    if match[1] == RESERVED[TRACE]:
        raise ValueError("the forest has traces (-NONE-), which are no words; remove them")
    return Node(match[1], int(match[2]), int(match[3]) + 1)


class _Edges:
    """Reads one forest's lines. A fault is a ValueError with its cause."""

    def __init__(self, words: list[str]) -> None:
        self.words = words
        self.nodes = list[Node]()
        self.edges = list[Edge]()
        self._numbers = Memo[str, int](self._add_node)

    def _add_node(self, name: str) -> int:
        if not (node := _node(name)).first < node.last <= len(self.words):
            raise ValueError(f"{excerpt(name)} is no span of {len(self.words)} words; spans count from 0, inclusive")
        self.nodes.append(node)
        return len(self.nodes) - 1

    def add(self, line: str) -> None:
        fields = line.split() if line.isascii() and line.isprintable() else split_tokens(line)
        if (
            len(fields) < 5
            or fields[1] != "=>"
            or fields[-2] != "|||"
            or not math.isfinite(score := _number(fields[-1]))
        ):
            raise ValueError(f"expected 'HEAD => TAILS ||| log score' but found {excerpt(line)}")
        head = self._numbers[fields[0]]
        nodes = self.nodes
        _, position, end = nodes[head]
        if len(fields) == 5 and end - position == 1 and fields[2] == self.words[position]:
            self.edges.append((head, (), score))
            return
        tails = tuple(map(self._numbers.__getitem__, fields[2:-2]))
        for tail in tails:
            position = nodes[tail].last if nodes[tail].first == position else -1
        if position != end:
            raise ValueError(
                f"the tails of {excerpt(fields[0])} do not cover its span from left to right; correct the spans"
            )
        self.edges.append((head, tails, score))

    def forest(self) -> Hypergraph:
        root = self.edges[-1][0]
        if self.nodes[root][1:] != (0, len(self.words)):
            raise ValueError(
                f"the last head, {self.nodes[root]}, is the root but does not cover all the words; correct it"
            )
        return weigh(self.words, self.nodes, self.edges, root)


def _number(text: str) -> float:
    """A weight of 0 is taken for a tiny one."""
    try:
        return max(float(text), -1e300)
    except ValueError:
        return math.nan


def _sentence(header: int, lines: list[str]) -> Sentence:
    if len(lines) < 2:
        return Sentence(header, ("()",))
    if len(lines) > limits.FOREST_EDGES + 1 or OVERSIZE in lines or len(lines[0].split(" ")) > limits.TREE_NODES:
        detail = f"over {limits.FOREST_EDGES:,} edges, or {limits.TREE_NODES:,} words; have the parser prune more"
        return Sentence(header, ("",), fault=(problems.LARGE_FOREST, detail))
    edges = _Edges(split_tokens(lines[0]))
    try:
        for line in lines[1:]:
            edges.add(line)
        forest = edges.forest()
    except ValueError as error:
        place = header + 2 + len(edges.edges) if len(edges.edges) < len(lines) - 1 else header
        return Sentence(place, ("",), fault=(problems.MALFORMED_FOREST, str(error)))
    text = bracket_text(best_tree(forest))
    return Sentence(header, (text,), forest=forest if len(forest.heads) > len(forest.labels) else None)


def _blocks(lines: Iterator[str], read: Callable[[int, list[str]], Sentence]) -> Iterator[Sentence]:
    """Read each sentence from the line of its header and the filled lines below it."""
    header, own_id = 0, None
    block: list[str] = []
    for number, line in enumerate(chain(lines, ["", "sentence"]), 1):
        if (match := HEADER.fullmatch(line)) and not (header and number == header + 1):
            if header:
                yield read(header, block)._replace(id=own_id)
            header = number
            own_id = int(match[1]) if match[1] else None
            block = []
        elif line and not header:
            raise LineError(number, f"expected 'sentence 1 :' but found {excerpt(line)}")
        elif line and len(block) < limits.FOREST_EDGES + 2:
            block.append(line)


def egret_forests(lines: Iterator[str], _: Reading) -> Iterator[Sentence]:
    """A sentence's text is its best tree. A forest of one tree is just that."""
    return in_numbered_order(_blocks(lines, _sentence))


def _best_trees(header: int, lines: list[str]) -> Sentence:
    trees = [(number, line) for number, line in enumerate(lines, header + 1) if not LIST_HEADER.fullmatch(line)][1:]
    return read_list(trees)._replace(line=header) if trees else Sentence(header, ("()",))


def egret_lists(lines: Iterator[str], _: Reading) -> Iterator[Sentence]:
    """Egret's n-best output has the header, the words, a line such as "2 best:", and the trees."""
    return in_numbered_order(_blocks(lines, _best_trees))


def egret_lines(
    number: int, forest: Hypergraph | None, label: Callable[[str], str] = str, word: Callable[[str], str] = str
) -> Iterator[str]:
    """Of the sentence with this number. None is a failed parse."""
    yield f"sentence {number} :"
    if forest is None:
        yield from ("", "", "")
        return
    words = list(map(word, forest.words))
    names = []
    seen = Counter[Node]()
    for node in forest.nodes():
        names.append(str(node._replace(label=label(node.label) + "^g" * seen[node])))
        seen[node] += 1
    yield " ".join(words)
    # Adding 0.0 turns -0.0, which would be printed with its sign, into 0.0.
    scores = np.log(np.maximum(forest.posterior, 1e-300)).round(12) + 0.0
    for head, tails, score in zip(forest.heads.tolist(), forest.tail_lists(), scores.tolist(), strict=True):
        right = " ".join(names[tail] for tail in tails) or words[forest.spans[head, 0]]
        yield f"{names[head]} => {right} ||| {score:.10g}"
    yield ""
