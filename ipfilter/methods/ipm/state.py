"""A primal-dual iterate and its optimality errors."""

import numpy as np

from ipfilter.driver.method import NEGLIGIBLE_OBJECTIVE
from ipfilter.methods.ipm.barrier import BarrierPoint, BarrierProblem, Layout
from ipfilter.model import Estimate
from ipfilter.norms import larger
from linsolve.compiled import kernel
from linsolve.sparse import Indices, Vector, largest

_DIVERGED = 1e14  # multipliers, over the gradient
_PRODUCT_SPREAD = 1e3
_GAP_SHARE = 1e2  # times tol: how far the barrier may hold the objective up, over its size
_LARGE_MULTIPLIER = 100.0  # beyond this mean size, errors are measured relative to it


class BarrierState:
    """Building one evaluates the first derivatives, so it may raise `EvaluationError`."""

    def __init__(self, problem: BarrierProblem, primal: BarrierPoint, y: Vector, z: Vector) -> None:
        self.problem, self.primal, self.y, self.z = problem, primal, y, z
        point = primal.point
        self.gradient, (pattern, entries) = problem.gradient(point, primal.w), point.jacobian
        # The Lagrangian's gradient without the bounds' terms, and those terms.
        self.lagrangian_gradient = np.empty(problem.size)
        self._bound_terms = np.empty(problem.size)
        _fill_lagrangian_gradient(
            problem.layout,
            self.gradient,
            pattern.rows,
            pattern.columns,
            entries,
            y,
            self.lagrangian_gradient,
        )
        (
            self.primal_error,
            self.dual_error,
            self.gap,  # how far the barrier holds the objective up
            self.least_product,
            self.largest_product,
            self.largest_y,
            self._product_unit,
            self._dual_unit,
        ) = _measure(
            problem.layout,
            primal.residual,
            primal.distances,
            y,
            z,
            self.lagrangian_gradient,
            self._bound_terms,
        )
        self.mean_product = self.gap / (z.size or 1)
        # Among thousands of bounds a few are degenerate, and their products fall only linearly.
        complementarity = max(self.mean_product, self.largest_product / _PRODUCT_SPREAD)
        self.error = self._combined(self.dual_error, complementarity)
        self.estimate = Estimate(point, y, self._bound_terms[: problem.n])

    @property
    def dual_residual(self) -> Vector:
        return self.lagrangian_gradient + self._bound_terms

    @property
    def curvature_weights(self) -> Vector:
        """y, but for an inequality the multiplier of its slack's bounds. They agree at a solution.

        Before that, y may be zero or have the wrong sign, which makes a convex row look concave.
        """
        if not self.problem.has_slacks:
            return self.y
        weights = self.y.copy()
        weights[self.problem.layout.rows] = self._bound_terms[self.problem.n :]
        return weights

    @property
    def products(self) -> Vector:
        return self.primal.distances * self.z

    @property
    def plain_error(self) -> float:
        """Without the allowance for large multipliers, which would make their growth a gain."""
        return max(self.primal_error, self.dual_error, self.largest_product)

    @property
    def gap_unit(self) -> float:
        return _GAP_SHARE * max(NEGLIGIBLE_OBJECTIVE, abs(self.primal.objective))

    @property
    def relative_gap(self) -> float:
        return self.gap / self.gap_unit

    def barrier_error(self, mu: float) -> float:
        proximal = self.problem.proximal(self.primal.point.x, mu)
        dual = largest(self.dual_residual + proximal.gradient) if proximal else self.dual_error
        return self._combined(dual, max(self.largest_product - mu, mu - self.least_product, 0.0))

    def _combined(self, dual: float, complementarity: float) -> float:
        dual /= self._dual_unit
        if dual <= self.problem.model.derivatives.accuracy:
            dual = 0.0
        return max(dual, self.primal_error, complementarity / self._product_unit)

    def multipliers_have_diverged(self) -> bool:
        """Beside such multipliers the objective is lost in rounding, and the Hessian is noise."""
        if self.largest_y <= _DIVERGED:
            return False
        slope = largest(self.gradient)
        # Bare equations have no objective to lose, and their steps do not depend on y.
        return self.largest_y > _DIVERGED * slope and bool(slope or self.z.size)

    def mean_error(self, mu: float) -> float:
        """A smoother measure than `error`, for judging a single step."""
        parts = self.dual_residual, self.primal.residual, self.products - mu
        return sum(float(np.abs(part).mean()) for part in parts if part.size)


@kernel
def _fill_lagrangian_gradient(
    layout: Layout,
    gradient: Vector,
    rows: Indices,
    columns: Indices,
    entries: Vector,
    y: Vector,
    filled: Vector,
) -> None:
    for place in range(filled.size):
        filled[place] = gradient[place] if place < gradient.size else 0.0
    for entry in range(entries.size):
        filled[np.uint64(columns[entry])] += entries[entry] * y[np.uint64(rows[entry])]
    n = filled.size - layout.rows.size
    for auxiliary, row in enumerate(layout.rows):
        filled[n + auxiliary] += layout.signs[auxiliary] * y[row]


@kernel
def _measure(
    layout: Layout,
    residual: Vector,
    distances: Vector,
    y: Vector,
    z: Vector,
    lagrangian_gradient: Vector,
    bound_terms: Vector,
) -> tuple[float, float, float, float, float, float, float, float]:
    """Fill `bound_terms`, and return the norms that a `BarrierState` holds."""
    primal = dual = gap = greatest = largest_y = total_y = total_z = 0.0
    least = np.inf
    for place in range(bound_terms.size):
        bound_terms[place] = 0.0
    for bound, place in enumerate(layout.places):
        bound_terms[place] -= layout.sign[bound] * z[bound]
        product = distances[bound] * z[bound]
        gap, total_z = gap + product, total_z + z[bound]
        least, greatest = min(least, product), larger(greatest, product)
    for place in range(bound_terms.size):
        dual = larger(dual, lagrangian_gradient[place] + bound_terms[place])
    for row in range(y.size):
        primal, largest_y = larger(primal, residual[row]), larger(largest_y, y[row])
        total_y += abs(y[row])
    product_unit = max(1.0, total_z / _LARGE_MULTIPLIER / max(1, z.size))
    dual_unit = max(1.0, (total_y + total_z) / _LARGE_MULTIPLIER / max(1, y.size + z.size))
    return primal, dual, gap, least, greatest, largest_y, product_unit, dual_unit
