"""One solve in progress: its model, its limits, and the record of its iterations."""

from math import nan

import numpy as np

from ipfilter.clock import Clock
from ipfilter.derivatives.source import Derivatives, Evaluation, origins
from ipfilter.driver.answer import Answer
from ipfilter.driver.best import BestPoint
from ipfilter.driver.log import Log
from ipfilter.driver.method import NEGLIGIBLE_OBJECTIVE, Method, Report
from ipfilter.driver.progress import Iterate
from ipfilter.driver.workspace import Workspace
from ipfilter.model import Estimate, EvaluationError, Model, Point
from ipfilter.model.scaling import inferred_units
from ipfilter.model.units import Units
from ipfilter.options import Options
from ipfilter.result import Status
from linsolve.sparse import SparseMatrix

# Methods work to a tolerance in this range, so that tol changes where they stop and little else.
_LOOSEST, _TIGHTEST = 1e-7, 1e-14


class Run:
    """All that a method is given, besides its start."""

    model: Model  # set once the start has been evaluated, and again by an attempt in other units
    origin: Evaluation  # at the start

    def __init__(self, workspace: Workspace, options: Options, method: "Method[Run]") -> None:
        self.clock = Clock(options)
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
        self.news = ""  # why the next iterate does not follow from the last
        problem = workspace.functions.problem
        self.origins = origins(problem, options) if method.uses_derivatives else {}
        self.log = (
            Log(problem, method.name, method.columns, self.origins) if options.verbose else None
        )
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
        news, self.news = self.news, ""
        if self.log:
            self.log.iteration(number, objective, progress, news)
        if self.options.callback is None:
            return False
        try:
            returned = self.options.callback(Iterate(estimate, number, progress, news))
        except StopIteration:
            return True
        return isinstance(returned, bool | np.bool_) and bool(returned)

    def limit_reached(self) -> Status | None:
        if self.iterations >= self.options.max_iter or self.evaluations_are_spent:
            return Status.ITERATION_LIMIT
        return Status.TIME_LIMIT if self.time_is_spent else None

    @property
    def time_is_spent(self) -> bool:
        return self.clock.has_run_out()

    @property
    def evaluations_are_spent(self) -> bool:
        budget = self.options.maxfev
        return budget is not None and self.workspace.functions.calls["objective"] >= budget

    def uses_hessian(self, derivatives: Derivatives) -> bool:
        """Whether the method forms the true Hessian."""
        is_matrix_free = derivatives.functions.problem.hessp is not None and not self.method.factors
        return derivatives.hessian_is_exact and not is_matrix_free

    def learn_units(self, point: Point) -> None:
        """From a method without derivatives, as soon as it has estimated some at `point`."""
        model, at = self.model, point.evaluation
        if model.typical is not model.units or not np.isfinite(at.gradient).all():
            return
        if self.options.nlp_scaling_method == "automatic":
            hessian, given = None, Units.of_scales(model.problem, model.problem)
            if model.derivatives.latest_hessian is not None:
                ((pattern, values), _), weight = model.derivatives.latest_hessian
                hessian = SparseMatrix(pattern, values / weight)
            model.typical = inferred_units(at, at.x, model.presolve, given, hessian, trust=0.0)
            self.best.reconsider()

    def answer(self, estimate: Estimate) -> Answer:
        """The estimate in the problem's own units."""
        if self._answer is None or self._answer[0] is not estimate:
            self._answer = estimate, Answer(estimate)
        return self._answer[1]

    def is_feasible(self, estimate: Estimate, tolerance: float | None = None) -> bool:
        errors, tolerance = self.answer(estimate).errors, tolerance or self.violation_tol
        return (
            errors.violation <= tolerance
            and errors.relative_violation <= tolerance
            and errors.rounding_is_credible(self.origin, tolerance)
        )

    def is_solution(self, estimate: Estimate) -> bool:
        """The test that every success must pass, in the problem's units and beside its terms."""
        return self._passes(estimate, self.violation_tol, self.stationarity_tol)

    def is_acceptable(self, estimate: Estimate) -> bool:
        """The same test, at the tolerances that the user has set for `ACCEPTABLE`."""
        options, answer = self.options, self.answer(estimate)
        return self._passes(
            estimate,
            options.acceptable_constr_viol_tol or self.violation_tol,
            options.acceptable_dual_inf_tol or self.stationarity_tol,
        ) and (
            options.acceptable_compl_inf_tol is None
            or answer.complementarity <= options.acceptable_compl_inf_tol
        )

    def _passes(self, estimate: Estimate, violation_tol: float, stationarity_tol: float) -> bool:
        errors, has_barrier = self.answer(estimate).errors, self.method.starts_inside
        if not self.is_feasible(estimate, violation_tol):
            return False
        if has_barrier and self.options.mu_target:
            return True  # the user asks for a point that is not stationary
        if not (
            errors.stationarity <= stationarity_tol
            and errors.relative_stationarity <= stationarity_tol
        ):
            return False
        # Thousands of products, each negligible, may add up to much of the objective.
        answer, least = self.answer(estimate), NEGLIGIBLE_OBJECTIVE * self.model.typical.objective
        return not has_barrier or answer.gap <= stationarity_tol * max(abs(answer.fun), least)

    def bare_error(self, estimate: Estimate) -> float:
        return self.answer(estimate).errors.bare_error(self.violation_tol, self.stationarity_tol)


def objective_or_nan(point: Point) -> float:
    """In the problem's own units. Restoration may pass where the objective is undefined."""
    try:
        return point.evaluation.objective
    except EvaluationError:
        return nan
