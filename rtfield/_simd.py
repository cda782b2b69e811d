"""Vectors of 16 floats for Numba kernels.

The compiler vectorises a loop through memory; it will not keep a tile of sums in registers. These
let a kernel say so, in LLVM's portable vector type, which becomes AVX-512, AVX2 or NEON.
Offsets count from the start of a C-ordered float32 array, and are not checked.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import models, register_model

LANES = 16

# Kernels call these without their first argument, which is Numba's own.
intrinsic: Callable[[Any], Any] = extending.intrinsic

_VECTOR = ir.VectorType(ir.FloatType(), LANES)


class _VectorType(types.Type):
    pass


_vector = _VectorType("rtfield.float32x16")
register_model(_VectorType)(partial(models.PrimitiveModel, be_type=_VECTOR))


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    return builder.bitcast(builder.gep(array.data, [arguments[1]]), _VECTOR.as_pointer())


def _floats(array: Any) -> bool:
    return isinstance(array, types.Array) and (array.dtype, array.layout) == (types.float32, "C")


@intrinsic
def load(typing: Any, array: Any, offset: Any) -> Any:
    """The floats from `offset` on."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=4)

    return (_vector(array, types.intp), build) if _floats(array) else None


@intrinsic
def store(typing: Any, array: Any, offset: Any, value: Any) -> Any:
    """Write the floats from `offset` on."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=4)

    return (types.void(array, types.intp, _vector), build) if _floats(array) else None


@intrinsic
def splat(typing: Any, value: Any) -> Any:
    """One number in every lane."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first = builder.insert_element(_VECTOR(None), arguments[0], cgutils.int32_t(0))
        return builder.shuffle_vector(first, first, ir.VectorType(cgutils.int32_t, LANES)(None))

    return _vector(types.float32), build


def _multiply_and(operation: str) -> Any:
    def typed(typing: Any, total: Any, a: Any, b: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            product = builder.fmul(*arguments[1:], flags=["contract"])
            return getattr(builder, operation)(arguments[0], product, flags=["contract"])

        return _vector(_vector, _vector, _vector), build

    return intrinsic(typed)


plus = _multiply_and("fadd")
"""plus(total, a, b) is total + a b."""
minus = _multiply_and("fsub")
"""minus(total, a, b) is total - a b."""
