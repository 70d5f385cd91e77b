"""The rules that make, convert and rearrange arrays. NumPy does the work itself, on the cells."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ipfilter.tracing.arrays import (
    Array,
    Complex,
    as_index,
    cells_of,
    common_type,
    decided,
    is_complex,
    operand,
    parts_of,
    wrap,
    writable,
)
from ipfilter.tracing.buffers import target
from ipfilter.tracing.dispatch import RULES, is_live, plain, rule, varies
from ipfilter.tracing.nodes import FLOAT
from ipfilter.tracing.recording import current, refuse

# Each moves the entries of its first argument, of each array in it, or of each argument.
_OF_ONE = """array_split broadcast_to copy delete diag diagflat diagonal dsplit expand_dims flip
    fliplr flipud hsplit matrix_transpose moveaxis ravel repeat reshape resize roll rollaxis rot90
    split squeeze swapaxes take take_along_axis tile transpose tril triu unstack vsplit"""
_OF_SEVERAL = "column_stack concatenate dstack hstack stack vstack"
_OF_ALL = "atleast_1d atleast_2d atleast_3d broadcast_arrays meshgrid"
_OF_SHAPE = """shape ndim size iscomplexobj isrealobj result_type can_cast common_type array2string
    array_str array_repr savetxt save savez diag_indices_from triu_indices_from tril_indices_from"""


def moved(move: Callable[..., Any], *values: Any) -> Any:
    """`move` takes the cells of each value, and returns cells or a sequence of them."""
    values = tuple(map(operand, values))
    if any(map(is_complex, values)):
        real, imag = (moved(move, *parts) for parts in zip(*map(parts_of, values), strict=True))
        if type(real) in (list, tuple):
            return type(real)(map(Complex, real, imag))
        return Complex(real, imag)
    dtype, recording = common_type(values), current()

    def traced(cells: Any) -> Any:
        return Array(recording, cells, dtype) if type(cells) is np.ndarray else wrap(cells, dtype)

    result = move(*(np.asarray(cells_of(value), complex) for value in values))
    return type(result)(map(traced, result)) if type(result) in (list, tuple) else traced(result)


def _of_one(function: Any, array: Any, *arguments: Any, **keywords: Any) -> Any:
    arguments = as_index(arguments)
    return moved(lambda cells: function(cells, *arguments, **keywords), array)


def _of_several(
    function: Any, arrays: Any, *arguments: Any, dtype: Any = None, **named: Any
) -> Any:
    result = moved(lambda *cells: function(cells, *arguments, **named), *arrays)
    return result if dtype is None else result.astype(dtype)


def _of_all(function: Any, *arrays: Any, **keywords: Any) -> Any:
    """One at a time, so that integers and masks among them stay what they are."""
    if len(arrays) == 1:
        return moved(partial(function, **keywords), *arrays)
    values = plain(tuple(map(operand, arrays)))

    def move(place: int, cells: Any) -> Any:
        return function(*values[:place], cells, *values[place + 1 :], **keywords)[place]

    results = function(*values, **keywords)
    return type(results)(
        moved(partial(move, place), array) if is_live(array) else results[place]
        for place, array in enumerate(arrays)
    )


def _of_shape(function: Any, *arguments: Any, **keywords: Any) -> Any:
    return function(*plain(arguments), **{key: plain(keywords[key]) for key in keywords})


for _names, _rule in (
    (_OF_ONE, _of_one),
    (_OF_SEVERAL, _of_several),
    (_OF_ALL, _of_all),
    (_OF_SHAPE, _of_shape),
):
    for _function in filter(None, (getattr(np, name, None) for name in _names.split())):
        rule(_function, always=True)(partial(_rule, _function))
_windows = np.lib.stride_tricks.sliding_window_view
rule(_windows, always=True)(partial(_of_one, _windows))


@rule(np.asarray, getattr(np, "astype", None))
def converted(value: Any, dtype: Any = None, **_: Any) -> Any:
    value = operand(value)
    if dtype is None or (dtype := np.dtype(dtype)) == value.dtype or dtype.hasobject:
        return value
    if not varies(value):
        return writable(plain(value).astype(dtype))
    if dtype.kind == "c":
        return Complex(*parts_of(value))
    if dtype.kind == "b":
        return value != 0
    if dtype.kind in "iu":
        return decided(np.trunc(value.real)).astype(dtype)
    if dtype.kind != "f" or dtype.itemsize < FLOAT.itemsize:
        refuse(f"traced values are converted to {dtype}")
    return wrap(cells_of(value.real).copy())


def _like(function: Any, prototype: Any, *arguments: Any, **keywords: Any) -> Any:
    return writable(function(np.asarray(plain(operand(prototype))), *arguments, **keywords))


for _function in np.zeros_like, np.ones_like:
    rule(_function, always=True)(partial(_like, _function))
rule(np.empty_like, always=True)(partial(_like, np.zeros_like))


@rule(np.full_like, always=True)
def _full_like(a: Any, fill_value: Any, *arguments: Any, **keywords: Any) -> Any:
    result = _like(np.zeros_like, a, *arguments, **keywords)
    result[...] = fill_value
    return result


@rule(np.append)
def _append(arr: Any, values: Any, axis: int | None = None) -> Any:
    return moved(lambda first, second: np.append(first, second, axis), arr, values)


@rule(np.insert)
def _insert(arr: Any, obj: Any, values: Any, axis: int | None = None) -> Any:
    return moved(lambda first, second: np.insert(first, obj, second, axis), arr, values)


@rule(np.pad)
def _pad(array: Any, pad_width: Any, mode: Any = "constant", **keywords: Any) -> Any:
    if mode == "constant":
        fill = keywords.get("constant_values", 0.0)
        return moved(lambda a, b: np.pad(a, pad_width, constant_values=b), array, fill)
    if (
        mode not in ("edge", "wrap", "reflect", "symmetric")
        or keywords.get("reflect_type") == "odd"
    ):
        refuse(f"pad is not traced in the mode {mode!r}")
    return _of_one(np.pad, array, pad_width, mode)


@rule(np.block)
def _block(arrays: Any) -> Any:
    def leaves(tree: Any) -> list[Any]:
        return [leaf for part in tree for leaf in leaves(part)] if type(tree) is list else [tree]

    def rebuilt(tree: Any, cells: Any) -> Any:
        return [rebuilt(part, cells) for part in tree] if type(tree) is list else next(cells)

    return moved(lambda *cells: np.block(rebuilt(arrays, iter(cells))), *leaves(arrays))


def joined(joiner: Any, items: Any) -> Any:
    """`np.r_[items]` or `np.c_[items]`."""
    items = list(items) if type(items) is tuple else [items]
    directive = [items.pop(0)] if isinstance(items[0], str) else []
    items = [np.r_[item] if isinstance(item, slice) else item for item in items]
    return moved(lambda *cells: joiner[(*directive, *cells)], *items)


@rule(np.compress)
def _compress(condition: Any, a: Any, axis: int | None = None) -> Any:
    return np.take(a, np.flatnonzero(condition), axis)


@rule(np.choose)
def _choose(a: Any, choices: Any, mode: Any = "raise") -> Any:
    return moved(lambda *cells: np.choose(decided(a), cells, mode=mode), *choices)


def _written(array: Any, write: Callable[[Any, Any], None], values: Any) -> None:
    array = target(array)
    parts = zip(parts_of(array), parts_of(values), strict=True)
    for part, source in parts if is_complex(array) else [(array, values)]:
        write(part.cells, cells_of(source))


@rule(np.copyto, always=True)
def _copy_to(dst: Any, src: Any, casting: Any = None, where: Any = True) -> None:
    dst = target(dst)
    dst[...] = np.where(where, src, dst)


@rule(np.fill_diagonal, always=True)
def _fill_diagonal(a: Any, val: Any, wrap: bool = False) -> None:
    _written(a, lambda cells, new: np.fill_diagonal(cells, new, wrap), val)


def _put(function: Any, array: Any, places: Any, values: Any, *more: Any, **named: Any) -> None:
    def write(cells: Any, new: Any) -> None:
        function(cells, decided(places), new, *more, **named)

    _written(array, write, values)


for _function in np.put, np.put_along_axis, np.putmask, np.place:
    rule(_function, always=True)(partial(_put, _function))

RULES[np.extract] = lambda condition, arr: np.ravel(arr)[np.flatnonzero(condition)]


@rule(np.may_share_memory, np.shares_memory)
def _share_memory(a: Any, b: Any, **_: Any) -> bool:
    return np.may_share_memory(plain(a), plain(b))
