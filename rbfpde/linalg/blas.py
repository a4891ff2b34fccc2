"""SciPy's BLAS and LAPACK, for compiled loops. Matrices are in Fortran order, given by address."""

from typing import Any

from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import get_cython_function_address, intrinsic

_BYTE_POINTER = ir.IntType(8).as_pointer()

# The letters that the routines take as options.
LOWER, RIGHT, PLAIN, TRANSPOSED = b"LRNT"


@intrinsic
def at(_: Any, array: Any, offset: Any) -> Any:
    """The address of an entry of a contiguous array, by its flat index."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        return builder.bitcast(builder.gep(data, [arguments[1]]), _BYTE_POINTER)

    return types.voidptr(array, types.intp), build


def _routine(library: str, name: str) -> Any:
    """A compiled function of one tuple of arguments, which it passes by reference.

    A letter goes as an integer, whose first byte it is on a little-endian machine. The routine is
    found by a symbol's name and not by its address, so that its callers can be cached.
    """
    symbol = f"rbfpde_{name}"
    binding.add_symbol(symbol, get_cython_function_address(f"scipy.linalg.cython_{library}", name))

    @intrinsic
    def call(_: Any, packed: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
            pointers = []
            for kind, value in zip(
                packed, cgutils.unpack_tuple(builder, arguments[0]), strict=True
            ):
                if isinstance(kind, types.Integer):
                    value = context.cast(builder, value, kind, types.int32)
                if kind != types.voidptr:
                    value = cgutils.alloca_once_value(builder, value)
                pointers.append(builder.bitcast(value, _BYTE_POINTER))
            kind = ir.FunctionType(ir.VoidType(), [_BYTE_POINTER] * len(pointers))
            builder.call(cgutils.get_or_insert_function(builder.module, kind, symbol), pointers)

        return types.void(packed), build

    return call


dgemm = _routine("blas", "dgemm")
dsyrk = _routine("blas", "dsyrk")
dtrsm = _routine("blas", "dtrsm")
dpotrf = _routine("lapack", "dpotrf")
dgetrf = _routine("lapack", "dgetrf")
dgetrs = _routine("lapack", "dgetrs")
