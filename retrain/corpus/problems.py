"""What can be wrong with a line, and what users are told about it."""

import logging
import sqlite3
import weakref
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import Any

from retrain.base.display import visible
from retrain.base.errors import RetrainError
from retrain.base.files.output import PathLike, write_lines

logger = logging.getLogger(__name__)

_TOLD, _MOST_IN_MEMORY = 10, 10_000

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
LOST_SPAN = "lost span"
LEFT_OUT = "left out"
LEFT_AS_IT_IS = "left as it is"
TAG_AS_TEXT = "tag as text"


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
    """False when the pair is still used, because another parser has a tree for it, or `project` has written it."""

    def __str__(self) -> str:
        return f"{self.file}, line {self.line}: {self.kind}: {self.detail}"


class ProblemLog:
    """The problems of a job, each once and in order. SQLite keeps them, and moves them to disk as they grow."""

    _COLUMNS = "pair, kind, file, line, detail, set_aside"

    def __init__(self) -> None:
        self._connection: sqlite3.Connection | None = None

    def extend(self, problems: Iterable[Problem]) -> None:
        # A file's name may hold lone surrogates, which SQLite takes only as bytes.
        rows = [
            [each.encode(errors="surrogatepass") if isinstance(each, str) else each for each in vars(problem).values()]
            for problem in problems
        ]
        if rows and not self._connection:
            self._connection = sqlite3.connect("", check_same_thread=False)
            weakref.finalize(self, self._connection.close)
            self._connection.execute(
                f"CREATE TABLE problems ({self._COLUMNS}, PRIMARY KEY ({self._COLUMNS})) WITHOUT ROWID"
            )
        if self._connection:
            try:
                self._connection.executemany("INSERT OR IGNORE INTO problems VALUES (?, ?, ?, ?, ?, ?)", rows)
            except sqlite3.OperationalError as error:
                raise RetrainError(f"the problems cannot be listed ({error}); free some space in TMPDIR") from None

    def _select(self, query: str) -> Iterator[list[Any]]:
        for row in self._connection.execute(f"SELECT {query}") if self._connection else ():
            yield [each.decode(errors="surrogatepass") if isinstance(each, bytes) else each for each in row]

    def __iter__(self) -> Iterator[Problem]:
        for pair, kind, file, line, detail, set_aside in self._select(f"* FROM problems ORDER BY {self._COLUMNS}"):
            yield Problem(pair, kind, file, line, detail, bool(set_aside))

    def __len__(self) -> int:
        return sum(count for (count,) in self._select("COUNT(*) FROM problems"))

    def count_set_aside(self) -> int:
        return sum(count for (count,) in self._select("COUNT(DISTINCT pair) FROM problems WHERE set_aside"))

    def kinds(self, only_set_aside: bool = False) -> str:
        """Describe how many problems there are of each kind, the most frequent first."""
        grouped = f"FROM problems WHERE set_aside >= {int(only_set_aside)} GROUP BY kind ORDER BY 2 DESC, MIN(pair)"
        return ", ".join(f"{kind}: {count:,}" for kind, count in self._select(f"kind, COUNT(*) {grouped}"))

    def summarise(self, pairs: int, action: str, listing: PathLike | None = None) -> "Summary":
        """Warn of the first problems, write them all to the `listing`, and say how many pairs the `action` took."""
        if listing:
            write_lines(listing, (visible(f"pair {problem.pair}: {problem}") for problem in self))
        for problem in islice(self, _TOLD):
            logger.warning("%s", problem)
        if len(self) > _TOLD:
            logger.warning("and %d more; --set-aside FILE lists them all", len(self) - _TOLD)
        aside = self.count_set_aside()
        reasons = f" ({self.kinds(only_set_aside=True)})" if aside else ""
        logger.info("%s", f"{action} {pairs - aside:,} of {pairs:,} pairs; {aside:,} set aside{reasons}")
        return self.summary(pairs)

    def summary(self, pairs: int) -> "Summary":
        return Summary(pairs, list(self)) if len(self) <= _MOST_IN_MEMORY else _LongSummary(pairs, self)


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
        return len({problem.pair for problem in self.problems if problem.set_aside})


class _LongSummary(Summary):
    """Its problems stay on disk until a program asks for them."""

    _log: ProblemLog

    def __init__(self, pairs: int, log: ProblemLog) -> None:
        vars(self).update(pairs=pairs, _log=log)

    def __reduce__(self) -> tuple[Any, ...]:
        return Summary, (self.pairs, self.problems)

    @cached_property
    def problems(self) -> list[Problem]:
        return list(self._log)

    @property
    def set_aside(self) -> int:
        return self._log.count_set_aside()
