"""SciPy's BLAS, called from compiled code."""

import ctypes
from typing import Any

import llvmlite.binding
from numba import types
from numba.core import cgutils
from numba.extending import get_cython_function_address, intrinsic

from linsolve.compiled import kernel
from linsolve.sparse import Vector

# By name, because code that holds an address cannot be cached.
_SYMBOL = "linsolve_dgemm"
_ADDRESS = get_cython_function_address("scipy.linalg.cython_blas", "dgemm")
llvmlite.binding.add_symbol(_SYMBOL, _ADDRESS)
_dgemm: Any = types.ExternalFunction(_SYMBOL, types.void(*[types.voidptr] * 13))
_PLAIN, _TRANSPOSED = b"NT"


def _on_the_stack(typing_context: Any, value: Any) -> Any:
    """A pointer to a copy of a number, which is how Fortran takes its arguments."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(cgutils.alloca_once_value(builder, arguments[0]), cgutils.voidptr_t)

    return types.voidptr(value), generate


_reference: Any = intrinsic(_on_the_stack)


def _through_ctypes(
    target: Vector, left: Vector, right: Vector, rows: int, columns: int, depth: int, stride: int
) -> None:
    """The same call from uncompiled code."""
    sizes = [ctypes.byref(ctypes.c_int(size)) for size in (rows, columns, depth, stride)]
    minus, plus = (ctypes.byref(ctypes.c_double(sign)) for sign in (-1, 1))
    step, dgemm = sizes.pop(), ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 13)(_ADDRESS)
    dgemm(
        b"N", b"T", *sizes, minus, left.ctypes, step, right.ctypes, step, plus, target.ctypes, step
    )


@kernel(no_cpython_wrapper=True, forceinline=True, uncompiled=_through_ctypes)
def subtract_product(
    target: Vector, left: Vector, right: Vector, rows: int, columns: int, depth: int, stride: int
) -> None:
    """target -= left right', for matrices by columns that start where the arrays do."""
    step = _reference(types.int32(stride))
    _dgemm(
        _reference(types.uint8(_PLAIN)),
        _reference(types.uint8(_TRANSPOSED)),
        _reference(types.int32(rows)),
        _reference(types.int32(columns)),
        _reference(types.int32(depth)),
        _reference(-1.0),
        left.ctypes,
        step,
        right.ctypes,
        step,
        _reference(1.0),
        target.ctypes,
        step,
    )
