"""The Goddard rocket: optimal control with a free final time."""

import numpy as np

from cutest_bench.problems.building import MAX_VARIABLES, Blocks, Vector, check_size, sparse_problem
from ipfilter import Problem

DRAG = 310.0
AIR_DECAY = 500.0
FUEL_RATE = 2.0
MAX_THRUST = 3.5
DRY_MASS = 0.6


def rocket(size: int = 6400) -> Problem:
    """Steer a rocket's thrust to reach the greatest height, over `size` time steps.

    The states follow the trapezoidal rule for

        height' = speed,  speed' = (thrust - drag) / mass - 1 / height^2,  mass' = -2 thrust,

    where drag = 310 speed^2 exp(-500 (height - 1)). The length of a step is a variable, which
    puts one dense column in the Jacobian.

    Args:
        size: The number of time steps.

    Returns:
        The problem, with exact sparse derivatives.

    Raises:
        ValueError: The size is out of range.

    Examples:
        >>> rocket(10).n
        45
    """
    check_size("rocket", size, 2, MAX_VARIABLES // 4)
    points = size + 1
    h, v, m, t = np.arange(4 * points).reshape(4, points)  # height, speed, mass, thrust
    dt = 4 * points
    h_rows, v_rows, m_rows = np.arange(3 * size).reshape(3, size)
    end_rows, end_variables = 3 * size + np.arange(4), np.array([h[0], v[0], m[0], m[-1]])
    end_values = np.array([1.0, 0.0, 1.0, DRY_MASS])

    def unpack(x: Vector) -> tuple[Vector, Vector, Vector, Vector, Vector]:
        height, speed, mass, thrust = x[:-1].reshape(4, points)
        return height, speed, mass, thrust, DRAG * np.exp(-AIR_DECAY * (height - 1))

    def rates(x: Vector) -> Vector:
        height, speed, mass, thrust, air = unpack(x)
        acceleration = (thrust - air * speed**2) / mass - 1 / height**2
        return np.array([speed, acceleration, -FUEL_RATE * thrust])

    def acceleration_gradient(x: Vector) -> tuple[Vector, Vector, Vector, Vector]:
        height, speed, mass, thrust, air = unpack(x)
        drag = air * speed**2
        by_height = AIR_DECAY * drag / mass + 2 / height**3
        return by_height, -2 * air * speed / mass, (drag - thrust) / mass**2, 1 / mass

    def gradient(x: Vector) -> Vector:
        out = np.zeros(x.size)
        out[h[-1]] = -1.0
        return out

    def constraints(x: Vector) -> Vector:
        states, rate = x[: 3 * points].reshape(3, points), rates(x)
        defects = np.diff(states) - x[dt] / 2 * (rate[:, 1:] + rate[:, :-1])
        return np.concatenate([defects.ravel(), x[end_variables] - end_values])

    def jacobian(x: Vector) -> Blocks:
        half, rate = x[dt] / 2, rates(x)
        by_height, by_speed, by_mass, by_thrust = acceleration_gradient(x)
        blocks: Blocks = [(end_rows, end_variables, 1.0)]
        for end, sign in ((slice(None, -1), -1.0), (slice(1, None), 1.0)):
            blocks += [
                (h_rows, h[end], sign),
                (h_rows, v[end], -half),
                (v_rows, h[end], -half * by_height[end]),
                (v_rows, v[end], sign - half * by_speed[end]),
                (v_rows, m[end], -half * by_mass[end]),
                (v_rows, t[end], -half * by_thrust[end]),
                (m_rows, m[end], sign),
                (m_rows, t[end], half * FUEL_RATE),
            ]
        mean_rate = (rate[:, 1:] + rate[:, :-1]).ravel() / 2
        return [*blocks, (np.arange(3 * size), dt, -mean_rate)]

    def hessian(x: Vector, y: Vector, objective_weight: float) -> Blocks:
        height, speed, mass, thrust, air = unpack(x)
        drag, drag_by_speed = air * speed**2, 2 * air * speed
        by_height, by_speed, by_mass, by_thrust = acceleration_gradient(x)
        # The rate at a point enters the step before it and the step after it.
        padded = np.pad(y[: 3 * size].reshape(3, size), ((0, 0), (1, 1)))
        on_height, on_speed, on_mass = -(padded[:, 1:] + padded[:, :-1]) / 2
        weight = x[dt] * on_speed
        return [
            (h, h, weight * (-(AIR_DECAY**2) * drag / mass - 6 / height**4)),
            (v, h, weight * AIR_DECAY * drag_by_speed / mass),
            (v, v, weight * -2 * air / mass),
            (m, h, weight * -AIR_DECAY * drag / mass**2),
            (m, v, weight * drag_by_speed / mass**2),
            (m, m, weight * 2 * (thrust - drag) / mass**3),
            (t, m, -weight / mass**2),
            (dt, h, on_speed * by_height),
            (dt, v, on_speed * by_speed + on_height),
            (dt, m, on_speed * by_mass),
            (dt, t, on_speed * by_thrust - FUEL_RATE * on_mass),
        ]

    time, ones = np.linspace(0, 1, points), np.ones(points)
    start = [ones, time * (1 - time), 1 - (1 - DRY_MASS) * time, MAX_THRUST / 2 * ones]
    counts = [points] * 4 + [1]
    return sparse_problem(
        lambda x: -float(x[h[-1]]),
        np.append(start, 1 / size),
        gradient=gradient,
        constraints=constraints,
        jacobian=jacobian,
        hessian=hessian,
        bounds=(
            np.repeat([1.0, 0.0, DRY_MASS, 0.0, 0.0], counts),
            np.repeat([np.inf, np.inf, 1.0, MAX_THRUST, np.inf], counts),
        ),
        constraint_bounds=(np.zeros(3 * size + 4), np.zeros(3 * size + 4)),
        linear_constraints=end_rows,
        name="rocket",
    )
