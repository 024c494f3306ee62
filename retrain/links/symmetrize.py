"""Combining the links of two directions (Och & Ney 2003; Koehn, Och & Marcu 2003)."""

import numpy as np

from retrain.base.arrays.fingerprints import fingerprints
from retrain.base.arrays.ragged import Array, Ragged, owners, starts
from retrain.base.compiled.decorators import inline, kernel, step
from retrain.base.errors import RetrainError
from retrain.data.cells import LARGEST_INDEX, SOURCE, TARGET, source_of, target_of
from retrain.data.matrix import Matrices, collect
from retrain.data.shard import Alignments
from retrain.links.settings import HEURISTICS

_FORWARD, _REVERSE = 1, 2


def symmetrize(forward: Matrices, reverse: Matrices, heuristic: str = "grow-diag-final-and") -> Matrices:
    if heuristic not in HEURISTICS:
        raise RetrainError(f"the heuristic must be one of {', '.join(HEURISTICS)}, not {heuristic!r}")
    row = np.concatenate([owners(forward.start), owners(reverse.start)])
    # Quarters add up exactly, and tell which directions have a cell.
    votes = np.repeat([_FORWARD / 4, _REVERSE / 4], [len(forward.cells), len(reverse.cells)])
    union = collect(forward.rows, row, np.concatenate([forward.cells, reverse.cells]), votes)
    directions = (4 * union.p).astype(np.int32)
    kept = (directions == _FORWARD | _REVERSE) | (heuristic == "union")
    if heuristic.startswith("grow"):
        _grow_all(union, directions, kept, "diag" in heuristic, "final" in heuristic, "and" in heuristic)
    return union.where(kept).links(0.0)


@inline
def _has_neighbour(cells: Array, kept: Array, index: int, diagonal: bool) -> bool:
    i = source_of(cells[index])
    j = target_of(cells[index])
    other = index
    while other > 0 and source_of(cells[other - 1]) >= i - 1:
        other -= 1
    while other < len(cells) and source_of(cells[other]) <= i + 1:
        di = abs(source_of(cells[other]) - i)
        dj = abs(target_of(cells[other]) - j)
        if kept[other] and (max(di, dj) if diagonal else di + dj) == 1:
            return True
        other += 1
    return False


@inline
def _free_ends(cell: int, linked: Array, mark: int) -> int:
    return (linked[SOURCE, source_of(cell)] != mark) + (linked[TARGET, target_of(cell)] != mark)


@inline
def _keep(cells: Array, kept: Array, index: int, linked: Array, mark: int) -> None:
    kept[index] = True
    linked[SOURCE, source_of(cells[index])] = linked[TARGET, target_of(cells[index])] = mark


@step
def _grow(cells: Array, kept: Array, linked: Array, mark: int, diagonal: bool) -> None:
    """Add links of the union that touch a kept link and reach an unlinked word, until none is left."""
    for index in range(len(cells)):
        if kept[index]:
            _keep(cells, kept, index, linked, mark)
    grown = True
    while grown:
        grown = False
        for index in range(len(cells)):
            if _free_ends(cells[index], linked, mark) > 0 and _has_neighbour(cells, kept, index, diagonal):
                _keep(cells, kept, index, linked, mark)
                grown = True


@kernel
def _grow_all(union: Matrices, directions: Array, kept: Array, diagonal: bool, final: bool, both: bool) -> None:
    linked = np.zeros((2, LARGEST_INDEX + 1), np.int64)
    for pair in range(len(union.start) - 1):
        low = union.start[pair]
        high = union.start[pair + 1]
        _grow(union.cells[low:high], kept[low:high], linked, pair + 1, diagonal)
        for direction in range(_FORWARD, _REVERSE + 1 if final else 0):
            for index in range(low, high):
                if directions[index] & direction and _free_ends(union.cells[index], linked, pair + 1) > both:
                    _keep(union.cells, kept, index, linked, pair + 1)


def combine_nbest(forward: Alignments, reverse: Alignments, top: int, heuristic: str) -> Alignments:
    """Tu et al. (2011), section 4.1: symmetrise every pair of entries and multiply their probabilities,
    drop the less probable of duplicates, keep the `top` best and renormalise.
    """
    across = np.diff(reverse.start)
    start = starts(np.diff(forward.start) * across)
    pair = owners(start)
    first, second = np.divmod(np.arange(len(pair)) - start[pair], across[pair])
    first = first + forward.start[pair]
    second = second + reverse.start[pair]
    combined = symmetrize(forward.matrices.take(first), reverse.matrices.take(second), heuristic)
    weight = forward.weight[first] * reverse.weight[second]
    order = np.lexsort((-weight, pair))
    identity = fingerprints(Ragged(combined.start, combined.cells)) + pair
    order = order[np.sort(np.unique(identity[order], return_index=True)[1])]
    order = order[np.arange(len(order)) - np.searchsorted(pair[order], pair[order]) < top]
    pair = pair[order]
    weight = weight[order]
    start = starts(np.bincount(pair, minlength=len(across)))
    return Alignments(start, combined.take(order), weight / np.bincount(pair, weight)[pair])
