"""Where a solve gets its derivatives from, and what is known at one point."""

from typing import NamedTuple

import numpy as np

from ipfilter.lazy import lazy
from ipfilter.model.differences import differentiate
from ipfilter.model.functions import Functions
from ipfilter.model.quasi_newton import LimitedMemory, Slopes
from ipfilter.model.steps import AdaptiveDifferences
from ipfilter.model.structure import Structure
from ipfilter.options import Options
from ipfilter.problem import Problem
from linsolve import LowRank
from linsolve.sparse import Pattern, SparseMatrix, Vector, largest

_MOST_PRODUCTS = 500  # variables up to which `hessp` alone builds a dense Hessian
_FIRST_ACCURACY, _WORST_ACCURACY = 1e-7, 1e-5


class Hessian(NamedTuple):
    """One triangle of a sparse matrix, plus the dense term of a quasi-Newton approximation."""

    sparse: SparseMatrix
    low_rank: LowRank | None = None

    def times(self, vector: Vector) -> Vector:
        product = self.sparse.symmetric_times(vector)
        return product if self.low_rank is None else product + self.low_rank.times(vector)


class Evaluation:
    """Values and first derivatives at one x, in the problem's own units, each computed once."""

    def __init__(self, derivatives: "Derivatives", x: Vector) -> None:
        self._derivatives, self.x = derivatives, x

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

    @property
    def slopes(self) -> Slopes:
        return Slopes(self.x, self.gradient, self.jacobian)


class Derivatives:
    """The derivatives of one solve, in the problem's own units: given ones, or approximations."""

    def __init__(self, functions: Functions, options: Options) -> None:
        self.functions = functions
        self._problem = problem = functions.problem
        self._history = options.limited_memory_max_history
        self._source = _hessian_source(problem, options)
        self.hessian_is_exact = self._source != "memory"
        self._of_objective = self._of_constraints = None
        if problem.gradient is None:
            self._of_objective = AdaptiveDifferences(functions.objective, problem.bounds)
        if problem.jacobian is None and problem.constraints is not None:
            self._of_constraints = AdaptiveDifferences(functions.constraints, problem.bounds)
        self._differenced = [part for part in (self._of_objective, self._of_constraints) if part]
        # No stopping test may ask for a smaller scaled dual error.
        self.accuracy = _FIRST_ACCURACY if self._differenced else 0.0

    def gradient(self, at: Evaluation, adapt: bool = True) -> Vector:
        if self._of_objective is None:
            return self.functions.gradient(at.x)
        return self._of_objective.jacobian(at.x, at.objective, adapt).transposed_times(np.ones(1))

    def jacobian(self, at: Evaluation, adapt: bool = True) -> SparseMatrix:
        if self._of_constraints is None or not self._problem.m:
            return self.functions.jacobian(at.x)
        self._of_constraints.colouring = self._structure.jacobian_colouring
        matrix = self._of_constraints.jacobian(at.x, at.constraints, adapt)
        return self._structure.on_jacobian_pattern(matrix)

    def errors(self, y: Vector, objective_weight: float) -> Vector:
        """How wrong differencing may have left each entry of the Lagrangian's gradient."""
        errors = np.zeros(self._problem.n)
        for part, weights in (self._of_objective, [objective_weight]), (self._of_constraints, y):
            if part is not None and part.errors is not None:
                errors += part.errors.transposed_times(np.abs(weights))
        return errors

    def hessian(self, at: Evaluation, y: Vector, objective_weight: float) -> Hessian:
        if self._differenced:  # only here do the multipliers and the objective's scale show
            errors = self.errors(y, objective_weight) / _or_one(self._problem.variable_scales)
            self.accuracy = min(largest(errors), _WORST_ACCURACY)
        if self._source == "function":
            return Hessian(self.functions.hessian(at.x, y, objective_weight))
        if self._source == "products":
            return Hessian(self._from_products(at, y, objective_weight))
        if self._source == "differences":
            return Hessian(self._from_differences(at, y, objective_weight))
        self._memory.visit(at.slopes)
        return Hessian(*self._memory.matrix(y, objective_weight))

    def hessian_pattern(self, at: Evaluation) -> Pattern:
        if self._source == "function":
            return self.functions.hessian_pattern(at.x)
        if self._source == "memory":
            return self._memory.pattern
        return self._structure.hessian_colouring.pattern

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
        def lagrangian_gradient(x: Vector) -> Vector:
            near = Evaluation(self, x)
            slopes = Slopes(x, self.gradient(near, adapt=False), self.jacobian(near, adapt=False))
            return slopes.of_lagrangian(y, objective_weight)

        value = at.slopes.of_lagrangian(y, objective_weight)
        # Differences of differences need longer steps, on the scale that the inner ones found.
        inner = [part.steps(at.x) for part in self._differenced]
        return differentiate(
            lagrangian_gradient,
            at.x,
            self._problem.bounds,
            scheme="2-point",
            colouring=self._structure.hessian_colouring,
            value=value,
            steps=3 * np.min(inner, axis=0) if inner else None,
        )

    @lazy
    def _structure(self) -> Structure:
        return Structure.of(self.functions)

    @lazy
    def _memory(self) -> LimitedMemory:
        problem = self._problem
        scales = _or_one(problem.variable_scales)
        return LimitedMemory(self._history, np.where(np.less(*problem.bounds), scales, 0.0))


def _or_one(scales: Vector | None) -> Vector | float:
    return 1.0 if scales is None else scales


def _hessian_source(problem: Problem, options: Options) -> str:
    if options.hessian_approximation == "limited-memory":
        return "memory"
    if problem.hessian is not None:
        return "function"
    has_pattern = problem.hessian_pattern is not None
    if problem.hessp is not None and (has_pattern or problem.n <= _MOST_PRODUCTS):
        return "products"
    return "differences" if has_pattern else "memory"
