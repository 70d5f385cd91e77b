"""`method="ipm"`: the line-search filter interior-point method."""

from ipfilter.ipm.barrier import BarrierProblem
from ipfilter.ipm.optimality import Optimality
from ipfilter.ipm.parameter import AdaptiveRule, MonotoneRule
from ipfilter.ipm.start import cold_state, pushed_inside, warm_state
from ipfilter.result import Status
from ipfilter.run import Run


def solve(run: Run) -> Status:
    model, options = run.model, run.options
    push = 0.0 if run.is_warm else options.bound_push
    start = run.begin(pushed_inside(run.x0, model.lower, model.upper, push))
    problem = BarrierProblem.with_slacks(model)
    floor = options.tol * min(1.0, 100 * model.objective_scale) / 11
    if run.is_warm:
        state, mu = warm_state(problem, start, floor)
    else:
        state, mu = cold_state(problem, start.point, push, run.workspace.system()), options.mu_init
    if not problem.bound_count:
        rule = MonotoneRule(floor, floor)
    else:
        rule = (AdaptiveRule if options.mu_strategy == "adaptive" else MonotoneRule)(mu, floor)
    phase = Optimality(run, state, rule)
    status = phase.iterate()
    if status in (Status.STALLED, Status.INFEASIBLE) and phase.best_solution:
        run.estimate = phase.best_solution.estimate
    return status
