"""The rules of SciPy's dense algebra, distances and filters, and the solvers that have none."""

import math
from functools import partial
from typing import Any

import numpy as np

from ipfilter.tracing.arrays import operand
from ipfilter.tracing.dispatch import plain, unsupported, varies
from ipfilter.tracing.linear_algebra import cholesky, norm
from ipfilter.tracing.moves import moved
from ipfilter.tracing.products import convolved
from ipfilter.tracing.recording import THREAD, current, refuse
from ipfilter.tracing.stand_ins import FOR_USERS, when_traced

_TAYLOR_TERMS, _TAYLOR_NORM = 18, 0.25  # which leave room for the matrix to grow fourfold
_METRICS = {"euclidean": 2, "cityblock": 1, "chebyshev": np.inf}
# The names that scipy.ndimage and scipy.signal have for the modes of `np.pad`.
_PADDINGS = {"reflect": "symmetric", "mirror": "reflect", "nearest": "edge", "wrap": "wrap"}
_PADDINGS |= {"symm": "symmetric", "constant": "constant", "fill": "constant"}


def _solve_triangular(a: Any, b: Any, trans: Any = 0, lower: bool = False, **others: Any) -> Any:
    a = np.tril(a) if lower else np.triu(a)
    if others.get("unit_diagonal"):
        np.fill_diagonal(a, 1.0)
    return np.linalg.solve(a if trans in (0, "N") else a.T, b)


def _cho_solve(factor: Any, b: Any, **_: Any) -> Any:
    lower = np.tril(factor[0]) if factor[1] else np.triu(factor[0]).T
    return np.linalg.solve(lower.T, np.linalg.solve(lower, b))


def _exponential(A: Any) -> Any:
    """Taylor's series of a fraction of the matrix, squared back up."""
    A = operand(A)
    size = max(abs(plain(A)).sum(axis=-1).max(), _TAYLOR_NORM)
    squarings = math.ceil(math.log2(size / _TAYLOR_NORM))
    A, result = A / 2**squarings, np.eye(A.shape[-1])
    for degree in range(_TAYLOR_TERMS, 0, -1):
        result = np.eye(A.shape[-1]) + A @ result / degree
    for _ in range(squarings):
        result = result @ result
    return result


def _as_move(original: Any) -> Any:
    return when_traced(partial(moved, original))(original)


def _of_right_side(original: Any) -> Any:
    """For a solver that is linear in its last argument, and whose others are constant."""

    def solve(*arguments: Any, **keywords: Any) -> Any:
        if varies(arguments[:-1]):
            refuse(f"{original.__name__} is traced only with a constant matrix")
        side = operand(arguments[-1])
        current().reserve(len(side) * side.size)
        return original(*plain(arguments[:-1]), np.eye(len(side)), **keywords) @ side

    return when_traced(solve)(original)


FOR_USERS["scipy.linalg"] = {
    "norm": when_traced(lambda a, *given, check_finite=True, **named: norm(a, *given, **named)),
    "solve": when_traced(lambda a, b, **_: np.linalg.solve(a, b)),
    "inv": when_traced(lambda a, **_: np.linalg.inv(a)),
    "det": when_traced(lambda a, **_: np.linalg.det(a)),
    "pinv": when_traced(np.linalg.pinv),
    "cholesky": when_traced(lambda a, lower=False, **_: cholesky(a, not lower)),
    "cho_factor": when_traced(lambda a, lower=False, **_: (cholesky(a, not lower), lower)),
    "cho_solve": when_traced(_cho_solve),
    "solve_triangular": when_traced(_solve_triangular),
    "expm": when_traced(_exponential),
    **dict.fromkeys(("lu_solve", "solve_banded", "solveh_banded"), _of_right_side),
    **dict.fromkeys(("block_diag", "circulant", "hankel"), _as_move),
    "toeplitz": lambda original: when_traced(
        lambda c, r=None: moved(original, c, c if r is None else r)
    )(original),
}


def _distances(gaps: Any, metric: str = "euclidean", p: float = 2) -> Any:
    if metric == "sqeuclidean":
        return np.square(gaps).sum(axis=-1)
    if metric != "minkowski" and metric not in _METRICS:
        refuse(f"the metric {metric!r} is not traced")
    return norm(gaps, _METRICS.get(metric, p), -1)


