"""Where a solve gets its derivatives from, and what is known at one point."""

from typing import NamedTuple

from ipfilter.lazy import lazy
from ipfilter.model.functions import Functions
from ipfilter.options import Options
from linsolve import LowRank
from linsolve.sparse import Pattern, SparseMatrix, Vector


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


class Derivatives:
    """The derivatives of one solve, in the problem's own units."""

    def __init__(self, functions: Functions, options: Options) -> None:
        self.functions = functions
        self.accuracy = 0.0  # no stopping test may ask for a smaller scaled dual error
        self.hessian_is_exact = True

    def gradient(self, at: Evaluation) -> Vector:
        return self.functions.gradient(at.x)

    def jacobian(self, at: Evaluation) -> SparseMatrix:
        return self.functions.jacobian(at.x)

    def hessian(self, at: Evaluation, y: Vector, objective_weight: float) -> Hessian:
        return Hessian(self.functions.hessian(at.x, y, objective_weight))

    def hessian_pattern(self, at: Evaluation) -> Pattern:
        return self.functions.hessian_pattern(at.x)
