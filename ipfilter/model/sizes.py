"""How large each variable is likely to be, from evidence that changes with its unit.

Every rule here is homogeneous: restate a variable, a row or the objective in another unit, and the
sizes follow exactly. Only where the model says nothing at all does its own unit decide.
"""

from typing import NamedTuple

import numpy as np

from linsolve import KKTSystem
from linsolve.sparse import Indices, Mask, Pattern, SparseMatrix, Vector, largest, sum_into

TRUST = 0.75  # in the start as a size, against the derivatives
_TRUST_ON_A_BOUND = 0.5  # such a start was often only clipped to it
_LEAST_SHARE = 1e-3  # of the size at which it would matter, however small a variable starts
_BOUND_WEIGHT, _FURTHEST_BOUND = 0.75, 1e6
NEGLIGIBLE = 1e-8  # of the largest term: what counts in a typical size
_WIDEST = 1e9  # a wider box stands for no bounds, and says nothing of its variable
_BOX_SHARE = 0.1  # bounds are mostly generous, and too long a first sample tells nothing
_EXTREME = 1e30
# Weights in the fit, against one for an entry of the Jacobian. Each decides only if those before
# it are absent.
_WIDTH_WEIGHT, _VALUE_WEIGHT, _OWN_UNIT_WEIGHT = 1e-2, 1e-5, 1e-11


class Evidence(NamedTuple):
    """Absolute values at one point, in the problem's own units. What does not count is zero."""

    gradient: Vector
    curvature: Vector  # the diagonal of the objective's Hessian
    objective: float
    jacobian: SparseMatrix
    residuals: Vector  # from each row to its nearest bound


def typical(sizes: Vector) -> float:
    """Midway, in the logarithm, between the largest and the mean. Zero if all are zero."""
    greatest = largest(sizes)
    if not 0 < greatest < np.inf:
        return 0.0
    logs = np.log(np.maximum(sizes[sizes > 0] / greatest, NEGLIGIBLE))
    return greatest * float(np.exp(logs.sum() / logs.size / 2))


def from_bounds(x: Vector, lower: Vector, upper: Vector) -> Vector:
    """Sizes before any derivative is known: the start, else part of the box, else one."""
    return np.where(x != 0, abs(x), _or_one(_BOX_SHARE * _reach(lower, upper)))


def inferred(
    x: Vector, bounds: tuple[Vector, Vector], known: Vector, evidence: Evidence, trust: float
) -> Vector:
    """`known` sizes stay, and are NaN elsewhere.

    Two things speak of a variable's size: its start, and the change by which it would matter as
    much as the other terms of its functions. `trust` is the start's weight, in the logarithm.
    """
    (lower, upper), is_open = bounds, np.isnan(known)
    sizes, width = np.where(is_open, abs(x), known), upper - lower
    least, mean = _implied(sizes, evidence)
    ratios = np.minimum(least, width) / sizes
    ratios = np.where(is_open & (ratios > 1) & (ratios < np.inf), ratios, 1.0)
    weights = np.where((x == lower) | (x == upper), min(trust, _TRUST_ON_A_BOUND), trust)
    sizes = sizes * np.maximum(ratios ** (1 - weights), _LEAST_SHARE * ratios)
    if not sizes.all():
        reach = _reach(lower, upper)
        sizes = _with_implied(sizes, least < np.inf, mean, reach, width)
        if not sizes.all():
            least, mean = _implied(sizes, evidence)
            sizes = _with_implied(sizes, least < np.inf, mean, reach, width)
        if not sizes.all():
            sizes = _fitted(sizes, reach, evidence)
    return np.clip(np.where(is_open, np.minimum(sizes, width), sizes), 1 / _EXTREME, _EXTREME)


def _with_implied(
    sizes: Vector, is_implied: Mask, implied: Vector, reach: Vector, width: Vector
) -> Vector:
    """For variables that start at zero. A bound that lies further out draws the size to it."""
    implied = implied * np.clip(reach / implied, 1.0, _FURTHEST_BOUND) ** _BOUND_WEIGHT
    return np.where((sizes == 0) & is_implied, np.minimum(implied, width), sizes)


def _reach(lower: Vector, upper: Vector) -> Vector:
    """The size of the further finite bound, or zero."""
    lower, upper = abs(lower), abs(upper)
    return np.maximum(np.where(lower < _WIDEST, lower, 0.0), np.where(upper < _WIDEST, upper, 0.0))


def _or_one(sizes: Vector) -> Vector:
    return np.where(sizes > 0, sizes, 1.0)


