"""The one stopping test."""

from collections import deque
from math import inf
from typing import NamedTuple

from ipfilter.driver.best import is_lower
from ipfilter.driver.method import LEAST_VIOLATION_ERROR, NEARLY_ACCEPTABLE, DeadEnd, Report
from ipfilter.driver.run import Run
from ipfilter.driver.stagnation import Stagnation
from ipfilter.driver.unbounded import Divergence
from ipfilter.model import Estimate, EvaluationError
from ipfilter.result import Status

SETBACKS = (Status.STALLED, Status.INFEASIBLE, Status.EVALUATION_ERROR)
_FEW = 3  # steps that show a value to have settled
_NEGLIGIBLE_CHANGE = 1e-12  # of the scaled objective
_TIGHTENING, _LEAST_TOLERANCE = 0.1, 1e-24


class Outcome(NamedTuple):
    """How an attempt ended."""

    status: Status
    estimate: Estimate
    remark: str = ""
    report: Report | None = None  # of a success
    previous: Estimate | None = None  # the iterate before a success

    @property
    def is_success(self) -> bool:
        return self.status in (Status.OPTIMAL, Status.ACCEPTABLE)


class Termination:
    """Watches the iterates of one attempt."""

    def __init__(self, run: Run, start: Estimate, is_patient: bool) -> None:
        self._run, self._options, self._is_patient = run, run.options, is_patient
        self._divergence = Divergence(run, start.point)
        self._stagnation = Stagnation(run.method.patience)
        self._objectives: deque[float] = deque(maxlen=_FEW)
        self._previous = self._latest = start
        self._last: Report | None = None
        self._solution: Outcome | None = None  # the best so far, in case no better one comes
        self._shortfall = inf  # its errors over their tolerances, with no allowance for rounding
        self._close_in_a_row = self._steps_in_vain = run.idle = 0

    def check(self, report: Report | DeadEnd) -> Outcome | None:
        if isinstance(report, DeadEnd):
            return self.at_dead_end(report)
        run, estimate = self._run, report.estimate
        self._last = report
        if run.record(report):
            return Outcome(Status.STOPPED, estimate)
        if report.is_new and not run.method.is_direct:
            self._stagnation.note(report)
            run.idle = self._stagnation.idle
        if not report.seeks_feasibility and (verdict := self._verdict(report)):
            return verdict
        if (limit := run.limit_reached()) is not None:
            return Outcome(limit, estimate)
        if self._stagnation.has_set_in:
            is_least = report.seeks_feasibility and report.error <= LEAST_VIOLATION_ERROR
            return self.at_dead_end(DeadEnd(Status.INFEASIBLE if is_least else Status.STALLED))
        if self._stagnation.is_slow and not self._is_patient:
            return self._standing_solution() or Outcome(Status.STALLED, estimate)
        return None

    def _verdict(self, report: Report) -> Outcome | None:
        run, options, estimate = self._run, self._options, report.estimate
        if estimate.point is not self._latest.point:
            self._previous = self._latest
        self._latest = estimate
        self._objectives.append(estimate.point.evaluation.objective)
        is_close = report.error <= max(options.acceptable_tol, options.tol) and self._is_steady()
        self._close_in_a_row = self._close_in_a_row + 1 if is_close else 0
        self._steps_in_vain += report.is_new
        stays_close = self._close_in_a_row >= (1 if options.acceptable_iter == 1 else 2)
        if report.error <= options.tol or stays_close or run.idle >= _FEW:
            self._keep_if_solution(report)
        if self._solution and self._has_waited_enough() and (end := self._standing_solution()):
            return end
        if report.error <= run.tolerance and not report.is_provisional:
            # The method's units hide what is still wrong.
            run.tolerance = max(_TIGHTENING * run.tolerance, _LEAST_TOLERANCE)
        if not run.method.is_direct and self._divergence.is_unbounded(estimate.point):
            return Outcome(Status.UNBOUNDED, estimate)
        return None

    def _keep_if_solution(self, report: Report) -> None:
        run, tol = self._run, self._options.tol
        is_close = report.error <= NEARLY_ACCEPTABLE * max(self._options.acceptable_tol, tol)
        is_optimal = report.error <= tol and run.is_solution(report.estimate)
        if not (
            is_optimal or (is_close and self._is_steady() and run.is_acceptable(report.estimate))
        ):
            return
        shortfall = report.error / tol
        if not self._options.mu_target:
            shortfall = max(shortfall, run.bare_error(report.estimate))
        if shortfall < self._shortfall / 2:
            self._steps_in_vain = 0
        if shortfall < self._shortfall or not self._standing_solution():
            status = Status.OPTIMAL if is_optimal else Status.ACCEPTABLE
            self._solution = Outcome(status, report.estimate, "", report, self._previous)
            self._shortfall = shortfall

    def _has_waited_enough(self) -> bool:
        """An error is put down to rounding only once further steps have failed to halve it."""
        assert self._solution is not None
        if self._solution.status is Status.OPTIMAL:
            return self._shortfall <= 1 or self._steps_in_vain >= (
                _FEW if self._latest.point.gradient.any() else 1
            )
        wanted = self._options.acceptable_iter
        return 0 < wanted <= self._close_in_a_row and self._objective_has_settled()

    def _standing_solution(self) -> Outcome | None:
        """The one kept, unless the iterates have since left it behind."""
        solution, point = self._solution, self._latest.point
        if solution and is_lower(point, solution.estimate) and not self._run.best.rank(point)[0]:
            self._solution, self._shortfall = None, inf
        return self._solution

    def _is_steady(self) -> bool:
        """Whether the last step changed the objective by no more than the user accepts."""
        most, values = self._options.acceptable_obj_change_tol, self._objectives
        return most is None or (
            len(values) > 1 and abs(values[-1] - values[-2]) <= most * max(1.0, abs(values[-1]))
        )

    def _objective_has_settled(self) -> bool:
        if self._options.acceptable_obj_change_tol is not None:
            return True
        values = self._objectives
        negligible = _NEGLIGIBLE_CHANGE / self._run.model.objective_scale
        share = max(self._options.acceptable_tol, self._options.tol)
        return max(values) - min(values) <= share * abs(values[-1]) + negligible

    def at_dead_end(self, end: DeadEnd) -> Outcome:
        """A solution that was found on the way stands, and nothing less is promoted to one."""
        run, last = self._run, self._last
        assert run.latest is not None
        if end.status is Status.UNBOUNDED:
            return Outcome(end.status, run.latest)
        try:
            if last and not last.seeks_feasibility:
                self._keep_if_solution(last)
        except EvaluationError as error:
            end = DeadEnd(Status.EVALUATION_ERROR, f"Here {error}.")
        if solution := self._standing_solution():
            return solution
        if (limit := run.limit_reached()) is not None:
            return Outcome(limit, run.latest)
        return Outcome(end.status, run.latest, end.remark)
