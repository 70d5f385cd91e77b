"""Where a solve gets its derivatives from, and what is known at one point."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ipfilter.clock import Clock
from ipfilter.derivatives.differences import RELATIVE_STEPS, differentiate, values_on
from ipfilter.derivatives.functions import EvaluationError, Functions
from ipfilter.derivatives.quasi_newton import LimitedMemory, Slopes
from ipfilter.derivatives.steps import AdaptiveDifferences
from ipfilter.derivatives.structure import KeptPatterns
from ipfilter.lazy import lazy
from ipfilter.options import Options
from ipfilter.problem import Problem
from linsolve import LowRank
from linsolve.compiled import kernel
from linsolve.sparse import Indices, Pattern, SparseMatrix, Vector, largest

_LARGEST_DENSE = 500  # variables up to which a Hessian is built without a pattern
_SIGNIFICANT = 10.0  # times its error
_FIRST_ACCURACY, _WORST_ACCURACY = 1e-7, 1e-5
_GRACE = 0.1  # seconds past a time limit, so that a small problem can finish its iteration
_ONE = np.ones(1)


class Hessian(NamedTuple):
    """One triangle of a sparse matrix, plus the dense term of a quasi-Newton approximation."""

    sparse: SparseMatrix
    low_rank: LowRank | None = None

    def times(self, vector: Vector) -> Vector:
        product = self.sparse.symmetric_times(vector)
        return product if self.low_rank is None else product + self.low_rank.times(vector)


class Evaluation:
    """Values and first derivatives at one x, in the problem's own units, each computed once."""

    def __init__(self, derivatives: "Derivatives", x: Vector, adapts: bool = True) -> None:
        self._derivatives, self.x = derivatives, x
        self.adapts = adapts  # whether differences may look for new steps here

    @lazy
    def objective(self) -> float:
        return self._derivatives.functions.objective(self.x)

    @lazy
    def constraints(self) -> Vector:
        return self._derivatives.functions.constraints(self.x)

    @lazy
    def gradient(self) -> Vector:
        return self._derivatives.gradient(self)

    @lazy
    def jacobian(self) -> SparseMatrix:
        return self._derivatives.jacobian(self)

    def significant_derivatives(self) -> tuple[Vector, SparseMatrix]:
        """The gradient and Jacobian, with zeros where differences found only noise."""
        return self._derivatives.without_noise(self.gradient, self.jacobian)

    @property
    def slopes(self) -> Slopes:
        return Slopes(self.x, self.gradient, self.jacobian)


