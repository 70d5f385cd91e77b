"""Least-squares multipliers, for where the programs' own are missing or mislead."""

from dataclasses import replace

import numpy as np

from ipfilter.methods.qp.active_set import settle
from ipfilter.methods.qp.program import Candidate, Program
from ipfilter.model import Estimate
from linsolve import KKTSystem
from linsolve.sparse import Vector, largest

_MISLEADING = 10.0  # times the dual residual that no multipliers at all would leave
_NEARLY_ACTIVE = 1e-6
_GREATEST_FRESH = 1e3
_HUGE = 1e3  # times the gradient
_ROUNDS = 5


def are_misleading(estimate: Estimate) -> bool:
    """Large multipliers make a large Hessian, and that makes the next ones larger still."""
    point, y, z = estimate
    residual = point.gradient + point.jacobian.transposed_times(y) + z
    return largest(residual) > _MISLEADING * max(largest(point.gradient), 1e-3)


def are_huge(estimate: Estimate) -> bool:
    return largest(estimate.y) > _HUGE * max(1.0, largest(estimate.point.gradient))


def cancel(estimate: Estimate, smaller: Vector) -> bool:
    """Whether `smaller` shows y to be mostly a combination of dependent rows that sums to zero.

    Such multipliers make any residual look like rounding.
    """
    point, y, _ = estimate
    return largest(y) > _HUGE * max(largest(smaller), largest(point.jacobian.transposed_times(y)))


def least_squares(system: KKTSystem, program: Program, sides: Vector) -> Vector:
    """The y that leaves the least dual residual, from the bounds on `sides`, with their signs."""
    cone = replace(
        program,
        lower=np.where((sides < 0) | program.is_equality, 0.0, -np.inf),
        upper=np.where((sides > 0) | program.is_equality, 0.0, np.inf),
        damping=1.0,
        tolerance=1e-7,
    )
    start = Candidate(np.zeros(program.n), np.zeros(sides.size), sides)
    return (settle(system, cone, start, _ROUNDS) or start).multipliers[program.n :]


def afresh(system: KKTSystem, program: Program) -> Vector:
    """Multipliers for a point that has none, from the bounds that it meets or violates."""
    sides = 1.0 * (program.upper <= _NEARLY_ACTIVE) - (program.lower >= -_NEARLY_ACTIVE)
    y = least_squares(system, program, sides)
    return y if largest(y) <= _GREATEST_FRESH else np.zeros(y.size)
