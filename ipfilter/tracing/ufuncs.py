"""A call of a ufunc, or of one of its methods, on traced values."""

from functools import partial
from typing import Any

import numpy as np

from ipfilter.tracing.arrays import Array, Complex, as_index, is_complex, operand, parts_of
from ipfilter.tracing.buffers import target
from ipfilter.tracing.complex_rules import COMPLEX_RULES
from ipfilter.tracing.dispatch import HOOKS, RULES, call, is_live, plain, varies
from ipfilter.tracing.nodes import FLOAT, scattered
from ipfilter.tracing.recording import THREAD, refuse
from ipfilter.tracing.scalars import FORWARD, REALS, REFLECTED, Scalar

FEW = 12  # entries, up to which one scalar operation for each is quicker than one on arrays
_PRODUCTS = ("matmul", "vecdot", "matvec", "vecmat")  # whose rules take complex values too
_REDUCTIONS: dict[str, Any] = {
    "add": np.sum,
    "multiply": np.prod,
    "maximum": np.max,
    "minimum": np.min,
    "logical_and": np.all,
    "logical_or": np.any,
}


def apply(ufunc: Any, method: str, inputs: Any, keywords: dict[str, Any]) -> Any:
    if method == "__call__" and not keywords:
        if ufunc in FORWARD and (result := _on_few(ufunc, inputs)) is not None:
            return result
        if is_live(inputs) and any(map(_is_sparse, inputs)):
            return RULES["sparse"](ufunc, *inputs)
        if any(type(value) is np.matrix for value in inputs):  # which then holds scalars
            return ufunc(*map(np.asanyarray, inputs))
        if any(hasattr(type(value), "to_numpy") for value in inputs) and is_live(inputs):
            return HOOKS["labelled"](apply(ufunc, method, tuple(map(operand, inputs)), keywords))
    if method == "at":
        if not is_live(inputs):
            return ufunc.at(*plain(inputs))
        return _at(ufunc, target(inputs[0]), *inputs[1:])
    if "out" in keywords and is_live((inputs, keywords["out"])):
        out, is_written = target(keywords.pop("out")[0]), True
        if method == "__call__":
            is_written = keywords.pop("where", True)
        result = apply(ufunc, method, inputs, keywords)
        out[...] = result if is_written is True else np.where(is_written, result, out)
        return out
    return call(getattr(ufunc, method), partial(_METHODS[method], ufunc), inputs, keywords)


def _is_sparse(value: Any) -> bool:
    """One of SciPy's matrices, or one with traced entries."""
    return hasattr(type(value), "tocsr")


def _on_few(ufunc: Any, inputs: Any) -> Array | None:
    """The state of a system within a loop over time is such an array. None for any other case."""
    recording, shape = THREAD.recording, None
    for value in inputs:
        kind = type(value)
        if kind is Array or kind is np.ndarray:
            if value.size > FEW or value.dtype is not FLOAT or shape not in (None, value.shape):
                return None
            shape = value.shape
        elif kind is not Scalar and kind not in REALS:
            return None
    if not shape or recording is None or recording.shadows:
        return None
    columns = [scalars_of(value, shape) for value in inputs]
    forward, reflected, cells = FORWARD[ufunc], REFLECTED.get(ufunc), []
    for entries in zip(*columns, strict=True):
        if type(entries[0]) is Scalar:
            result = forward(*entries)
        elif reflected and type(entries[1]) is Scalar:
            result = reflected(entries[1], entries[0])
        else:
            result = ufunc(*entries)
        cells.append(complex(result.value, result.node) if type(result) is Scalar else result)
    return Array(recording, np.array(cells, complex).reshape(shape))


def scalars_of(value: Any, shape: tuple[int, ...]) -> list[Any]:
    if type(value) is Array and (recording := value.recording).is_open:
        return [
            Scalar(recording, cell.real, int(cell.imag)) if cell.imag else cell.real
            for cell in value.cells.ravel().tolist()
        ]
    if type(value) is Scalar and not value.is_live():
        value = value.value
    if type(value) is Array or type(value) is np.ndarray:
        return value.ravel().tolist()
    return [value] * (shape[0] if len(shape) == 1 else int(np.prod(shape)))


