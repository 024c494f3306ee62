"""Parse forests in Egret's format: a header, the words, one edge a line, and a blank line."""

import math
import re
from collections import Counter
from collections.abc import Callable, Iterator
from functools import lru_cache
from itertools import chain

import numpy as np

from retrain.base import limits
from retrain.base.errors import error_at, excerpt
from retrain.base.files.lines import OVERSIZE
from retrain.core.grammar import Constituent, Production
from retrain.core.parse_forest import ParseForest, name_of_node, parse_forest
from retrain.corpus import problems
from retrain.corpus.formats.brackets import bracket_text
from retrain.corpus.formats.interface import TREES, Entry, FirstLines, Format, InputFile
from retrain.corpus.formats.kbest import read_list
from retrain.corpus.sentences import Sentence
from retrain.data.vocabulary import RESERVED, TRACE, Memo, split_tokens

_HEADER = re.compile(r"sentence(?: ([0-9]{1,12}))?(?: ?:)?")
_LIST_HEADER = re.compile(r"[0-9]+ best ?:")
_EDGE = re.compile(r"\[[0-9]+,[0-9]+\] => .* \|\|\| ")
_NODE = re.compile(r"(.+?)(?:\^g)*\[([0-9]{1,6}),([0-9]{1,6})\]")
"""Egret marks phrases with ^g, to keep them apart from tags of the same name."""


@lru_cache(1 << 16)
def _node(name: str) -> Constituent:
    if not (match := _NODE.fullmatch(name)):
        raise ValueError(f"expected LABEL[first,last], or a tag's own word, but found {excerpt(name)}")
    if match[1] == RESERVED[TRACE]:
        raise ValueError("the forest has traces (-NONE-), which are no words; remove them")
    return Constituent(match[1], int(match[2]), int(match[3]) + 1)


class _Edges:
    """Reads one forest's lines. A fault is a ValueError with its cause."""

    def __init__(self, words: list[str]) -> None:
        self.words = words
        self.nodes = list[Constituent]()
        self.edges = list[Production]()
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

    def forest(self) -> ParseForest:
        root = self.edges[-1][0]
        if self.nodes[root][1:] != (0, len(self.words)):
            name = name_of_node(self.nodes[root])
            raise ValueError(f"the last head, {name}, is the root but does not cover all the words; correct it")
        return parse_forest(self.words, self.nodes, self.edges, root)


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
    text = bracket_text(forest.best_tree())
    return Sentence(header, (text,), forest=forest if len(forest.heads) > len(forest.nodes) else None)


def _blocks(lines: Iterator[str], name: str) -> Iterator[tuple[int, list[str]]]:
    """Yield the line of each header, and the header with the filled lines below it."""
    header, block = 0, list[str]()
    for number, line in enumerate(chain(lines, ["", "sentence"]), 1):
        if _HEADER.fullmatch(line) and not (header and number == header + 1):
            if header:
                yield header, block
            header, block = number, [line]
        elif line and not header:
            raise error_at(name, number, f"expected 'sentence 1 :' but found {excerpt(line)}")
        elif line and len(block) < limits.FOREST_EDGES + 3:
            block.append(line)


def _id_in(header: str) -> int | None:
    return int(digits[0]) if (digits := re.search("[0-9]+", header)) else None


def _split(lines: Iterator[str], file: InputFile) -> Iterator[Entry]:
    """A sentence that the parser skipped gets its number as its text, and numbers out of order are refused.

    The numbers may start again from the first, as they do where the outputs of several runs were joined.
    """
    first = previous = None
    for line, block in _blocks(lines, file.name):
        number = _id_in(block[0])
        if number is not None and previous is not None:
            starts_again = number <= 1 and first is not None and first <= 1
            if not (starts_again or 0 < number - previous <= limits.NUMBER_GAP):
                cause = f"sentence {number} follows sentence {previous}"
                raise error_at(file.name, line, f"{cause}; join the parser's files in order")
            yield from ((line, str(skipped)) for skipped in range(previous + 1, number))
        first = number if first is None else first
        previous = number
        yield line, "\n".join(block)


def _read(line: int, text: str, file: InputFile) -> Sentence:
    """A sentence's text is its best tree, and a forest of one tree is just that.

    Egret's n-best output has the header, the words, a line such as "2 best:", and the trees.
    """
    header, *lines = text.split("\n")
    if header.isdecimal():
        detail = f"the parser skipped sentence {header}, as it does a blank line; parse it, or remove the pair"
        sentence = Sentence(line, ("",), fault=(problems.FAILED_PARSE, detail))
    elif file.format.name == "egret":
        sentence = _sentence(line, lines)
    else:
        trees = [entry for entry in enumerate(lines, line + 1) if not _LIST_HEADER.fullmatch(entry[1])][1:]
        sentence = read_list(trees, file.name)._replace(line=line) if trees else Sentence(line, ("()",))
    return sentence._replace(id=_id_in(header))


def _has_forests(sample: FirstLines) -> bool:
    is_failed = sample.first.endswith(":") and sample.lines[2:4] == ["", ""]
    return bool(_HEADER.fullmatch(sample.first)) and (is_failed or any(map(_EDGE.search, sample.lines)))


def _has_lists(sample: FirstLines) -> bool:
    return bool(_HEADER.fullmatch(sample.first)) and any(map(_LIST_HEADER.fullmatch, sample.lines))


_FORESTS = Format("egret", TREES, "Egret's forests", _has_forests, _read, _split, is_by_line=False, has_ids=True)
FORMATS = _FORESTS._replace(name="egret-kbest", description="Egret's k-best lists", fits=_has_lists), _FORESTS


def egret_lines(
    number: int, forest: ParseForest | None, label: Callable[[str], str] = str, word: Callable[[str], str] = str
) -> Iterator[str]:
    """Of the sentence with this number. None is a failed parse."""
    yield f"sentence {number} :"
    if forest is None:
        yield from ("", "", "")
        return
    words = list(map(word, forest.words))
    names = []
    seen = Counter[Constituent]()
    for node in forest.nodes:
        # Travatar tells nodes apart by their whole names, and would keep a mark on the label as part of it.
        start, _, span = name_of_node(node._replace(label=label(node.label))).rpartition("[")
        names.append(f"{start}[{'0' * seen[node]}{span}")
        seen[node] += 1
    yield " ".join(words)
    # Adding 0.0 turns -0.0, which would be printed with its sign, into 0.0.
    scores = np.log(np.maximum(forest.posteriors(), 1e-300)).round(12) + 0.0
    for head, tails, score in zip(forest.heads.tolist(), forest.tail_lists(), scores.tolist(), strict=True):
        right = " ".join(names[tail] for tail in tails) or words[forest.nodes[head].first]
        yield f"{names[head]} => {right} ||| {score:.10g}"
    yield ""
