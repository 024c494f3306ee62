"""Comparing the ids that parallel files give their lines."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from retrain.base.arrays.ragged import Array
from retrain.base.errors import RetrainError, error_at
from retrain.corpus.formats.interface import InputFile

NO_ID = -1
_NEAR = 1000
"""Ids that are further apart belong to different numberings, and say nothing of the pairing."""
_MOST_STRAY = 100_000
"""So many ids that the other file did not have at their place are remembered."""
_LINE_IDS = ("numbered", "segments", "numbered-links")
"""The formats whose ids come with the corpus. A parser numbers whatever it is given."""


class Numbered(NamedTuple):
    """A record that has an id."""

    file: int
    """Its file's place among those that are checked."""
    line: int
    id: int | str


def ids_of(files: Sequence[InputFile], columns: Sequence[Sequence[Any]]) -> dict[int, list[Numbered]]:
    """Return the records of a batch that have ids, by the place of their pair."""
    found: dict[int, list[Numbered]] = {}
    for number, (file, records) in enumerate(zip(files, columns, strict=True)):
        for pair, record in enumerate(records if file.format.has_ids else ()):
            if record.id is not None:
                found.setdefault(pair, []).append(Numbered(number, record.line, record.id))
    return found


class IdCheck:
    """Is shown the ids of a corpus's pairs in order, and refuses files that have the same ids at different places.

    Files may differ in whether they count from 0 or from 1.
    """

    def __init__(self, files: Sequence[InputFile]) -> None:
        self._files = files
        self._first: dict[int, int] = {}
        self._previous: dict[int, int | str] = {}
        self._stray: dict[tuple[int, int], set[int | str]] = defaultdict(set)
        """By a file and the one that it is compared with."""
        self._has_restarted: set[int] = set()
        self._has_own_ids = {number for number, file in enumerate(files) if file.format.name in _LINE_IDS}
        """The files whose ids are more than a parser's count of its input."""

    def add(self, pairs: Sequence[int] | Array, found: Mapping[int, list[Numbered]]) -> list[int]:
        """Check a batch whose pairs have these places in the corpus, and return the numbers that came with them."""
        ids: list[int] = []
        for index, numbered in sorted(found.items()):
            for record in numbered:
                self._note(record, int(pairs[index]))
            if not self._files[0].reading.force:
                for other in numbered[1:]:
                    self._compare(numbered[0], other)
                if len(numbered) == 1:
                    self._follow(numbered[0])
            self._previous.update((record.file, record.id) for record in numbered)
            own = (record.id for record in numbered if self._files[record.file].format.name in _LINE_IDS)
            if isinstance(number := next(own, None), int):
                ids += [*[NO_ID] * (index - len(ids)), number]
        return ids

    def _note(self, record: Numbered, pair: int) -> None:
        if isinstance(record.id, str) or self._first.setdefault(record.file, record.id - pair) not in (0, 1):
            self._has_own_ids.add(record.file)
        elif record.id <= 1 and record.file in self._previous:
            self._has_restarted.add(record.file)

    def _rises(self, record: Numbered) -> bool:
        previous = self._previous.get(record.file, NO_ID)
        return isinstance(record.id, int) and isinstance(previous, int) and record.id > previous

    def _refusal(self, record: Numbered, cause: str) -> RetrainError:
        remedy = "give the files the same lines in the same order, or remove the ids if they number other things"
        override = " (--force pairs the lines as they stand)" * any(each.role == "trees" for each in self._files)
        return error_at(self._files[record.file].name, record.line, f"{cause}; {remedy}{override}")

    def _compare(self, first: Numbered, second: Numbered) -> None:
        starts = [self._first.get(each.file, 0) for each in (first, second)]
        own = second.id - starts[1] + starts[0] if isinstance(second.id, int) and set(starts) == {0, 1} else second.id
        if own == first.id:
            return
        both = {first.file, second.file}
        are_lines = [self._files[file].format.name in _LINE_IDS for file in both]
        is_near = isinstance(own, int) and isinstance(first.id, int) and abs(own - first.id) < _NEAR
        is_certain = is_near and all(are_lines) and self._rises(first) and self._rises(second)
        # A parser's count says nothing of the ids of lines, nor of a count that starts again.
        is_count = any(are_lines) and not both <= self._has_own_ids or both & self._has_restarted
        ours, theirs = self._stray[first.file, second.file], self._stray[second.file, first.file]
        if is_certain or (not is_count and (own in ours or first.id in theirs)):
            other = self._files[first.file].name
            raise self._refusal(second, f"the id is {second.id}, but {other} has {first.id} for the same pair")
        if len(ours) < _MOST_STRAY:
            ours.add(first.id)
            theirs.add(own)

    def _follow(self, record: Numbered) -> None:
        """With no other ids to compare with, only a file's own order can tell of a fault."""
        previous = self._previous.get(record.file)
        goes_back = isinstance(record.id, int) and isinstance(previous, int) and 1 < record.id <= previous
        if goes_back and self._files[record.file].format.name != "conll":
            raise self._refusal(record, f"the id {record.id} follows {previous}")
