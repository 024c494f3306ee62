"""Comparing the numbers that parallel files give their lines."""

import logging
from array import array
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from retrain.base.errors import error_at

logger = logging.getLogger(__name__)

NO_ID = -1
_NEAR = 1000
"""Ids that are further apart belong to different numberings, and say nothing of the pairing."""
_LINE_IDS = ("numbered", "segments", "numbered-links")
"""The formats whose ids come with the corpus. A parser numbers whatever it is given."""
_FORMATS_WITH_IDS = (*_LINE_IDS, "egret", "egret-kbest", "bllip", "conll")


class NumberedFile(NamedTuple):
    name: str
    format: str


class IdCheck:
    """Is shown each row of a corpus. Files may differ in whether they count from 0 or from 1."""

    def __init__(self, files: Sequence[NumberedFile]) -> None:
        self._files = files
        self._first: dict[int, int] = {}
        self._previous: dict[int, int] = {}
        self._has_warned = False
        self._rows = 0
        self.ids = array("q")
        """The ids that came with the corpus, by pair. It is empty if there were none."""

    def add(self, row: Sequence[Any]) -> None:
        numbered = [(column, record) for column, record in enumerate(row) if record.id is not None]
        self._rows += 1
        if not numbered:
            return
        for column, record in numbered:
            self._first.setdefault(column, record.id - self._rows + 1)
        for other in numbered[1:]:
            self._compare(numbered[0], other)
        if len(numbered) == 1:
            self._follow(*numbered[0])
        self._previous.update((column, record.id) for column, record in numbered)
        own_id = next((record.id for column, record in numbered if self._files[column].format in _LINE_IDS), None)
        if own_id is not None:
            self.ids.extend([*[NO_ID] * (self._rows - 1 - len(self.ids)), own_id])

    def _warn(self, column: int, line: int, cause: str) -> None:
        if not self._has_warned:
            logger.warning("%s", error_at(self._files[column].name, line, cause))
        self._has_warned = True

    def _compare(self, first: tuple[int, Any], second: tuple[int, Any]) -> None:
        starts = [self._first[column] for column, _ in (first, second)]
        allowed = starts[1] - starts[0] if set(starts) == {0, 1} else 0
        column, record = second
        difference = record.id - first[1].id - allowed
        if difference == 0:
            return
        cause = f"the id is {record.id}, but {self._files[first[0]].name} has {first[1].id} for the same pair"
        is_certain = abs(difference) < _NEAR and all(
            self._files[each].format in _LINE_IDS and own.id > self._previous.get(each, NO_ID)
            for each, own in (first, second)
        )
        if is_certain:
            remedy = "give the files the same lines in the same order, or remove the ids if they number other things"
            raise error_at(self._files[column].name, record.line, f"{cause}; {remedy}")
        self._warn(column, record.line, f"{cause}; lines are paired by their places, so check that they match")

    def _follow(self, column: int, record: Any) -> None:
        """With no other ids to compare with, only a file's own order can tell of a fault."""
        kind = self._files[column].format
        previous = self._previous.get(column)
        remedy = "lines are paired by their places, so check that the other files are in this order too"
        if previous is None and kind.startswith("egret") and record.id > 1:
            self._warn(column, record.line, f"the parser's sentences start at {record.id}; {remedy}")
        elif previous is not None and kind != "conll" and 1 < record.id <= previous:
            self._warn(column, record.line, f"the id {record.id} follows {previous}; {remedy}")


def id_check(files: Iterable[Any]) -> IdCheck | None:
    """Return a check for opened files, or None if no format among them has ids."""
    numbered = [NumberedFile(each.name, each.format.name) for each in files]
    return IdCheck(numbered) if any(each.format in _FORMATS_WITH_IDS for each in numbered) else None
