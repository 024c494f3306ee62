"""Checking a link file against its sentences, and telling what went wrong when many lines fail."""

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Self

import numpy as np

from retrain.base.arrays.ragged import Array, owners
from retrain.base.errors import RetrainError
from retrain.corpus import problems
from retrain.corpus.entities import plain_brackets
from retrain.corpus.formats.interface import InputFile
from retrain.corpus.formats.link_lines import Record
from retrain.corpus.problems import Problem
from retrain.data.cells import source_of, target_of
from retrain.data.normal_form import word_key
from retrain.data.shard import Alignments

_TOLERATED_SHARE = 0.02
_ADVICE = {
    "one-based": "they look 1-based; give --one-based",
    "swapped": "they look swapped; give --link-order {other}",
    "both": "they look 1-based and swapped; give --one-based --link-order {other}",
    None: "they look made for another tokenisation or corpus; align these very tokens again",
}


def runs_from_the_target(records: Sequence[Record], strings: Iterable[list[str]]) -> bool:
    """Return whether these records of GIZA++, which may run either way, have the strings as their second sentences."""

    def keys(words: list[str]) -> list[str]:
        return [word_key(plain_brackets(word)) for word in words]

    pairs = [
        (record.sentences, keys(string)) for record, string in zip(records, strings, strict=True) if record.sentences
    ]
    return sum((keys(second) == string) - (keys(first) == string) for (first, second), string in pairs) > 0


class LinkCheck:
    """What one batch, or all so far, has shown of a file of links."""

    def __init__(self, file: InputFile) -> None:
        self._name = file.name
        self._other_order = "string-leaf" if file.is_swapped else "leaf-string"
        self._checked = self._faulty = 0
        self._first_fault: Problem | None = None
        self._explained_by: Counter[str] = Counter()

    def merge(self, later: Self) -> None:
        self._checked += later._checked
        self._faulty += later._faulty
        self._first_fault = self._first_fault or later._first_fault
        self._explained_by += later._explained_by

    def check(
        self, first: int, records: Sequence[Record], given: Alignments, source: Array, target: Array
    ) -> list[Problem]:
        """Check a batch that `first` pairs precede, with these sentence lengths."""
        whole = np.minimum(source, target) > 0
        self._checked += int(whole.sum())
        cells = given.matrices.cells
        pair = owners(given.start)[owners(given.matrices.start)]
        suspect = np.array([bool(record.fault or record.sentences) for record in records])
        suspect[pair[(source_of(cells) >= source[pair]) | (target_of(cells) >= target[pair])]] = True
        found = []
        for index in np.flatnonzero(suspect).tolist():
            record = records[index]
            if fault := record.fault or (whole[index] and self._range_fault(record, source[index], target[index])):
                found.append(Problem(first + index + 1, fault[0], self._name, record.line, fault[1]))
        faults = [each for each in found if each.kind in (problems.OUT_OF_RANGE, problems.MALFORMED_LINKS)]
        self._faulty, self._first_fault = len(faults), next(iter(faults), None)
        return found

    def _range_fault(self, record: Record, source: int, target: int) -> tuple[str, str] | None:
        if record.sentences and (seen := tuple(map(len, record.sentences))) != (source, target):
            sizes = f"GIZA++ saw {seen[0]} and {seen[1]} words where the pair has {source} and {target}"
            if seen[0] <= source and seen[1] <= target:
                return problems.CUT_SHORT, f"{sizes}; align the pair again, or leave it out"
            return problems.OUT_OF_RANGE, f"{sizes}; align the same tokens"
        cells = [cell for alignment in record.alignments for cell in alignment.cells]
        if not cells:
            return None
        last_i = source_of(max(cells))
        last_j = max([target_of(cell) for cell in cells])
        if last_i < source and last_j < target:
            return None
        from_one = source_of(min(cells)) > 0 and all(target_of(cell) for cell in cells)
        self._explained_by["one-based"] += from_one and last_i <= source and last_j <= target
        self._explained_by["swapped"] += last_j < source and last_i < target
        self._explained_by["both"] += from_one and last_j <= source and last_i <= target
        cell = next(cell for cell in cells if source_of(cell) >= source or target_of(cell) >= target)
        cause = f"{source_of(cell)}-{target_of(cell)} (source-target, from 0) in a pair of {source} source"
        return problems.OUT_OF_RANGE, f"{cause} and {target} target words; check the tokenisation"

    def refusal(self, misfit: str | None) -> RetrainError | None:
        """An error if the faults are too many to be slips on single lines. `misfit` is a cause that is known."""
        faulty = self._faulty
        if not self._first_fault or (faulty <= max(1, _TOLERATED_SHARE * self._checked) and faulty < self._checked):
            return None
        share = f"{faulty:,} of {self._checked:,} lines"
        if self._first_fault.kind == problems.MALFORMED_LINKS:
            return RetrainError(f"{self._first_fault} ({share} are faulty)")
        remedy = next((name for name in _ADVICE if name and self._explained_by[name] >= 0.9 * faulty), None)
        advice = misfit or _ADVICE[remedy].format(other=self._other_order)
        first = str(self._first_fault).rpartition(";")[0]
        return RetrainError(f"{first}. Links are out of range on {share}: {advice}")
