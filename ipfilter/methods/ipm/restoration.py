"""Feasibility restoration: the same iteration, on a problem of least violation."""

from collections.abc import Generator
from typing import NamedTuple

import numpy as np

from ipfilter.driver.method import LEAST_VIOLATION_ERROR, DeadEnd, Report
from ipfilter.driver.progress import Progress
from ipfilter.methods.ipm.barrier import BarrierPoint
from ipfilter.methods.ipm.feasibility import PENALTY, FeasibilityProblem
from ipfilter.methods.ipm.line_search import BarrierMove
from ipfilter.methods.ipm.loop import InteriorPoint
from ipfilter.methods.ipm.parameter import MonotoneRule
from ipfilter.methods.ipm.state import BarrierState
from ipfilter.model import Estimate, EvaluationError
from ipfilter.result import Status
from linsolve.sparse import largest, reach

# As in section 3.3 of Wächter and Biegler (2006).
_CEILING, _GREATEST_MULTIPLIER = 1e8, 1000.0
_IDLE_AT_THE_END = 15  # iterations; fewer than the driver allows


class Restored(NamedTuple):
    """A state for the main phase to go on from."""

    state: BarrierState
    progress: Progress
    is_acceptable: bool  # False if it is feasible, but misses the target or the filter


class BarrierRestoration:
    """Looks for a point within `target` that the main phase's filter accepts."""

    def __init__(self, outer: InteriorPoint, problem: FeasibilityProblem, target: float) -> None:
        self._outer, self._problem, self._target = outer, problem, target
        self._run, entry = outer.run, outer.state
        mu = min(max(outer.barrier.mu, entry.primal_error), 1e100)
        state = problem.centred_state(entry.primal, np.minimum(entry.z, PENALTY), mu)
        self._loop = InteriorPoint(self._run, state, MonotoneRule(self._run, state, mu), _CEILING)
        self._loop.newton.hessian = problem.model.zero_hessian(entry.primal.point)  # if none exists

    def iterates(self) -> Generator[Report, None, Restored | DeadEnd]:
        run, has_moved = self._run, True
        while has_moved:
            has_moved = False
            for move in self._loop.moves():
                has_moved = True
                if restored := self._restored(move, must_be_acceptable=True):
                    return restored
                report = self._report(move)
                # A clear violation needs no more digits than the verdict does.
                enough = run.tolerance * max(1.0, PENALTY * min(1.0, report.progress.primal_error))
                has_ended = self._error() <= enough or run.idle >= _IDLE_AT_THE_END
                if has_ended and run.is_feasible(report.estimate):
                    return self._restored(move, must_be_acceptable=False) or DeadEnd()
                yield report
                if has_ended:
                    return self._dead_end()
            has_moved = has_moved and self._recentre()
        return self._dead_end()

    def _report(self, move: BarrierMove) -> Report:
        point, y, z = self._loop.state.estimate
        violation = largest(point.model.violations(point.constraints))
        progress = self._loop.progress(move, violation, restoring=True)
        estimate = Estimate(point, y / PENALTY, z / PENALTY)
        return Report(estimate, progress, self._error() / PENALTY, seeks_feasibility=True)

    def _error(self) -> float:
        mu = self._loop.barrier.mu
        return max(mu, self._loop.state.barrier_error(mu))

    def _dead_end(self) -> DeadEnd:
        """Only a stationary point of the violation is evidence of infeasibility."""
        is_stationary = self._error() <= LEAST_VIOLATION_ERROR * PENALTY
        return DeadEnd(Status.INFEASIBLE if is_stationary else Status.STALLED)

    def _restored(self, move: BarrierMove, must_be_acceptable: bool) -> Restored | None:
        problem, outer = self._problem, self._outer
        try:
            primal = problem.outer_point(self._loop.state.primal)
            pair = problem.outer.pair(primal, outer.barrier.mu)
            is_acceptable = pair.violation <= self._target and outer.filter.admits(pair)
            if must_be_acceptable and not is_acceptable:
                return None
            state = self._outer_state(primal)
        except EvaluationError:  # of the objective, which restoration does without
            return None
        progress = self._loop.progress(move, state.primal_error, restoring=True)
        return Restored(state, progress, is_acceptable)

    def _outer_state(self, primal: BarrierPoint) -> BarrierState:
        """Bound multipliers follow the whole restoration as if it had been one Newton step."""
        entry = self._outer.state
        change = (self._outer.barrier.mu - entry.z * primal.distances) / entry.primal.distances
        z = entry.z + min(1.0, 0.99 * reach(entry.z, change)) * change
        if largest(z) > _GREATEST_MULTIPLIER:
            z = np.ones(z.size)
        return BarrierState(entry.problem, primal, np.zeros(entry.y.size), z)

    def _recentre(self) -> bool:
        """No step was found: hold x, and put the elastic variables where they belong."""
        loop, problem = self._loop, self._problem
        try:
            outer = problem.outer_point(loop.state.primal)
        except EvaluationError:
            return False
        z = loop.state.z[problem.is_outer_bound]
        loop.state = problem.centred_state(outer, z, loop.barrier.mu)
        loop.flush_filter()
        return True
