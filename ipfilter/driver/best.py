"""The best point that a solve has seen."""

from collections.abc import Callable
from math import inf

import numpy as np

from ipfilter.model import Estimate, EvaluationError, Point
from linsolve.compiled import kernel
from linsolve.sparse import Vector, dot

NOTICEABLE = 1e-6  # of the scaled objective, or of one
_SAFETY = 10.0  # on first-order estimates of what a violation or a gap explains


class BestPoint:
    """Feasible points come first, by their objective. The others follow by their l1 violation."""

    def __init__(self, violation_tol: float) -> None:
        self._violation_tol = violation_tol
        self.point: Point | None = None
        self._rank = inf, inf
        self._complete: Callable[[], Estimate] | None = None

    @property
    def is_feasible(self) -> bool:
        return self._rank[0] == 0

    def rank(self, point: Point) -> tuple[float, float]:
        """The violation, or zero if it is within the tolerance, and the objective."""
        at, model = point.evaluation, point.model
        try:
            constraints, objective = at.constraints, at.objective
        except EvaluationError:
            return inf, inf
        bounds, units = (model.presolve.row_lower, model.presolve.row_upper), model.typical.rows
        return _violation(constraints, *bounds, units, self._violation_tol), objective

    def consider(self, estimate: Estimate) -> None:
        self.consider_sample(estimate.point, lambda: estimate)

    def consider_sample(self, point: Point, complete: Callable[[], Estimate]) -> None:
        """For a point that has no multipliers yet. `complete` gives them, if they are needed."""
        if (rank := self.rank(point)) <= self._rank:
            self.point, self._rank, self._complete = point, rank, complete

    def reconsider(self) -> None:
        """After the units have changed, and with them what counts as feasible."""
        if self.point is not None:
            self._rank = self.rank(self.point)

    def estimate(self) -> Estimate:
        assert self._complete is not None
        return self._complete()


def is_lower(point: Point, solution: Estimate, *others: Estimate) -> bool:
    """By more than the solution's gap and the point's violation explain, at these multipliers."""
    (reached, y, z), model = solution, solution.point.model
    gain = reached.objective - model.objective_scale * point.evaluation.objective
    unit = min(1.0, model.typical.objective * model.objective_scale)
    noticeable = NOTICEABLE * (unit + abs(reached.objective))
    if not gain > noticeable:
        return False
    multipliers, (lower, upper) = np.concatenate([z, y]), model.room_around(reached)
    room = np.where(multipliers < 0, lower, upper)
    gap = dot(abs(multipliers), np.where(np.isfinite(room), abs(room), 0.0))
    prices = sum((abs(model.adopted(other).y) for other in others), abs(y))
    violations = model.violations(model.point_of(point.evaluation).constraints)
    return gain > noticeable + _SAFETY * (gap + dot(prices, abs(violations)))


@kernel
def _violation(values: Vector, lower: Vector, upper: Vector, units: Vector, tol: float) -> float:
    total, is_feasible = 0.0, True
    for row, value in enumerate(values):
        excess = max(lower[row] - value, value - upper[row], 0.0)
        total += excess
        is_feasible &= excess <= tol * min(1.0, units[row])
    return 0.0 if is_feasible else total
