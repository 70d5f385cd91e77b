"""An iterate with its optimality errors."""

from typing import NamedTuple

import numpy as np

from ipfilter.model import Estimate, Point
from linsolve.compiled import kernel
from linsolve.sparse import Vector

_ON_A_BOUND = 1e-8


class SqpState(NamedTuple):
    estimate: Estimate
    violation: float  # the l1 norm
    primal_error: float
    dual_error: float  # scaled; it covers the multipliers' signs and complementarity

    @classmethod
    def at(cls, point: Point, y: Vector, restoring: bool = False) -> "SqpState":
        """When `restoring`, the dual error is that of minimising the violation.

        z is the part of the gradient that the true bounds take up. The programs' own z is not
        used, since it may belong to the trust region.
        """
        model = point.model
        z = point.jacobian.transposed_times(y)
        if not restoring:
            z += point.gradient
        violation, primal_error, error = _errors(*model.room_around(point), y, restoring, z)
        error = 0.0 if error <= model.derivatives.accuracy else error
        return cls(Estimate(point, y, z), violation, primal_error, error)

    @property
    def point(self) -> Point:
        return self.estimate.point

    @property
    def error(self) -> float:
        return max(self.primal_error, self.dual_error)


def total_violation(point: Point) -> float:
    return violation_norms(point.constraints, point.model.row_lower, point.model.row_upper)[0]


@kernel
def violation_norms(values: Vector, lower: Vector, upper: Vector) -> tuple[float, float]:
    """The l1 norm and the max-norm."""
    total = greatest = 0.0
    for row in range(values.size):
        size = max(lower[row] - values[row], values[row] - upper[row], 0.0)
        total, greatest = total + size, max(greatest, size)
    return total, greatest


@kernel
def _errors(
    lower: Vector, upper: Vector, y: Vector, restoring: bool, z: Vector
) -> tuple[float, float, float]:
    """Those of `SqpState`, from the bounds on a step. `z` comes in as the Lagrangian's gradient."""
    violation = primal_error = error = total = 0.0
    for index in range(lower.size):
        multiplier = -z[index] if index < z.size else y[index - z.size]
        room = -lower[index] if multiplier < 0 else upper[index]
        error = max(error, abs(multiplier) * min(max(room, 0.0), 1.0))
        if index < z.size:
            z[index] = multiplier = multiplier if room <= _ON_A_BOUND else 0.0 * multiplier
        elif lower[index] > 0 or upper[index] < 0:
            size = max(lower[index], -upper[index])
            violation, primal_error = violation + size, max(primal_error, size)
            if restoring:  # a violated row must have a multiplier of full size
                shortfall = 1 + multiplier if lower[index] > 0 else 1 - multiplier
                error = max(error, abs(shortfall) * min(size, 1.0))
        total += abs(multiplier)
    error = error / max(1.0, 0.01 * total / lower.size) if total < np.inf else np.inf
    return violation, primal_error, error
