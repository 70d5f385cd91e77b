"""`method="sqp"`: trust-region filter sequential quadratic programming."""

from ipfilter.result import Status
from ipfilter.run import Run
from ipfilter.sqp.optimality import Optimality


def solve(run: Run) -> Status:
    phase = Optimality(run, run.begin(run.x0))
    status = phase.iterate()
    if status in (Status.STALLED, Status.INFEASIBLE) and phase.stopping.best_solution:
        run.estimate = phase.stopping.best_solution.estimate
    return status
