"""One solve in progress: its model, its limits, and the record of its iterations."""

from math import nan
from time import perf_counter, process_time

import numpy as np

from ipfilter.derivatives.source import origins
from ipfilter.driver.answer import Answer
from ipfilter.driver.best import BestPoint
from ipfilter.driver.log import Log
from ipfilter.driver.method import NEGLIGIBLE_OBJECTIVE, Method, Report
from ipfilter.driver.progress import Iterate
from ipfilter.driver.workspace import Workspace
from ipfilter.model import Estimate, EvaluationError, Model, Point
from ipfilter.options import Options
from ipfilter.result import Status

# Methods work to a tolerance in this range, so that tol changes where they stop and little else.
_LOOSEST, _TIGHTEST = 1e-7, 1e-14


class Run:
    """All that a method is given, besides its start."""

    model: Model  # set once the start has been evaluated, and again when the units change

    def __init__(self, workspace: Workspace, options: Options, method: Method) -> None:
        self.began, self._cpu_began = perf_counter(), process_time()
        self.workspace, self.options, self.method = workspace, options, method
        self.violation_tol = options.violation_tol or max(1e-6, options.tol)
        self.stationarity_tol = options.stationarity_tol or max(1e-4, options.tol)
        self.first_tolerance = min(max(options.tol, _TIGHTEST), _LOOSEST)
        self.tolerance = self.first_tolerance  # the scaled error to aim at; the driver may lower it
        self.idle = 0  # iterations in a row that have changed nothing
        self.best = BestPoint(self.violation_tol)
        self.latest: Estimate | None = None
        self.history: list[tuple[float, ...]] = []
        self.remarks: list[str] = []  # sentences for the end of the result's message
        problem = workspace.functions.problem
        self.origins = origins(problem, options) if method.uses_derivatives else {}
        self.log = Log(problem, method, self.origins) if options.verbose else None
        self._answer: tuple[Estimate, Answer] | None = None

    @property
    def iterations(self) -> int:
        return max(0, len(self.history) - 1)

    def record(self, report: Report) -> bool:
        """Count an iterate and show it. True if the callback asks to stop."""
        self.latest = estimate = report.estimate
        progress = report.progress
        self.best.consider(estimate)
        if not report.is_new:
            return False
        number, objective = len(self.history), objective_or_nan(estimate.point)
        self.history.append((objective, *progress))
        if self.log:
            self.log.iteration(number, objective, progress)
        if self.options.callback is None:
            return False
        try:
            returned = self.options.callback(Iterate(estimate, number, progress))
        except StopIteration:
            return True
        return isinstance(returned, bool | np.bool_) and bool(returned)

    def limit_reached(self) -> Status | None:
        if self.iterations >= self.options.max_iter or self.evaluations_are_spent:
            return Status.ITERATION_LIMIT
        return Status.TIME_LIMIT if self.time_is_spent else None

    @property
    def time_is_spent(self) -> bool:
        return (
            perf_counter() - self.began >= self.options.max_wall_time
            or process_time() - self._cpu_began >= self.options.max_cpu_time
        )

    @property
    def evaluations_are_spent(self) -> bool:
        budget = self.options.maxfev
        return budget is not None and self.workspace.functions.calls["objective"] >= budget

    def learn_units(self, point: Point) -> None:
        """From a method without derivatives, as soon as it has estimated some at `point`."""
        self.model.scaling.learn_functions(point.evaluation)
        self.best.reconsider()

    def answer(self, estimate: Estimate) -> Answer:
        """The estimate in the problem's own units."""
        if self._answer is None or self._answer[0] is not estimate:
            self._answer = estimate, Answer(estimate)
        return self._answer[1]

    def is_feasible(self, estimate: Estimate) -> bool:
        errors = self.answer(estimate).errors
        return (
            errors.violation <= self.violation_tol
            and errors.relative_violation <= self.violation_tol
        )

    def is_solution(self, estimate: Estimate) -> bool:
        """The test that every success must pass, in the problem's units and beside its terms."""
        errors = self.answer(estimate).errors
        return (
            self.is_feasible(estimate)
            and errors.stationarity <= self.stationarity_tol
            and errors.relative_stationarity <= self.stationarity_tol
            and (not self.method.starts_inside or self._has_small_gap(estimate))
        )

    def _has_small_gap(self, estimate: Estimate) -> bool:
        """Thousands of products, each negligible, may add up to much of the objective."""
        answer, least = (
            self.answer(estimate),
            NEGLIGIBLE_OBJECTIVE * self.model.scaling.latest.objective,
        )
        return bool(answer.products.sum() <= self.stationarity_tol * max(abs(answer.fun), least))

    def is_clear_solution(self, estimate: Estimate) -> bool:
        """One that passes even without the allowance for rounding."""
        return self.is_solution(estimate) and self.bare_error(estimate) <= 1

    def bare_error(self, estimate: Estimate) -> float:
        return self.answer(estimate).errors.bare_error(self.violation_tol, self.stationarity_tol)


def objective_or_nan(point: Point) -> float:
    """In the problem's own units. Restoration may pass where the objective is undefined."""
    try:
        return point.evaluation.objective
    except EvaluationError:
        return nan
