"""Vectors of LANES float32 numbers for compiled code, whose rows are too short for the compiler's own vectoriser.

They add, multiply and divide with one another and with numbers. LLVM lays them out for any processor.
"""

import ctypes
import math
import operator
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable
from numpy.typing import NDArray

LANES = 16
Lanes: TypeAlias = Any
_VECTOR, _INDEX = ir.VectorType(ir.FloatType(), LANES), ir.IntType(32)


def rows_of_lanes(*shape: int) -> NDArray[Any]:
    """Zeros, in rows that are rounded up to whole vectors and start on cache lines."""
    # With an odd number of vectors, rows do not compete for the same sets of the cache.
    shape = *shape[:-1], (-(-shape[-1] // LANES) | 1) * LANES
    zeros = np.zeros(math.prod(shape) + LANES, np.float32)
    # This is quicker than `zeros.ctypes`, and a stream makes dozens of these arrays for each pair.
    address = ctypes.addressof(ctypes.c_char.from_buffer(zeros.data))
    return np.ndarray(shape, np.float32, zeros, -address % (LANES * zeros.itemsize))


class _LanesType(types.Type):
    pass


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _LanesType) -> None:
        super().__init__(manager, kind, _VECTOR)


_LANES = _LanesType("lanes")


def _shuffled(builder: Any, vector: Any, lanes: list[int]) -> Any:
    """A source outside the vector gives 0."""
    mask = [lane if 0 <= lane < LANES else LANES for lane in lanes]
    return builder.shuffle_vector(vector, _VECTOR(None), ir.VectorType(_INDEX, LANES)(mask))


def _vector(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    if kind == _LANES:
        return value
    first = builder.insert_element(_VECTOR(None), context.cast(builder, value, kind, types.float32), _INDEX(0))
    return _shuffled(builder, first, [0] * LANES)


def _define(operation: Callable[..., Any], instruction: str) -> None:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        operands = (_vector(context, builder, *each) for each in zip(arguments, signature.args, strict=True))
        return getattr(builder, instruction)(*operands, flags=("contract",))

    type_callable(operation)(lambda _: lambda left, right: _LANES if _LANES in (left, right) else None)
    for kinds in ((_LanesType, _LanesType), (_LanesType, types.Number), (types.Number, _LanesType)):
        lower_builtin(operation, *kinds)(generate)


_define(operator.add, "fadd")
_define(operator.iadd, "fadd")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Of the vector that starts at arguments[0][arguments[1]]."""
    kind, index = signature.args[:2]
    assert kind.dtype == types.float32 and kind.layout == "C"
    array = context.make_array(kind)(context, builder, arguments[0])
    indices = cgutils.unpack_tuple(builder, arguments[1]) if isinstance(index, types.UniTuple) else [arguments[1]]
    if context.enable_boundscheck:
        last = builder.add(indices[-1], indices[-1].type(LANES - 1))
        cgutils.get_item_pointer(context, builder, kind, array, [*indices[:-1], last], boundscheck=True)
    return builder.bitcast(cgutils.get_item_pointer(context, builder, kind, array, indices), _VECTOR.as_pointer())


def _index_of(array: Any) -> Any:
    return types.UniTuple(types.int64, array.ndim) if array.ndim > 1 else types.int64


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """The numbers from array[index] on."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=4, typ=_VECTOR)

    return _LANES(array, _index_of(array)), generate


@intrinsic
def store(_: Any, array: Any, index: Any, value: Any) -> Any:
    """Write a vector, or LANES copies of a number, from array[index] on."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        vector = _vector(context, builder, arguments[2], signature.args[2])
        builder.store(vector, _address(context, builder, signature, arguments), align=4)

    return types.void(array, _index_of(array), value), generate


@intrinsic
def zero_lanes(_: Any) -> Any:
    return _LANES(), lambda *_: _VECTOR(None)


@intrinsic
def lane(_: Any, vector: Any, number: Any) -> Any:
    return types.float32(_LANES, types.int64), lambda _context, builder, _signature, of: builder.extract_element(*of)


@intrinsic
def with_lane(_: Any, vector: Any, value: Any, number: Any) -> Any:
    signature = _LANES(_LANES, types.float32, types.int64)
    return signature, lambda _context, builder, _signature, of: builder.insert_element(*of)


def _running_sum(way: int) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        total = arguments[0]
        for level in range(LANES.bit_length() - 1):
            total = builder.fadd(total, _shuffled(builder, total, [n - (way << level) for n in range(LANES)]))
        return total

    return _LANES(_LANES), generate


@intrinsic
def sums_up_to(_: Any, vector: Any) -> Any:
    """Lane n gets the sum of the lanes up to n."""
    return _running_sum(1)


@intrinsic
def sums_from(_: Any, vector: Any) -> Any:
    """Lane n gets the sum of the lanes from n on."""
    return _running_sum(-1)


@intrinsic
def reaching(_: Any, vector: Any, least: Any) -> Any:
    """Bit n is set if lane n is at least so much."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        reached = builder.fcmp_ordered(">=", arguments[0], _vector(context, builder, arguments[1], signature.args[1]))
        return builder.zext(builder.bitcast(reached, ir.IntType(LANES)), ir.IntType(64))

    return types.int64(_LANES, least), generate


@intrinsic
def where_above(_: Any, vector: Any, bound: Any, above: Any, otherwise: Any) -> Any:
    """np.where(vector > bound, above, otherwise)."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        is_above = builder.fcmp_ordered(">", arguments[0], _vector(context, builder, arguments[1], signature.args[1]))
        return builder.select(is_above, *arguments[2:])

    return _LANES(_LANES, bound, _LANES, _LANES), generate
