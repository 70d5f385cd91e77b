"""How far a point is from a solution: in the problem's own units, and beside its own terms."""

from math import exp, log
from typing import NamedTuple

import numpy as np

from ipfilter.derivatives.source import Evaluation
from ipfilter.lazy import lazy
from ipfilter.model import Model
from ipfilter.model.scaling import CONSTANT_SHARE, ROUNDING, TERM
from ipfilter.model.sizes import NEGLIGIBLE
from ipfilter.norms import larger
from linsolve.compiled import inner_kernel, kernel
from linsolve.sparse import Indices, Mask, Matrix, SparseMatrix, Vector

_SMALL = 1e-2  # of its unit: the least size of a variable, which may well end at zero
_MINOR = _SMALL**2  # a share that is too small to matter beside the whole
_VANISHED = 1e-13  # of its unit: the least size of a function, or a root at zero would never pass
_UPSETTING = 1e5  # of its unit: a change of a row that is still large at a millionth
_BELOW_ROUNDING = 1e-9  # of a term: the problem's own unit is of no use where it is smaller
_CURVATURE_SHARE = 3e-2  # how much of a variable's curvature counts among its terms
_NO_ENTRIES = np.zeros(0, np.intp), np.zeros(0, np.intp), np.zeros(0)


class _Places(NamedTuple):
    """The variables or the rows."""

    values: Vector
    lower: Vector
    upper: Vector
    units: Vector


class _Rows(NamedTuple):
    terms: Vector
    rounding: Vector
    excess: Vector
    violation: float
    relative_violation: float
    bare_violation: float


class Errors:
    """Of a point within the bounds, with the multipliers y of the problem as given.

    Each variable and row is judged by its own terms, or one huge entry would excuse all the others.
    """

    def __init__(self, model: Model, at: Evaluation, y: Vector) -> None:
        self._model, self._at, self._y = model, at, y
        problem, units = model.problem, model.typical
        self._variables = _Places(at.x, *problem.bounds, units.variables)
        self._constraints = _Places(at.constraints, *problem.constraint_bounds, units.rows)

    @property
    def row_terms(self) -> Vector:
        """The largest term of each row. One whose slopes fade must be met all the more closely."""
        return self._rows.terms

    @property
    def excess(self) -> Vector:
        """Beyond rounding. It does not depend on the side on which a constant is written."""
        return self._rows_as_known.excess

    @property
    def violation(self) -> float:
        return self._rows_as_known.violation

    @property
    def relative_violation(self) -> float:
        return self._rows.relative_violation if self.violation else 0.0

    @property
    def stationarity(self) -> float:
        """It uses y alone, so it covers the multipliers' signs and complementarity too."""
        return self._stationarity[0]

    @property
    def relative_stationarity(self) -> float:
        """What the objective would gain by a move of each variable's or row's own size."""
        return self._stationarity[1]

    def rounding_is_credible(self, start: Evaluation, tolerance: float) -> bool:
        """Far enough along an asymptote, every point is a root to within rounding.

        So a large excuse counts only for a row that was as coarse, or far worse, at the start.
        """
        least = max(_MINOR, tolerance)
        if self._rows_as_known.bare_violation <= least:
            return True
        values, lower, upper, _ = self._constraints
        now, then = (abs(c - np.clip(c, lower, upper)) for c in (values, start.constraints))
        terms = abs(start.constraints)
        if (jacobian := vars(start).get("jacobian")) is not None:
            terms = terms + jacobian.pattern.multiply(abs(jacobian.values), abs(start.x))
        return bool((now <= least + _MINOR * then + ROUNDING / _MINOR * terms).all())

    def bare_error(self, violation_tol: float, stationarity_tol: float) -> float:
        """The larger error over its tolerance, with no allowance for rounding."""
        violation, stationarity = self._rows.bare_violation, self._stationarity[2]
        return max(violation / violation_tol, stationarity / stationarity_tol)

    @lazy
    def lagrangian_gradient(self) -> Vector:
        """Of f + y'c, so without the bounds' multipliers."""
        return self._at.gradient + self._at.jacobian.transposed_times(self._y)

    @lazy
    def _rows(self) -> _Rows:
        return self._measured_rows(self._at.jacobian)

    @lazy
    def _rows_as_known(self) -> _Rows:
        """The allowance for rounding is not worth an evaluation of the Jacobian."""
        return self._rows if "jacobian" in vars(self._at) else self._measured_rows(None)

    @lazy
    def _sizes(self) -> Vector:
        """Of the variables."""
        sizes, presolve = np.empty(self._at.x.size), self._model.presolve
        _fill_sizes(self._variables, presolve.lower, presolve.upper, sizes)
        return sizes

    def _measured_rows(self, jacobian: SparseMatrix | None) -> _Rows:
        entries = _NO_ENTRIES
        if jacobian is not None:
            entries = jacobian.pattern.rows, jacobian.pattern.columns, jacobian.values
        moves, is_free = np.empty((3, self._at.x.size)), self._model.presolve.is_free
        shortening = _fill_moves(
            self._variables, self._sizes, is_free, self._model.finest_rows, *entries, moves
        )
        terms, rounding, excess, _ = rows = np.zeros((4, self._y.size))
        norms = _measure_rows(self._constraints, self._at.x, moves, shortening, *entries, rows)
        return _Rows(terms, rounding, excess, *norms)

    @lazy
    def _stationarity(self) -> tuple[float, float, float]:
        at, model, rows = self._at, self._model, self._rows
        derivatives, (pattern, entries), sizes = model.derivatives, at.jacobian, self._sizes
        # Differenced derivatives count at their worst.
        noise = derivatives.errors(self._y, 1.0) if derivatives.accuracy else _NO_ENTRIES[2]
        changes = derivatives.gradient_changes(sizes)
        unit = min(model.typical.objective, model.finest_objective)
        # Without curvature, a vanishing gradient says nothing of the terms.
        others = _typical_term(at.gradient, changes, sizes) if derivatives.latest_hessian else 0.0
        return _measure_stationarity(
            self._variables,
            self._constraints,
            (sizes, rows.terms, rows.rounding),
            (at.gradient, changes, noise),
            (pattern.rows, pattern.columns, entries),
            self._y,
            (abs(at.objective), unit, max(others or TERM * unit, _VANISHED * unit)),
            np.zeros((3, max(sizes.size, self._y.size))),
        )


