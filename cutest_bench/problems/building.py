"""Turns derivatives written as blocks of entries into a problem on a fixed sparse pattern."""

from collections.abc import Callable
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ipfilter import Problem

Vector = NDArray[np.float64]
Blocks = list[tuple[ArrayLike, ArrayLike, ArrayLike]]
"""Entries of a sparse matrix as (rows, columns, values); a scalar stands for a whole block."""

MAX_VARIABLES = 100_000_000


def sparse_problem(
    objective: Callable[[Vector], float],
    x0: Vector,
    *,
    jacobian: Callable[[Vector], Blocks],
    hessian: Callable[[Vector, Vector, float], Blocks],
    constraints: Callable[[Vector], Vector],
    **arguments: Any,
) -> Problem:
    """Build a `Problem` from derivatives that return the same blocks at every point.

    Repeated entries add up. The Hessian lists each off-diagonal pair once, in either order.
    """
    jacobian_pattern, jacobian_values = _freeze(jacobian, x0)
    (first, second), hessian_values = _freeze(hessian, x0, np.zeros(constraints(x0).size), 1.0)
    return Problem(
        objective,
        x0,
        constraints=constraints,
        jacobian=jacobian_values,
        hessian=hessian_values,
        jacobian_pattern=jacobian_pattern,
        hessian_pattern=(np.maximum(first, second), np.minimum(first, second)),
        **arguments,
    )


def _freeze(
    derivative: Callable[..., Blocks], *point: Any
) -> tuple[tuple[NDArray[np.intp], NDArray[np.intp]], Callable[..., Vector]]:
    """Split a derivative into its pattern and a function that returns only the values."""
    places = [np.broadcast_arrays(np.atleast_1d(i), j) for i, j, _ in derivative(*point)]
    rows, columns = (np.concatenate(side).astype(np.intp) for side in zip(*places, strict=True))
    ends = np.cumsum([i.size for i, _ in places]).tolist()
    spans = [slice(*span) for span in zip([0, *ends[:-1]], ends, strict=True)]

    def values(*point: Any) -> Vector:
        out = np.empty(ends[-1])
        for span, (_, _, block) in zip(spans, derivative(*point), strict=True):
            out[span] = block
        return out

    return (rows, columns), values


def check_size(model: str, size: int, least: int, most: int) -> None:
    """Refuse a size that makes no model, or one that no machine could hold."""
    if isinstance(size, bool) or not isinstance(size, Integral) or not least <= size <= most:
        raise ValueError(
            f"the size of {model} must be a whole number from {least} to {most:,}, not {size!r}"
        )
