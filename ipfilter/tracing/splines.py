"""The rules of scipy.interpolate. A table is searched inside the graph, so it needs no guard."""

import math
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from ipfilter.tracing.arrays import operand
from ipfilter.tracing.dispatch import plain, varies
from ipfilter.tracing.formulas import piecewise_polynomial
from ipfilter.tracing.nodes import looked_up, searched
from ipfilter.tracing.recording import current, refuse
from ipfilter.tracing.stand_ins import FOR_USERS, METHODS, class_stand_in, when_traced


def _basis(x: Any, knots: Any, degree: int) -> tuple[Any, list[Any]]:
    """The first B-spline that is not zero at x, and the values from it on (Cox and de Boor)."""
    first = searched(knots[degree + 1 : len(knots) - degree - 1], x)
    near = [looked_up(knots[1 + k :], first) for k in range(2 * degree)]
    values: list[Any] = [1.0]
    for level in range(1, degree + 1):
        raised: list[Any] = [0.0]
        for k, value in enumerate(values):
            left, right = near[degree - level + k], near[degree + k]
            share = value * (x - left) / (right - left)
            raised[-1:] = raised[-1] + value - share, share
        values = raised
    return first, values


def _tensor_spline(points: Any, knots: Any, degrees: Any, coefficients: Any) -> Any:
    """`coefficients` has an axis for each of the points' coordinates, and then those of a value."""
    points = np.broadcast_arrays(*map(operand, points))
    firsts, bases = zip(*map(_basis, points, knots, degrees), strict=True)
    shape, own = coefficients.shape[: len(points)], coefficients.shape[len(points) :]
    strides = [math.prod(shape[axis + 1 :]) for axis in range(len(shape))]
    corner, totals = sum(map(np.multiply, firsts, strides)), [0.0] * math.prod(own)
    tables = coefficients.reshape(math.prod(shape), -1).T
    for steps in product(*(range(degree + 1) for degree in degrees)):
        weight = math.prod(basis[step] for basis, step in zip(bases, steps, strict=True))
        index = corner + np.dot(steps, strides)
        totals = [t + weight * looked_up(c, index) for t, c in zip(totals, tables, strict=True)]
    return np.stack(totals, axis=-1).reshape(np.shape(corner) + own)[()]


def _wrapped(x: Any, extrapolate: Any, start: float, end: float) -> Any:
    return start + (x - start) % (end - start) if extrapolate == "periodic" else x


def _of_polynomials(spline: Any, x: Any, nu: int = 0, extrapolate: Any = None) -> Any:
    spline = spline.derivative(nu) if nu else spline
    breaks, coefficients = spline.x, spline.c
    x = _wrapped(operand(x), extrapolate or spline.extrapolate, breaks[0], breaks[-1])
    columns = np.moveaxis(coefficients.reshape(*coefficients.shape[:2], -1), -1, 0)
    values = [piecewise_polynomial(x, breaks[1:-1], breaks, column) for column in columns]
    return _with_axis(
        np.stack(values, axis=-1).reshape(x.shape + coefficients.shape[2:]), x, spline
    )


def _with_axis(values: Any, x: Any, spline: Any) -> Any:
    axes = np.arange(np.ndim(x))
    return np.moveaxis(values, axes, axes + spline.axis)[()]


def _of_b_spline(spline: Any, x: Any, nu: int = 0, extrapolate: Any = None) -> Any:
    spline = spline.derivative(nu) if nu else spline
    knots, degree = spline.t, spline.k
    x = _wrapped(operand(x), extrapolate or spline.extrapolate, knots[degree], knots[-degree - 1])
    return _with_axis(_tensor_spline([x], [knots], [degree], spline.c), x, spline)


def _of_knots(x: Any, tck: Any, der: int = 0, ext: int = 0) -> Any:
    from scipy.interpolate import BSpline

    spline, x = BSpline(*tck) if isinstance(tck, tuple | list) else tck, operand(x)
    inside = np.clip(x, spline.t[spline.k], spline.t[-spline.k - 1])
    values = _of_b_spline(spline, inside if ext == 3 else x, der)
    return np.where(inside == x, values, 0.0) if ext == 1 else values


def _of_surface(spline: Any, x: Any, y: Any, dx: int = 0, dy: int = 0, grid: bool = True) -> Any:
    spline = spline.partial_derivative(dx, dy) if dx or dy else spline
    (*knots, coefficients), degrees = spline.tck, spline.degrees
    points = [np.reshape(x, (-1, 1)), np.ravel(y)] if grid else [x, y]
    points = [np.clip(each, t[0], t[-1]) for each, t in zip(points, knots, strict=True)]
    shape = [len(t) - degree - 1 for t, degree in zip(knots, degrees, strict=True)]
    return _tensor_spline(points, knots, degrees, coefficients[: math.prod(shape)].reshape(shape))


