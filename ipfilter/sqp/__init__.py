"""`method="sqp"`: trust-region filter sequential quadratic programming."""

from ipfilter.result import Status
from ipfilter.run import Run
from ipfilter.sqp.optimality import Optimality


def solve(run: Run) -> Status:
    return Optimality(run, run.begin(run.x0)).iterate()
