"""The problem as a method sees it: presolved and scaled."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ipfilter.derivatives.source import Derivatives, Evaluation, Hessian
from ipfilter.lazy import lazy
from ipfilter.model.presolve import Presolve
from ipfilter.model.selection import Selections
from ipfilter.model.units import Units
from linsolve import LowRank
from linsolve.compiled import inner_kernel, kernel
from linsolve.sparse import Indices, Mask, Pattern, SparseMatrix, Vector

_MET = 1e-10  # a scaled residual


class Point:
    """Values and first derivatives at one x, in the model's units. Never change its arrays.

    Each is computed on first use, which raises `EvaluationError` where it is undefined.
    """

    def __init__(self, model: "Model", x: Vector, evaluation: Evaluation) -> None:
        self.model, self.x, self.evaluation = model, x, evaluation

    @lazy
    def objective(self) -> float:
        return self.model.objective_scale * self.evaluation.objective

    @lazy
    def constraints(self) -> Vector:
        return self.model.rows.multiplied(self.evaluation.constraints)

    @lazy
    def gradient(self) -> Vector:
        model = self.model
        return model.objective_scale * model.variables.multiplied(self.evaluation.gradient)

    @lazy
    def jacobian(self) -> SparseMatrix:
        return self.model.jacobian_part.of(self.evaluation.jacobian)

    @property
    def violation(self) -> float:
        """The l1 norm of the rows' violations."""
        return _total_violation(self.constraints, self.model.row_lower, self.model.row_upper)

    def lagrangian_gradient(self, y: Vector) -> Vector:
        """Of f + y'c, so without the bounds' multipliers."""
        return self.gradient + self.jacobian.transposed_times(y)


class Estimate(NamedTuple):
    """A point with multipliers, in the model's units: gradient + J'y + z = 0 at a solution.

    So z is negative at a lower bound and positive at an upper one, and y likewise for rows.
    """

    point: Point
    y: Vector
    z: Vector

    @classmethod
    def without_multipliers(cls, point: Point) -> "Estimate":
        return cls(point, np.zeros(point.model.m), np.zeros(point.model.n))


