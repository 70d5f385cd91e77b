"""Two sets of units for a model, its own and inferred ones, and which is the likelier."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ipfilter.derivatives.differences import values_on
from ipfilter.derivatives.source import Evaluation
from ipfilter.model import sizes
from ipfilter.model.presolve import Presolve
from ipfilter.model.units import Units
from linsolve.sparse import SparseMatrix, Vector, largest, sum_into

ROUNDING = 1e-14  # of the terms of a function: what no x could be sure to remove
TERM = 10.0  # a typical term in inferred units. The methods' constants suit it.
# Ipopt's gradient-based scaling (Wächter and Biegler, 2006, section 3.8).
_STEEP, _GREATEST_UNIT = 100.0, 1e8
_FAINT = 1e-3
_CURVATURE_SHARE = 0.1
CONSTANT_SHARE = 1e-2  # of residuals and fixed variables, beside the terms that move


class Magnitudes(NamedTuple):
    """The absolute first derivatives that count: of free variables, and above any noise."""

    gradient: Vector
    jacobian: SparseMatrix

    @classmethod
    def at(cls, at: Evaluation, presolve: Presolve) -> "Magnitudes":
        gradient, (pattern, entries) = at.significant_derivatives()
        is_free, entries = presolve.is_free, abs(entries)
        if not (is_free.all() and presolve.is_kept.all()):
            entries *= is_free[pattern.columns] & presolve.is_kept[pattern.rows]
        return cls(abs(gradient) * is_free, SparseMatrix(pattern, entries))

    def of_functions(self, variables: Vector) -> Vector:
        """The largest term of the objective and of each row, if variables move by these sizes."""
        pattern, entries = self.jacobian
        rows = SparseMatrix(pattern, entries * variables[pattern.columns]).row_maxima()
        return np.concatenate([[largest(self.gradient * variables)], rows])

    def at_least(self, other: "Magnitudes") -> "Magnitudes":
        """The larger of two points' slopes, since many vanish by chance at any one."""
        pattern, entries = other.jacobian
        entries = np.maximum(entries, values_on(pattern, self.jacobian))
        return Magnitudes(np.maximum(self.gradient, other.gradient), SparseMatrix(pattern, entries))

    def extremity(self) -> float:
        """In decades from one: the worst among the largest slopes of functions and variables.

        A variable may be fainter than the rest, since a fine mesh multiplies a control by its step.
        """
        functions, variables = self.of_functions(np.ones(self.gradient.size)), self.of_variables()
        variables = np.maximum(variables, np.minimum(1.0, _STEEP * variables))
        return largest(_decades(np.concatenate([functions, variables])))

    def imbalance(self, variables: Vector) -> float:
        """How badly variables of these sizes suit the functions, in decades.

        It is mainly how far the average term lies below the largest of its function. No scale on
        a function mends that, as it mends a largest term that is far from one.
        """
        (pattern, entries), greatest = self.jacobian, self.of_functions(variables)
        in_rows = entries * variables[pattern.columns] / greatest[1:][pattern.rows]
        shares = np.concatenate([self.gradient * variables / greatest[0], in_rows])
        spread, level = (
            _decades(np.maximum(shares[shares > 0], sizes.NEGLIGIBLE)),
            _decades(greatest),
        )
        return spread.sum() / max(1, spread.size) + level.sum() / max(1, level.size) / 10

    def of_variables(self) -> Vector:
        pattern, entries = self.jacobian
        return np.maximum(self.gradient, SparseMatrix(pattern.transposed, entries).row_maxima())


def own_units(
    given: Units,
    slopes: Magnitudes | None,
    nearby: Callable[[], Magnitudes | None] = lambda: None,
    residuals: Callable[[], Vector | float] = lambda: 0.0,
) -> Units:
    """The variables as they are. Functions are scaled down if they are steep, as by Ipopt.

    An extreme slope may belong to the start alone, as beside a pole. So it counts only as far as it
    is found `nearby` too. Then faint functions are scaled up, but no row beyond its residual: the
    slopes of a product of small variables grow on the way to its root.
    """
    variables = np.nan_to_num(given.variables, nan=1.0)
    units = np.ones(1 + given.rows.size)
    if slopes is not None:
        terms = slopes.of_functions(variables)
        is_extreme = (terms < _FAINT) | (terms > _STEEP**2)
        if is_extreme.any() and (others := nearby()) is not None:
            beside = others.of_functions(variables)
            faint = np.maximum(terms, beside)
            faint[1:] = np.maximum(faint[1:], residuals())
            units = np.where((faint > 0) & (faint < _FAINT), faint, 1.0)
            terms = np.where(beside < terms / _STEEP, beside, terms)
        units *= np.clip(terms / _STEEP, 1.0, _GREATEST_UNIT)
    return given.completed_by(Units(float(units[0]), variables, units[1:]))


def _decades(sizes: Vector) -> Vector:
    return abs(np.log10(sizes[sizes > 0]))


def inferred_units(
    at: Evaluation,
    x0: Vector,
    presolve: Presolve,
    given: Units,
    hessian: SparseMatrix | None,
    trust: float = sizes.TRUST,
) -> Units:
    """From the derivatives near the start `x0`. `hessian` is the objective's."""
    is_free, (gradient, jacobian) = presolve.is_free, Magnitudes.at(at, presolve)
    curvature = np.zeros(x0.size)
    if hessian is not None:
        diagonal = hessian.values[hessian.pattern.diagonal_entries]
        curvature = abs(sum_into(hessian.pattern.diagonal_rows, diagonal, x0.size)) * is_free
    residuals = row_residuals(at, presolve)
    evidence = sizes.Evidence(gradient, curvature, abs(at.objective), jacobian, residuals)
    known = np.where(is_free, given.variables, 1.0)
    variables = sizes.inferred(x0, (presolve.lower, presolve.upper), known, evidence, trust)

    slopes = np.maximum(gradient, _CURVATURE_SHARE * curvature * variables)
    value = min(abs(at.objective), 1.0)  # a large one may be a constant that hides the slopes
    objective = sizes.typical(slopes * variables) / TERM or value or 1.0
    rows = np.maximum(_largest_terms(at, variables, presolve), CONSTANT_SHARE * residuals)
    rows = np.where(rows > 0, rows / TERM, 1.0)
    return given.completed_by(Units(objective, variables, rows))


def _largest_terms(at: Evaluation, variables: Vector, presolve: Presolve) -> Vector:
    """Of each row, if each variable moves by its size."""
    pattern, values = at.jacobian
    variables = np.where(presolve.is_free, variables, CONSTANT_SHARE * at.x)
    return SparseMatrix(pattern, values * variables[pattern.columns]).row_maxima()


def row_residuals(at: Evaluation, presolve: Presolve) -> Vector:
    """From each row to its nearest bound, on whichever side its constant is written."""
    values = at.constraints
    distances = np.minimum(abs(values - presolve.row_lower), abs(values - presolve.row_upper))
    return np.where(presolve.is_kept & (distances > ROUNDING * abs(values)), distances, 0.0)
