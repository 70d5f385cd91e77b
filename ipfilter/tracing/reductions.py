"""The rules of sums, extremes and statistics along axes, and of sorting and searching."""

import math
from collections.abc import Callable
from functools import partial, reduce
from operator import add
from typing import Any

import numpy as np

from ipfilter.expressions import operations as op
from ipfilter.tracing.arrays import (
    Array,
    Complex,
    cells_of,
    decided,
    is_complex,
    operand,
    wrap,
)
from ipfilter.tracing.dispatch import RULES, plain, rule, unsupported, varies
from ipfilter.tracing.nodes import BOOL, FLOAT, nodes_of, of_last_axis, scattered, searched, sums
from ipfilter.tracing.recording import current
from ipfilter.tracing.ufuncs import FEW, scalars_of


def along(function: Callable[[Any], Any], a: Any, axis: Any, keepdims: Any = False) -> Any:
    """Reduce by a function of an array whose last axis stands for all of `axis`."""
    a = operand(a)
    axes = range(a.ndim) if axis is None else [range(a.ndim)[k] for k in np.atleast_1d(axis)]
    others = [k for k in range(a.ndim) if k not in axes]
    length = math.prod(a.shape[k] for k in axes)
    if others != list(range(a.ndim - 1)) or not a.ndim:
        a_shape = [a.shape[k] for k in others]
        result = function(np.transpose(a, [*others, *axes]).reshape(*a_shape, length))
    else:
        result = function(a)
    if keepdims is True or keepdims == 1:
        return np.reshape(result, [1 if k in axes else a.shape[k] for k in range(a.ndim)])
    return result


def _sum_of_last(a: Any) -> Any:
    if is_complex(a):
        return Complex(_sum_of_last(a.real), _sum_of_last(a.imag))
    cells = cells_of(a)
    return sums(cells.real.sum(axis=-1), cells)


@rule(np.sum)
def _sum(
    a: Any,
    axis: Any = None,
    dtype: Any = None,
    keepdims: bool = False,
    initial: Any = None,
    where: Any = True,
) -> Any:
    if where is not True:
        a = np.where(where, a, 0.0)
    if type(a) is Array and a.size <= FEW and axis is None and not keepdims and a.dtype is FLOAT:
        total = reduce(add, scalars_of(a, a.shape))
    else:
        total = along(_sum_of_last, a, axis, keepdims)
    return total if initial is None else total + initial


def _product_of_last(a: Any) -> Any:
    while (length := a.shape[-1]) > 1:
        half = length // 2
        a = np.concatenate([a[..., :half] * a[..., half : 2 * half], a[..., 2 * half :]], axis=-1)
    return a[..., 0][()]


@rule(np.prod)
def _product(a: Any, axis: Any = None, dtype: Any = None, keepdims: bool = False) -> Any:
    return along(_product_of_last, a, axis, keepdims)


def _extreme(
    operation: int,
    ufunc: Any,
    a: Any,
    axis: Any = None,
    keepdims: bool = False,
    initial: Any = None,
    where: Any = True,
) -> Any:
    def of_last(a: Any) -> Any:
        cells = cells_of(a)
        dtype = BOOL if operation in (op.AND, op.OR) else FLOAT
        return of_last_axis(operation, ufunc.reduce(cells.real, axis=-1), cells, dtype=dtype)

    if where is not True:
        a = np.where(where, a, ufunc.identity if initial is None else initial)
    result = along(of_last, a, axis, keepdims)
    return result if initial is None else ufunc(result, initial)


rule(np.max, np.amax)(partial(_extreme, op.MAX, np.maximum))
rule(np.min, np.amin)(partial(_extreme, op.MIN, np.minimum))
rule(np.all)(partial(_extreme, op.AND, np.logical_and))
rule(np.any)(partial(_extreme, op.OR, np.logical_or))


def _count(a: Any, axis: Any, keepdims: bool, where: Any) -> Any:
    return np.sum(np.broadcast_to(where, np.shape(a)), axis, keepdims=keepdims)


@rule(np.mean)
def _mean(
    a: Any, axis: Any = None, dtype: Any = None, keepdims: bool = False, where: Any = True
) -> Any:
    a = operand(a)
    return _sum(a, axis, keepdims=keepdims, where=where) / _count(a, axis, keepdims, where)


@rule(np.var)
def _variance(
    a: Any,
    axis: Any = None,
    dtype: Any = None,
    ddof: float = 0,
    keepdims: bool = False,
    where: Any = True,
) -> Any:
    gaps = operand(a) - _mean(a, axis, keepdims=True, where=where)
    squares = abs(gaps) ** 2 if is_complex(gaps) else gaps**2
    total = _sum(squares, axis, keepdims=keepdims, where=where)
    return total / (_count(gaps, axis, keepdims, where) - ddof)


