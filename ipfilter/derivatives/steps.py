"""Differences that find each variable's step by trial, and so know their own error.

No fixed rule suits a rate constant of 1e-4, a logarithm near its bound and an objective near 1e9.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from ipfilter.derivatives.colouring import Colouring
from ipfilter.derivatives.differences import EPSILON, differentiate, values_on
from ipfilter.derivatives.functions import EvaluationError
from linsolve.sparse import Mask, Pattern, SparseMatrix, Vector, largest

_RATIO = 4.3  # between trial steps; under a power of two, rounding errors would repeat
_LONGEST = 400.0  # times the first step
_SHORTEST = 1e3 * EPSILON  # of x, which may have grown since the steps were found
_MOST_TRIALS = 16  # in each direction
_GOOD_ENOUGH = 1e-8
_POOR = 1e-6  # an error for which a column is worth twice the samples
_BEYOND_ROUNDING = 1e-6  # of a function's size
_REACH = 3e4  # steps; this far from where they were found, they may no longer suit
_NEAR_BOUND = 1e3  # steps
_SETTLING = 1e-2  # a relative move so short that the solve may be about to end
_PATIENCE = 10  # calls


class AdaptiveDifferences:
    """Differences of one function along the path of a solve, of second order or else fourth."""

    def __init__(self, function: Callable[[Vector], Any], bounds: tuple[Vector, Vector]) -> None:
        self._function, self._bounds = function, bounds
        self.colouring: Colouring | None = None
        self.errors: SparseMatrix | None = None  # of each entry, as the last search found them
        self._precision = EPSILON
        self._factors = np.ones(bounds[0].size)  # on the usual steps
        self._is_extrapolated = np.zeros(bounds[0].size, bool)
        self._searched_at = self._previous = np.zeros(0)
        self._searched_size, self._calls_since_search = 0.0, 0
        self.use_units(np.ones(bounds[0].size), 1.0)

    def use_units(self, sizes: Vector, unit: float) -> None:
        """Measure variables in `sizes` and the function in `unit`. Steps found stay as they are."""
        if self.errors is not None:
            self._factors *= self._usual_steps(self._searched_at, 1.0)
        self._sizes: Vector = sizes
        if self.errors is not None:
            self._factors /= self._usual_steps(self._searched_at, 1.0)
        self._unit = min(1.0, unit)
        # A slope must be accurate both in the problem's own units and in these.
        self._slope_units = np.minimum(1.0, unit / sizes)

    def steps(self, x: Vector) -> Vector:
        steps = np.maximum(
            self._factors * self._usual_steps(x, self._precision), _SHORTEST * abs(x)
        )
        return np.minimum(steps, self._room(x))

    def _usual_steps(self, x: Vector, precision: float) -> Vector:
        """A large x may only be a far origin, so it counts as rounding error and not as a size."""
        return np.cbrt(precision * self._sizes**2 * np.maximum(self._sizes, abs(x)))

    def jacobian(self, x: Vector, value: Any, adapt: bool = True) -> SparseMatrix:
        """`value` is the function's at x. Without `adapt`, the steps stay as they are."""
        if adapt and self._is_search_due(x, value):
            return self._search(x, value)
        return self._differences(x, value, self.steps(x), self._is_extrapolated)

    def _room(self, x: Vector) -> Vector:
        """Half the way to the further bound, or all of it if no number lies between."""
        whole = np.maximum(x - self._bounds[0], self._bounds[1] - x)
        return np.maximum(whole / 2, np.minimum(whole, np.spacing(abs(x))))

    def _differences(
        self, x: Vector, value: Any, steps: Vector, extrapolated: Mask | bool = False
    ) -> SparseMatrix:
        """A step of zero skips its column. Richardson's extrapolation cancels the leading error."""
        plain = differentiate(
            self._function, x, self._bounds, colouring=self.colouring, value=value, steps=steps
        )
        if not np.any(extrapolated):
            return plain
        shorter = self._differences(x, value, steps * extrapolated / _RATIO)
        weights = np.broadcast_to(extrapolated, x.shape) * _RATIO**2 / (_RATIO**2 - 1)
        changes = values_on(plain.pattern, shorter) - plain.values
        return SparseMatrix(plain.pattern, plain.values + weights[plain.pattern.columns] * changes)

    def _is_search_due(self, x: Vector, value: Any) -> bool:
        previous, self._previous = self._previous, x
        self._calls_since_search += 1
        if self.errors is None:
            return True
        is_settling = (abs(x - previous) <= _SETTLING * np.maximum(self._sizes, abs(x))).all()
        if not is_settling and self._calls_since_search < _PATIENCE:
            return False
        return self._may_be_stale(x) or self._may_do_better(value)

    def _may_do_better(self, value: Any) -> bool:
        """Whether the search was spoilt by the rounding of values that have since shrunk."""
        assert self.errors is not None
        size = max(self._unit, largest(np.ravel(value)))
        error = largest(self.errors.values / self._slope_units[self.errors.pattern.columns])
        return error > _GOOD_ENOUGH and _RATIO**2 * size < self._searched_size

    def _may_be_stale(self, x: Vector) -> bool:
        """Whether x has gone far, or has closed in on a bound, where poles tend to be."""
        usual = self._usual_steps(x, EPSILON)
        steps = np.minimum(self._factors, np.where(self._is_extrapolated, np.inf, 1.0)) * usual
        now, then = (
            np.minimum(at - self._bounds[0], self._bounds[1] - at) for at in (x, self._searched_at)
        )
        is_closing = (now < np.minimum(_NEAR_BOUND * steps, then / _RATIO)) & (then > steps)
        reach = _REACH * np.where(
            self._is_extrapolated, np.minimum(steps / _RATIO**3, usual), steps
        )
        reach /= max(1.0, self._calls_since_search / _PATIENCE) ** 2  # a rare search costs little
        return bool((is_closing | (abs(x - self._searched_at) > reach)).any())

    def _has_single_precision(self, x: Vector, value: Any) -> bool:
        """Such a function would look flat at the usual steps, and so every point stationary."""
        if (np.float32(value) != np.asarray(value)).any():
            return False
        lower, upper = self._bounds
        moves = np.minimum(np.maximum(self._sizes, abs(x)), self._room(x)) * np.where(
            upper - x >= x - lower, 0.1, -0.1
        )
        try:
            other = np.asarray(self._function(x + moves * np.random.default_rng(0).random(x.size)))
        except (EvaluationError, ArithmeticError):  # this sample is further out than any other
            return False
        is_single = np.isfinite(other) & (other.astype(np.float32) == other)
        return bool(is_single.all() and (other != value).any())

    def _search(self, x: Vector, value: Any) -> SparseMatrix:
        if self.errors is None and self._has_single_precision(x, value):
            self._precision = float(np.finfo(np.float32).eps)
        usual, room = self._usual_steps(x, self._precision), self._room(x)
        steps = np.minimum(usual, room)
        first = self._differences(x, value, steps)
        pattern = first.pattern
        if self.colouring is None and np.size(value) == 1:  # a slope may be lost in rounding
            pattern = Pattern(np.zeros(x.size), np.arange(x.size), pattern.shape)
        term_sizes = abs(value) + SparseMatrix(first.pattern, abs(first.values)).times(abs(x))

        # The size may be understated, so x itself and the problem's own unit are within reach too.
        unit_steps = self._precision ** (1 / 3) * np.maximum(1.0, abs(x))

        def searched(steps: Vector, extrapolated: bool, first: Vector | None = None) -> StepSearch:
            longest = np.minimum(room, _LONGEST * np.maximum(steps, unit_steps))
            return StepSearch(
                lambda trial: values_on(pattern, self._differences(x, value, trial, extrapolated)),
                SparseMatrix(pattern, term_sizes[pattern.rows]),
                steps,
                self._precision,
                _GOOD_ENOUGH * self._slope_units,
            ).run(longest, first)

        best = searched(steps, False, values_on(pattern, first))
        steps = np.minimum(best.steps * _RATIO**3, room) * (best.least > _POOR * self._slope_units)
        self._is_extrapolated = best.adopt(searched(steps, True))
        self._factors = np.where(best.steps > 0, best.steps / usual, 1.0)
        self._searched_at, self._calls_since_search = x, 0
        self._searched_size = largest(np.ravel(value))
        self.errors = SparseMatrix(pattern, best.errors)
        return SparseMatrix(pattern, best.slopes)


