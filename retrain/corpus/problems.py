"""What can be wrong with a line, and what users are told about it."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass

from retrain.base.errors import RetrainError

FAILED_PARSE = "failed parse"
MALFORMED_TREE = "malformed tree"
OTHER_LEAVES = "leaves differ"
OTHER_TEXT = "tokens differ"
EMPTY = "empty sentence"
MALFORMED_TEXT = "malformed text"
MALFORMED_BITEXT = "malformed bitext"
LONG_LINE = "over the line limit"
LONG_SENTENCE = "over the length limit"
LARGE_TREE = "over the tree limit"
LARGE_CHART = "over the chart limit"
MANY_RULES = "over the rule limit"
NO_DERIVATION = "no derivation"
NO_LINKS = "no links"
MALFORMED_LINKS = "malformed links"
OUT_OF_RANGE = "link out of range"
BAD_PROBABILITY = "bad probability"
MALFORMED_FOREST = "malformed forest"
LARGE_FOREST = "forest too large"
MISSING = "missing from GIZA++"
CUT_SHORT = "cut short by GIZA++"


@dataclass(frozen=True, order=True)
class Problem:
    """Something wrong with one pair."""

    pair: int
    """The pair's number, from 1."""
    kind: str
    """The kind of problem, such as "failed parse"."""
    file: str
    """The file that has it."""
    line: int
    """The line in `file`. It differs from `pair` where a record takes several lines."""
    detail: str
    """The cause and the remedy."""
    set_aside: bool = True
    """False when the pair is still used, because another parser has a tree for it."""

    def __str__(self) -> str:
        return f"{self.file}, line {self.line}: {self.kind}: {self.detail}"


def count_kinds(problems: Iterable[Problem]) -> str:
    return ", ".join(f"{kind}: {count:,}" for kind, count in Counter(p.kind for p in problems).most_common())


def count_set_aside(problems: Iterable[Problem]) -> int:
    return len({problem.pair for problem in problems if problem.set_aside})


@dataclass(frozen=True)
class Summary:
    """What a job made of its corpus."""

    pairs: int
    """The number of pairs."""
    problems: list[Problem]
    """What was wrong with any of them."""
    refusal: RetrainError | None = None
    """Only from `check`: the error with which any other job would stop."""
    understood: tuple[str, ...] = ()
    """Only from `check`: lines that name each file's format, and show the first pair."""

    @property
    def set_aside(self) -> int:
        """The number of pairs that were set aside."""
        return count_set_aside(self.problems)
