"""The barrier problem: rows turned into equalities, and every bound under a logarithm."""

from math import log
from typing import Any, NamedTuple

import numpy as np

from ipfilter.methods.filter import Pair
from ipfilter.model import Hessian, Model, Point
from linsolve.compiled import kernel
from linsolve.sparse import Indices, Vector, sum_into

# A slight pull towards a lone bound, or the barrier would push a free direction to infinity.
_DAMPING = 1e-5


class Auxiliaries(NamedTuple):
    """Variables that each enter one row, with the coefficient `signs`."""

    rows: Indices
    signs: Vector
    lower: Vector
    upper: Vector


class Layout(NamedTuple):
    """What kernels know of a barrier problem.

    Lower and upper bounds form one list, with distance = sign * (w[place] - limit).
    """

    places: Indices
    sign: Vector
    limit: Vector
    damping: Vector
    rows: Indices  # of the auxiliaries
    signs: Vector


class BarrierPoint(NamedTuple):
    """A primal point, with what the filter needs to know of it."""

    w: Vector  # x, then the auxiliaries
    point: Point
    distances: Vector  # to each finite bound
    residual: Vector
    violation: float
    objective: float
    barrier: float


class Proximal(NamedTuple):
    """A term of the barrier objective that holds x near a centre."""

    value: float
    gradient: Vector
    diagonal: Vector


class BarrierProblem:
    """Minimise f(x) - mu sum(log distances) subject to c(x) + signs * auxiliaries = targets."""

    least_mu = 0.0  # where the user wants the solution of a barrier problem
    has_slacks = False  # whether there are auxiliaries, and all are slacks of inequalities
    curvature: Vector = np.zeros(0)  # the objective's own, on the diagonal for the auxiliaries

    def __init__(self, model: Model, auxiliaries: Auxiliaries, targets: Vector) -> None:
        self.model, self.auxiliaries, self.targets = model, auxiliaries, targets
        self.n, self.m = model.n, model.m
        self.lower = np.concatenate([model.lower, auxiliaries.lower])
        self.upper = np.concatenate([model.upper, auxiliaries.upper])
        self.size = self.lower.size
        has_lower, has_upper = self.lower > -np.inf, self.upper < np.inf
        below, above = has_lower.nonzero()[0], has_upper.nonzero()[0]
        index = np.concatenate([below, above])
        sign = np.ones(index.size)
        sign[below.size :] = -1.0
        limit = np.concatenate([self.lower[below], self.upper[above]])
        damping = (
            _DAMPING * (has_lower ^ has_upper)[index] * (not model.derivatives.options.mu_target)
        )
        self.layout = Layout(index, sign, limit, damping, auxiliaries.rows, auxiliaries.signs)
        self.bound_count, self._far = index.size, np.ones(index.size)

    @classmethod
    def with_slacks(cls, model: Model, kept: dict[str, Any]) -> "BarrierProblem":
        """The model, with a slack for each inequality. `kept` holds the last solve's, for reuse."""
        options, sides = model.derivatives.options, (model.lower, model.upper)
        key = (
            *map(np.ndarray.tobytes, (*sides, model.row_lower, model.row_upper)),
            options.mu_target,
        )
        if kept.get("barrier key") != key:
            kept["barrier key"], kept["barrier"] = key, vars(cls._with_slacks(model))
            del kept["barrier"]["model"]  # which holds a whole solve's derivatives
        problem = cls.__new__(cls)
        vars(problem).update(kept["barrier"], model=model)
        if problem.bound_count:
            problem.least_mu = options.mu_target * model.objective_scale
        return problem

    @classmethod
    def _with_slacks(cls, model: Model) -> "BarrierProblem":
        is_equality = model.row_lower == model.row_upper
        rows = (~is_equality).nonzero()[0]
        lower, upper = model.row_lower[rows], model.row_upper[rows]
        slacks = Auxiliaries(rows, np.full(rows.size, -1.0), lower, upper)
        problem = cls(model, slacks, np.where(is_equality, model.row_lower, 0.0))
        problem.has_slacks = bool(rows.size)
        return problem

    def is_square(self, point: Point) -> bool:
        """Whether these are bare equations, so that the rows alone decide a step."""
        return self.m == self.size == self.n and not point.gradient.any()

    def objective(self, point: Point, w: Vector) -> float:
        return point.objective

    def gradient(self, point: Point, w: Vector) -> Vector:
        """Of the objective, with respect to w. Zeros at its end may be left out."""
        return point.gradient

    def hessian(self, point: Point, y: Vector) -> Hessian:
        return self.model.hessian(point, y)

    def proximal(self, x: Vector, mu: float) -> Proximal | None:
        return None

    def pair(self, trial: BarrierPoint, mu: float) -> Pair:
        """The violation and the barrier objective."""
        objective = trial.objective + mu * trial.barrier
        if proximal := self.proximal(trial.point.x, mu):
            objective += proximal.value
        return Pair(trial.violation, objective)

    def per_row(self, per_auxiliary: Vector) -> Vector:
        return sum_into(self.auxiliaries.rows, per_auxiliary, self.m)

    def point(
        self, w: Vector, expected: Vector | None = None, point: Point | None = None
    ) -> BarrierPoint:
        """Evaluate at `w`, whose distances to the bounds would be `expected` but for rounding."""
        expected = self._far if expected is None else expected
        return self.along(w, expected, w, expected, 0.0, point)

    def along(
        self,
        w: Vector,
        distances: Vector,
        step: Vector,
        distance_step: Vector,
        length: float,
        point: Point | None = None,
    ) -> BarrierPoint:
        """Evaluate at `w + length * step`."""
        moved, reached, residual = np.empty(self.size), np.empty(distances.size), np.empty(self.m)
        barrier = _advance(self.layout, w, distances, step, distance_step, length, moved, reached)
        point = point or self.model.point(moved[: self.n])
        if length and self.has_slacks:
            bounds = self.lower, self.upper
            barrier += _reset_slacks(self.layout, *bounds, point.constraints, moved, reached)
        violation = _fill_residual(self.layout, moved, point.constraints, self.targets, residual)
        return BarrierPoint(
            moved, point, reached, residual, violation, self.objective(point, moved), barrier
        )


