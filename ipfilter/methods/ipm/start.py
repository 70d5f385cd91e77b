"""The first iterate: cold from a bare x, or warm from an estimate with multipliers."""

from math import sqrt

import numpy as np

from ipfilter.driver.run import Run
from ipfilter.methods.ipm.barrier import BarrierPoint, BarrierProblem, Layout
from ipfilter.methods.ipm.state import BarrierState
from ipfilter.model import Estimate, Point
from ipfilter.model.scaling import TERM
from ipfilter.model.start import pushed_inside
from linsolve import KKTSystem
from linsolve.compiled import kernel
from linsolve.sparse import Vector, largest

_GREATEST_FIRST_MULTIPLIER = 1e3  # lambda_max of Wächter and Biegler (2006)
_MULTIPLIER_PER_VIOLATION, _GREATEST_FIRST_Z = 3.0, 100.0
_GREATEST_FIRST_PRODUCT = 0.3  # or a distant bound would set the first mu
_NEAR_ENOUGH_TO_FIT = TERM  # further from the rows, fitted multipliers mislead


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
    problem: BarrierProblem, start: Estimate, tolerance: float, mu_share: float
) -> tuple[BarrierState, float]:
    """A state near `start` and a barrier parameter, both as far from the bounds as it is wrong."""
    layout, (point, y, z) = problem.layout, start
    primal, given_z = _with_slacks(problem, point, 0.0), np.empty(problem.bound_count)
    _split_multipliers(layout, y, z, given_z)
    given = BarrierState(problem, primal, y, given_z)
    mu = min(1.0, max(tolerance / 11, given.mean_product, mu_share * given.error))
    w, wanted = primal.w.copy(), np.empty(given_z.size)
    bounds = problem.lower, problem.upper
    if (moved := _make_room(layout, *bounds, primal.distances, given_z, mu, w, wanted)) < w.size:
        primal = problem.point(w, wanted, point if moved >= problem.n else None)
    return BarrierState(problem, primal, y, np.maximum(given_z, mu / primal.distances)), mu


@kernel
def _split_multipliers(layout: Layout, y: Vector, z: Vector, per_bound: Vector) -> None:
    for bound, place in enumerate(layout.places):
        signed = z[place] if place < z.size else y[layout.rows[place - z.size]]
        per_bound[bound] = max(-layout.sign[bound] * signed, 0.0)


@kernel
def _make_room(
    layout: Layout,
    lower: Vector,
    upper: Vector,
    distances: Vector,
    z: Vector,
    mu: float,
    w: Vector,
    wanted: Vector,
) -> int:
    """Where a product is under mu and its distance is the smaller part, raise that.

    Returns the first place that has moved, or the size of w.
    """
    first = w.size
    for bound, place in enumerate(layout.places):
        wanted[bound] = min(mu / max(z[bound], sqrt(mu)), (upper[place] - lower[place]) / 4)
        if wanted[bound] > distances[bound]:
            w[place] += layout.sign[bound] * (wanted[bound] - distances[bound])
            first = min(first, place)
    return first
