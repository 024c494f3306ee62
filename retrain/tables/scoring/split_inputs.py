"""Input sides with too many rules for one bucket. Each piece is scored with a summary of the others."""

from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from retrain.base.arrays.ragged import Array
from retrain.tables.serialisation.serialiser import leading_fields


class Piece(NamedTuple):
    """The rules of one input side in one bucket."""

    first_key: bytes
    total: float
    """Of their counts."""
    highest: Array
    """The ascending counts of those rules that `top` could keep. A rule that is too rare to keep has a negative one."""


class SplitInputs:
    def __init__(self, pieces: Iterable[Piece], input_fields: int) -> None:
        self._input_fields = input_fields
        self._pieces: dict[bytes, list[Piece]] = defaultdict(list)
        for piece in pieces:
            self._pieces[leading_fields(piece.first_key, input_fields)].append(piece)

    def elsewhere(self, first_key: bytes, counts: Array) -> tuple[float, Array]:
        """Return what other buckets add to a piece: their count, and how many of their rules outrank each of its own.

        Of two rules with equal counts, the one with the lower key ranks first.
        """
        total, ahead = 0.0, np.zeros(len(counts), np.int64)
        for other in self._pieces.get(leading_fields(first_key, self._input_fields), ()):
            if other.first_key != first_key:
                total += other.total
                behind = np.searchsorted(other.highest, counts, "left" if other.first_key < first_key else "right")
                ahead += len(other.highest) - behind
        return total, ahead