def _linear(points: Any, grid: Any, values: Any) -> Any:
    knots = [np.r_[axis[0], axis, axis[-1]] for axis in grid]
    return _tensor_spline(points, knots, [1] * len(grid), np.asarray(values, float))


def _of_grid(table: Any, xi: Any, method: str | None = None) -> Any:
    count = len(table.grid)
    if type(xi) is not tuple:
        xi = operand(xi)
        xi = np.moveaxis(xi.reshape(-1, count) if xi.ndim == 1 else xi, -1, 0)
    if (method := method or table.method) == "linear":
        values = _linear(xi, table.grid, table.values)
    elif (spline := getattr(table, "_spline", None)) is not None and method == table.method:
        values = _tensor_spline(xi, spline.t, spline.k, spline.c)
    else:
        refuse(f"the method {method!r} of RegularGridInterpolator is not traced")
    if table.bounds_error or table.fill_value is None:
        return values
    for x, axis in zip(xi, table.grid, strict=True):
        values = np.where((x < axis[0]) | (x > axis[-1]), table.fill_value, values.T).T
    return values


def _of_interp1d(table: Any, x: Any) -> Any:
    x, heights = operand(x), np.moveaxis(table.y, table.axis, 0)
    if table._kind == "linear":
        values = _linear([x], [table.x], heights)
    elif hasattr(table, "_spline"):
        values = _of_b_spline(table._spline, x).reshape(x.shape + heights.shape[1:])
    else:
        refuse(f"the kind {table._kind!r} of interp1d is not traced")
    if not (table.bounds_error or table._extrapolate):
        column = np.reshape(x, x.shape + (1,) * (heights.ndim - 1))
        values = np.where(column < table.x[0], table._fill_value_below, values)
        values = np.where(column > table.x[-1], table._fill_value_above, values)
    return _with_axis(values, x, table)


class _Interpolant:
    """Through traced heights. It is linear in them, so it is that of unit heights times them."""

    def __init__(self, units: Any, heights: Any) -> None:
        self._units, self._heights = units, heights

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        return np.tensordot(self._units(*arguments, **keywords), self._heights, 1)[()]

    def integrate(self, a: Any, b: Any) -> Any:
        return self._units.integrate(a, b) @ self._heights

    def derivative(self, nu: int = 1) -> "_Interpolant":
        return _Interpolant(self._units.derivative(nu), self._heights)

    def antiderivative(self, nu: int = 1) -> "_Interpolant":
        return _Interpolant(self._units.antiderivative(nu), self._heights)


def _through(original: Any, x: Any, y: Any, *arguments: Any, **keywords: Any) -> _Interpolant:
    y = operand(y)
    axis = keywords.pop("axis", -1 if original.__name__ == "interp1d" else 0)
    if varies(x) or axis % y.ndim:
        refuse(f"{original.__name__} is traced only with fixed nodes, along the first axis")
    current().reserve(4 * len(y) ** 2)
    return _Interpolant(original(plain(x), np.eye(len(y)), *arguments, axis=0, **keywords), y)


def _with_coefficients(original: Any, t: Any, c: Any, *given: Any, **named: Any) -> _Interpolant:
    current().reserve(len(c) ** 2)
    return _Interpolant(original(t, np.eye(len(c)), *given, **named), operand(c))


_CALLS: dict[str, Any] = {
    "PPoly": _of_polynomials,
    "BSpline": _of_b_spline,
    "UnivariateSpline": lambda own, x, nu=0, ext=None: _of_knots(x, own._eval_args, nu, own.ext),
    "BivariateSpline": _of_surface,
    "RegularGridInterpolator": _of_grid,
    "interp1d": _of_interp1d,
}
for _class, _rule in _CALLS.items():
    METHODS["scipy.interpolate", _class, "__call__"] = when_traced(_rule)
FOR_USERS["scipy.interpolate"] = {
    "BSpline": lambda original: class_stand_in(partial(_with_coefficients, original), original),
    "splev": when_traced(_of_knots),
    "make_interp_spline": lambda original: when_traced(partial(_through, original))(original),
    **dict.fromkeys(
        ("CubicSpline", "interp1d"),
        lambda original: class_stand_in(partial(_through, original), original),
    ),
}