def _pairwise(X: Any, *given: Any, **named: Any) -> Any:
    X = operand(X)
    current().reserve(len(X) * X.size)
    first, second = np.triu_indices(len(X), 1)
    return _distances(X[first] - X[second], *given, **named)


def _between(XA: Any, XB: Any, *given: Any, **named: Any) -> Any:
    return _distances(operand(XA)[:, None] - operand(XB), *given, **named)


def _square_form(X: Any, **_: Any) -> Any:
    if (X := operand(X)).ndim == 2:
        return X[np.triu_indices(len(X), 1)]
    square = np.zeros_like(X, shape=(math.ceil(math.sqrt(2 * X.size)),) * 2)
    square[np.triu_indices(len(square), 1)] = X
    return square + square.T


FOR_USERS["scipy.spatial.distance"] = {
    "pdist": when_traced(_pairwise),
    "cdist": when_traced(_between),
    "squareform": when_traced(_square_form),
    **{
        name: when_traced(lambda u, v, name=name: _distances(operand(u) - operand(v), name))
        for name in (*_METRICS, "sqeuclidean")
    },
}
FOR_USERS["scipy.spatial"] = {
    "distance_matrix": when_traced(lambda x, y, p=2: _between(x, y, "minkowski", p))
}


def _padded(a: Any, widths: Any, mode: str, fill: float) -> Any:
    keywords = {"constant_values": fill} if _PADDINGS[mode] == "constant" else {}
    return np.pad(operand(a), widths, _PADDINGS[mode], **keywords)  # type: ignore[call-overload]


