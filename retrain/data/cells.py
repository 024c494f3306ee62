"""A cell is a link (i, j) in one number, with i in the source and j in the target. Cells sort as links do.

They have 32 bits, and an array has 64 only if a document needs them.
"""

from typing import Any, TypeAlias

import numpy as np

from retrain.base.arrays.ragged import Array
from retrain.base.compiled.decorators import accessor, inline

Link: TypeAlias = tuple[int, int]
SOURCE, TARGET = range(2)
"""The sides of a pair, in the order of a link."""
NO_SIDE = -1
LARGEST_INDEX = 0xFFFF


@accessor
def to_cell(i: Any, j: Any) -> Any:
    return i << 16 | j


@accessor
def source_of(cell: Any) -> Any:
    return cell >> 16


@accessor
def target_of(cell: Any) -> Any:
    return cell & 0xFFFF


def narrow_cells(cells: Array) -> Array:
    return cells.astype(np.int32) if cells.max(initial=0) < 1 << 31 else cells


def to_link(cell: int) -> Link:
    return source_of(cell), target_of(cell)


def swap_cell(cell: Any) -> Any:
    return to_cell(target_of(cell), source_of(cell))


@inline
def index_source(cells: Array, length: int, first_cell: Array) -> None:
    """Set first_cell[i], for i up to the source's length, to where word i's cells start among these ascending ones."""
    index = 0
    for i in range(length + 1):
        while index < len(cells) and source_of(cells[index]) < i:
            index += 1
        first_cell[i] = index
