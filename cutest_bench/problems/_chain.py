"""Chained Rosenbrock with trigonometric and exponential equalities: long and banded."""

import numpy as np

from cutest_bench.problems.building import MAX_VARIABLES, Blocks, Vector, check_size, sparse_problem
from ipfilter import Problem


def chain(size: int = 100_000) -> Problem:
    """Minimise the chained Rosenbrock function of `size` variables.

    Every three neighbours a, b, c satisfy

        3 b^3 + 4 b + 2 c + sin(b - c) sin(b + c) - a exp(a - b) = 8.

    The code uses sin(b - c) sin(b + c) = sin(b)^2 - sin(c)^2.

    Args:
        size: The number of variables.

    Returns:
        The problem, with exact sparse derivatives.

    Raises:
        ValueError: The size is out of range.

    Examples:
        >>> chain(10).n
        10
    """
    check_size("chain", size, 3, MAX_VARIABLES)
    index = np.arange(size)
    rows = index[:-2]

    def objective(x: Vector) -> float:
        valley, offset = x[:-1] ** 2 - x[1:], x[:-1] - 1
        return float(100 * valley @ valley + offset @ offset)

    def gradient(x: Vector) -> Vector:
        valley, out = x[:-1] ** 2 - x[1:], np.zeros(size)
        out[:-1] = 400 * valley * x[:-1] + 2 * (x[:-1] - 1)
        out[1:] -= 200 * valley
        return out

    def constraints(x: Vector) -> Vector:
        a, b, c = x[:-2], x[1:-1], x[2:]
        return b * (3 * b**2 + 4) + 2 * c - np.diff(np.sin(x[1:]) ** 2) - a * np.exp(a - b) - 8

    def jacobian(x: Vector) -> Blocks:
        a, b = x[:-2], x[1:-1]
        growth, wave = np.exp(a - b), np.sin(2 * x)
        return [
            (rows, index[:-2], -(1 + a) * growth),
            (rows, index[1:-1], 9 * b**2 + 4 + wave[1:-1] + a * growth),
            (rows, index[2:], 2 - wave[2:]),
        ]

    def hessian(x: Vector, y: Vector, objective_weight: float) -> Blocks:
        a, b = x[:-2], x[1:-1]
        growth, wave = y * np.exp(a - b), 2 * np.cos(2 * x)
        diagonal, below = np.zeros(size), -400 * objective_weight * x[:-1]
        diagonal[:-1] = objective_weight * (1200 * x[:-1] ** 2 - 400 * x[1:] + 2)
        diagonal[1:] += objective_weight * 200
        diagonal[:-2] -= (2 + a) * growth
        diagonal[1:-1] += y * (18 * b + wave[1:-1]) - a * growth
        diagonal[2:] -= y * wave[2:]
        below[:-1] += (1 + a) * growth
        return [(index, index, diagonal), (index[1:], index[:-1], below)]

    return sparse_problem(
        objective,
        np.resize([-1.2, 1.0], size),
        gradient=gradient,
        constraints=constraints,
        jacobian=jacobian,
        hessian=hessian,
        constraint_bounds=(np.zeros(size - 2), np.zeros(size - 2)),
        name="chain",
    )
