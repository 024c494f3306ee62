"""Machine instructions for compiled code that the compiler does not find by itself."""

from collections.abc import Callable
from functools import reduce
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

LANES = 8
BLOCK = 16


@intrinsic
def copy_block(_: Any, target: Any, at: Any, source: Any, start: Any) -> Any:
    """target[at : at + BLOCK] = source[start : start + BLOCK], for contiguous bytes. Nothing is checked."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        to, origin = (
            builder.gep(context.make_array(signature.args[n])(context, builder, arguments[n]).data, [arguments[n + 1]])
            for n in (0, 2)
        )
        cgutils.raw_memcpy(builder, to, origin, ir.IntType(64)(BLOCK), 1)

    return types.void(target, types.int64, source, types.int64), generate


def make_band_product(width: int) -> Callable[..., None]:
    """A compiled function of (out, band, factors, values, at), all contiguous float32, which sets

        out[s] = the sum over k < width of band[k, s] * factors[k] * values[s + k]

    for LANES values of s from `at` on. Nothing is checked.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        vector, index = ir.VectorType(ir.FloatType(), LANES), ir.IntType(64)
        out, band, factors, values = (
            context.make_array(signature.args[n])(context, builder, arguments[n]) for n in range(4)
        )

        def lanes(array: Any, offset: Any) -> Any:
            return builder.bitcast(builder.gep(array.data, [builder.add(arguments[4], offset)]), vector.as_pointer())

        # Three running sums hide the latency of an addition.
        sums, columns = [vector(0.0)] * 3, builder.extract_value(band.shape, 1)
        for k in range(width):
            factor = builder.insert_element(vector(0.0), builder.load(builder.gep(factors.data, [index(k)])), index(0))
            term = builder.shuffle_vector(factor, factor, ir.VectorType(ir.IntType(32), LANES)(0))
            for address in (lanes(band, builder.mul(columns, index(k))), lanes(values, index(k))):
                term = builder.fmul(term, builder.load(address, align=4, typ=vector), flags=("contract",))
            sums[k % 3] = builder.fadd(sums[k % 3], term, flags=("contract",))
        builder.store(reduce(builder.fadd, sums), lanes(out, index(0)), align=4)

    @intrinsic
    def band_product(_: Any, out: Any, band: Any, factors: Any, values: Any, at: Any) -> Any:
        if all(array.dtype == types.float32 and array.layout == "C" for array in (out, band, factors, values)):
            return types.void(out, band, factors, values, types.int64), generate
        return None

    return band_product


@intrinsic
def count_bits(_: Any, bits: Any) -> Any:
    """How many of a 64-bit number's bits are set."""
    return types.int64(types.int64), lambda _context, builder, _signature, arguments: builder.ctpop(arguments[0])


@intrinsic
def bit_length(_: Any, number: Any) -> Any:
    """As `int.bit_length`, of a number that is not negative."""

    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.sub(ir.IntType(64)(64), builder.ctlz(arguments[0], cgutils.false_bit))

    return types.int64(types.int64), generate