@kernel
def _advance(
    layout: Layout,
    w: Vector,
    distances: Vector,
    step: Vector,
    distance_step: Vector,
    length: float,
    moved: Vector,
    reached: Vector,
) -> float:
    """Fill the new w and its distances, and return the barrier term for mu = 1."""
    for place in range(w.size):
        moved[place] = w[place] + length * step[place]
    barrier, product = 0.0, 1.0
    for bound, place in enumerate(layout.places):
        limit = layout.limit[bound]
        distance = layout.sign[bound] * (moved[place] - limit)
        if distance <= 0:  # closer than a float can be: keep the distance apart from w
            expected = distances[bound] + length * distance_step[bound]
            moved[place], distance = limit, max(min(expected, 2e-16 * abs(limit)), 1e-150)
        reached[bound] = distance
        barrier += layout.damping[bound] * distance
        product *= distance
        if not 1e-100 < product < 1e100:  # one logarithm serves many distances
            barrier, product = barrier - log(product), 1.0
    return barrier - log(product)


@kernel
def _reset_slacks(
    layout: Layout, lower: Vector, upper: Vector, constraints: Vector, w: Vector, distances: Vector
) -> float:
    """Move each slack to its row's value, if that has more room. Returns the barrier's change.

    Otherwise a curved row that is far from its bounds would count as violated, and shorten steps.
    """
    n, change = w.size - layout.rows.size, 0.0
    for slack, row in enumerate(layout.rows):
        place, value = n + slack, constraints[row]
        room = min(value - lower[place], upper[place] - value)
        if room > min(w[place] - lower[place], upper[place] - w[place]):
            w[place] = value
    for bound, place in enumerate(layout.places):
        distance, before = layout.sign[bound] * (w[place] - layout.limit[bound]), distances[bound]
        if place >= n and distance > 0 and distance != before:
            change += layout.damping[bound] * (distance - before) - log(distance / before)
            distances[bound] = distance
    return change


@kernel
def _fill_residual(
    layout: Layout, w: Vector, constraints: Vector, targets: Vector, residual: Vector
) -> float:
    """Return its l1 norm."""
    for row in range(residual.size):
        residual[row] = constraints[row] - targets[row]
    n = w.size - layout.rows.size
    for auxiliary, row in enumerate(layout.rows):
        residual[row] += layout.signs[auxiliary] * w[n + auxiliary]
    violation = 0.0
    for value in residual:
        violation += abs(value)
    return violation
