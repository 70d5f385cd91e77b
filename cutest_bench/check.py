"""Judges an answer from the problem's own functions. It shares no code with any solver."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike

MAX_VIOLATION = 1e-6
MAX_STATIONARITY = 1e-4


class Verdict(NamedTuple):
    objective: float
    violation: float
    stationarity: float

    @property
    def solved(self) -> bool:
        within = self.violation <= MAX_VIOLATION and self.stationarity <= MAX_STATIONARITY
        return within and bool(np.isfinite(self.objective))


@np.errstate(all="ignore")
def judge(problem: Any, point: ArrayLike, multipliers: ArrayLike) -> Verdict:
    """The relative errors of a point and its constraint multipliers, in the problem's own units.

    The problem's Jacobian returns values on its pattern, as every loaded problem's does.
    """
    x, y = np.asarray(point, float), np.asarray(multipliers, float)
    gradient = np.array(problem.gradient(x), float)
    values, (lower, upper) = x, problem.bounds
    force, largest_term = gradient, np.abs(gradient).max()
    if problem.m:
        values = np.concatenate([x, problem.constraints(x)])
        lower, upper = np.hstack([problem.bounds, problem.constraint_bounds])
        entries = problem.jacobian(x), problem.jacobian_pattern
        terms = scipy.sparse.coo_array(entries, shape=(y.size, x.size), copy=True)
        terms.sum_duplicates()
        terms.data = terms.data * y[terms.row]
        force = np.concatenate([gradient + terms.sum(axis=0), -y])
        largest_term = np.abs(terms.data).max(initial=largest_term)

    violation = np.maximum(lower - values, values - upper) / np.maximum(1, np.abs(values))
    # A force is allowed only as far as the bound it presses on is near. This one product
    # measures stationarity, the multipliers' signs and complementarity.
    room = np.where(force > 0, values - lower, upper - values).clip(0, 1)
    stationarity = (np.abs(force) * room).max() / np.maximum(1.0, largest_term)
    return Verdict(
        float(problem.objective(x)), float(violation.max(initial=0)), float(stationarity)
    )