class StepSearch:
    """Finds for each column the step whose slopes agree best with those of the next shorter one."""

    def __init__(
        self,
        differences: Callable[[Vector], Vector],
        term_sizes: SparseMatrix,
        steps: Vector,
        precision: float,
        good_enough: Vector,
    ) -> None:
        """`differences` maps steps to values on the pattern of `term_sizes`."""
        self._differences, self._columns = differences, term_sizes.pattern.columns
        self._first_steps, self.steps, self._good_enough = steps, steps.copy(), good_enough
        self._precision, self._noise = precision, precision * term_sizes.values
        self._sizes = self._column_maxima(term_sizes.values)
        self.slopes, self.errors = np.zeros((2, self._columns.size))
        self.least = np.full(steps.size, np.inf)  # the largest error in each column

    def run(self, room: Vector, first: Vector | None) -> "StepSearch":
        """`first` holds the slopes for the first steps, if they are known."""
        active = self._first_steps > 0
        if first is not None or (first := self._slopes(self._first_steps, active)) is not None:
            self.slopes = first.copy()
            self._shorten(first, active)
            self._lengthen(first, active & (self.steps == self._first_steps), room)
        return self

    def adopt(self, other: "StepSearch") -> Mask:
        """Take the columns in which `other` did far better."""
        better = other.least * _RATIO < self.least
        self._keep(better, other.steps, other.least, other.slopes, other.errors)
        return better

    def _shorten(self, slopes: Vector, active: Mask) -> None:
        """Against truncation error, until rounding error takes over."""
        steps = self._first_steps
        for count in range(_MOST_TRIALS):
            if (shorter := self._slopes(steps / _RATIO, active)) is None:
                return
            if count:  # slopes that have vanished in rounding agree all too well
                active = active & (self._column_maxima(shorter) > 0)
            gaps, improved = self._compare(steps, slopes, shorter, active)
            # Across a kink or near a pole, errors grow for a while before they fall.
            is_rough = gaps * steps > _BEYOND_ROUNDING * self._sizes
            slopes, steps = shorter, steps / _RATIO
            may_gain = self.least > np.maximum(self._good_enough, self._rounding(steps))
            active = active & (improved | is_rough) & may_gain

    def _lengthen(self, slopes: Vector, active: Mask, room: Vector) -> None:
        """Against rounding error, where shorter steps were no better."""
        steps = self._first_steps
        for _ in range(2 * _MOST_TRIALS):
            steps = steps * _RATIO
            active = active & (self.least > self._good_enough) & (steps < room)
            if (longer := self._slopes(steps, active)) is None:
                return
            active, slopes = self._compare(steps, longer, slopes, active)[1], longer

    def _slopes(self, steps: Vector, active: Mask) -> Vector | None:
        try:
            return self._differences(steps * active) if active.any() else None
        except EvaluationError:
            return None

    def _rounding(self, steps: Vector) -> Vector:
        return self._precision * self._sizes / np.maximum(steps, 1e-200)

    def _compare(
        self, steps: Vector, slopes: Vector, shorter: Vector, active: Mask
    ) -> tuple[Vector, Mask]:
        """Keep `steps` in the columns where they are the best so far."""
        errors = abs(slopes - shorter)
        gaps = self._column_maxima(errors)
        errors = np.maximum(errors, self._noise / np.maximum(steps, 1e-200)[self._columns])
        estimates = self._column_maxima(errors)
        improved = active & (estimates < self.least)
        self._keep(improved, steps, estimates, slopes, errors)
        return gaps, improved

    def _keep(
        self, columns: Mask, steps: Vector, least: Vector, slopes: Vector, errors: Vector
    ) -> None:
        entries = columns[self._columns]
        self.steps[columns], self.least[columns] = steps[columns], least[columns]
        self.slopes[entries], self.errors[entries] = slopes[entries], errors[entries]

    def _column_maxima(self, values: Vector) -> Vector:
        maxima = np.zeros(self._first_steps.size)
        np.maximum.at(maxima, self._columns, abs(values))
        return maxima
