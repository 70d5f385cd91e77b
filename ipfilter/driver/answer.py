"""An estimate in the problem's own units, with errors that owe nothing to a method."""

import numpy as np

from ipfilter.driver.errors import Errors
from ipfilter.lazy import lazy
from ipfilter.model import Estimate
from ipfilter.norms import larger
from linsolve.compiled import kernel
from linsolve.sparse import Vector


class Answer:
    """Everything is computed on first use, from what the user's own functions returned."""

    def __init__(self, estimate: Estimate) -> None:
        self._model, self._estimate = estimate.point.model, estimate
        self._evaluation = estimate.point.evaluation

    @lazy
    def x(self) -> Vector:
        return self._evaluation.x.copy()

    @lazy
    def fun(self) -> float:
        return self._evaluation.objective

    @lazy
    def constraints(self) -> Vector:
        return self._evaluation.constraints.copy()

    @lazy
    def y(self) -> Vector:
        return self._y.copy()

    @lazy
    def z_lower(self) -> Vector:
        return np.maximum(-self._multipliers[1], 0.0)

    @lazy
    def z_upper(self) -> Vector:
        return np.maximum(self._multipliers[1], 0.0)

    @property
    def violation(self) -> float:
        return self.errors.violation

    @property
    def stationarity(self) -> float:
        return self.errors.stationarity

    @property
    def complementarity(self) -> float:
        """The largest product of a multiplier and the distance to its bound."""
        return self._products[0]

    @property
    def gap(self) -> float:
        """The sum of those products: how far a barrier still holds the objective up."""
        return self._products[1]

    @lazy
    def _products(self) -> tuple[float, float]:
        problem, at, (y, z) = self._model.problem, self._evaluation, self._multipliers
        on_variables = _largest_and_total_product(at.x, *problem.bounds, z)
        on_rows = _largest_and_total_product(at.constraints, *problem.constraint_bounds, y)
        return max(on_variables[0], on_rows[0]), on_variables[1] + on_rows[1]

    @lazy
    def errors(self) -> Errors:
        return Errors(self._model, self._evaluation, self._y)

    @lazy
    def _y(self) -> Vector:
        return self._multipliers[0] if self._model.presolve.made_bounds else self._kept_y

    @lazy
    def _kept_y(self) -> Vector:
        return self._model.rows.spread(self._estimate.y) / self._model.objective_scale

    @lazy
    def _multipliers(self) -> tuple[Vector, Vector]:
        """y and z for the problem as given."""
        model, at = self._model, self._evaluation
        z = self._estimate.z / model.objective_scale / model.variables.factors
        if model.variables.indices is not None:
            # A fixed variable's bounds take up its whole entry of the Lagrangian's gradient.
            whole = -at.gradient - at.jacobian.transposed_times(self._kept_y)
            whole[model.variables.indices] = z
            z = whole
        y, z = model.presolve.restored(self._kept_y, z)
        if model.presolve.made_bounds and not model.presolve.was_free.all():
            # The rows that became bounds may hold fixed variables too.
            added = at.jacobian.transposed_times(y - self._kept_y)
            z = np.where(model.presolve.was_free, z, z - added)
        return y, z


@kernel
def _largest_and_total_product(
    values: Vector, lower: Vector, upper: Vector, multipliers: Vector
) -> tuple[float, float]:
    greatest = total = 0.0
    for place, value in enumerate(values):
        distance = value - lower[place] if multipliers[place] < 0 else upper[place] - value
        if lower[place] < upper[place] and distance > 0 and distance < np.inf:
            product = abs(multipliers[place] * distance)
            greatest, total = larger(greatest, product), total + product
    return greatest, total
