"""The KKT system: assembled on a fixed pattern, equilibrated, factored, and solved with a check."""

from dataclasses import dataclass
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np

from linsolve.assembly import Assembly
from linsolve.backends import find_factory
from linsolve.backends.fill import predicted_work
from linsolve.backends.protocol import Backend, BackendFactory, Inertia
from linsolve.lowrank import LowRank, Woodbury
from linsolve.pivoted import PivotedFactors
from linsolve.refine import Refined, refine
from linsolve.sparse import Operator, SparseMatrix, Vector, length
from linsolve.static_shifts import StaticShifts

_ROUGH = 1e-3
# Block errors beyond which pivoting is tried. In a square system, no curvature damps the error.
_BLOCK_PASS_MARK, _SQUARE_PASS_MARK = 1e-4, 1e-9
_FEW_DEGREES_OF_FREEDOM = 0.02  # of the variables
_PIVOT_CREDIT = 5  # pivoted factorisations in a row that may be in vain
_MOST_PIVOTED_ENTRIES, _GREATEST_PIVOTED_FILL = 200_000, 30
_MOST_PIVOTED_WORK = 1e8  # of the symmetric factors; the LU then takes about a third of a second


class Solution(NamedTuple):
    """What a solve of the KKT system returns.

    Attributes:
        primal: The first block.
        dual: The second block.
        error: The residual over the right side, after equilibration.
        accurate: Whether the solution may be used.
        blames_rows: If not, whether dependent rows are a likelier cause than a flat Hessian.

    Examples:
        >>> system = KKTSystem()
        >>> system.update(np.eye(2), np.ones((1, 2)))
        >>> solution = InertiaCorrector(system).solve(np.zeros(2), np.array([2.0]))
        >>> solution.accurate, solution.dual.round(6)
        (True, array([-1.]))
    """

    primal: Vector
    dual: Vector
    error: float
    accurate: bool
    blames_rows: bool


@dataclass
class Statistics:
    """Counts and seconds, summed over every system that shares this record."""

    backend: str = ""
    advice: str = ""
    analyses: int = 0
    factorizations: int = 0
    solves: int = 0
    analysis_seconds: float = 0.0
    factorization_seconds: float = 0.0
    solve_seconds: float = 0.0


