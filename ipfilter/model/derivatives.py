"""Where a solve gets its derivatives from, and what is known at one point."""

from typing import NamedTuple

import numpy as np

from ipfilter.lazy import lazy
from ipfilter.model.differences import differentiate
from ipfilter.model.functions import Functions
from ipfilter.model.quasi_newton import LimitedMemory, Slopes
from ipfilter.model.structure import Structure
from ipfilter.options import Options
from ipfilter.problem import Problem
from linsolve import LowRank
from linsolve.sparse import Pattern, SparseMatrix, Vector

_MOST_PRODUCTS = 500  # variables up to which `hessp` alone builds a dense Hessian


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
        is_differenced = problem.gradient is None or (
            problem.constraints is not None and problem.jacobian is None
        )
        # No stopping test may ask for a smaller scaled dual error.
        self.accuracy = 1e-7 if is_differenced else 0.0

    def gradient(self, at: Evaluation) -> Vector:
        if self._problem.gradient is not None:
            return self.functions.gradient(at.x)
        row = differentiate(
            self.functions.objective, at.x, self._problem.bounds, value=at.objective
        )
        return row.transposed_times(np.ones(1))

    def jacobian(self, at: Evaluation) -> SparseMatrix:
        problem = self._problem
        if problem.jacobian is not None or not problem.m:
            return self.functions.jacobian(at.x)
        return self._structure.on_jacobian_pattern(
            differentiate(
                self.functions.constraints,
                at.x,
                problem.bounds,
                value=at.constraints,
                colouring=self._structure.jacobian_colouring,
            )
        )

    def hessian(self, at: Evaluation, y: Vector, objective_weight: float) -> Hessian:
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
        return differentiate(
            lambda x: Evaluation(self, x).slopes.of_lagrangian(y, objective_weight),
            at.x,
            self._problem.bounds,
            scheme="2-point",
            colouring=self._structure.hessian_colouring,
            value=at.slopes.of_lagrangian(y, objective_weight),
            steps=1e-5 * np.maximum(1.0, abs(at.x)) if self.accuracy else None,
        )

    @lazy
    def _structure(self) -> Structure:
        return Structure.of(self.functions)

    @lazy
    def _memory(self) -> LimitedMemory:
        problem = self._problem
        scales = 1.0 if problem.variable_scales is None else problem.variable_scales
        return LimitedMemory(self._history, np.where(np.less(*problem.bounds), scales, 0.0))


def _hessian_source(problem: Problem, options: Options) -> str:
    if options.hessian_approximation == "limited-memory":
        return "memory"
    if problem.hessian is not None:
        return "function"
    has_pattern = problem.hessian_pattern is not None
    if problem.hessp is not None and (has_pattern or problem.n <= _MOST_PRODUCTS):
        return "products"
    return "differences" if has_pattern else "memory"