def _call(ufunc: Any, *inputs: Any, dtype: Any = None, **keywords: Any) -> Any:
    name, inputs = ufunc.__name__, tuple(map(operand, inputs))
    if keywords.pop("where", True) is not True:
        refuse(f"{name} is not traced with where= and no out=")
    is_real = name in _PRODUCTS or not any(map(is_complex, inputs))
    if (found := (RULES if is_real else COMPLEX_RULES).get(name)) is None:
        refuse(f"{name} is not traced" + ("" if is_real else " for complex values"))
    result = found(*inputs, **({"axis": keywords["axis"]} if "axis" in keywords else {}))
    return result if dtype is None else result.astype(dtype)


def _reduce(ufunc: Any, array: Any, axis: Any = 0, **keywords: Any) -> Any:
    if ufunc.__name__ in _REDUCTIONS:
        if keywords.get("dtype", True) is None:
            del keywords["dtype"]
        return _REDUCTIONS[ufunc.__name__](operand(array), axis, **keywords)
    if axis is None:
        array, axis = np.ravel(array), 0
    last = np.take(_accumulate(ufunc, array, axis), [-1], axis)
    return last if keywords.get("keepdims") else last.squeeze(axis)[()]


def _accumulate(ufunc: Any, array: Any, axis: int = 0, dtype: Any = None) -> Any:
    if ufunc is np.add:
        return np.cumsum(array, axis)
    results: list[Any] = []
    for part in np.moveaxis(operand(array), axis, 0):
        results.append(ufunc(results[-1], part) if results else part)
    return np.moveaxis(operand(results), 0, axis)


def _outer(ufunc: Any, a: Any, b: Any) -> Any:
    a, b = operand(a), operand(b)
    return ufunc(np.reshape(a, a.shape + (1,) * b.ndim), b)


def _reduce_at(ufunc: Any, array: Any, indices: Any, axis: int = 0, dtype: Any = None) -> Any:
    array, starts = np.moveaxis(operand(array), axis, 0), np.asarray(indices)
    ends = np.maximum(np.append(starts[1:], len(array)), starts + 1)
    if ufunc is np.add and array.ndim == 1:
        counts = ends - starts
        places = np.repeat(np.arange(counts.size), counts)
        picked = np.arange(places.size) + (ends - counts.cumsum())[places]
        return sum_into(places, array[picked], counts.size)
    parts = [ufunc.reduce(array[start:end]) for start, end in zip(starts, ends, strict=True)]
    return np.moveaxis(operand(parts), 0, axis)


def sum_into(places: Any, terms: Any, size: int) -> Any:
    if is_complex(terms):
        return Complex(*(scattered(places, part, size) for part in parts_of(terms)))
    return scattered(places, terms, size)


def _at(ufunc: Any, array: Any, indices: Any, *operands: Any) -> None:
    places = np.arange(array.size).reshape(array.shape)[as_index(indices)]
    terms = [np.broadcast_to(operand(each), places.shape).ravel() for each in operands]
    if ufunc in (np.add, np.subtract) and varies((array, terms)):
        touched, groups = np.unique(places.ravel(), return_inverse=True)
        index = np.unravel_index(touched, array.shape)
        array[index] = ufunc(array[index], sum_into(groups, terms[0], touched.size))
        return
    places, waiting = places.ravel(), np.arange(places.size)
    while waiting.size:  # the first visit to each place, then the second, and so on
        first = np.unique(places[waiting], return_index=True)[1]
        index = np.unravel_index(places[waiting[first]], array.shape)
        array[index] = ufunc(array[index], *(each[waiting[first]] for each in terms))
        waiting = np.delete(waiting, first)


_METHODS: dict[str, Any] = {
    "__call__": _call,
    "reduce": _reduce,
    "accumulate": _accumulate,
    "outer": _outer,
    "reduceat": _reduce_at,
}
HOOKS["ufunc"] = apply