@kernel
def _fill_sizes(variables: _Places, lower: Vector, upper: Vector, sizes: Vector) -> None:
    for place, value in enumerate(variables.values):
        least = _SMALL * variables.units[place]
        sizes[place] = min(max(abs(value), least), upper[place] - lower[place])


@kernel
def _fill_moves(
    variables: _Places,
    sizes: Vector,
    is_free: Mask,
    row_units: Vector,
    rows: Indices,
    columns: Indices,
    entries: Vector,
    moves: Matrix,
) -> float:
    """Two moves of each variable that give rows their terms: a small one, and its own value.

    Neither is so long as to upset another row. Along an asymptote, a variable that looks like zero
    to one row is what holds another. Returns the most that this shortens a small move.

    A third is how far a root may lie beyond a bound that the variable is on.
    """
    for place, value in enumerate(variables.values):
        moves[0, place] = min(sizes[place], _SMALL * variables.units[place])
        moves[1, place] = min(sizes[place], abs(value))
        beyond = NEGLIGIBLE * min(variables.units[place], moves[0, place] / _SMALL)
        room = min(value - variables.lower[place], variables.upper[place] - value)
        moves[2, place] = beyond if is_free[place] and room < beyond else 0.0
        if not is_free[place]:
            moves[0, place] = moves[1, place] = CONSTANT_SHARE * abs(value)
    shortening = 1.0
    for entry in range(entries.size):
        column = columns[entry]
        longest = row_units[rows[entry]] * _UPSETTING / abs(entries[entry])
        if is_free[column] and longest < moves[1, column]:
            moves[1, column] = longest
        if is_free[column] and longest < moves[0, column]:
            moves[0, column] = longest
            shortening = min(shortening, longest / (_SMALL * variables.units[column]))
    return shortening


