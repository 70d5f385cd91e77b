"""The one exit: it chooses the point, names the status and says what to try."""

from math import nan
from time import perf_counter
from typing import Any

import numpy as np

from ipfilter.driver import diagnosis
from ipfilter.driver.progress import Progress
from ipfilter.driver.run import Run
from ipfilter.driver.termination import Outcome
from ipfilter.model import Estimate, EvaluationError
from ipfilter.result import FORMAT_VERSION, Result, Status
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
    Status.TIME_LIMIT: f"Reached the time limit. Raise max_wall_time, {_CONTINUE}",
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
_LIMITS = (Status.ITERATION_LIMIT, Status.TIME_LIMIT)


def conclude(run: Run, outcome: Outcome) -> Result:
    """The result of a run that has had a point."""
    status, estimate = outcome.status, _point_to_return(run, outcome)
    if status is Status.INFEASIBLE and (run.best.is_feasible or run.is_feasible(estimate)):
        status = Status.STALLED
    if (outcome.is_success or status in (Status.STALLED, *_LIMITS)) and _is_level(run, estimate):
        estimate = Estimate.without_multipliers(estimate.point)  # any others would be noise
    fields, answer = _blank_fields(run.model.problem.n, run.model.problem.m), run.answer(estimate)
    for name in fields.keys() - _SCALES:
        try:
            fields[name] = getattr(answer, name)
        except EvaluationError:
            continue
    run.workspace.units = units = run.model.scaling.latest
    fields.update(zip(_SCALES, (1 / unit for unit in estimate.point.model.units), strict=True))
    sentences = [outcome.remark]
    if status in (Status.INFEASIBLE, Status.STALLED, Status.ITERATION_LIMIT):
        sentences += diagnosis.findings(run, estimate, units)
    return _result(run, status, fields, sentences)


def conclude_without_a_point(run: Run, status: Status, x0: Vector, remark: str) -> Result:
    problem = run.workspace.functions.problem
    return _result(run, status, _blank_fields(problem.n, problem._m or 0) | {"x": x0}, [remark])


def _is_level(run: Run, estimate: Estimate) -> bool:
    """Whether the objective has no gradient, as in a system of equations."""
    try:
        return run.method.uses_derivatives and not estimate.point.gradient.any()
    except EvaluationError:
        return False


def _point_to_return(run: Run, outcome: Outcome) -> Estimate:
    """A failure returns the best point seen.

    Under a limit, an infeasible one must be better in the objective too, or going on from it would
    lose ground. A callback that stops the solve gets the point that it saw.
    """
    best, estimate = run.best, outcome.estimate
    if outcome.is_success or outcome.status is Status.UNBOUNDED or best.point is None:
        return estimate
    if outcome.status is Status.STOPPED and not outcome.remark:
        return estimate
    (least_violation, least_objective), (_, objective) = map(
        best.rank, (best.point, estimate.point)
    )
    if outcome.status in _LIMITS and least_violation and least_objective > objective:
        return estimate
    return best.estimate()


def _result(run: Run, status: Status, fields: dict[str, Any], sentences: list[str]) -> Result:
    calls, statistics = run.workspace.functions.calls, run.workspace.statistics
    is_out_of_evaluations = status is Status.ITERATION_LIMIT and run.evaluations_are_spent
    opening = _EVALUATION_LIMIT if is_out_of_evaluations else _MESSAGES[status]
    sentences = [opening, *sentences, *run.remarks, statistics.advice]
    result = Result(
        message=" ".join(filter(None, dict.fromkeys(sentences))),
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
            "total": perf_counter() - run.began,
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


_SCALES = ("objective_scale", "variable_scales", "constraint_scales")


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
        **dict(zip(_SCALES, (nan, np.full(n, nan), np.full(m, nan)), strict=True)),
    }


def _history(run: Run) -> dict[str, Vector]:
    names = ("objective", *Progress._fields)
    columns = np.array(run.history, float).reshape(-1, len(names)).T
    return dict(zip(names, columns, strict=True))
