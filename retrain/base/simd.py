"""Two short loops in vector registers, for compiled code. The compiler leaves both of them scalar."""

from collections.abc import Callable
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


def make_dot(length: int) -> Callable[..., float]:
    """A compiled function of a tuple of contiguous float32 arrays: the sum of their first `length` products."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = ir.VectorType(ir.FloatType(), LANES)
        arrays = zip(signature.args[0], cgutils.unpack_tuple(builder, arguments[0]), strict=True)
        data = [context.make_array(kind)(context, builder, array).data for kind, array in arrays]
        total = None
        for block in range(length // LANES):
            product = None
            for pointer in data:
                address = builder.gep(builder.bitcast(pointer, vector.as_pointer()), [ir.IntType(32)(block)])
                loaded = builder.load(address, align=4, typ=vector)
                product = loaded if product is None else builder.fmul(product, loaded)
            total = product if total is None else builder.fadd(total, product)
        lanes = [builder.extract_element(total, ir.IntType(32)(lane)) for lane in range(LANES)]
        while len(lanes) > 1:
            lanes = list(map(builder.fadd, lanes[: len(lanes) // 2], lanes[len(lanes) // 2 :]))
        return lanes[0]

    @intrinsic
    def dot(_: Any, arrays: Any) -> Any:
        if all(array.dtype == types.float32 and array.layout == "C" for array in arrays):
            return types.float32(arrays), generate
        return None

    return dot
