"""A clamped beam under compression: nonconvex optimal control."""

import numpy as np

from cutest_bench.problems.building import MAX_VARIABLES, Blocks, Vector, check_size, sparse_problem
from ipfilter import Problem

FORCE = 350.0
MAX_DEFLECTION = 0.05


def beam(size: int = 2000) -> Problem:
    """Find the shape of least energy of a beam cut into `size` pieces.

    Minimise the integral of curvature^2 + 350 cos(angle), where deflection' = sin(angle) and
    angle' = curvature, both ends are clamped, and walls limit the deflection.

    Args:
        size: The number of pieces.

    Returns:
        The problem, with exact sparse derivatives.

    Raises:
        ValueError: The size is out of range.

    Examples:
        >>> beam(9).n
        30
    """
    check_size("beam", size, 2, MAX_VARIABLES // 3)
    points, half = size + 1, 0.5 / size
    a, d, c = np.arange(3 * points).reshape(3, points)  # angle, deflection, curvature
    d_rows, a_rows = np.arange(2 * size).reshape(2, size)
    end_rows, clamped = 2 * size + np.arange(4), np.array([d[0], d[-1], a[0], a[-1]])
    quadrature = np.full(points, 2 * half)
    quadrature[[0, -1]] = half

    def objective(x: Vector) -> float:
        angle, _, curvature = x.reshape(3, points)
        return float(quadrature @ (curvature**2 + FORCE * np.cos(angle)))

    def gradient(x: Vector) -> Vector:
        angle, _, curvature = x.reshape(3, points)
        return (quadrature * [-FORCE * np.sin(angle), np.zeros(points), 2 * curvature]).ravel()

    def constraints(x: Vector) -> Vector:
        angle, deflection, curvature = x.reshape(3, points)
        slope = np.sin(angle)
        return np.concatenate(
            [
                np.diff(deflection) - half * (slope[1:] + slope[:-1]),
                np.diff(angle) - half * (curvature[1:] + curvature[:-1]),
                x[clamped],
            ]
        )

    def jacobian(x: Vector) -> Blocks:
        cosine = np.cos(x[:points])
        blocks: Blocks = [(end_rows, clamped, 1.0)]
        for end, sign in ((slice(None, -1), -1.0), (slice(1, None), 1.0)):
            blocks += [
                (d_rows, d[end], sign),
                (d_rows, a[end], -half * cosine[end]),
                (a_rows, a[end], sign),
                (a_rows, c[end], -half),
            ]
        return blocks

    def hessian(x: Vector, y: Vector, objective_weight: float) -> Blocks:
        angle, weight = x[:points], objective_weight * quadrature
        on_slope = half * np.convolve(y[:size], [1.0, 1.0])
        return [
            (a, a, on_slope * np.sin(angle) - weight * FORCE * np.cos(angle)),
            (c, c, 2 * weight),
        ]

    bent = MAX_DEFLECTION * np.cos(np.arange(points) / size)
    limit = np.repeat([1.0, MAX_DEFLECTION, np.inf], points)
    return sparse_problem(
        objective,
        np.concatenate([bent, bent, np.zeros(points)]),
        gradient=gradient,
        constraints=constraints,
        jacobian=jacobian,
        hessian=hessian,
        bounds=(-limit, limit),
        constraint_bounds=(np.zeros(2 * size + 4), np.zeros(2 * size + 4)),
        linear_constraints=np.concatenate([a_rows, end_rows]),
        name="beam",
    )
