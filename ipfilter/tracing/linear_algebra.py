"""The rules of norms, and of solves with small matrices, by elimination."""

from typing import Any

import numpy as np

from ipfilter.tracing.arrays import is_complex, operand
from ipfilter.tracing.dispatch import RULES, plain, rule, varies
from ipfilter.tracing.recording import current, refuse


def _squares(a: Any) -> Any:
    return np.square(a.real) + np.square(a.imag) if is_complex(a) else np.square(a)


@rule(np.linalg.norm)
def norm(x: Any, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Any:
    x = operand(x)
    axes = tuple(range(x.ndim)) if axis is None else tuple(np.atleast_1d(axis).tolist())
    if ord in (None, "fro") or (ord == 2 and len(axes) == 1):
        return np.sqrt(np.sum(_squares(x), axis, keepdims=keepdims))
    if len(axes) == 2:
        if ord not in (1, np.inf):
            refuse(f"the matrix norm of order {ord} is not traced")
        totals = np.sum(abs(x), axes[0 if ord == 1 else 1], keepdims=True)
        return np.max(totals, axes, keepdims=keepdims)
    if abs(ord) == np.inf:
        return (np.max if ord > 0 else np.min)(abs(x), axes, keepdims=keepdims)
    if ord == 0:
        return np.sum(x != 0, axes, keepdims=keepdims)
    return np.sum(abs(x) ** ord, axes, keepdims=keepdims) ** (1 / ord)


def _eliminated(rows: Any) -> tuple[list[Any], Any]:
    """The rows of U, each from its diagonal on, and the sign of the permutation.

    Any order of pivots gives the same function, so the one chosen here needs no guard.
    """
    upper, sign, size = [], np.ones(rows.shape[:-2]), rows.shape[-2]
    current().reserve(rows.size * size)
    for remaining in range(size, 0, -1):
        best = abs(plain(rows[..., 0])).argmax(axis=-1)[..., None]
        if best.any():
            order = np.arange(remaining)
            order = np.where(order == 0, best, np.where(order == best, 0, order))
            rows = np.take_along_axis(rows, order[..., None], -2)
            sign = np.where(best[..., 0], -sign, sign)
        upper.append(rows[..., 0, :])
        rows = rows[..., 1:, 1:] - rows[..., 1:, :1] / rows[..., :1, :1] * rows[..., :1, 1:]
    return upper, sign


@rule(np.linalg.solve)
def solve(a: Any, b: Any) -> Any:
    a, b = operand(a), operand(b)
    if b.ndim == 1:
        return solve(a, b[:, None])[..., 0]
    if not varies(a):
        return np.linalg.inv(plain(a)) @ b
    stack, size = np.broadcast_shapes(a.shape[:-2], b.shape[:-2]), a.shape[-1]
    both = [np.broadcast_to(part, stack + part.shape[-2:]) for part in (a, b)]
    solution = both[1][..., :0, :]
    for known, row in enumerate(reversed(_eliminated(np.concatenate(both, axis=-1))[0])):
        row = row[..., None, :]
        side = row[..., known + 1 :]
        if known:
            side = side - row[..., 1 : known + 1] @ solution
        solution = np.concatenate([side / row[..., :1], solution], axis=-2)
    assert solution.shape[-2] == size
    return solution


def _pivots(a: Any) -> tuple[Any, Any]:
    upper, sign = _eliminated(operand(a))
    return np.stack([row[..., 0] for row in upper], axis=-1), sign[()]


@rule(np.linalg.det)
def determinant(a: Any) -> Any:
    a = operand(a)
    if a.shape[-1] == 2:  # with no division, so that a singular matrix has derivatives too
        return (a[..., 0, 0] * a[..., 1, 1] - a[..., 0, 1] * a[..., 1, 0])[()]
    if a.shape[-1] == 3:
        return np.sum(a[..., 0, :] * np.cross(a[..., 1, :], a[..., 2, :]), axis=-1)
    pivots, sign = _pivots(a)
    return sign * np.prod(pivots, axis=-1)


@rule(np.linalg.slogdet)
def _log_determinant(a: Any) -> Any:
    pivots, sign = _pivots(a)
    pair = type(np.linalg.slogdet(np.ones((1, 1))))
    return pair(sign * np.prod(np.sign(pivots), axis=-1), np.log(abs(pivots)).sum(axis=-1))


@rule(np.linalg.cholesky)
def cholesky(a: Any, upper: bool = False) -> Any:
    rest = operand(a)
    if is_complex(rest):
        refuse("cholesky is not traced for complex values")
    rest, factor = np.swapaxes(rest, -1, -2) if upper else rest, np.zeros_like(rest)
    current().reserve(rest.size * rest.shape[-1])
    for k in range(rest.shape[-1]):
        column = rest[..., :, 0] / np.sqrt(rest[..., :1, 0])
        factor[..., k:, k] = column
        rest = rest[..., 1:, 1:] - column[..., 1:, None] * column[..., None, 1:]
    return np.swapaxes(factor, -1, -2) if upper else factor


@rule(np.linalg.inv)
def inverse(a: Any) -> Any:
    return solve(a, np.eye(np.shape(a)[-1]))


@rule(np.linalg.matrix_power)
def _matrix_power(a: Any, n: int) -> Any:
    if n <= 1:
        a = operand(a)
        return a if n == 1 else _matrix_power(inverse(a), -n) if n else np.eye(a.shape[-1])
    half = _matrix_power(a, n // 2)
    return half @ half @ a if n % 2 else half @ half


@rule(np.linalg.pinv)
def _pseudo_inverse(a: Any, *_: Any, **__: Any) -> Any:
    """For full rank."""
    a = operand(a)
    adjoint = np.conj(np.swapaxes(a, -1, -2))
    return (
        solve(adjoint @ a, adjoint)
        if a.shape[-2] >= a.shape[-1]
        else adjoint @ inverse(a @ adjoint)
    )


@rule(np.linalg.lstsq)
def _least_squares(a: Any, b: Any, rcond: Any = None) -> Any:
    a, b = operand(a), operand(b)
    _, residuals, rank, singular_values = np.linalg.lstsq(plain(a), plain(b), rcond)
    x = np.linalg.pinv(a) @ b
    if varies(a):
        current().suspect("the singular values of lstsq are not traced")
    if residuals.size:
        residuals = np.atleast_1d(_squares(a @ x - b).sum(axis=0))
    return x, residuals, rank, singular_values


if hasattr(np.linalg, "vector_norm"):
    RULES[np.linalg.vector_norm] = lambda x, axis=None, keepdims=False, ord=2: norm(
        np.ravel(x) if axis is None else x, ord, axis, keepdims
    )
