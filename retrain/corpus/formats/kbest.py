"""Parsers' lists of their k best trees."""

import math
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import groupby, pairwise

from retrain.base.errors import error_at, excerpt
from retrain.base.files.lines import OVERSIZE
from retrain.corpus.formats.brackets import is_failed_parse
from retrain.corpus.formats.interface import TREES, Entry, FirstLines, Format, InputFile, blocks
from retrain.corpus.formats.tree_text import (
    NUMBER,
    SCORE_AFTER_TREE,
    SCORE_BEFORE_TREE,
    starts_tree,
    with_traces_marked,
    without_score,
)
from retrain.corpus.formats.treebank import BRACKETS, has_no_blocks, treebank_trees
from retrain.corpus.sentences import Sentence

_BLLIP_HEAD = re.compile(r"[0-9]{1,6}[ \t]+[^ \t(]+")
_STANFORD_HEAD = re.compile(rf"# Parse ([0-9]+) with score ({NUMBER})")


def _sentence(line: int, texts: Sequence[str], scores: Sequence[float]) -> Sentence:
    best = max(scores, default=0.0)
    weights = tuple(math.exp(max(score - best, -700.0)) if score != best else 1.0 for score in scores)
    return Sentence(line, tuple(map(with_traces_marked, texts)) or ("()",), weights or (1.0,))


def _log_probability(text: str, name: str, line: int) -> float:
    with suppress(ValueError):
        if (score := float(text)) < math.inf:
            return score
    raise error_at(name, line, f"expected a tree or its log probability but found {excerpt(text)}")


def _with_later_score(tree: str, score: float, base: float) -> tuple[str, float]:
    """NLTK gives a probability as p, and its logarithm to base 2 as logprob."""
    if not (match := SCORE_AFTER_TREE.search(tree)):
        return tree, score
    value = min(float(match[2]), 1e300)
    if match[1] in ("p", "prob"):
        return tree[: match.start()], math.log(value) if value > 0 else -math.inf
    return tree[: match.start()], value * math.log(2 if match[1] else base)


def read_list(block: Sequence[Entry], name: str, base: float = math.e) -> Sentence:
    """A log probability may stand beside each tree, or on the line above. Without them all weigh the same."""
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
            score = _log_probability(before.replace("|||", " "), name, number) * math.log(base)
        if bracket:
            texts.append(bracket + tree)
            scores.append(score)
    scored = [_with_later_score(*each, base) for each in zip(texts, scores, strict=True)]
    return _sentence(block[0][0], [text for text, _ in scored], [score for _, score in scored])


def filled_lines(line: int, text: str) -> list[Entry]:
    """Return the lines of an entry that are not blank, each with its number."""
    return [entry for entry in enumerate(text.split("\n"), line) if entry[1]]


def _read(line: int, text: str, file: InputFile) -> Sentence:
    return read_list(filled_lines(line, text), file.name) if text else Sentence(line, ("",))


def _is_wanted(sample: FirstLines) -> bool:
    return sample.wanted == "kbest" and not has_no_blocks(sample)


def _is_berkeley(sample: FirstLines) -> bool:
    """Where lists are called for, the question is whether a second blank line is a failed parse."""
    if not _is_wanted(sample):
        return sample.wanted != "kbest" and _has_scored_blocks(sample)
    if (fits := sample.is_as_long_as_expected(_BERKELEY)) != sample.is_as_long_as_expected(_BLOCKS):
        return fits
    gaps = sample.runs(filled=False)
    is_scored = sample.mostly(re.compile(rf"{NUMBER}\t\(").match, 0.9)
    return min(gaps, default=1) == 1 and (is_scored or 2 * sum(gap > 1 for gap in gaps) < len(gaps) and max(gaps) > 1)


