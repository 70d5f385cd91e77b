"""The rules of tables and polynomials, and of functions that NumPy writes in terms of others."""

from collections.abc import Callable
from functools import cache, partial
from types import FunctionType
from typing import Any

import numpy as np

from ipfilter.tracing.arrays import decided, operand
from ipfilter.tracing.dispatch import HOOKS, RULES, plain, rule, unsupported, varies
from ipfilter.tracing.nodes import looked_up, searched
from ipfilter.tracing.recording import current, refuse


def piecewise_polynomial(x: Any, breaks: Any, origins: Any, coefficients: Any) -> Any:
    """Piece k lies after k breaks. It has `coefficients[:, k]`, highest first, in x - origin."""
    piece = searched(breaks, x)
    offset = x - looked_up(origins, piece)
    return polynomial([looked_up(row, piece) for row in coefficients], offset)


@rule(np.polyval)
def polynomial(p: Any, x: Any) -> Any:
    x, (result, *rest) = operand(x), p.coeffs if isinstance(p, np.poly1d) else p
    for coefficient in rest:
        result = result * x + coefficient
    return result if rest else result + 0 * x


@rule(np.interp)
def _interpolate(
    x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None, period: Any = None
) -> Any:
    x, xp, fp = operand(x), operand(xp), operand(fp)
    if period is not None:
        order = np.argsort(xp % period)
        x, xp, fp = x % period, (xp % period)[order], fp[order]
        xp = np.concatenate([xp[-1:] - period, xp, xp[:1] + period])
        fp = np.concatenate([fp[-1:], fp, fp[:1]])
    slopes = np.concatenate([[0.0], np.diff(fp) / np.diff(xp), [0.0]])
    origins = np.concatenate([xp[:1], xp])
    ends = [fp[0] if left is None else left], fp[:-1], [fp[-1] if right is None else right]
    heights = np.concatenate([operand(part) for part in ends])
    breaks = np.array(plain(xp), float)
    breaks[-1] = np.nextafter(breaks[-1], np.inf) if len(breaks) > 1 else breaks[-1]
    if not varies((xp, heights)):
        return piecewise_polynomial(x, breaks, plain(origins), plain([slopes, heights]))
    piece = np.searchsorted(breaks, plain(x), "right")
    decided((x >= origins[piece], x <= np.append(xp, np.inf)[piece]))
    return heights[piece] + slopes[piece] * (x - origins[piece])


@rule(np.diff)
def _difference(a: Any, n: int = 1, axis: int = -1, prepend: Any = None, append: Any = None) -> Any:
    a = np.moveaxis(operand(a), axis, 0)

    def end(value: Any) -> Any:
        if np.ndim(value):
            return np.moveaxis(operand(value), axis, 0)
        return a[:0] if value is None else np.broadcast_to(value, (1, *a.shape[1:]))

    if prepend is not None or append is not None:
        a = np.concatenate([end(prepend), a, end(append)])
    for _ in range(n):
        a = a[1:] != a[:-1] if a.dtype == bool else a[1:] - a[:-1]
    return np.moveaxis(a, 0, axis)


@rule(np.linspace)
def _linspace(
    start: Any, stop: Any, num: int = 50, endpoint: bool = True, retstep: bool = False, **named: Any
) -> Any:
    (shares, step), span = np.linspace(0, 1, num, endpoint, retstep=True), np.subtract(stop, start)
    points = np.moveaxis(start + np.multiply.outer(shares, span), 0, named.get("axis", 0))
    return (points, step * span) if retstep else points


@rule(np.vander)
def _vandermonde(x: Any, N: int | None = None, increasing: bool = False) -> Any:
    degrees = np.arange(len(x) if N is None else N)
    return operand(x)[:, None] ** (degrees if increasing else degrees[::-1])


@rule(np.polyfit)
def _fit(x: Any, y: Any, deg: int, **others: Any) -> Any:
    unsupported("polyfit", **others)
    return np.linalg.pinv(np.vander(x, deg + 1)) @ operand(y)


@rule(np.apply_along_axis)
def _apply_along(func1d: Any, axis: int, arr: Any, *arguments: Any, **keywords: Any) -> Any:
    arr = operand(arr)
    axis, lines = axis % arr.ndim, np.moveaxis(arr, axis, -1)
    results = operand(
        [func1d(v, *arguments, **keywords) for v in lines.reshape(-1, lines.shape[-1])]
    )
    results = results.reshape(lines.shape[:-1] + results.shape[1:])
    own = range(arr.ndim - 1, results.ndim)
    return np.moveaxis(results, own, range(axis, axis + len(own)))


def _transformed(function: Any, a: Any, n: Any = None, axis: int = -1, norm: Any = None) -> Any:
    """A Fourier transform, as the product with its matrix."""
    a = np.moveaxis(operand(a), axis, -1)
    current().reserve(2 * a.size * a.shape[-1])
    units = np.eye(a.shape[-1])
    result = a.real @ function(units, n, -1, norm)
    if a.dtype == complex:
        result = result + a.imag @ function(1j * units, n, -1, norm)
    return np.moveaxis(result, -1, axis)


for _function in np.fft.fft, np.fft.ifft, np.fft.rfft, np.fft.irfft:
    RULES[_function] = partial(_transformed, _function)
RULES[np.fft.fft2] = lambda a: np.fft.fft(np.fft.fft(a), axis=-2)
RULES[np.fft.ifft2] = lambda a: np.fft.ifft(np.fft.ifft(a), axis=-2)


@cache
def _with_stand_ins(function: Callable[..., Any]) -> Callable[..., Any]:
    """A copy of one of NumPy's functions, whose conversions let traced arrays through."""
    assert isinstance(function, FunctionType)
    names = dict(function.__globals__)
    for name in names.keys() & set(function.__code__.co_names):
        value = names[name]
        if (stand_in := HOOKS["stand-in"](value)) is not None:
            names[name] = stand_in
        elif isinstance(value, FunctionType):
            names[name] = lambda *given, _value=value, **named: _with_stand_ins(_value)(
                *given, **named
            )
    copy = FunctionType(function.__code__, names, None, function.__defaults__, function.__closure__)
    copy.__kwdefaults__ = function.__kwdefaults__
    return copy


def _by_its_source(function: Any, arguments: Any, keywords: dict[str, Any]) -> Any:
    """A function with no rule of its own may be written in Python, in terms of those with one."""
    source, name = getattr(function, "_implementation", None), function.__name__
    if not isinstance(source, FunctionType):
        refuse(f"numpy's {name} is not traced")
    try:
        result = _with_stand_ins(source)(*arguments, **keywords)
    except (TypeError, AttributeError):
        refuse(f"numpy's {name} is not traced")
    return operand(result) if type(result) is np.ndarray else result


HOOKS["unknown"] = _by_its_source
