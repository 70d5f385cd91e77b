"""The main phase: when it has ended, and what it does when no step is found."""

from ipfilter.ipm.line_search import Move
from ipfilter.ipm.loop import InteriorPoint
from ipfilter.ipm.parameter import MonotoneRule
from ipfilter.ipm.restoration import Restoration
from ipfilter.ipm.state import State
from ipfilter.progress import Progress
from ipfilter.result import Status
from ipfilter.run import Run
from ipfilter.unbounded import Divergence


class Optimality(InteriorPoint):
    def __init__(self, run: Run, state: State, rule: MonotoneRule) -> None:
        super().__init__(run, state, rule)
        self.best_solution: State | None = None
        self._acceptable_in_a_row = 0
        self._divergence = Divergence(run, state.primal.point)
        self._after_restoration: Progress | None = None
        self._feasible_returns = 0

    def review(self, move: Move | None) -> Status | None:
        state = self.state
        progress = self._after_restoration or self.progress(move, state.primal_error, False)
        self._after_restoration = None
        limit = self.run.record(state.estimate, progress)
        if limit is Status.STOPPED:
            return limit
        verdict = self._verdict(state)
        return limit if verdict is None else verdict

    def _verdict(self, state: State) -> Status | None:
        options = self.run.options
        is_close = state.error <= max(options.acceptable_tol, options.tol)
        self._acceptable_in_a_row = self._acceptable_in_a_row + 1 if is_close else 0
        if is_close and self.run.is_solution(state.estimate):
            if state.error <= options.tol and self._gap_is_closed(state):
                return Status.OPTIMAL
            if self.best_solution is None or state.error < self.best_solution.error:
                self.best_solution = state
            if 0 < options.acceptable_iter <= self._acceptable_in_a_row:
                return Status.ACCEPTABLE
        if state.error <= options.tol and self.rule.mu <= self.rule.floor:
            self.rule.floor = max(self.rule.floor / 10, 1e-30)  # scaling hides what is still wrong
        if self._divergence.is_unbounded(state.estimate):
            return Status.UNBOUNDED
        if self.tiny_steps.in_a_row > 3 and self.rule.mu <= self.rule.floor:
            return Status.STALLED
        return None

    def _gap_is_closed(self, state: State) -> bool:
        """Whether the barrier leaves the objective as it is, in the user's units."""
        size = max(self.run.model.objective_scale, abs(state.primal.objective))
        return state.largest_product <= 100 * self.run.options.tol * size

    def recover(self) -> Status | None:
        state, run = self.state, self.run
        if self.search and self.search.error:
            raise self.search.error
        if self.best_solution is state:
            return Status.ACCEPTABLE
        if state.primal.violation <= run.options.tol / 100 and run.is_feasible(state.estimate):
            return Status.STALLED
        self.filter.add(state.primal.pair(self.rule.mu))
        restoration = Restoration(run, state, self.filter, self.rule.mu)
        status = restoration.iterate()
        if restoration.restored is None:
            return status
        if status is not Status.OPTIMAL:
            self._feasible_returns += 1
            if self._feasible_returns > 2:
                return status
            self.flush_filter()
        self.state, self._after_restoration = restoration.restored, restoration.last_progress
        self.watchdog.reset()
        self.soft_restoration.in_a_row = 0
        return None
