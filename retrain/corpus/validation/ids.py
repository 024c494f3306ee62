"""Comparing the numbers that parallel files give their lines."""

import logging
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from retrain.base.arrays.ragged import Array
from retrain.base.errors import error_at
from retrain.corpus.formats.interface import InputFile

logger = logging.getLogger(__name__)

NO_ID = -1
_NEAR = 1000
"""Ids that are further apart belong to different numberings, and say nothing of the pairing."""
_LINE_IDS = ("numbered", "segments", "numbered-links")
"""The formats whose ids come with the corpus. A parser numbers whatever it is given."""


class Numbered(NamedTuple):
    """A record that has an id."""

    file: int
    """Its file's place among those that are checked."""
    line: int
    id: int


def ids_of(files: Sequence[InputFile], columns: Sequence[Sequence[Any]]) -> dict[int, list[Numbered]]:
    """Return the records of a batch that have ids, by the place of their pair."""
    found: dict[int, list[Numbered]] = {}
    for number, (file, records) in enumerate(zip(files, columns, strict=True)):
        for pair, record in enumerate(records if file.format.has_ids else ()):
            if record.id is not None:
                found.setdefault(pair, []).append(Numbered(number, record.line, record.id))
    return found


class IdCheck:
    """Is shown the ids of a corpus's pairs in order. Files may differ in whether they count from 0 or from 1."""

    def __init__(self, files: Sequence[InputFile]) -> None:
        self._files = files
        self._first: dict[int, int] = {}
        self._previous: dict[int, int] = {}
        self._has_warned = False

    def add(self, pairs: Sequence[int] | Array, found: Mapping[int, list[Numbered]]) -> list[int]:
        """Check a batch whose pairs have these places in the corpus, and return the ids that came with the corpus."""
        ids: list[int] = []
        for index, numbered in sorted(found.items()):
            for record in numbered:
                self._first.setdefault(record.file, record.id - int(pairs[index]))
            for other in numbered[1:]:
                self._compare(numbered[0], other)
            if len(numbered) == 1:
                self._follow(numbered[0])
            self._previous.update((record.file, record.id) for record in numbered)
            if own := [record.id for record in numbered if self._files[record.file].format.name in _LINE_IDS]:
                ids += [*[NO_ID] * (index - len(ids)), own[0]]
        return ids

    def _warn(self, record: Numbered, cause: str) -> None:
        if not self._has_warned:
            logger.warning("%s", error_at(self._files[record.file].name, record.line, cause))
        self._has_warned = True

    def _compare(self, first: Numbered, second: Numbered) -> None:
        starts = [self._first[each.file] for each in (first, second)]
        difference = second.id - first.id - (starts[1] - starts[0] if set(starts) == {0, 1} else 0)
        if difference == 0:
            return
        cause = f"the id is {second.id}, but {self._files[first.file].name} has {first.id} for the same pair"
        is_certain = abs(difference) < _NEAR and all(
            self._files[each.file].format.name in _LINE_IDS and each.id > self._previous.get(each.file, NO_ID)
            for each in (first, second)
        )
        if is_certain:
            remedy = "give the files the same lines in the same order, or remove the ids if they number other things"
            raise error_at(self._files[second.file].name, second.line, f"{cause}; {remedy}")
        self._warn(second, f"{cause}; lines are paired by their places, so check that they match")

    def _follow(self, record: Numbered) -> None:
        """With no other ids to compare with, only a file's own order can tell of a fault."""
        kind = self._files[record.file].format.name
        previous = self._previous.get(record.file)
        remedy = "lines are paired by their places, so check that the other files are in this order too"
        if previous is None and kind.startswith("egret") and self._first[record.file] > 1:
            self._warn(record, f"the parser's sentences start at {record.id}; {remedy}")
        elif previous is not None and kind != "conll" and 1 < record.id <= previous:
            self._warn(record, f"the id {record.id} follows {previous}; {remedy}")
