"""Parsers' lists of their k best trees."""

import math
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import groupby

from retrain.base.errors import excerpt
from retrain.corpus.formats.brackets import is_failed_parse
from retrain.corpus.formats.numbering import LineError
from retrain.corpus.formats.treebank import NUMBER, treebank_trees
from retrain.corpus.lines import OVERSIZE
from retrain.corpus.sentences import Reading, Sentence

BLLIP_HEAD = re.compile(r"[0-9]{1,6}[ \t]+[^ \t(]+")
STANFORD_HEAD = re.compile(rf"# Parse ([0-9]+) with score ({NUMBER})")


def _sentence(line: int, texts: Sequence[str], scores: Sequence[float]) -> Sentence:
    best = max(scores, default=0.0)
    weights = tuple(math.exp(max(score - best, -700.0)) if score != best else 1.0 for score in scores)
    return Sentence(line, tuple(texts) or ("()",), weights or (1.0,))


def _log_probability(text: str, line: int) -> float:
    with suppress(ValueError):
        if (score := float(text)) < math.inf:
            return score
    raise LineError(line, f"expected a tree or its log probability but found {excerpt(text)}")


def read_list(block: Sequence[tuple[int, str]], base: float = math.e) -> Sentence:
    """A log probability may stand before each tree, on its line or the line above. Without them all weigh the same."""
    texts: list[str] = []
    scores = []
    score = 0.0
    for number, line in block:
        before, bracket, tree = line.partition("(")
        if line[0] in " \t" and texts and texts[-1].count("(") > texts[-1].count(")"):
            texts[-1] += line
            continue
        if line == OVERSIZE or (len(block) == 1 and is_failed_parse(line)):
            before, bracket, tree = "", line, ""
        if before.strip() and not (number == block[0][0] and not bracket and len(before.split()) == 2):
            score = _log_probability(before.replace("|||", " "), number) * math.log(base)
        if bracket:
            texts.append(bracket + tree)
            scores.append(score)
    return _sentence(block[0][0], texts, scores)


def _runs(lines: Iterator[str]) -> Iterator[tuple[bool, list[tuple[int, str]]]]:
    return ((filled, list(run)) for filled, run in groupby(enumerate(lines, 1), key=lambda each: bool(each[1])))


def block_lists(lines: Iterator[str], _: Reading) -> Iterator[Sentence]:
    """Blocks of parses, with any number of blank lines between them."""
    return (read_list(run) for filled, run in _runs(lines) if filled)


def berkeley_lists(lines: Iterator[str], _: Reading) -> Iterator[Sentence]:
    """Each block ends with one blank line, so any further one is a failed parse."""
    for filled, run in _runs(lines):
        if filled:
            yield read_list(run)
        else:
            yield from (Sentence(number, ("",)) for number, _line in run[run[0][0] > 1 :])


def _bllip_list(block: Sequence[tuple[int, str]]) -> Sentence:
    own_id = block[0][1].split()[-1]
    return read_list(block, 2)._replace(id=int(own_id) if re.fullmatch("[0-9]{1,12}", own_id) else None)


def bllip_lists(lines: Iterator[str], _: Reading) -> Iterator[Sentence]:
    """A line of "count id" starts each list, and scores are logarithms to base 2."""
    block: list[tuple[int, str]] = []
    for number, line in enumerate(lines, 1):
        if block and BLLIP_HEAD.fullmatch(line):
            yield _bllip_list(block)
            block = []
        if line:
            block.append((number, line))
    if block:
        yield _bllip_list(block)


def stanford_lists(lines: Iterator[str], reading: Reading) -> Iterator[Sentence]:
    """A comment ranks and scores each tree. A tree without one is a sentence of its own, unless its list follows."""
    heads: dict[int, tuple[int, float]] = {}

    def noting_heads() -> Iterator[str]:
        for number, line in enumerate(lines, 1):
            if match := STANFORD_HEAD.fullmatch(line):
                heads[number + 1] = int(match[1]), _log_probability(match[2], number)
            yield line

    first = 0
    texts = list[str]()
    scores = list[float]()
    is_listed = False
    for tree in treebank_trees(noting_heads(), reading):
        rank, score = heads.pop(tree.line, (0, 0.0))
        repeats = rank == 1 and not is_listed and [text.split() for text in texts] == [tree.texts[0].split()]
        if rank <= 1:
            if texts and not repeats:
                yield _sentence(first, texts, scores)
            first = tree.line
            texts = []
            scores = []
            is_listed = rank == 1
        texts.append(tree.texts[0])
        scores.append(score)
    if texts:
        yield _sentence(first, texts, scores)
