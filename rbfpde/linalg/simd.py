"""Eight numbers at a time in compiled loops, for rows too short for the compiler to do well.

`load` and `store` check nothing: rows must be contiguous, and padded to a multiple of `LANES`.
"""

import math
import operator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

from rbfpde._typing import Array

LANES = 8

_VECTOR = ir.VectorType(ir.DoubleType(), LANES)


def aligned(shape: tuple[int, ...]) -> Array:
    """Zeros that start a cache line, which loads then never straddle."""
    store = np.zeros(math.prod(shape) + LANES)
    return store[-store.ctypes.data // 8 % LANES :][: math.prod(shape)].reshape(shape)


class _Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__("Lanes")


_LANES = _Lanes()


@register_model(_Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    return builder.bitcast(builder.gep(data, [arguments[1]]), _VECTOR.as_pointer())


def _widened(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    if kind == _LANES:
        return value
    first = builder.insert_element(
        _VECTOR(None), context.cast(builder, value, kind, types.float64), ir.IntType(32)(0)
    )
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))


@intrinsic
def load(_: Any, row: Any, start: Any) -> Any:
    """row[start : start + LANES]."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=8)

    return (_LANES(row, types.intp), build) if row.layout == "C" else None


@intrinsic
def store(_: Any, row: Any, start: Any, value: Any) -> Any:
    """row[start : start + LANES] = value."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        lanes = _widened(context, builder, value, arguments[2])
        builder.store(lanes, _address(context, builder, signature, arguments), align=8)

    return (types.void(row, types.intp, value), build) if row.layout == "C" else None


@intrinsic
def root(_: Any, value: Any) -> Any:
    """The square roots."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(_VECTOR, [_VECTOR])
        return builder.call(
            cgutils.get_or_insert_function(builder.module, kind, f"llvm.sqrt.v{LANES}f64"),
            arguments,
        )

    return _LANES(value), build


@intrinsic
def filled(_: Any, value: Any) -> Any:
    """A number in every lane."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _widened(context, builder, value, arguments[0])

    return _LANES(value), build


@intrinsic
def where_positive(_: Any, test: Any, value: Any) -> Any:
    """The value where the test is above 0, and else 0."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        positive = builder.fcmp_ordered(">", arguments[0], _VECTOR(None))
        return builder.select(positive, arguments[1], _VECTOR(None))

    return _LANES(test, value), build


@intrinsic
def total(_: Any, value: Any) -> Any:
    """The sum of the lanes."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        parts = [builder.extract_element(arguments[0], ir.IntType(32)(k)) for k in range(LANES)]
        while half := len(parts) // 2:
            parts = [builder.fadd(parts[k], parts[half + k]) for k in range(half)]
        return parts[0]

    return types.float64(value), build


def _define(operation: Any, instruction: str) -> None:
    @intrinsic
    def apply(_: Any, left: Any, right: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            pair = (
                _widened(context, builder, *own)
                for own in zip(signature.args, arguments, strict=True)
            )
            return getattr(builder, instruction)(*pair, flags=("contract",))

        return _LANES(left, right), build

    @overload(operation)
    def _(left, right):  # type: ignore[no-untyped-def]
        return (lambda left, right: apply(left, right)) if _LANES in (left, right) else None


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")
