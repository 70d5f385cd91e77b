"""The one exit: it chooses the point, names the status and says what to try."""

from collections.abc import Callable
from functools import partial
from math import isnan, nan
from time import perf_counter
from typing import Any

import numpy as np

from ipfilter.driver import diagnosis
from ipfilter.driver.progress import Progress
from ipfilter.driver.run import Run, objective_or_nan
from ipfilter.driver.termination import SETBACKS, Outcome
from ipfilter.model import Estimate, EvaluationError
from ipfilter.result import FORMAT_VERSION, Deferred, Result, Status
from linsolve.sparse import Vector

_CONTINUE = "or go on from here with start=result."
_MESSAGES = {
    Status.OPTIMAL: "Found a local solution.",
    Status.ACCEPTABLE: (
        "Found a local solution, though less accurately than tol asks. "
        "For more digits, check the derivatives."
    ),
    Status.INFEASIBLE: (
        "The violation cannot be reduced from this point, so the problem may have no feasible one. "
        "Check the constraints and their bounds, or try another start."
    ),
    Status.UNBOUNDED: (
        "The objective falls without limit at feasible points. "
        "Check its sign, and look for a missing bound or constraint."
    ),
    Status.ITERATION_LIMIT: f"Reached the iteration limit. Raise max_iter, {_CONTINUE}",
    Status.TIME_LIMIT: f"Reached the time limit. Raise max_wall_time or max_cpu_time, {_CONTINUE}",
    Status.STOPPED: "Stopped on request. Go on from here with start=result.",
    Status.EVALUATION_ERROR: (
        "A function could not be evaluated. "
        "Start where all are defined, and add bounds that keep them so."
    ),
    Status.STALLED: (
        "Could make no more progress. Check any derivatives given with ipfilter.check_derivatives, "
        "or try another start or method."
    ),
}
_EVALUATION_LIMIT = f"Reached the limit on evaluations. Raise maxfev, {_CONTINUE}"
_MEASURED = (
    *("fun", "x", "y", "z_lower", "z_upper", "constraints"),
    *("violation", "stationarity", "complementarity"),
)
_LIMITS = (Status.ITERATION_LIMIT, Status.TIME_LIMIT)


def conclude(run: Run, outcome: Outcome) -> Result:
    """The result of a run that has had a point."""
    status, estimate = outcome.status, _point_to_return(run, outcome)
    if status is Status.INFEASIBLE and (run.best.is_feasible or run.is_feasible(estimate)):
        status = Status.STALLED
    if (outcome.is_success or status in (Status.STALLED, *_LIMITS)) and _is_level(run, estimate):
        estimate = Estimate.without_multipliers(estimate.point)  # any others would be noise
    model, answer, fields = estimate.point.model, run.answer(estimate), {}
    for name in _MEASURED:
        try:
            fields[name] = getattr(answer, name)
        except EvaluationError:
            fields[name] = _blank_fields(model.problem.n, model.problem.m)[name]
    run.workspace.units = model.typical
    fields.update(
        objective_scale=model.objective_scale,
        variable_scales=1 / model.units.variables,
        constraint_scales=1 / model.units.rows,
        best_x=None,
        best_fun=nan,
    )
    if run.best.point is not None and run.best.is_feasible:
        best = run.best.point.evaluation
        fields.update(best_x=best.x.copy(), best_fun=best.objective)
    is_diagnosed = status in (Status.INFEASIBLE, Status.STALLED, Status.ITERATION_LIMIT)
    findings = diagnosis.Diagnosis(run, estimate, status).findings if is_diagnosed else None
    return _result(run, status, fields, outcome.remark, findings)


def conclude_without_a_point(run: Run, status: Status, x0: Vector, remark: str) -> Result:
    problem = run.workspace.functions.problem
    return _result(run, status, _blank_fields(problem.n, problem._m or 0) | {"x": x0}, remark)


def _is_level(run: Run, estimate: Estimate) -> bool:
    """Whether the objective has no gradient, as in a system of equations."""
    try:
        return run.method.uses_derivatives and not estimate.point.gradient.any()
    except EvaluationError:
        return False


def _point_to_return(run: Run, outcome: Outcome) -> Estimate:
    """A solve that was cut short returns its last iterate, so that another can go on from there."""
    can_go_on = run.method.uses_derivatives and not isnan(objective_or_nan(outcome.estimate.point))
    is_final = outcome.is_success or outcome.status is Status.UNBOUNDED
    if (
        not is_final
        and (outcome.status in SETBACKS or not can_go_on)
        and run.best.point is not None
    ):
        return run.best.estimate()
    return outcome.estimate


def _result(
    run: Run,
    status: Status,
    fields: dict[str, Any],
    remark: str,
    findings: Callable[[], list[str]] | None = None,
) -> Result:
    calls, statistics = run.workspace.functions.calls, run.workspace.statistics
    is_out_of_evaluations = status is Status.ITERATION_LIMIT and run.evaluations_are_spent
    opening = _EVALUATION_LIMIT if is_out_of_evaluations else _MESSAGES[status]
    message = partial(_message, [opening, remark], findings, [*run.remarks, statistics.advice])
    result = Result(
        message=Deferred(message) if findings else message(),
        success=status in (Status.OPTIMAL, Status.ACCEPTABLE),
        status=status,
        **fields,
        nit=run.iterations,
        nfev=calls["objective"],
        njev=calls["gradient"],
        nhev=calls["hessian"] + calls["hessp"],
        method=run.method.name,
        derivatives=run.origins,
        linear_solver=statistics.backend,
        analyses=statistics.analyses,
        factorizations=statistics.factorizations,
        history=_history(run),
        timing={
            "total": perf_counter() - run.clock.began,
            "functions": run.workspace.functions.seconds,
            "analysis": statistics.analysis_seconds,
            "factorization": statistics.factorization_seconds,
            "solve": statistics.solve_seconds,
        },
        format_version=FORMAT_VERSION,
    )
    if run.log:
        run.log.summary(result)
    return result


def _message(first: list[str], findings: Callable[[], list[str]] | None, last: list[str]) -> str:
    sentences = [*first, *(findings() if findings else ()), *last]
    return " ".join(filter(None, dict.fromkeys(sentences)))


def _blank_fields(n: int, m: int) -> dict[str, Any]:
    return {
        "fun": nan,
        "x": np.full(n, nan),
        "y": np.zeros(m),
        "z_lower": np.zeros(n),
        "z_upper": np.zeros(n),
        "constraints": np.full(m, nan),
        "violation": nan,
        "stationarity": nan,
        "complementarity": nan,
        "objective_scale": nan,
        "variable_scales": np.full(n, nan),
        "constraint_scales": np.full(m, nan),
        "best_x": None,
        "best_fun": nan,
    }


def _history(run: Run) -> dict[str, Vector]:
    names = ("objective", *Progress._fields)
    columns = np.array(run.history, float).reshape(-1, len(names)).T
    return dict(zip(names, columns, strict=True))
