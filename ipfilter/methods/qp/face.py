"""A program with the bounds of one working set held as equalities, and without the others."""

import numpy as np

from ipfilter.methods.qp.program import ROUNDING, Candidate, Program
from linsolve import KKTSystem, LowRank
from linsolve.compiled import kernel
from linsolve.sparse import Indices, SparseMatrix, Vector

# Dependent rows leave their multipliers open. This shift keeps them near those of the guess.
# The second pair is for pivots too small for a static order, and for negligible negative curvature.
_SHIFTS = ((0.0, 1e-12), (1e-7, 1e-8))
_MOST_SOLVES = 4
_FLAT = 0.1  # of the tolerance: the gradient that curvature too slight to matter adds over a step
_BOUND_STRICTNESS = 1e-3  # x is clipped to its bounds, which must not disturb the rows


class Face:
    """`solve` and `response` use the factors, so nothing else may use the system after `factor`.

    `faults` counts the held bounds with multipliers of the wrong sign, and the others that are
    crossed. `mended_sides` frees the first and holds the second.
    """

    def __init__(self, system: KKTSystem, program: Program, start: Candidate) -> None:
        self._system, self.program, self.start = system, program, start
        size = program.lower.size
        self.sides, self._point, self._unknown = np.empty(size), np.empty(size), np.empty(size)
        self.values, self.multipliers = np.empty(size), np.empty(size)
        self.mended_sides, self._right_side = np.empty(size), np.empty(size)
        _hold(program.lower, program.upper, *start, self.sides, self._point, self._unknown)
        self.is_stationary = False

    def minimise(self) -> bool:
        """Newton steps with one factorisation. False if the face has negative curvature."""
        return self.factor() and self.solve()

    def solve(self) -> bool:
        """False if the steps overflow."""
        self._measure()
        for _ in range(_MOST_SOLVES):
            is_accurate = self._step(self._right_side, self._point)
            self._measure()
            if self.is_stationary or not is_accurate:
                break
        self.is_regular = self.is_stationary or is_accurate  # its bounds are consistent
        return self._is_finite

    def is_solved_at_start(self) -> bool:
        """Whether the start meets the first-order conditions. That needs no factors."""
        self._measure()
        return self.is_stationary and not self.faults

    def factor(self, is_strict: bool = False) -> bool:
        """Held variables and inactive rows become rows of the identity, so the pattern stays.

        Unless `is_strict`, negligible negative curvature is let pass.
        """
        program, system, n = self.program, self._system, self.program.n
        (hessian, term), free, rows = program.hessian, self._unknown[:n], self._unknown[n:]
        flat = _FLAT * program.tolerance / max(1.0, program.length)
        system.update(
            _masked(hessian, free, free),
            _masked(program.jacobian, rows, free),
            np.where(free, flat + program.damping, 1.0),
            1.0 - rows,
            term and LowRank(term.vectors * free, term.signs),
        )
        for shifts in _SHIFTS:
            if (inertia := system.factor(*shifts)) == system.wanted_inertia:
                return True
            if is_strict and inertia.negative > system.m:
                break
        return False

    def _step(self, right_side: Vector, point: Vector) -> bool:
        """Add the solution for `right_side` to `point`. Returns whether it is accurate."""
        step = self._system.solve(right_side[: self.program.n], right_side[self.program.n :])
        _add_step(step.primal, step.dual, self._unknown, point)
        return step.accurate

    def _measure(self) -> None:
        program = self.program
        # The kernel reads each product and size before it writes over it.
        program.multiply(self._point, self._right_side, self.mended_sides)
        self.is_stationary, self._is_finite, self.faults = _judge(
            program.gradient,
            program.lower,
            program.upper,
            program.norms,
            float(program.tolerance),
            float(program.dual_tolerance),
            self.sides,
            self._point,
            self._right_side,
            self.mended_sides,
            self.values,
            self.multipliers,
        )

    def solution(self) -> Candidate:
        program = self.program
        x, multipliers = self._point[: program.n].copy(), self.multipliers.copy()
        _clip(program.lower, program.upper, self.sides, x, multipliers)
        return Candidate(x, multipliers, self.sides)

    def response(self, index: int, change: Vector) -> None:
        """Set the change in all values and then all multipliers that keeps the face stationary.

        Its cause is a unit move of the bound at `index` if that is held, or else a unit multiplier.
        """
        program, size = self.program, self.sides.size
        point, product = np.zeros(size), np.zeros(size)
        if self._unknown[index]:  # a free variable's multiplier, or a held row's bound
            product[index] = -1.0 if index < program.n else 1.0
        else:
            point[index] = -1.0
            program.multiply(point, product)
            product *= self._unknown
            point[index] = 1.0
        self._step(product, point)
        program.multiply(point, product)
        _list_changes(program.n, self._unknown, point, product, change)
        if index < program.n and self._unknown[index]:
            change[size + index] = 1.0


