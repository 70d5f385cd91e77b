"""Running a method to its end, however that comes."""

import numpy as np

from ipfilter.driver.attempts import Attempts
from ipfilter.driver.conclusion import conclude, conclude_without_a_point
from ipfilter.driver.method import DeadEnd, Iterates, Method, Report, Start
from ipfilter.driver.preparation import Preparation
from ipfilter.driver.progress import Progress
from ipfilter.driver.run import Run
from ipfilter.driver.termination import Outcome
from ipfilter.driver.workspace import Workspace
from ipfilter.model import Estimate, EvaluationError
from ipfilter.options import Options
from ipfilter.result import Result, Status
from linsolve.sparse import largest

_INTERRUPT = "The request was a keyboard interrupt."
_TOO_DEAR = "The first differences were not finished: give derivatives, or their patterns."


def execute(method: Method, workspace: Workspace, options: Options, start: object) -> Result:
    workspace.restart_counts()
    # Trial points overflow as a matter of course, and every value is tested for it.
    with np.errstate(all="ignore"):
        run = Run(workspace, options, method)
        preparation = Preparation(run, start)
        try:
            first = preparation.first_start()
        except EvaluationError as error:
            if run.time_is_spent:
                return conclude_without_a_point(run, Status.TIME_LIMIT, preparation.x0, _TOO_DEAR)
            status, remark = Status.EVALUATION_ERROR, f"At the start, {error}."
            return conclude_without_a_point(run, status, preparation.x0, remark)
        except KeyboardInterrupt:
            return conclude_without_a_point(run, Status.STOPPED, preparation.x0, _INTERRUPT)
        if not run.model.n:
            run.method = method._replace(iterates=_the_only_point, is_direct=True)
        try:
            outcome = Attempts(run, preparation, first).outcome()
        except KeyboardInterrupt:
            outcome = Outcome(Status.STOPPED, run.latest or first.estimate, _INTERRUPT)
        return conclude(run, outcome)


def _the_only_point(run: Run, start: Start) -> Iterates:
    """Every variable is fixed, so the one point is feasible or not."""
    point, model = start.estimate.point, run.model
    if not run.method.uses_derivatives:
        model.assume_derivatives(point, np.zeros(0), np.zeros((model.m, 0)))
    progress = Progress(largest(model.violations(point.constraints)), 0.0)
    yield Report(Estimate.without_multipliers(point), progress, 0.0, is_new=not run.history)
    yield DeadEnd(Status.INFEASIBLE)
