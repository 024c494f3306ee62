"""Lexicalised reordering for phrases: word-based monotone, swap and discontinuous, both ways (Koehn et al. 2005).

The string is the input side. From a matrix, an occurrence counts for each orientation by its chance.
"""

from collections.abc import Mapping

import numpy as np

from retrain.base.arrays.packed_keys import pack
from retrain.base.arrays.ragged import Array
from retrain.base.arrays.sparse_counts import SparseCounts, counts_at
from retrain.data.cells import to_cell
from retrain.extract.occurrences import SOURCE_END, SOURCE_START, TARGET_END, TARGET_START, Units

ORIENTATIONS = ("monotone_before", "swap_before", "monotone_after", "swap_after")
"""The discontinuous ones are what these leave of a rule's count."""
LINE = (
    "{source} ||| {target} ||| {monotone_before} {swap_before} {other_before} "
    "{monotone_after} {swap_after} {other_after}"
)
_SMOOTHING = 0.5


def orientations(units: Units, unit: Array, span_pairs: Array) -> Array:
    """By [orientation, occurrence]. The cells before the first words and after the last ones count as linked."""
    source = units.source.lengths()[unit]
    target = units.target.lengths()[unit]
    cells = SparseCounts(units.matrices.keys(), units.matrices.p)

    def linked(i: Array, j: Array) -> Array:
        corner = ((i < 0) & (j < 0)) | ((i == source) & (j == target))
        return np.where((i < 0) | (j < 0) | corner, corner, counts_at(cells, pack(unit, to_cell(i, j))))

    left = span_pairs[:, SOURCE_START] - 1
    right = span_pairs[:, SOURCE_END]
    before = span_pairs[:, TARGET_START] - 1
    after = span_pairs[:, TARGET_END]
    ways = (linked(left, before), linked(right, before)), (linked(right, after), linked(left, after))
    return np.array([each for on, back in ways for each in (on * (1 - back), back * (1 - on))])


def orientation_scores(count: Array, counts: Mapping[str, Array]) -> dict[str, Array]:
    """p(orientation | phrase pair) = (its count + 0.5) / (the pair's count + 1.5), as Moses smooths it."""
    counts = dict(counts)
    for way in ("before", "after"):
        counts[f"other_{way}"] = np.maximum(count - counts[f"monotone_{way}"] - counts[f"swap_{way}"], 0)
    return {name: (each + _SMOOTHING) / (count + 3 * _SMOOTHING) for name, each in counts.items()}