@kernel
def _measure_rows(
    constraints: _Places,
    x: Vector,
    moves: Matrix,
    shortening: float,
    rows: Indices,
    columns: Indices,
    entries: Vector,
    zeros: Matrix,
) -> tuple[float, float, float]:
    """Fill the vectors of a `_Rows`, and return its violations."""
    terms, rounding, excess, at_bounds = zeros[0], zeros[1], zeros[2], zeros[3]
    slopes = excess  # borrowed
    for entry in range(entries.size):
        row, column, size = rows[entry], columns[entry], abs(entries[entry])
        slopes[row] = max(slopes[row], size * moves[0, column])
        terms[row] = max(terms[row], size * moves[1, column])
        rounding[row] += size * abs(x[column])
        at_bounds[row] += size * moves[2, column]
    violation = relative = bare = 0.0
    for row, value in enumerate(constraints.values):
        unit = constraints.units[row]
        faded = slopes[row] * min(1.0, slopes[row] / (_MINOR * unit))
        terms[row] = max(terms[row], faded, _VANISHED * shortening * unit)
        rounding[row] = min(ROUNDING * max(abs(value), rounding[row]), _MINOR * unit)
        outside = max(constraints.lower[row] - value, value - constraints.upper[row], 0.0)
        excess[row] = max(outside - rounding[row], 0.0)
        violation, bare = max(violation, excess[row]), max(bare, outside)
        relative = max(relative, (excess[row] - at_bounds[row]) / terms[row])
    return violation, relative, bare


@kernel
def _typical_term(gradient: Vector, changes: Vector, sizes: Vector) -> float:
    """Of the objective: midway, in the logarithm, between the largest and the mean."""
    greatest = logarithms = count = 0.0
    for place, size in enumerate(sizes):
        greatest = max(greatest, abs(gradient[place]) * size, _curved(changes[place], size))
    for place, size in enumerate(sizes):
        term = max(abs(gradient[place]) * size, _curved(changes[place], size))
        if term > 0:
            logarithms += log(max(term / greatest, NEGLIGIBLE))
            count += 1
    if count == 0 or greatest == np.inf:
        return 0.0
    return greatest * exp(logarithms / count / 2)


@inner_kernel
def _curved(change: float, size: float) -> float:
    return _CURVATURE_SHARE * change * size


@kernel
def _measure_stationarity(
    variables: _Places,
    constraints: _Places,
    sizes: tuple[Vector, Vector, Vector],
    slopes: tuple[Vector, Vector, Vector],
    jacobian: tuple[Indices, Indices, Vector],
    y: Vector,
    objective: tuple[float, float, float],
    zeros: Matrix,
) -> tuple[float, float, float]:
    """The plain, the relative and the bare error, each the worst over variables and rows."""
    (variable_sizes, row_terms, rounding), (gradient, changes, noise) = sizes, slopes
    (rows, columns, entries), (value, unit, others) = jacobian, objective
    sums, in_columns, in_rows = zeros[0], zeros[1], zeros[2]
    for entry in range(entries.size):
        row, column = rows[entry], columns[entry]
        term = entries[entry] * y[row]
        sums[column] += term
        in_columns[column] = max(in_columns[column], abs(term))
        in_rows[row] = max(in_rows[row], abs(term))
    # Beside a pole the curvature is so large that it would excuse anything.
    least, most, worst = min(value, unit), max(unit, value) / _MINOR, (0.0, 0.0, 0.0)
    for place, x in enumerate(variables.values):
        push, size = gradient[place] + sums[place], variable_sizes[place]
        room = x - variables.lower[place] if push > 0 else variables.upper[place] - x
        pressure = abs(push) + (noise[place] if noise.size else 0.0)
        term = max(abs(gradient[place]), in_columns[place])
        gain = min(max(_curved(changes[place], size), least, _MINOR * others), most)
        # A large x may be a far origin. Over such a move, the error of a difference says nothing.
        if noise.size and abs(push) <= noise[place]:
            size = min(size, variables.units[place])
        worst = _judged(worst, pressure, room, size, term, term, gain)
    gain = min(max(least, others), most)
    for row, c in enumerate(constraints.values):
        room = c - constraints.lower[row] if y[row] < 0 else constraints.upper[row] - c
        pressure, size = abs(y[row]), row_terms[row]
        worst = _judged(worst, pressure, room - rounding[row], size, in_rows[row], pressure, gain)
    return worst


@inner_kernel
def _judged(
    worst: tuple[float, float, float],
    pressure: float,
    room: float,
    size: float,
    term: float,
    slope: float,
    gain: float,
) -> tuple[float, float, float]:
    """With one more place, which `pressure` pushes towards a bound that is `room` away.

    `term` is its largest in the Lagrangian's gradient, and `gain` a change of the objective that
    matters here however small the terms are.
    """
    room, unit = max(room, 0.0), max(1.0, term)
    product, least = pressure * min(room, 1.0), _BELOW_ROUNDING * gain / size
    return (
        larger(worst[0], product / (least if unit < least < np.inf else unit)),
        larger(worst[1], pressure * min(room, size) / max(gain, slope * size)),
        larger(worst[2], product / unit),
    )
