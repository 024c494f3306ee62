"""Machine instructions for compiled code that the compiler does not find by itself.

They read and write several items at once. Under NUMBA_BOUNDSCHECK=1, the first and the last of those are checked.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numpy.typing import NDArray

from retrain.base.compiled.decorators import inline

BLOCK, WIDE_BLOCK = 32, 64
_WORD = ir.IntType(64)


def _pointer(context: Any, builder: Any, signature: Any, arguments: Any, kind: Any, size: int, first: int = 0) -> Any:
    """Return a pointer of this kind to the `size` items from arguments[first][arguments[first + 1]] on."""
    array_type = signature.args[first]
    array = context.make_array(array_type)(context, builder, arguments[first])
    index = arguments[first + 1]
    if context.enable_boundscheck and size:
        for checked in (index, builder.add(index, index.type(size - 1))):
            cgutils.get_item_pointer(context, builder, array_type, array, [checked], boundscheck=True)
    return builder.bitcast(builder.gep(array.data, [index]), kind.as_pointer())


@intrinsic
def copy_block(_: Any, destination: Any, at: Any, origin: Any, start: Any) -> Any:
    """target[at : at + BLOCK] = source[start : start + BLOCK], for contiguous bytes."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        to, origin = (
            _pointer(context, builder, signature, arguments, cgutils.int8_t, BLOCK, first) for first in (0, 2)
        )
        cgutils.raw_memcpy(builder, to, origin, _WORD(BLOCK), 1)

    return types.void(destination, types.int64, origin, types.int64), generate


@intrinsic
def load_word(_: Any, text: Any, at: Any) -> Any:
    """Eight bytes as a number that sorts as they do."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bswap(
            builder.load(_pointer(context, builder, signature, arguments, _WORD, 8), align=1, typ=_WORD)
        )

    return types.uint64(text, types.int64), generate


@inline
def word_until(text: NDArray[Any], at: int, end: int) -> Any:
    """`load_word`, with zeros from `end` on. That must lie past `at`."""
    spare = np.uint64(8 * max(at + 8 - end, 0))
    return load_word(text, at) >> spare << spare


@intrinsic
def store_word(_: Any, text: Any, at: Any, word: Any) -> Any:
    """Write a number's eight bytes, the lowest first."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _pointer(context, builder, signature, arguments, _WORD, 8), align=1)

    return types.void(text, types.int64, types.int64), generate


@intrinsic
def zero_bytes(_: Any, text: Any, at: Any) -> Any:
    """Bit n is set if text[at + n] is 0, for n below WIDE_BLOCK."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.VectorType(cgutils.int8_t, WIDE_BLOCK)
        block = builder.load(_pointer(context, builder, signature, arguments, kind, WIDE_BLOCK), align=1, typ=kind)
        return builder.bitcast(builder.icmp_unsigned("==", block, kind(None)), _WORD)

    return types.int64(text, types.int64), generate


@intrinsic
def count_bits(_: Any, bits: Any) -> Any:
    """How many of a 64-bit number's bits are set."""
    return types.int64(types.int64), lambda _context, builder, _signature, arguments: builder.ctpop(arguments[0])


@intrinsic
def lowest_bit(_: Any, bits: Any) -> Any:
    """The place of the lowest bit that is set. There must be one."""

    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], cgutils.true_bit)

    return types.int64(types.int64), generate


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Start to bring array[index] into the cache. Any index is safe."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address = _pointer(context, builder, signature, arguments, cgutils.int8_t, size=0)
        to_read_data_often = [cgutils.int32_t(flag) for flag in (0, 3, 1)]
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, *[cgutils.int32_t] * 3])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [address, *to_read_data_often])

    return types.void(array, types.int64), generate


@intrinsic
def bit_length(_: Any, number: Any) -> Any:
    """As `int.bit_length`, but 64 for a negative number."""

    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.sub(_WORD(64), builder.ctlz(arguments[0], cgutils.false_bit))

    return types.int64(types.int64), generate


@intrinsic
def widen(_: Any, number: Any) -> Any:
    """Return an integer with 64 bits. In compiled code a tuple's items, and a variable's values, need one type."""
    return types.int64(types.int64), lambda _context, _builder, _signature, arguments: arguments[0]