class Model:
    """Minimise the objective over `lower <= x <= upper`, `row_lower <= c(x) <= row_upper`.

    Each is the problem's own, divided by its unit. Other units make another model.
    """

    def __init__(
        self,
        derivatives: Derivatives,
        presolve: Presolve,
        units: Units,
        kept: Selections | None = None,
    ) -> None:
        self.derivatives, self.presolve, self.units = derivatives, presolve, units
        self.problem = derivatives.functions.problem
        # What counts as small in the test of success. Without derivatives, samples revise it.
        self.typical = units
        # Among the units of this solve's attempts.
        self.finest_rows, self.finest_objective = units.rows, np.inf
        self.objective_scale = 1 / units.objective
        is_kept = kept is not None and kept.hold_for(presolve, units)
        self.selections = parts = kept if kept and is_kept else Selections(presolve, units)
        self.variables, self.rows = variables, rows = parts.variables, parts.rows
        self.jacobian_part, self.hessian_part = parts.jacobian, parts.hessian
        self.n, self.m = variables.size, rows.size
        self._box = variables.places, variables.factors, presolve.lower, presolve.upper
        self.lower, self.upper = np.empty(self.n), np.empty(self.n)
        _scale_bounds(*self._box, self.lower, self.upper)
        self.row_lower = rows.multiplied(presolve.row_lower)
        self.row_upper = rows.multiplied(presolve.row_upper)
        self.is_linear = rows.pick(presolve.is_linear)

    def point(self, x: Vector) -> Point:
        """The point at an x that lies within the bounds."""
        whole = self.presolve.lower.copy()
        _unscale(*self._box, x, whole)
        return Point(self, x, Evaluation(self.derivatives, whole))

    def point_of(self, evaluation: Evaluation) -> Point:
        """The point of an evaluation in the problem's own units."""
        x = np.empty(self.n)
        _scale(*self._box, self.lower, self.upper, evaluation.x, x)
        return Point(self, x, evaluation)

    def estimate_of(self, evaluation: Evaluation, y: Vector, z: Vector) -> Estimate:
        """From multipliers of the problem as given."""
        scale, z = self.objective_scale, self.presolve.bound_multipliers(y, z)
        multipliers = scale * self.rows.divided(y), scale * self.variables.multiplied(z)
        return Estimate(self.point_of(evaluation), *multipliers)

    def adopted(self, estimate: Estimate) -> Estimate:
        """An estimate of a model in other units, in this one's."""
        point, y, z = estimate
        other = point.model
        if other is self:
            return estimate
        scale = self.objective_scale / other.objective_scale
        return Estimate(
            self.point_of(point.evaluation),
            scale * y * other.rows.factors / self.rows.factors,
            scale * z * self.variables.factors / other.variables.factors,
        )

    def hessian(self, point: Point, y: Vector, objective_weight: float = 1.0) -> Hessian:
        """The Hessian of objective_weight * objective + y'c."""
        sparse, low_rank = self.derivatives.hessian(
            point.evaluation, self.rows.spread(y), objective_weight * self.objective_scale
        )
        if low_rank is not None:
            vectors = np.array([self.variables.multiplied(vector) for vector in low_rank.vectors])
            low_rank = LowRank(vectors, low_rank.signs)
        return Hessian(self.hessian_part.of(sparse), low_rank)

    def zero_hessian(self, point: Point) -> Hessian:
        """Zeros on the pattern that the Hessian is expected to have, to share its analysis."""
        pattern = self.derivatives.hessian_pattern(point.evaluation)
        return Hessian(self.hessian_part.of(SparseMatrix(pattern, np.zeros(pattern.size))))

    def hessian_product(self, point: Point, y: Vector) -> Callable[[Vector], Vector]:
        """Products with the Lagrangian's Hessian, from the problem's `hessp`."""
        at = point.evaluation.x, self.rows.spread(y), self.objective_scale
        hessp, variables = self.derivatives.functions.hessp, self.variables
        return lambda vector: variables.multiplied(hessp(*at, variables.spread(vector)))

    def assume_derivatives(self, point: Point, gradient: Vector, jacobian: Vector) -> None:
        """Let a method's own dense estimates stand as the derivatives at `point`."""
        variables, rows = self.variables, self.rows
        whole = np.zeros(self.problem.n)
        whole[variables.keep] = gradient / variables.factors / self.objective_scale
        columns, row_numbers = np.meshgrid(
            np.flatnonzero(variables.keep), np.flatnonzero(rows.keep)
        )
        pattern = Pattern(row_numbers.ravel(), columns.ravel(), (self.problem.m, self.problem.n))
        values = (jacobian / variables.factors / rows.factors[:, None]).ravel()
        vars(point.evaluation).update(gradient=whole, jacobian=SparseMatrix(pattern, values))
        for name in ("gradient", "jacobian"):
            vars(point).pop(name, None)

    def assume_curvature(self, diagonal: Vector) -> None:
        """Let a method's own estimate stand for the size of the Hessian, which it never forms."""
        variables, n = self.variables, self.problem.n
        at = np.flatnonzero(variables.keep)
        matrix = SparseMatrix(Pattern(at, at, (n, n)), diagonal / variables.factors**2)
        self.derivatives.latest_hessian = Hessian(matrix), self.objective_scale

    def violations(self, constraints: Vector) -> Vector:
        """How far each row is above (+) or below (-) its bounds."""
        return constraints - np.minimum(np.maximum(constraints, self.row_lower), self.row_upper)

    def is_elastic(self, residuals: Vector) -> Mask:
        """The rows that restoration may violate. Linear rows that are met can stay so."""
        return ~self.is_linear | (abs(residuals) > _MET)

    def room_around(self, point: Point) -> tuple[Vector, Vector]:
        """The bounds on the variables and then the rows, less their values at `point`."""
        values = np.concatenate([point.x, point.constraints])
        return self._all_bounds[0] - values, self._all_bounds[1] - values

    @lazy
    def _all_bounds(self) -> tuple[Vector, Vector]:
        lower, upper = (self.lower, self.row_lower), (self.upper, self.row_upper)
        return np.concatenate(lower), np.concatenate(upper)


@kernel
def _total_violation(values: Vector, lower: Vector, upper: Vector) -> float:
    total = 0.0
    for row, value in enumerate(values):
        total += max(lower[row] - value, value - upper[row], 0.0)
    return total


@kernel
def _scale_bounds(
    places: Indices, units: Vector, lower: Vector, upper: Vector, low: Vector, high: Vector
) -> None:
    for kept, place in enumerate(places):
        low[kept] = -_not_below(-lower[place], units[kept])
        high[kept] = _not_below(upper[place], units[kept])


@inner_kernel
def _not_below(bound: float, unit: float) -> float:
    """Rounded outward, so that a variable on a scaled bound is on the problem's own exactly."""
    scaled = bound / unit
    return scaled + abs(scaled) * 2.0**-52 if scaled * unit < bound else scaled


@kernel
def _unscale(
    places: Indices, units: Vector, lower: Vector, upper: Vector, x: Vector, whole: Vector
) -> None:
    for kept, place in enumerate(places):
        value = x[kept] * units[kept]
        if value < lower[place]:  # unlike `max`, this keeps a NaN
            value = lower[place]
        whole[place] = upper[place] if value > upper[place] else value


@kernel
def _scale(
    places: Indices,
    units: Vector,
    lower: Vector,
    upper: Vector,
    low: Vector,
    high: Vector,
    whole: Vector,
    x: Vector,
) -> None:
    for kept, place in enumerate(places):
        value = whole[place]
        x[kept] = low[kept] if value <= lower[place] else value / units[kept]
        if value >= upper[place]:
            x[kept] = high[kept]