def _has_scored_blocks(sample: FirstLines) -> bool:
    is_scored = sample.mostly(SCORE_BEFORE_TREE.match, 0.9)
    if not is_scored or sample.is_as_long_as_expected(BRACKETS) or "" not in sample.lines:
        return False
    lists = [list(map(without_score, run)) for filled, run in groupby(sample.lines, bool) if filled]
    words = [{tuple(re.findall(r"([^ ()]+)\)", tree)) for tree in trees} for trees in lists]
    return max(map(len, lists)) > 1 and all(len(each) == 1 for each in words)


def _split_berkeley(lines: Iterator[str], _: InputFile) -> Iterator[Entry]:
    """Each block ends with one blank line, so any further one is a failed parse."""
    block: list[str] = []
    number = 0
    for number, line in enumerate(lines, 1):
        if line:
            block.append(line)
        else:
            yield number - len(block), "\n".join(block)
            block = []
    if block:
        yield number + 1 - len(block), "\n".join(block)


def _is_bllip(sample: FirstLines) -> bool:
    is_scored = any(re.fullmatch(NUMBER, a) and starts_tree(b) for a, b in pairwise(sample.filled[1:20]))
    return is_scored and _BLLIP_HEAD.fullmatch(sample.first) is not None


def _split_bllip(lines: Iterator[str], _: InputFile) -> Iterator[Entry]:
    """A line of "count id" starts each list."""
    first, block = 0, list[str]()
    for number, line in enumerate(lines, 1):
        if block and _BLLIP_HEAD.fullmatch(line):
            yield first, "\n".join(block)
            block = []
        if block or line:
            first = first if block else number
            block.append(line)
    if block:
        yield first, "\n".join(block)


def _read_bllip(line: int, text: str, file: InputFile) -> Sentence:
    """Its scores are logarithms to base 2."""
    block = filled_lines(line, text)
    own_id = "".join(block[0][1].split()[-1:])
    return read_list(block, file.name, 2)._replace(id=int(own_id) if re.fullmatch("[0-9]{1,12}", own_id) else None)


def _is_stanford(sample: FirstLines) -> bool:
    return any(map(_STANFORD_HEAD.fullmatch, sample.lines))


def _split_stanford(lines: Iterator[str], file: InputFile) -> Iterator[Entry]:
    """A comment ranks and scores each tree. A tree without one is a sentence of its own, unless its list follows.

    Each line of an entry has a score, a tab and a tree.
    """
    heads: dict[int, tuple[int, float]] = {}

    def noting_heads() -> Iterator[str]:
        for number, line in enumerate(lines, 1):
            if match := _STANFORD_HEAD.fullmatch(line):
                heads[number + 1] = int(match[1]), _log_probability(match[2], file.name, number)
            yield line

    first, scored, is_listed = 0, list[str](), False
    for number, tree in treebank_trees(noting_heads(), file):
        rank, score = heads.pop(number, (0, 0.0))
        repeats = rank == 1 and not is_listed and [each.split()[1:] for each in scored] == [tree.split()]
        if rank <= 1:
            if scored and not repeats:
                yield first, "\n".join(scored)
            first, scored, is_listed = number, [], rank == 1
        scored.append(f"{score}\t{tree}")
    if scored:
        yield first, "\n".join(scored)


def _read_stanford(line: int, text: str, _: InputFile) -> Sentence:
    scores, trees = zip(*(each.split("\t", 1) for each in text.split("\n")), strict=True)
    return _sentence(line, trees, list(map(float, scores)))


_BLOCKS = Format("kbest", TREES, "k-best lists", _is_wanted, _read, blocks, is_by_line=False)
_BERKELEY = Format("berkeley", TREES, "Berkeley's k-best lists", _is_berkeley, _read, _split_berkeley, is_by_line=False)
FORMATS = (
    Format(
        "bllip",
        TREES,
        "BLLIP's k-best lists (log base 2)",
        _is_bllip,
        _read_bllip,
        _split_bllip,
        is_by_line=False,
        has_ids=True,
    ),
    Format(
        "stanford", TREES, "Stanford's k-best lists", _is_stanford, _read_stanford, _split_stanford, is_by_line=False
    ),
    _BERKELEY,
    _BLOCKS,
)
