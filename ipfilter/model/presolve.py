"""Rows that a method need not see: those without variables, and linear ones with one variable."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ipfilter.derivatives.functions import EvaluationError
from ipfilter.derivatives.source import Evaluation
from ipfilter.problem import Problem
from linsolve.compiled import inner_kernel, kernel
from linsolve.sparse import Indices, Mask, Vector, sum_into

_ROUNDING = 8e-16  # a few units in the last place


class _Singletons(NamedTuple):
    """Rows with one free variable, each with its coefficient and the bounds that it puts on it."""

    rows: Indices
    columns: Indices
    slopes: Vector
    low: Vector
    high: Vector

    @classmethod
    def empty(cls, size: int) -> "_Singletons":
        rows, columns = np.empty(size, np.intp), np.empty(size, np.intp)
        return cls(rows, columns, np.empty(size), np.empty(size), np.empty(size))


_NONE = _Singletons.empty(0)


def has_room(lower: Vector, upper: Vector) -> Mask:
    """A box with hardly a number inside it fixes its variable."""
    found = np.empty(lower.size, bool)
    _fill_has_room(lower, upper, found)
    return found


class Presolve:
    """The bounds and rows that are left, and the map of multipliers to the problem as given."""

    def __init__(self, problem: Problem, is_linear: Mask, at: Evaluation | None = None) -> None:
        """Linear rows are read off their values and exact Jacobian `at` any point."""
        self.lower, self.upper = problem.bounds
        self.row_lower, self.row_upper = problem.constraint_bounds
        self.is_linear = is_linear
        self.is_free = self.was_free = has_room(self.lower, self.upper)
        self.is_kept = (self.row_lower > -np.inf) | (self.row_upper < np.inf)
        self._moved, self.made_bounds = _NONE, False  # the rows that have become bounds
        if at is not None:
            with suppress(EvaluationError):  # then every row stays
                self._remove_rows(at, problem.jacobian_pattern is not None)

    def _remove_rows(self, at: Evaluation, has_pattern: bool) -> None:
        (pattern, entries), found = at.jacobian, _Singletons.empty(self.is_kept.size)
        count = _find_singletons(
            (pattern.rows, pattern.columns, entries),
            (at.x, at.constraints, self.row_lower, self.row_upper),
            (self.is_free, self.is_linear, self.is_kept),
            has_pattern,
            found,
        )
        if not count:
            return
        lower, upper = self.lower.copy(), self.upper.copy()
        count = _make_bounds(found, count, self.lower, self.upper, lower, upper, self.is_kept)
        rows, columns, slopes, low, high = found
        self._moved = _Singletons(
            rows[:count], columns[:count], slopes[:count], low[:count], high[:count]
        )
        self.lower, self.upper, self.is_free = lower, upper, has_room(lower, upper)
        self.made_bounds = count > 0

    def restored(self, y: Vector, z: Vector) -> tuple[Vector, Vector]:
        """The multiplier of a bound goes to the row that gave it."""
        if not self.made_bounds:
            return y, z
        y, z = y.copy(), z.copy()
        _give_to_rows(self._moved, self.lower, self.upper, y, z)
        return y, z

    def bound_multipliers(self, y: Vector, z: Vector) -> Vector:
        """The inverse of `restored`: z, with the multipliers of the rows that became bounds."""
        if not self.made_bounds:
            return z
        rows, columns, slopes, _, _ = self._moved
        return z + sum_into(columns, slopes * y[rows], z.size)


@inner_kernel
def _is_open(lower: float, upper: float) -> bool:
    return upper - lower > _ROUNDING * abs(min(max(0.0, lower), upper))


@kernel
def _fill_has_room(lower: Vector, upper: Vector, found: Mask) -> None:
    for place in range(found.size):
        found[place] = _is_open(lower[place], upper[place])


@kernel
def _find_singletons(
    jacobian: tuple[Indices, Indices, Vector],
    point: tuple[Vector, Vector, Vector, Vector],
    masks: tuple[Mask, Mask, Mask],
    has_pattern: bool,
    found: _Singletons,
) -> int:
    """List the linear ones and count them. Drop the rows that are met and have no variable."""
    (rows, columns, entries), (x, values, lower, upper) = jacobian, point
    is_free, is_linear, is_kept = masks
    counts, last_entries = found.rows, found.columns  # borrowed: the list never overtakes them
    for row in range(values.size):
        counts[row] = 0
    for entry, row in enumerate(rows):
        # A zero in a nonlinear row may not last, so there only the stated pattern counts.
        if is_free[columns[entry]] and (entries[entry] != 0 or not is_linear[row]):
            counts[row], last_entries[row] = counts[row] + 1, entry
    count = 0
    for row, value in enumerate(values):
        if counts[row] == 0 and (is_linear[row] or has_pattern):
            is_kept[row] &= value < lower[row] or value > upper[row]
        elif counts[row] == 1 and is_linear[row] and is_kept[row]:
            column, slope = columns[last_entries[row]], entries[last_entries[row]]
            constant = value - slope * x[column]
            if abs(constant) <= _ROUNDING * abs(value):
                constant = 0.0
            first, second = (lower[row] - constant) / slope, (upper[row] - constant) / slope
            found.rows[count], found.columns[count], found.slopes[count] = row, column, slope
            found.low[count], found.high[count] = min(first, second), max(first, second)
            count += 1
    return count


@kernel
def _make_bounds(
    found: _Singletons,
    count: int,
    stated_lower: Vector,
    stated_upper: Vector,
    lower: Vector,
    upper: Vector,
    is_kept: Mask,
) -> int:
    """Tighten the bounds. Keep in the list those rows that have become bounds, and count them."""
    rows, columns, slopes, low, high = found
    for item in range(count):
        lower[columns[item]] = max(lower[columns[item]], low[item])
        upper[columns[item]] = min(upper[columns[item]], high[item])
    for item in range(count):
        # Rows that contradict each other stay rows, so that the result can name them.
        is_kept[rows[item]] = _is_open(upper[columns[item]], lower[columns[item]])
    moved = 0
    for item in range(count):
        row, column = rows[item], columns[item]
        if is_kept[row]:
            lower[column], upper[column] = stated_lower[column], stated_upper[column]
            continue
        lower[column] = min(lower[column], stated_upper[column])
        upper[column] = max(upper[column], lower[column])
        rows[moved], columns[moved], slopes[moved] = row, column, slopes[item]
        low[moved], high[moved] = low[item], high[item]
        moved += 1
    return moved


@kernel
def _give_to_rows(moved: _Singletons, lower: Vector, upper: Vector, y: Vector, z: Vector) -> None:
    for item, column in enumerate(moved.columns):
        gives_lower = z[column] < 0 and moved.low[item] >= lower[column]
        if gives_lower or (z[column] > 0 and moved.high[item] <= upper[column]):
            y[moved.rows[item]], z[column] = z[column] / moved.slopes[item], 0.0