def _masked(matrix: SparseMatrix, rows: Vector, columns: Vector) -> SparseMatrix:
    (pattern, values), kept = matrix, np.empty(matrix.values.size)
    _mask(pattern.rows, pattern.columns, values, rows, columns, kept)
    return SparseMatrix(pattern, kept)


@kernel
def _mask(
    rows: Indices,
    columns: Indices,
    values: Vector,
    on_rows: Vector,
    on_columns: Vector,
    kept: Vector,
) -> None:
    for entry in range(values.size):
        weight = on_rows[np.uint64(rows[entry])] * on_columns[np.uint64(columns[entry])]
        kept[entry] = weight * values[entry]


@kernel
def _hold(
    lower: Vector,
    upper: Vector,
    x: Vector,
    multipliers: Vector,
    guessed_sides: Vector,
    sides: Vector,
    point: Vector,
    unknown: Vector,
) -> None:
    """`point` is (x, y). `unknown` is one for each free x and each held row's y, and else zero."""
    for index in range(sides.size):
        side = 1.0 if lower[index] == upper[index] else guessed_sides[index]
        target = lower[index] if side < 0 else upper[index]
        sides[index] = side = 0.0 if abs(target) == np.inf else side
        if index < x.size:
            point[index], unknown[index] = (target, 0.0) if side else (x[index], 1.0)
        else:
            point[index], unknown[index] = (multipliers[index], 1.0) if side else (0.0, 0.0)


@kernel
def _clip(lower: Vector, upper: Vector, sides: Vector, x: Vector, multipliers: Vector) -> None:
    for index in range(sides.size):
        if index < x.size:
            x[index] = min(max(x[index], lower[index]), upper[index])
        if not (sides[index] * multipliers[index] > 0 or lower[index] == upper[index]):
            multipliers[index] = 0.0


@kernel
def _add_step(primal: Vector, dual: Vector, unknown: Vector, point: Vector) -> None:
    for index in range(point.size):
        step = primal[index] if index < primal.size else dual[np.uint64(index - primal.size)]
        point[index] += step * unknown[index]


@kernel
def _list_changes(n: int, unknown: Vector, point: Vector, product: Vector, change: Vector) -> None:
    for index in range(point.size):
        if index < n:
            value, multiplier = point[index], 0.0 if unknown[index] else -product[index]
        else:
            value, multiplier = product[index], point[index]
        change[index], change[np.uint64(point.size + index)] = value, multiplier


@kernel
def _judge(
    gradient: Vector,
    lower: Vector,
    upper: Vector,
    norms: Vector,
    tolerance: float,
    dual_tolerance: float,
    sides: Vector,
    point: Vector,
    products: Vector,
    sizes: Vector,
    values: Vector,
    multipliers: Vector,
) -> tuple[bool, bool, int]:
    """Whether the point is stationary and finite, and its faults.

    `products` becomes the right side of a Newton step, and `sizes` the mended sides.
    """
    is_stationary, is_finite, faults = True, True, 0
    for index in range(sides.size):
        side = sides[index]
        if index < gradient.size:
            value, slope = point[index], gradient[index] + products[index]
            multiplier, residual = (-slope, 0.0) if side else (0.0, -slope)
            on_multiplier = dual_tolerance + ROUNDING * (abs(gradient[index]) + sizes[index])
            on_value = _BOUND_STRICTNESS * (tolerance + ROUNDING * abs(value))
            on_residual = on_multiplier
        else:
            value, multiplier = products[index], point[index]
            residual = (lower[index] if side < 0 else upper[index]) - value if side else 0.0
            on_multiplier = dual_tolerance / norms[index]
            on_residual = on_value = tolerance + ROUNDING * sizes[index]
        is_stationary &= abs(residual) <= on_residual
        is_finite &= abs(residual) < np.inf
        if not side:
            side = 1.0 * (value - upper[index] > on_value) - (lower[index] - value > on_value)
        elif side * multiplier < -on_multiplier and lower[index] != upper[index]:
            side = 0.0
        faults += side != sides[index]
        values[index], multipliers[index] = value, multiplier
        products[index], sizes[index] = residual, side
    return is_stationary, is_finite, faults