class Derivatives:
    """The derivatives of one solve, in the problem's own units: given ones, or approximations."""

    def __init__(self, functions: Functions, options: Options, clock: Clock | None = None) -> None:
        """Differences give up once the `clock` has run out."""
        self.functions, self.options = functions, options
        self._problem = problem = functions.problem
        self._history = options.limited_memory_max_history
        self.hessian_is_exact = options.hessian_approximation == "exact" and _has_hessian(problem)
        self._of_objective = self._of_constraints = None
        if problem.gradient is None:
            self._of_objective = AdaptiveDifferences(
                _timed(functions.objective, clock), problem.bounds
            )
        if problem.jacobian is None and problem.constraints is not None:
            self._of_constraints = AdaptiveDifferences(
                _timed(functions.constraints, clock), problem.bounds
            )
        self._differenced = [part for part in (self._of_objective, self._of_constraints) if part]
        # No stopping test may ask for a smaller scaled dual error.
        self.accuracy = _FIRST_ACCURACY if self._differenced else 0.0
        self.latest_hessian: tuple[Hessian, float] | None = None  # with its objective weight
        # With its x. An `Evaluation` would make a cycle, and keep the user's model in memory.
        self._objective_hessian: tuple[Vector, SparseMatrix] | None = None
        self._sizes = np.less(*problem.bounds).astype(float)

    @property
    def jacobian_is_exact(self) -> bool:
        return self._of_constraints is None

    def use_units(self, sizes: Vector, objective: float = 1.0, rows: Vector = _ONE) -> None:
        """Let differences and quasi-Newton matrices follow the scaling. A size of zero fixes."""
        self._sizes = sizes
        for part, units in (self._of_objective, objective), (self._of_constraints, rows):
            if part is not None:
                part.use_units(np.where(sizes > 0, sizes, 1.0), float(np.min(units, initial=1.0)))

    def gradient(self, at: Evaluation) -> Vector:
        if self._of_objective is None:
            return self.functions.gradient(at.x)
        return self._of_objective.jacobian(at.x, at.objective, at.adapts).transposed_times(
            np.ones(1)
        )

    def jacobian(self, at: Evaluation) -> SparseMatrix:
        if self._of_constraints is None or not self._problem.m:
            return self.functions.jacobian(at.x)
        self._of_constraints.colouring = self._structure.jacobian_colouring
        matrix = self._of_constraints.jacobian(at.x, at.constraints, at.adapts)
        return self._structure.on_jacobian_pattern(matrix)

    def errors(self, y: Vector, objective_weight: float) -> Vector:
        """How wrong differencing may have left each entry of the Lagrangian's gradient."""
        errors = np.zeros(self._problem.n)
        for part, weights in (self._of_objective, [objective_weight]), (self._of_constraints, y):
            if part is not None and part.errors is not None:
                errors += part.errors.transposed_times(np.abs(weights))
        return errors

    def without_noise(
        self, gradient: Vector, jacobian: SparseMatrix
    ) -> tuple[Vector, SparseMatrix]:
        if self._of_objective:
            errors = self.errors(np.zeros(self._problem.m), 1.0)
            gradient = gradient * (abs(gradient) > _SIGNIFICANT * errors)
        if self._of_constraints and self._of_constraints.errors:
            pattern, values = jacobian
            errors = values_on(pattern, self._of_constraints.errors)
            jacobian = SparseMatrix(pattern, values * (abs(values) > _SIGNIFICANT * errors))
        return gradient, jacobian

    def hessian(self, at: Evaluation, y: Vector, objective_weight: float) -> Hessian:
        if self._differenced:  # only here do the multipliers and the objective's scale show
            errors = self.errors(y, objective_weight) * self._sizes
            self.accuracy = min(largest(errors), _WORST_ACCURACY)
        if not self.hessian_is_exact:
            self._memory.visit(at.slopes)
            hessian = Hessian(*self._memory.matrix(y, objective_weight, self._sizes))
        elif (known := self._objective_hessian) and known[0] is at.x and not y.any():
            hessian = Hessian(known[1]._replace(values=objective_weight * known[1].values))
        else:
            hessian = Hessian(self.true_hessian(at, y, objective_weight))
        if self.hessian_is_exact and (low_rank := self._problem._low_rank):
            hessian = hessian._replace(low_rank=low_rank(at.x, y, objective_weight))
        if objective_weight:
            self.latest_hessian = hessian, objective_weight
        return hessian

    def objective_hessian(self, at: Evaluation) -> SparseMatrix:
        """The objective's alone. It is kept, since a cold start asks for it again."""
        if self._objective_hessian is None or self._objective_hessian[0] is not at.x:
            self._objective_hessian = at.x, self.true_hessian(at, np.zeros(self._problem.m), 1.0)
        return self._objective_hessian[1]

    def gradient_changes(self, sizes: Vector) -> Vector:
        """|H| sizes for the latest Hessian of f + y'c, or zeros before there is one."""
        if self.latest_hessian is None:
            return np.zeros(sizes.size)
        ((pattern, values), low_rank), weight = self.latest_hessian
        if low_rank is not None and not self.hessian_is_exact:  # its diagonal must do
            return abs(values + low_rank.signs @ low_rank.vectors**2) * sizes / weight
        changes = np.zeros(sizes.size)
        _add_absolute_product(pattern.rows, pattern.columns, values, sizes, 1 / weight, changes)
        return changes

    def hessian_pattern(self, at: Evaluation) -> Pattern:
        if not self.hessian_is_exact:
            return self._memory.pattern
        if self._problem.hessian is not None:
            return self.functions.hessian_pattern(at.x)
        return self._structure.hessian_colouring.pattern

    def true_hessian(self, at: Evaluation, y: Vector, objective_weight: float) -> SparseMatrix:
        """From `hessian`, `hessp` or differences, whatever the options say about memory."""
        problem = self._problem
        if problem.hessian is not None:
            return self.functions.hessian(at.x, y, objective_weight)
        if problem.hessian_pattern is None and problem.n > _LARGEST_DENSE:
            raise ValueError(
                f"second derivatives in more than {_LARGEST_DENSE} variables need the problem's "
                "hessian or its hessian_pattern"
            )
        build = self._from_differences if problem.hessp is None else self._from_products
        return build(at, y, objective_weight)

    def nearby(self, x: Vector) -> Evaluation:
        """An evaluation to be differenced in turn, so its own differences keep their steps."""
        return Evaluation(self, x, adapts=False)

    @property
    def uses_differences(self) -> bool:
        """Whether a derivative in `true_hessian` or below it comes from differences."""
        problem = self._problem
        return bool(self._differenced) or (problem.hessian is None and problem.hessp is None)

    def _from_products(self, at: Evaluation, y: Vector, objective_weight: float) -> SparseMatrix:
        colouring = self._structure.hessian_colouring
        values = np.zeros(colouring.pattern.size)
        for columns, entries in colouring:
            vector = np.zeros(at.x.size)
            vector[columns] = 1.0
            product = self.functions.hessp(at.x, y, objective_weight, vector)
            values[entries] = product[colouring.read_rows[entries]]
        return SparseMatrix(colouring.pattern, values)

    def _from_differences(self, at: Evaluation, y: Vector, objective_weight: float) -> SparseMatrix:
        value = at.slopes.of_lagrangian(y, objective_weight)
        # Differences of differences need longer steps, on the scale that the inner ones found.
        inner = [part.steps(at.x) for part in self._differenced]
        forward = RELATIVE_STEPS["2-point"] * np.maximum(self._sizes, abs(at.x))
        return differentiate(
            lambda x: self.nearby(x).slopes.of_lagrangian(y, objective_weight),
            at.x,
            self._problem.bounds,
            scheme="2-point",
            colouring=self._structure.hessian_colouring,
            value=value,
            steps=3 * np.min(inner, axis=0) if inner else forward,
        )

    @lazy
    def _structure(self) -> KeptPatterns:
        return KeptPatterns.of(self.functions)

    @lazy
    def _memory(self) -> LimitedMemory:
        return LimitedMemory(self._history, self._problem.n)


