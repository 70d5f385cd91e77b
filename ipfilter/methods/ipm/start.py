"""The first iterate: cold from a bare x, or warm from an estimate with multipliers."""

import numpy as np

from ipfilter.driver.run import Run
from ipfilter.methods.ipm.barrier import BarrierPoint, BarrierProblem
from ipfilter.methods.ipm.state import BarrierState
from ipfilter.model import Estimate, Point
from ipfilter.model.scaling import TERM
from ipfilter.model.start import pushed_inside
from linsolve import KKTSystem
from linsolve.sparse import largest

_GREATEST_FIRST_MULTIPLIER = 1e3  # lambda_max of Wächter and Biegler (2006)
_MULTIPLIER_PER_VIOLATION, _GREATEST_FIRST_Z = 3.0, 100.0
_GREATEST_FIRST_PRODUCT = 0.3  # or a distant bound would set the first mu
_NEAR_ENOUGH_TO_FIT = TERM  # further from the rows, fitted multipliers mislead
_GREATEST_WARM_MU = 0.1


def cold_state(run: Run, problem: BarrierProblem, point: Point) -> BarrierState:
    model, push = problem.model, run.options.bound_push
    x = pushed_inside(point.x, model.lower, model.upper, push)
    if largest(x - point.x) > 1e-9 * push:  # the driver has pushed the first start already
        point = model.point(x)
    primal = _with_slacks(problem, point, push)
    # Far from the rows the multipliers will be large, and small ones would let bounds block steps.
    size = min(max(1.0, _MULTIPLIER_PER_VIOLATION * largest(primal.residual)), _GREATEST_FIRST_Z)
    z = size * np.minimum(1.0, _GREATEST_FIRST_PRODUCT / primal.distances)
    state = BarrierState(problem, primal, np.zeros(problem.m), z)
    if problem.bound_count and state.primal_error > _NEAR_ENOUGH_TO_FIT:
        return state
    return _with_fitted_multipliers(state, run.workspace.system())


def _with_slacks(problem: BarrierProblem, point: Point, push: float) -> BarrierPoint:
    rows, _, lower, upper = problem.auxiliaries
    if not rows.size:
        return problem.point(point.x, point=point)
    # Measured from its bound, a slack is the same on whichever side its constant is written.
    origin = np.where(lower > -np.inf, lower, upper)
    offsets = pushed_inside(point.constraints[rows] - origin, lower - origin, upper - origin, push)
    return problem.point(np.concatenate([point.x, origin + offsets]), point=point)


def _with_fitted_multipliers(state: BarrierState, system: KKTSystem) -> BarrierState:
    """With the y that fits the gradient best, so that the first Hessian has the rows' curvature."""
    problem, point, n = state.problem, state.primal.point, state.problem.n
    if (
        not 0 < problem.m < problem.size
        or not state.gradient.any()
        or problem.model.is_linear.all()
    ):
        return state
    residual = state.dual_residual
    on_slacks = problem.per_row(np.ones(problem.size - n))
    system.update(problem.model.zero_hessian(point).sparse, point.jacobian, 1.0, on_slacks)
    if system.factor().zero:
        return state
    fit = system.solve(-residual[:n], -problem.per_row(residual[n:]), rough=True)
    if not (fit.accurate and largest(fit.dual) <= _GREATEST_FIRST_MULTIPLIER):
        return state
    return BarrierState(problem, state.primal, fit.dual, state.z)


def warm_state(
    problem: BarrierProblem, start: Estimate, tolerance: float, mu_share: float = 1e-3
) -> tuple[BarrierState, float]:
    """A state near `start` and a barrier parameter, both as far from the bounds as it is wrong."""
    rows, index, sign = problem.auxiliaries.rows, problem.layout.places, problem.layout.sign
    primal = _with_slacks(problem, start.point, 0.0)
    z = np.maximum(-sign * np.concatenate([start.z, start.y[rows]])[index], 0.0)
    given = BarrierState(problem, primal, start.y, z)
    mu = min(_GREATEST_WARM_MU, max(tolerance / 11, given.mean_product, mu_share * given.error))

    # Each pair with too small a product raises its smaller part.
    width = (problem.upper - problem.lower)[index]
    wanted = np.minimum(mu / np.maximum(z, np.sqrt(mu)), width / 4)
    lacking = np.maximum(wanted - primal.distances, 0.0)
    if lacking.any():
        w = primal.w + problem.per_variable(sign * lacking)
        unmoved = np.array_equal(w[: problem.n], start.point.x)
        primal = problem.point(w, wanted, start.point if unmoved else None)
    return BarrierState(problem, primal, start.y, np.maximum(z, mu / primal.distances)), mu