def _function_sizes(sizes: Vector, evidence: Evidence) -> tuple[float, Vector]:
    """Of the objective and the rows, from the variables of known size. Zero where unknown."""
    gradient, curvature, _, (pattern, entries), residuals = evidence
    objective = typical(sizes * np.maximum(gradient, curvature * sizes))
    if not objective and not sizes.any():  # what Newton's step in one variable would gain
        objective = typical(np.where(curvature > 0, gradient**2 / curvature, 0.0))
    terms = SparseMatrix(pattern, entries * sizes[pattern.columns]).row_maxima()
    return objective, np.maximum(terms, residuals)


def _implied(sizes: Vector, evidence: Evidence) -> tuple[Vector, Vector]:
    """The least and the mean change at which a variable matters. Infinite if none is known."""
    objective, rows = _function_sizes(sizes, evidence)
    pattern, entries = evidence.jacobian
    in_rows = entries / rows[pattern.rows]
    counted = (in_rows > 0) & (in_rows < np.inf)
    columns, rates = pattern.columns[counted], in_rows[counted]
    greatest = np.zeros(sizes.size)
    if objective:
        greatest = np.maximum(
            evidence.gradient / objective, np.sqrt(evidence.curvature / objective)
        )
    counts = (greatest > 0) + np.bincount(columns, minlength=sizes.size)
    logs = np.log(_or_one(greatest))
    np.maximum.at(greatest, columns, rates)
    logs += sum_into(columns, np.log(np.maximum(rates, NEGLIGIBLE * greatest[columns])), sizes.size)
    return 1 / greatest, np.exp(-logs / np.maximum(counts, 1))


def _fitted(sizes: Vector, reach: Vector, evidence: Evidence) -> Vector:
    """The unknown sizes that bring the scaled derivatives nearest to one (Curtis and Reid, 1972).

    This is a least-squares problem in the logarithms of the sizes of variables and functions.
    """
    gradient, curvature, value, (pattern, entries), _ = evidence
    objective, rows = _function_sizes(sizes, evidence)
    n, m = sizes.size, rows.size
    fit = _LogarithmicFit(np.concatenate([sizes, rows, [objective]]))
    every, last = np.arange(n), np.full(n, n + m)
    fit.relate(pattern.columns, n + pattern.rows, entries, power=1)
    fit.relate(every, last, gradient, power=1)
    fit.relate(every, last, curvature, power=2)
    fit.anchor(every, reach, _WIDTH_WEIGHT)
    fit.anchor(last[:1], np.array([value]), _VALUE_WEIGHT)
    return fit.solution(n)


class _LogarithmicFit:
    """The normal equations for the logarithms of those sizes that are given as zero."""

    def __init__(self, sizes: Vector) -> None:
        self._sizes, self._is_unknown = sizes, sizes == 0
        self._logs = np.log(_or_one(sizes))
        self._diagonal, self._right_side = np.zeros((2, sizes.size))
        self._couplings: list[tuple[Indices, Indices, Vector]] = []

    def relate(self, variables: Indices, functions: Indices, entries: Vector, power: int) -> None:
        """Ask that entry * variable ** power = function."""
        counted: Mask = (entries > 0) & self._is_unknown[variables]
        variables, functions, count = variables[counted], functions[counted], self._sizes.size
        misfits = np.log(entries[counted]) - self._logs[functions]
        self._diagonal += power**2 * np.bincount(variables, minlength=count)
        self._diagonal += np.bincount(functions, minlength=count)
        self._right_side += sum_into(functions, misfits, count)
        self._right_side -= power * sum_into(variables, misfits, count)
        both = self._is_unknown[functions]
        self._couplings.append((functions[both], variables[both], np.full(both.sum(), -power)))

    def anchor(self, nodes: Indices, sizes: Vector, weight: float) -> None:
        """Ask that these nodes have these sizes, where they are not zero."""
        self._diagonal[nodes] += weight * (sizes > 0)
        self._right_side[nodes] += weight * np.log(_or_one(sizes))

    def solution(self, variable_count: int) -> Vector:
        diagonal = self._diagonal.copy()
        diagonal[:variable_count] += _OWN_UNIT_WEIGHT
        solved = self._is_unknown & (diagonal > 0)
        rows, columns, values = map(np.concatenate, zip(*self._couplings, strict=True))
        logs = self._right_side[solved] / diagonal[solved]
        if values.size:
            place, order = solved.cumsum() - 1, logs.size
            matrix = SparseMatrix(
                Pattern(place[rows], place[columns], (order, order)), 1.0 * values
            )
            no_rows = SparseMatrix(Pattern([], [], (0, order)), np.zeros(0))
            system = KKTSystem()
            system.update(matrix, no_rows, diagonal[solved], tolerance=1e-13)
            if not system.factor().zero:
                logs = system.solve(self._right_side[solved], np.zeros(0)).primal
        sizes = self._sizes.copy()
        sizes[solved] = np.exp(np.clip(logs, -np.log(_EXTREME), np.log(_EXTREME)))
        return sizes[:variable_count]