def _timed(function: Callable[[Vector], Any], clock: Clock | None) -> Callable[[Vector], Any]:
    def sample(x: Vector) -> Any:
        if clock and clock.has_run_out(_GRACE):
            raise EvaluationError("the time ran out")
        return function(x)

    return sample


@kernel
def _add_absolute_product(
    rows: Indices, columns: Indices, values: Vector, vector: Vector, weight: float, product: Vector
) -> None:
    """Of the symmetric matrix of which these entries are a triangle."""
    for entry in range(values.size):
        row, column, size = rows[entry], columns[entry], weight * abs(values[entry])
        product[row] += size * vector[column]
        if row != column:
            product[column] += size * vector[row]


def origins(problem: Problem, options: Options) -> dict[str, str]:
    """Where each derivative comes from: given, traced, differences or limited-memory."""

    def origin(name: str) -> str:
        if getattr(problem, name) is None:
            return "differences"
        return "traced" if name in problem._traced else "given"

    found = {"gradient": origin("gradient")}
    if problem.constraints is not None:
        found["jacobian"] = origin("jacobian")
    is_exact = options.hessian_approximation == "exact" and _has_hessian(problem)
    exact = origin("hessian" if problem.hessian or not problem.hessp else "hessp")
    return found | {"hessian": exact if is_exact else "limited-memory"}


def _has_hessian(problem: Problem) -> bool:
    """Whether the true Hessian can be had at a cost that suits every iteration."""
    return (
        problem.hessian is not None
        or problem.hessian_pattern is not None
        or (problem.hessp is not None and problem.n <= _LARGEST_DENSE)
    )