def _convolve(
    in1: Any, in2: Any, mode: str = "full", boundary: str = "fill", fillvalue: float = 0, **_: Any
) -> Any:
    a, kernel = operand(in1), operand(in2)
    if mode == "valid":
        return convolved(*((a, kernel) if a.size >= kernel.size else (kernel, a)))
    widths = [(k - 1, k - 1) if mode == "full" else (k // 2, (k - 1) // 2) for k in kernel.shape]
    return convolved(_padded(a, widths, boundary, fillvalue), kernel)


def _filter(b: Any, a: Any, x: Any, axis: int = -1, zi: Any = None) -> Any:
    unsupported("lfilter", zi=zi)
    b, a, x = np.atleast_1d(operand(b)), np.atleast_1d(operand(a)), np.moveaxis(operand(x), axis, 0)
    kernel = (b / a[0]).reshape(-1, *[1] * (x.ndim - 1))
    feedback, outputs = list(a[1:] / a[0]), []  # type: ignore[var-annotated]
    for term in _convolve(x, kernel)[: len(x)]:
        outputs.append(term - sum(map(np.multiply, feedback, reversed(outputs))))
    return np.moveaxis(operand(outputs), 0, axis)


def _image_convolve(input: Any, weights: Any, mode: str = "reflect", cval: float = 0.0) -> Any:
    widths = [((k - 1) // 2, k // 2) for k in np.shape(weights)]
    return convolved(_padded(input, widths, mode, cval), operand(weights))


def _image_correlate(input: Any, weights: Any, mode: str = "reflect", cval: float = 0.0) -> Any:
    widths = [(k // 2, (k - 1) // 2) for k in np.shape(weights)]
    return convolved(_padded(input, widths, mode, cval), np.flip(operand(weights)))


def _along(function: Any, input: Any, weights: Any, axis: int = -1, **edges: Any) -> Any:
    shape = [1] * np.ndim(input)
    shape[axis] = -1
    return function(input, np.reshape(operand(weights), shape), **edges)


def _smoothed(kernel: Any, input: Any, widths: Any, axes: Any = None, **edges: Any) -> Any:
    axes = range(np.ndim(input)) if axes is None else axes
    for axis, width in zip(axes, np.broadcast_to(widths, len(axes)), strict=True):
        weights = kernel(width)
        input = _along(_image_correlate, input, weights / weights.sum(), axis, **edges)
    return input


def _gaussian(input: Any, sigma: Any, truncate: float = 4.0, **others: Any) -> Any:
    def bell(sigma: float) -> Any:
        radius = int(truncate * sigma + 0.5)
        return np.exp(-0.5 * (np.arange(-radius, radius + 1) / (sigma or 1.0)) ** 2)

    return _smoothed(bell, input, sigma, **others)


def _laplace(input: Any, **edges: Any) -> Any:
    axes = range(np.ndim(input))
    return sum(_along(_image_correlate, input, [1.0, -2.0, 1.0], axis, **edges) for axis in axes)


def _linear(original: Any) -> Any:
    """For a function that is linear in a signal, along its `axis`: the product with its matrix."""

    def apply(*arguments: Any, axis: int = -1, **keywords: Any) -> Any:
        place = next(place for place, value in enumerate(arguments) if varies(value))
        signal = np.moveaxis(operand(arguments[place]), axis, -1)
        current().reserve(signal.size * signal.shape[-1])
        given = *plain(arguments[:place]), np.eye(signal.shape[-1]), *plain(arguments[place + 1 :])
        return np.moveaxis(signal @ original(*given, axis=-1, **keywords), -1, axis)

    return when_traced(apply)(original)


FOR_USERS["scipy.signal"] = {
    **dict.fromkeys(
        ("convolve", "convolve2d", "fftconvolve", "oaconvolve"), when_traced(_convolve)
    ),
    "correlate": when_traced(
        lambda a, b, *given, **named: _convolve(a, np.flip(b), *given, **named)
    ),
    "correlate2d": when_traced(
        lambda a, b, *given, **named: _convolve(a, np.flip(b), *given, **named)
    ),
    "lfilter": when_traced(_filter),
    **dict.fromkeys(("savgol_filter", "sosfilt", "sosfiltfilt", "filtfilt", "detrend"), _linear),
}
FOR_USERS["scipy.ndimage"] = {
    "convolve": when_traced(_image_convolve),
    "correlate": when_traced(_image_correlate),
    "convolve1d": when_traced(partial(_along, _image_convolve)),
    "correlate1d": when_traced(partial(_along, _image_correlate)),
    "laplace": when_traced(_laplace),
    "uniform_filter": when_traced(lambda a, size=3, **named: _smoothed(np.ones, a, size, **named)),
    "uniform_filter1d": when_traced(
        lambda a, size, axis=-1, **named: _smoothed(np.ones, a, size, [axis], **named)
    ),
    "gaussian_filter": when_traced(_gaussian),
    "gaussian_filter1d": when_traced(
        lambda a, sigma, axis=-1, **named: _gaussian(a, sigma, axes=[axis], **named)
    ),
}
FOR_USERS["scipy.fft"] = {
    name: when_traced(getattr(np.fft, name)) for name in ("fft", "ifft", "rfft", "irfft")
}
FOR_USERS["scipy.fft"] |= dict.fromkeys(("dct", "idct", "dst", "idst"), _linear)


def _running_trapezoid(
    y: Any, x: Any = None, dx: Any = 1.0, axis: int = -1, initial: Any = None
) -> Any:
    y = np.moveaxis(operand(y), axis, -1)
    if x is not None:
        dx = np.diff(x if np.ndim(x) == 1 else np.moveaxis(x, axis, -1))
    totals = np.cumsum(dx * (y[..., 1:] + y[..., :-1]) / 2, axis=-1)
    return np.moveaxis(totals if initial is None else np.insert(totals, 0, 0.0, -1), -1, axis)


def _adaptive(original: Any) -> Any:
    """Its steps and its stopping test depend on the values, also through the function it calls."""

    reason = f"{original.__name__} adapts its steps, which a trace cannot follow"

    def stand_in(*arguments: Any, **keywords: Any) -> Any:
        if (recording := THREAD.recording) is None:
            return original(*arguments, **keywords)
        if varies((*arguments, *keywords.values())):
            refuse(reason)
        function, size = arguments[0], recording.size

        def watched(*given: Any, **named: Any) -> Any:
            result = function(*given, **named)
            return plain(result) if recording.size == size else refuse(reason)

        return original(watched, *plain(arguments[1:]), **keywords)

    return stand_in


FOR_USERS["scipy.integrate"] = dict.fromkeys(
    ("solve_ivp", "odeint", "solve_bvp", "quad", "dblquad", "quad_vec"), _adaptive
)
FOR_USERS["scipy.integrate"]["cumulative_trapezoid"] = when_traced(_running_trapezoid)
FOR_USERS["scipy.optimize"] = dict.fromkeys(
    ("minimize", "least_squares", "fsolve", "root", "brentq", "newton", "root_scalar"), _adaptive
)