class KKTSystem:
    """K = [H + diag(primal_diagonal) + low_rank, J'; J, -diag(dual_diagonal)].

    Call `update` with new values, then `factor`, then `solve`. The analysis is kept for as long
    as the patterns of H and J stay the same.

    Args:
        backend: A backend's name, or its class.
        statistics: A record of counts and seconds to add to.

    Raises:
        ValueError: The backend's name is unknown.
        ImportError: The backend is not installed.

    Examples:
        >>> system = KKTSystem("qdldl")
        >>> system.update(np.eye(2), np.ones((1, 2)))
        >>> system.factor() == system.wanted_inertia
        True
        >>> system.solve(np.zeros(2), np.array([2.0])).primal.round(6)
        array([1., 1.])
    """

    def __init__(
        self, backend: str | BackendFactory = "auto", statistics: Statistics | None = None
    ) -> None:
        self.statistics = statistics or Statistics()
        self.n = self.m = 0
        self.wanted_inertia = Inertia(0, 0, 0)
        self._factory = find_factory(backend)
        self._assembly: Assembly | None = None
        self._backend: Backend | None = None
        self._times: Operator
        self._inverse: Operator
        self._factored = self._rebalanced = False

    def update(
        self,
        hessian: Any,
        jacobian: Any,
        primal_diagonal: Vector | float = 0.0,
        dual_diagonal: Vector | float = 0.0,
        low_rank: LowRank | None = None,
        tolerance: float = 1e-9,
    ) -> None:
        """Set the blocks.

        Args:
            hessian: One triangle of H, dense or sparse.
            jacobian: J.
            primal_diagonal: What is added to H's diagonal.
            dual_diagonal: What is taken off the second block's. It is not negative.
            low_rank: A further term of H.
            tolerance: Solutions are refined until the residual is this share of the right side.
        """
        if not (type(hessian) is type(jacobian) is SparseMatrix):
            hessian, jacobian = SparseMatrix.of(hessian), SparseMatrix.of(jacobian)
        assembly = self._assembly_for(hessian, jacobian)
        assembly.fill(hessian, jacobian)
        assembly.primal_diagonal[:], assembly.dual_diagonal[:] = primal_diagonal, dual_diagonal
        spare = _FEW_DEGREES_OF_FREEDOM * self.n - (self.n - self.m)
        self._is_square = spare >= 0 and bool(np.count_nonzero(assembly.dual_diagonal) <= spare)
        self._low_rank = low_rank if low_rank is not None and low_rank.signs.size else None
        self._tolerance, self._factored = tolerance, False

    def _assembly_for(self, hessian: SparseMatrix, jacobian: SparseMatrix) -> Assembly:
        kept = self._assembly
        if kept and kept.hessian is hessian.pattern and kept.jacobian is jacobian.pattern:
            return kept
        if (
            kept
            and kept.hessian.matches(hessian.pattern)
            and kept.jacobian.matches(jacobian.pattern)
        ):
            kept.hessian, kept.jacobian = hessian.pattern, jacobian.pattern
            return kept
        began = perf_counter()
        # The old factors go first, so that two sets never take up memory together.
        kept = self._assembly = self._backend = None
        self._times = self._inverse = np.copy
        self._factored = False
        self._assembly = Assembly(hessian.pattern, jacobian.pattern)
        self.m, self.n = jacobian.pattern.shape
        self.wanted_inertia = Inertia(self.n, self.m, 0)
        self._static = StaticShifts(has_rows=self.m > 0)
        self._pivot_credit = _PIVOT_CREDIT
        self.statistics.analyses += 1
        self.statistics.analysis_seconds += perf_counter() - began
        return self._assembly

    def factor(self, primal_shift: float = 0.0, dual_shift: float = 0.0) -> Inertia:
        """Factor K.

        Args:
            primal_shift: Added to H's diagonal.
            dual_shift: Taken off the dual diagonal after equilibration, so that it is relative to
                each row's size.

        Returns:
            The inertia. An eigenvalue within the static shift of zero gets its block's sign.

        Raises:
            RuntimeError: `update` has not been called.
        """
        if (assembly := self._assembly) is None:
            raise RuntimeError("call update before factor")
        shifts = float(primal_shift), float(dual_shift)
        backend = self._backend or self._analyse(assembly, shifts)
        inertia = self._factor_with(backend, assembly, shifts)
        # With a negative dual diagonal, exact arithmetic gives at least m negative eigenvalues.
        while (
            (inertia.zero or inertia.negative < self.m)
            and not self._is_stable
            and self._static.enlarge()
        ):
            inertia = self._factor_with(backend, assembly, shifts)

        self._times = assembly.multiply
        self._inverse = backend.solve
        self._is_pivotable = self._low_rank is None
        if self._low_rank is not None and not inertia.zero:
            inertia = self._add_low_rank(self._low_rank, assembly, inertia)
        self._factored = not inertia.zero
        return inertia

    def _factor_with(
        self, backend: Backend, assembly: Assembly, shifts: tuple[float, float]
    ) -> Inertia:
        self._is_stable: bool = getattr(backend, "pivots", False)
        self._shifts = self._static.pair(self._is_stable)
        assembly.scale(shifts, self._shifts)
        began, statistics = perf_counter(), self.statistics
        inertia = backend.factor(assembly.upper)
        statistics.factorizations += 1
        statistics.factorization_seconds += perf_counter() - began
        statistics.backend = getattr(backend, "name", None) or type(backend).__name__
        statistics.advice = getattr(backend, "advice", "")
        self._rebalanced = False
        return inertia if type(inertia) is Inertia else Inertia(*inertia)

    def _analyse(self, assembly: Assembly, shifts: tuple[float, float]) -> Backend:
        began = perf_counter()
        assembly.scale(shifts, self._static.pair(False))
        self._backend = self._factory(assembly.upper, self.n)
        self.statistics.analysis_seconds += perf_counter() - began
        return self._backend

    def _add_low_rank(self, low_rank: LowRank, assembly: Assembly, inertia: Inertia) -> Inertia:
        assert self._backend is not None
        padded = np.zeros((low_rank.signs.size, self.n + self.m))
        padded[:, : self.n] = low_rank.vectors * assembly.scales[: self.n]
        term = LowRank(padded, low_rank.signs)
        woodbury = Woodbury(term, self._backend.solve)
        self._times = lambda vector: assembly.multiply(vector) + term.times(vector)
        self._inverse = woodbury.solve
        return woodbury.inertia(inertia)

    def solve(self, primal_side: Vector, dual_side: Vector, rough: bool = False) -> Solution:
        """Solve with the latest factors.

        Args:
            primal_side: The first block of the right side.
            dual_side: The second.
            rough: Refine to three digits only, for a caller that merely steers by the answer.

        Returns:
            The solution. Use it only if it is `accurate`.
        """
        if not self._factored:
            raise RuntimeError("there are no factors: call factor, and check its zero count")
        assert self._assembly is not None
        began, scales, n = perf_counter(), self._assembly.scales, self.n
        right_side = np.concatenate((primal_side, dual_side)) * scales
        target = _ROUGH if rough else self._tolerance
        refined = refine(self._times, self._inverse, right_side, target, n, self._is_square)
        pass_mark = _SQUARE_PASS_MARK if self._is_square else _BLOCK_PASS_MARK
        if not refined.block_error <= max(target, pass_mark) and self._may_pivot():
            refined = self._by_pivoting(right_side, target, refined)
        solution, error, accurate, solves, _ = refined
        mostly_dual = False
        if solves > 2 or not accurate:
            primal_length, dual_length = length(solution[:n]), length(solution[n:])
            mostly_dual = dual_length > primal_length
            if not self._is_stable:
                self._rebalanced |= self._static.rebalance(primal_length, dual_length)
        if solves > (1 if self._is_square else 3) or not accurate:
            note = getattr(self._backend, "note_slow_refinement", None)
            self._rebalanced |= note is not None and note()
        solution *= scales
        self.statistics.solves += solves
        self.statistics.solve_seconds += perf_counter() - began
        return Solution(solution[:n], solution[n:], error, accurate, mostly_dual)

    def _may_pivot(self) -> bool:
        """Once for each matrix, and only while that has been cheap and has helped."""
        assert self._assembly is not None
        is_small = self._assembly.upper.nnz <= _MOST_PIVOTED_ENTRIES
        return self._is_pivotable and is_small and self._pivot_credit > 0 and self.m > 0

    def _symmetric_work(self) -> float:
        """Multiplications in a factorisation: the backend's own count, or else a prediction."""
        assert self._assembly is not None
        upper = self._assembly.upper
        if (full := upper.shape[0] ** 3 / 3) <= _MOST_PIVOTED_WORK:
            return full
        own = getattr(self._backend, "work", 0.0)
        return own or predicted_work(upper).expected * upper.shape[0]

    def _by_pivoting(self, right_side: Vector, target: float, symmetric: Refined) -> Refined:
        assert self._assembly is not None
        self._is_pivotable = False
        if self._symmetric_work() > _MOST_PIVOTED_WORK:
            self._pivot_credit = 0
            return symmetric
        self._pivot_credit -= 1
        primal, dual = self._shifts
        added = np.where(np.arange(right_side.size) < self.n, -primal, dual)
        try:
            factors = PivotedFactors(self._assembly.upper, added, self.n)
        except RuntimeError:
            return symmetric
        refined = refine(self._times, factors.solve, right_side, target, self.n, self._is_square)
        if not (refined.accurate and refined.block_error < 0.1 * min(symmetric.block_error, 0.1)):
            return symmetric
        self._inverse = factors.solve
        self._pivot_credit = _PIVOT_CREDIT if factors.fill <= _GREATEST_PIVOTED_FILL else 0
        return refined._replace(solves=refined.solves + symmetric.solves)

    @property
    def may_improve(self) -> bool:
        """Whether solves have shown how to factor this same matrix more accurately."""
        return self._rebalanced

    def use_sturdier_backend(self) -> bool:
        """Ask the backend for safer settings. True if it changed, so `factor` may do better."""
        sturdier = getattr(self._backend, "sturdier", None)
        changed = sturdier is not None and bool(sturdier())
        self._factored &= not changed
        return changed