@rule(np.cumsum)
def _running_sum(a: Any, axis: int | None = None, dtype: Any = None) -> Any:
    """Each sum adds one term to the one before."""
    a = np.ravel(a) if axis is None else operand(a)
    if is_complex(a):
        return Complex(np.cumsum(a.real, axis), np.cumsum(a.imag, axis))
    recording, cells = current(), np.moveaxis(cells_of(a), axis or 0, -1)
    terms = nodes_of(cells)
    earlier = np.arange(recording.size, recording.size + cells.size).reshape(cells.shape)
    operands, weights = np.stack([earlier, terms], axis=-1), np.ones((cells.shape[-1], 2))
    weights[0, 0] = 0
    made = recording.add(op.SUM, cells.real.cumsum(axis=-1), 2, operands, weights)
    return wrap(np.moveaxis(made, -1, axis or 0))


@rule(np.cumprod)
def _running_product(a: Any, axis: int | None = None, dtype: Any = None) -> Any:
    return np.multiply.accumulate(np.ravel(a) if axis is None else operand(a), axis or 0)


@rule(np.bincount)
def _bincount(x: Any, weights: Any = None, minlength: int = 0) -> Any:
    places = decided(x)
    return scattered(places, weights, np.bincount(places, minlength=minlength).size)


@rule(np.argsort)
def _argsort(a: Any, axis: int | None = -1, *_: Any, **__: Any) -> Any:
    a, axis = (np.ravel(a), 0) if axis is None else (operand(a), axis)
    order = np.argsort(plain(a), axis, kind="stable")
    ranked = np.moveaxis(np.take_along_axis(a, order, axis), axis, 0)
    decided(ranked[:-1] <= ranked[1:])
    return order


@rule(np.sort)
def _sort(a: Any, axis: int | None = -1, *_: Any, **__: Any) -> Any:
    a, axis = (np.ravel(a), 0) if axis is None else (operand(a), axis)
    return np.take_along_axis(a, _argsort(a, axis), axis)


def _place_of(function: Any, extreme: Any, a: Any, axis: Any = None, **keywords: Any) -> Any:
    a = operand(a)
    decided(a == extreme(a, axis, keepdims=True))
    return function(plain(a), axis, **keywords)


@rule(np.quantile)
def _quantile(a: Any, q: Any, axis: Any = None, keepdims: bool = False, **others: Any) -> Any:
    unsupported("quantile", **{key: others[key] for key in others if others[key] != "linear"})
    if np.ndim(q):
        return np.stack([_quantile(a, share, axis, keepdims) for share in q])

    def of_last(a: Any) -> Any:
        place, ranked = q * (a.shape[-1] - 1), np.sort(a)
        below, above = ranked[..., math.floor(place)], ranked[..., math.ceil(place)]
        return below + place % 1 * (above - below)

    return along(of_last, a, axis, keepdims)


@rule(np.searchsorted)
def _search(a: Any, v: Any, side: Any = "left", sorter: Any = None) -> Any:
    unsupported("searchsorted", sorter=sorter)
    if varies(a):
        is_before = np.less if side == "left" else np.less_equal
        return decided(is_before.outer(a, v)).sum(axis=0)
    table = np.asarray(plain(a), float)
    counts = searched(table if side == "right" else np.nextafter(table, np.inf), v)
    return decided(counts).astype(np.intp)


def _of_pattern(function: Any, a: Any, *arguments: Any, **keywords: Any) -> Any:
    return function(decided(operand(a) != 0), *arguments, **keywords)


def _without_nan(function: Any, neutral: float, a: Any, *arguments: Any, **keywords: Any) -> Any:
    is_number = ~np.isnan(a)
    if math.isnan(neutral):
        return function(a, *arguments, where=is_number, **keywords)
    return function(np.where(is_number, a, neutral), *arguments, **keywords)


for _function in np.nonzero, np.flatnonzero, np.argwhere, np.count_nonzero:
    RULES[_function] = partial(_of_pattern, _function)
for _name, _neutral in {
    **{"sum": 0.0, "cumsum": 0.0, "prod": 1.0, "max": -math.inf, "min": math.inf},
    **dict.fromkeys(("mean", "var", "std"), math.nan),
}.items():
    RULES[getattr(np, f"nan{_name}")] = partial(_without_nan, getattr(np, _name), _neutral)
RULES.update(
    {
        np.std: lambda *given, **named: np.sqrt(_variance(*given, **named)),
        np.ptp: lambda *given, **named: np.max(*given, **named) - np.min(*given, **named),
        np.argmax: partial(_place_of, np.argmax, np.max),
        np.argmin: partial(_place_of, np.argmin, np.min),
        np.partition: lambda a, kth, axis=-1: _sort(a, axis),
        np.argpartition: lambda a, kth, axis=-1: _argsort(a, axis),
        np.median: lambda a, axis=None, keepdims=False: _quantile(a, 0.5, axis, keepdims),
        np.percentile: lambda a, q, *given, **named: _quantile(
            a, np.divide(q, 100), *given, **named
        ),
        np.digitize: lambda x, bins, right=False: _search(bins, x, "left" if right else "right"),
        np.trace: lambda a, offset=0, axis1=0, axis2=1: np.diagonal(a, offset, axis1, axis2).sum(
            -1
        ),
    }
)
