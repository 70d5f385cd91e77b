"""Distributed control of a semilinear elliptic equation, on a square or a cube."""

from functools import reduce

import numpy as np
import scipy.sparse

from cutest_bench.problems.building import Blocks, Vector, check_size, sparse_problem
from ipfilter import Problem

CONTROL_COST = 1e-3
MAX_STATE = 0.185
CONTROL_RANGE = (1.5, 4.5)


def pde2d(size: int = 200) -> Problem:
    """Control -laplace(s) - s + s^3 = u on a square of `size` by `size` inner points.

    Args:
        size: The number of inner points along an edge.

    Returns:
        The problem, with exact sparse derivatives.

    Raises:
        ValueError: The size is out of range.

    Examples:
        >>> pde2d(10).n
        200
    """
    check_size("pde2d", size, 2, 7000)
    return _elliptic_control(size, dimensions=2)


def pde3d(size: int = 24) -> Problem:
    """Control -laplace(s) - s + s^3 = u on a cube with `size` inner points along each edge.

    Args:
        size: The number of inner points along an edge.

    Returns:
        The problem, with exact sparse derivatives.

    Raises:
        ValueError: The size is out of range.

    Examples:
        >>> pde3d(3).n
        54
    """
    check_size("pde3d", size, 2, 360)
    return _elliptic_control(size, dimensions=3)


def _elliptic_control(size: int, dimensions: int) -> Problem:
    """Bring the state s near a target with a bounded control u; s is zero on the boundary."""
    points, spacing = size**dimensions, 1 / (size + 1)
    area, volume = spacing**2, spacing**dimensions
    s, u = np.arange(2 * points).reshape(2, points)

    second_difference = scipy.sparse.diags([-1.0, 2.0, -1.0], [-1, 0, 1], shape=(size, size))
    stencil = scipy.sparse.csr_array(reduce(scipy.sparse.kronsum, [second_difference] * dimensions))
    neighbours = scipy.sparse.coo_array(stencil - 2 * dimensions * scipy.sparse.eye(points))
    neighbours.eliminate_zeros()
    position = spacing * (1 + np.indices([size] * dimensions).reshape(dimensions, points))
    target = 1 + 2 * (position * (position - 1)).sum(axis=0)

    def objective(x: Vector) -> float:
        miss, control = x[:points] - target, x[points:]
        return float(volume / 2 * (miss @ miss + CONTROL_COST * (control @ control)))

    def gradient(x: Vector) -> Vector:
        state, control = x.reshape(2, points)
        return volume * np.concatenate([state - target, CONTROL_COST * control])

    def constraints(x: Vector) -> Vector:
        state, control = x.reshape(2, points)
        return stencil @ state + area * (state * (state**2 - 1) - control)

    def jacobian(x: Vector) -> Blocks:
        return [
            (neighbours.row, neighbours.col, neighbours.data),
            (s, s, 2 * dimensions + area * (3 * x[:points] ** 2 - 1)),
            (s, u, -area),
        ]

    def hessian(x: Vector, y: Vector, objective_weight: float) -> Blocks:
        return [
            (s, s, objective_weight * volume + 6 * area * y * x[:points]),
            (u, u, objective_weight * volume * CONTROL_COST),
        ]

    low, high = CONTROL_RANGE
    return sparse_problem(
        objective,
        np.repeat([0.0, (low + high) / 2], points),
        gradient=gradient,
        constraints=constraints,
        jacobian=jacobian,
        hessian=hessian,
        bounds=(np.repeat([-np.inf, low], points), np.repeat([MAX_STATE, high], points)),
        constraint_bounds=(np.zeros(points), np.zeros(points)),
        name=f"pde{dimensions}d",
    )
