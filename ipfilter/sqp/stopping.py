"""When the optimality errors end the solve."""

from ipfilter.qp.program import Candidate, Program
from ipfilter.result import Status
from ipfilter.run import Run
from ipfilter.sqp.region import TrustRegion
from ipfilter.sqp.state import State

_WORTH_KEEPING = 1e-3  # the scaled error up to which an iterate is tested as a fallback
_LEAST_TOLERANCE = 1e-18


class Stopping:
    def __init__(self, run: Run, region: TrustRegion) -> None:
        self._run, self._region = run, region
        self.best_solution: State | None = None
        self._close_in_a_row = 0

    def is_optimal(self, state: State) -> bool:
        return state.error <= self._run.options.tol and self._run.is_solution(state.estimate)

    def verdict(self, state: State) -> Status | None:
        options, best = self._run.options, self.best_solution
        if self.is_optimal(state):
            return Status.OPTIMAL
        if state.error <= options.tol:  # scaling hides what is still wrong
            self._region.tolerance = max(0.01 * self._region.tolerance, _LEAST_TOLERANCE)
        is_close = state.error <= max(options.acceptable_tol, options.tol)
        self._close_in_a_row = self._close_in_a_row + 1 if is_close else 0
        if state.error <= _WORTH_KEEPING and self._run.is_solution(state.estimate):
            if best is None or state.error < best.error:
                self.best_solution = state
            if 0 < options.acceptable_iter <= self._close_in_a_row:
                return Status.ACCEPTABLE
        return None

    def solution_without_a_step(
        self, state: State, program: Program, step: Candidate
    ) -> State | None:
        """The current point, if the program solved there shows it to be a solution."""
        model, tol = self._run.model, self._run.options.tol
        if state.primal_error > tol:
            return None
        size = max(model.objective_scale, abs(state.point.objective))
        if program.objective(step.x) < -100 * tol * size:
            return None  # stationary, perhaps, but there is negative curvature to follow
        renewed = State.at(model, state.point, step.multipliers[program.n :])
        return next(filter(self.is_optimal, (renewed, state)), None)
