"""A cell is a link (i, j) in one 32-bit number: i is a position in the string and j a leaf. Cells sort as links do."""

from typing import Any, TypeAlias

from retrain.base.arrays.ragged import Array
from retrain.base.compiled.decorators import accessor, inline

Link: TypeAlias = tuple[int, int]
STRING, TREE = range(2)
"""The sides of a pair, in the order of a link."""
NO_SIDE = -1
LARGEST_INDEX = 0x7FFF


@accessor
def to_cell(i: Any, j: Any) -> Any:
    return i << 16 | j


@accessor
def word_of(cell: Any) -> Any:
    return cell >> 16


@accessor
def leaf_of(cell: Any) -> Any:
    return cell & 0xFFFF


def to_link(cell: int) -> Link:
    return word_of(cell), leaf_of(cell)


def swap_cell(cell: Any) -> Any:
    return to_cell(leaf_of(cell), word_of(cell))


@inline
def index_words(cells: Array, length: int, first_cell: Array) -> None:
    """Set first_cell[i], for i up to the string's length, to where word i's cells start among these ascending ones."""
    index = 0
    for i in range(length + 1):
        while index < len(cells) and word_of(cells[index]) < i:
            index += 1
        first_cell[i] = index
