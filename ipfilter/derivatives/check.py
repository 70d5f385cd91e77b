"""`check_derivatives`: a problem's derivatives and patterns, compared with finite differences."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ipfilter import inputs
from ipfilter.derivatives.differences import EPSILON
from ipfilter.derivatives.functions import EvaluationError, Functions
from ipfilter.derivatives.source import Derivatives, Evaluation
from ipfilter.derivatives.steps import AdaptiveDifferences
from ipfilter.options import Options
from ipfilter.problem import Problem
from linsolve.sparse import Indices, SparseMatrix, Vector

__all__ = ["DerivativeReport", "Mismatch", "check_derivatives"]

_ONE_BY_ONE, _BLOCKS = 200, 16  # up to so many variables are tried singly, more in so many blocks
_SAFETY = 10.0  # on the estimated error of a difference
_OBJECTIVE_WEIGHT = 0.75  # not one, so that a Hessian that ignores it shows


class Mismatch(NamedTuple):
    """One wrong entry of a derivative.

    Attributes:
        function: "gradient", "jacobian", "hessian" or "hessp".
        part: "objective" or "constraints". A Hessian is checked in these two parts.
        row: A gradient has the one row 0, and a Hessian's row is not below its column.
        column: The variable.
        given: The problem's value.
        estimated: The value by differences.
        is_missing: Whether the stated pattern lacks the entry.

    Examples:
        >>> problem = ipfilter.Problem(lambda x: x @ x, [3.0], gradient=lambda x: x)
        >>> (wrong,) = check_derivatives(problem, [3.0]).mismatches
        >>> wrong.function, round(wrong.estimated)
        ('gradient', 6)
    """

    function: str
    part: str
    row: int
    column: int
    given: float
    estimated: float
    is_missing: bool


@dataclass(repr=False)
class DerivativeReport:
    """What `check_derivatives` found. Print it to read it. It is true if nothing is wrong.

    Attributes:
        x: The point that was checked, within the bounds.
        mismatches: The wrong entries.
        ok: Whether there are none.

    Examples:
        >>> problem = ipfilter.Problem(lambda x: x @ x, [3.0], gradient=lambda x: 2 * x)
        >>> check_derivatives(problem).ok
        True
    """

    x: Vector
    mismatches: list[Mismatch] = field(default_factory=list)
    _lines: list[str] = field(default_factory=list)

    @property
    def ok(self) -> bool:
        return not self.mismatches

    def __bool__(self) -> bool:
        return self.ok

    def __repr__(self) -> str:
        return "\n".join(self._lines)


def check_derivatives(
    problem: Problem, x: ArrayLike | None = None, *, tolerance: float = 1e-4, limit: int = 20
) -> DerivativeReport:
    """Name the wrong entries of a problem's derivatives, and those missing from its patterns.

    Args:
        problem: The problem. No evaluation leaves its bounds.
        x: Where to check. The default is a seeded random point near `x0`, since zeros and ones
            hide mistakes.
        tolerance: An entry is wrong if it differs by more than this share, beyond the error of
            the difference itself.
        limit: Each function's search ends after this many wrong entries.

    Returns:
        A report, which is true if nothing is wrong.

    Raises:
        ValueError: An argument is out of range, or a function is undefined at the point.

    Examples:
        >>> check_derivatives(Problem(lambda x: x @ x, [3.0], gradient=lambda x: x), [3.0])
        gradient: 1 wrong
          variable 0: 3, but differences give 6
    """
    if not isinstance(problem, Problem):
        raise TypeError(f"problem must be an ipfilter.Problem, not {type(problem).__name__}")
    if not 0 < tolerance < 1:
        raise ValueError(f"tolerance must lie between 0 and 1, not {tolerance!r}")
    if not limit >= 1:
        raise ValueError(f"limit must be at least 1, not {limit!r}")
    random = np.random.default_rng(0)
    derivatives = Derivatives(Functions(problem), Options())
    with np.errstate(all="ignore"):
        try:
            at = _defined_point(derivatives, x, random)
            checker = _Checker(problem, at.x, tolerance, int(limit), random)
            for claim in _first_derivatives(derivatives, at):
                checker.check(claim)
            checker.check_second_derivatives(derivatives, at)
        except EvaluationError as error:
            raise ValueError(f"cannot check the derivatives here: {error}") from error
    return checker.finished_report()


def _defined_point(derivatives: Derivatives, x: Any, random: np.random.Generator) -> Evaluation:
    problem = derivatives.functions.problem
    start = problem.x0 if x is None else inputs.as_finite_vector(x, "x", problem.n)
    start = np.clip(start, *problem.bounds)
    for share in (0.1, 1e-3) if x is None else ():
        near = Evaluation(derivatives, start + share * _inward(start, problem.bounds, random))
        try:
            near.objective, near.constraints  # noqa: B018
        except EvaluationError:
            continue
        return near
    return Evaluation(derivatives, start)


def _inward(x: Vector, bounds: tuple[Vector, Vector], random: np.random.Generator) -> Vector:
    """A random move on the scale of x that stays within the bounds."""
    sizes = np.maximum(1.0, abs(x))
    below, above = np.minimum(x - bounds[0], sizes), np.minimum(bounds[1] - x, sizes)
    upwards = np.where(above == below, random.random(x.size) < 0.5, above > below)
    return np.where(upwards, above, -below) * random.uniform(0.4, 0.9, x.size)


class _Claim(NamedTuple):
    """That `times` multiplies by the Jacobian of `differentiated`."""

    function: str
    part: str
    differentiated: Callable[[Vector], Any]
    times: Callable[[Vector], Vector]
    pattern: tuple[Indices, Indices] | None
    is_given: bool = True  # otherwise only its pattern is

    @property
    def is_symmetric(self) -> bool:
        return self.function in ("hessian", "hessp")

    @property
    def title(self) -> str:
        name = self.function if self.is_given else f"{self.function}_pattern"
        return f"{name}, {self.part} part" if self.is_symmetric else name

    def lacks(self, row: int, column: int) -> bool:
        if self.pattern is None:
            return False
        rows, columns = self.pattern
        positions = [(row, column), (column, row)][: 1 + self.is_symmetric]
        return not any(((rows == i) & (columns == j)).any() for i, j in positions)


def _first_derivatives(derivatives: Derivatives, at: Evaluation) -> Iterator[_Claim]:
    functions = derivatives.functions
    problem, pattern = functions.problem, functions.problem.jacobian_pattern
    if problem.gradient is not None:
        yield _Claim("gradient", "objective", functions.objective, at.gradient[None].dot, None)
    is_given = problem.jacobian is not None
    if at.constraints.size and (is_given or pattern is not None):
        times = at.jacobian.times
        yield _Claim("jacobian", "constraints", functions.constraints, times, pattern, is_given)


def _second_derivatives(
    derivatives: Derivatives, at: Evaluation, part: str, y: Vector, weight: float
) -> Iterator[_Claim]:
    functions = derivatives.functions
    problem, pattern = functions.problem, functions.problem.hessian_pattern

    def slopes(x: Vector) -> Vector:
        if weight:
            return weight * functions.gradient(x)
        return functions.jacobian(x).transposed_times(y)

    if problem.hessian is not None or pattern is not None:
        times = derivatives.true_hessian(at, y, weight).symmetric_times
        yield _Claim("hessian", part, slopes, times, pattern, problem.hessian is not None)
    if problem.hessp is not None:
        yield _Claim("hessp", part, slopes, lambda v: functions.hessp(at.x, y, weight, v), None)


class _Checker:
    """Compares slopes along many variables at once, and halves only the sets that disagree."""

    def __init__(
        self, problem: Problem, x: Vector, tolerance: float, limit: int, random: np.random.Generator
    ) -> None:
        self._problem, self._x, self._tolerance, self._limit = problem, x, tolerance, limit
        self._random = random
        self._direction = _inward(x, problem.bounds, random)
        self._report = DerivativeReport(x)

    def check_second_derivatives(self, derivatives: Derivatives, at: Evaluation) -> None:
        problem, m = self._problem, at.constraints.size
        if (problem.hessian, problem.hessp, problem.hessian_pattern) == (None, None, None):
            return
        parts = [("objective", "gradient", np.zeros(m), _OBJECTIVE_WEIGHT)]
        if m:
            parts.append(("constraints", "jacobian", self._random.uniform(0.5, 1.5, m), 0.0))
        wrong = {mismatch.function for mismatch in self._report.mismatches}
        for part, first, y, weight in parts:
            if getattr(problem, first) is None or first in wrong:
                self._say(f"second derivatives, {part} part: not checked without a right {first}")
                continue
            for claim in _second_derivatives(derivatives, at, part, y, weight):
                self.check(claim)

    def check(self, claim: _Claim) -> None:
        found: dict[tuple[int, int], Mismatch] = {}
        for mismatch in self._mismatches(claim):
            found.setdefault((mismatch.row, mismatch.column), mismatch)
            if len(found) > self._limit:
                break
        listed = sorted(list(found.values())[: self._limit])
        count = f"more than {self._limit}" if len(found) > self._limit else len(found)
        self._say(f"{claim.title}: {f'{count} wrong' if found else 'right'}")
        for mismatch in listed:
            self._say(f"  {self._described(mismatch)}")
        self._report.mismatches += listed

    def finished_report(self) -> DerivativeReport:
        if not self._report._lines:
            self._say("The problem has no derivatives or patterns to check.")
        elif fixed := np.count_nonzero(self._direction == 0):
            self._say(f"Variables that their bounds fix, and so were not moved: {fixed}.")
        return self._report

    def _mismatches(self, claim: _Claim) -> Iterator[Mismatch]:
        value = np.atleast_1d(claim.differentiated(self._x.copy()))
        sizes = abs(value) + abs(claim.times(self._x)) + abs(claim.times(self._direction))
        movable = np.flatnonzero(self._direction)
        count = movable.size if movable.size <= _ONE_BY_ONE else _BLOCKS
        waiting = np.array_split(movable, count)[::-1] if count else []
        while waiting:
            columns = waiting.pop()
            direction = np.zeros(self._x.size)
            direction[columns] = self._direction[columns]
            given = claim.times(direction)
            estimated, error = self._slopes(claim, value, sizes, direction, columns)
            allowed = self._tolerance * np.maximum(abs(given), abs(estimated)) / columns.size**0.5
            rows = np.flatnonzero(abs(given - estimated) > allowed + _SAFETY * error)
            if rows.size and columns.size > 1:
                waiting += np.array_split(columns, 2)[::-1]
                continue
            column, length = int(columns[0]), direction[columns[0]]
            for row in map(int, rows):
                place = sorted([row, column], reverse=True) if claim.is_symmetric else [row, column]
                is_missing = claim.lacks(row, column)
                if claim.is_given or is_missing:
                    values = float(given[row] / length) + 0.0, float(estimated[row] / length) + 0.0
                    yield Mismatch(
                        claim.function, claim.part, place[0], place[1], *values, is_missing
                    )

    def _slopes(
        self, claim: _Claim, value: Vector, sizes: Vector, direction: Vector, columns: Indices
    ) -> tuple[Vector, Vector]:
        """The derivative along `direction`, and how wrong it may be."""
        x, (lower, upper) = self._x, self._problem.bounds
        behind = np.where(direction > 0, x - lower, upper - x)[columns] / abs(direction[columns])
        differences = AdaptiveDifferences(
            lambda t: claim.differentiated(np.clip(x + t * direction, lower, upper)),
            (-behind.min(keepdims=True), np.ones(1)),
        )
        slopes = differences.jacobian(np.zeros(1), value).times(np.ones(1))
        assert isinstance(differences.errors, SparseMatrix)
        rounding = EPSILON * (sizes + abs(slopes)) / differences.steps(np.zeros(1))
        return slopes, differences.errors.times(np.ones(1)) + _SAFETY * rounding

    def _described(self, mismatch: Mismatch) -> str:
        names = self._problem.variable_names
        place = inputs.label("variable", mismatch.column, names)
        if mismatch.function == "jacobian":
            row = inputs.label("constraint", mismatch.row, self._problem.constraint_names)
            place = f"{row}, {place}"
        elif mismatch.function != "gradient":
            place = f"{inputs.label('variable', mismatch.row, names)}, {place}"
        given = "missing from the pattern" if mismatch.is_missing else f"{mismatch.given:.6g}"
        return f"{place}: {given}, but differences give {mismatch.estimated:.6g}"

    def _say(self, line: str) -> None:
        self._report._lines.append(line)
