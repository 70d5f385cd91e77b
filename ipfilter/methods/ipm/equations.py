"""Square systems of equations: Newton's method, projected into the bounds, while it converges.

The rows alone decide the step, so a barrier or a line search could only shorten it. One trace
amount that overshoots its bound, or one row in a poor unit, would hold back all the variables.
"""

import numpy as np

from ipfilter.driver.method import DeadEnd, Iterates, Report
from ipfilter.driver.progress import Progress
from ipfilter.driver.run import Run
from ipfilter.methods.ipm.warm import Convergence
from ipfilter.model import Estimate, EvaluationError, Point
from linsolve.sparse import Mask, SparseMatrix, Vector, largest

_MOST_LEFT, _LEAST_LEFT = 0.02, 1e-8  # of the distance to a bound that the step would cross
_MOST_HALVINGS = 5
_NEAR = 1e-4  # a relative step
_GREATEST_GROWTH = 1e8  # of the residual, whose first units may be far off
_ACCURACY, _USEFUL = 1e-13, 0.1  # relative residuals of a step: the aim, and the worst
_DAMPING = 1e-26  # of the least-squares step: the square of a negligible singular value


def projected_newton_iterates(run: Run, point: Point) -> Iterates:
    """Nothing ensures that this converges, so it gives up early."""
    model, convergence = point.model, Convergence(_GREATEST_GROWTH)
    was_projected, is_fitted = np.zeros(model.n, bool), False
    residual = model.violations(point.constraints)
    yield (report := _report(point, residual, np.nan))
    while convergence.note(largest(residual)):
        if is_fitted:  # what the fit had to leave would only press on the bounds again
            residual = residual * (abs(residual) > _MOST_LEFT * largest(residual))
        step = _step(run, point, residual)
        if step is None:
            return
        x, is_projected = _projected(point, step)
        held = is_projected & was_projected
        is_near = is_fitted or largest((x - point.x) / np.maximum(1.0, abs(x))) < _NEAR
        if is_fitted := is_near and bool(held.any()):
            # Those seem to belong on their bounds, so the others must make up for them.
            fit = _step(run, point, residual, held, x - point.x)
            x = x if fit is None else _projected(point, fit)[0]
        reached = _defined_towards(point, x)
        if reached is None or reached.gradient.any():
            return
        point, was_projected = reached, was_projected | is_projected
        residual = model.violations(point.constraints)
        report = _report(point, residual, largest(step))
        yield report._replace(is_provisional=report.error > convergence.least_error)
        if report.error > convergence.least_error / 2 and run.is_feasible(report.estimate):
            if run.is_feasible(report.estimate, run.tolerance):  # the rest is rounding
                yield report._replace(error=0.0, is_new=False)
                yield DeadEnd()
            if was_projected.any():
                yield DeadEnd()  # the root lies just beyond a bound: this is as near as there is


def without_push(point: Point, given: Vector | None) -> Point:
    """The start as `given`, if that is nearer a root. These steps need no room at the bounds."""
    if given is None or np.array_equal(given, point.evaluation.x):
        return point
    unpushed = _defined_towards(point, point.model.variables.divided(given))
    is_nearer = unpushed and not unpushed.gradient.any() and unpushed.violation < point.violation
    return unpushed if unpushed and is_nearer else point


def _defined_towards(point: Point, x: Vector) -> Point | None:
    for _ in range(_MOST_HALVINGS):
        trial = point.model.point(x)
        try:
            trial.constraints, trial.objective, trial.gradient, trial.jacobian  # noqa: B018
            return trial
        except EvaluationError:
            x = (point.x + x) / 2
    return None


def _report(point: Point, residual: Vector, step_size: float) -> Report:
    error = largest(residual)
    progress = Progress(error, 0.0, step_size=step_size, trials=int(step_size >= 0))
    return Report(Estimate.without_multipliers(point), progress, error)


def _step(
    run: Run, point: Point, residual: Vector, held: Mask | None = None, moves: Vector | None = None
) -> Vector | None:
    """Newton's step. If some variables are `held` to their `moves`, the best fit of the others."""
    model, system, jacobian = point.model, run.workspace.system(), point.jacobian
    given, damping = np.zeros(model.n), 0.0
    if held is not None and moves is not None:
        given, damping = moves * held, _DAMPING
        # A residual must be small in the problem's own units too, so rows weigh by the stricter.
        weights = np.maximum(1.0, 1 / model.rows.factors)
        weights /= weights.max()
        residual = weights * (residual + jacobian.times(given))
        pattern, values = jacobian
        jacobian = SparseMatrix(pattern, values * weights[pattern.rows] * ~held[pattern.columns])
    hessian, diagonal = model.zero_hessian(point).sparse, damping**0.5
    system.update(hessian, jacobian, diagonal, diagonal, tolerance=_ACCURACY)
    if system.factor().zero:
        return None
    solution = system.solve(np.zeros(model.n), -residual)
    return given + solution.primal if solution.error < _USEFUL else None


def _projected(point: Point, step: Vector) -> tuple[Vector, Mask]:
    """A variable that overshoots its bound by little ends close to it, so convergence is quick."""
    model, x = point.model, point.x + step
    bounds = np.minimum(np.maximum(x, model.lower), model.upper)
    distances = point.x - bounds
    left = np.clip(abs((x - bounds) / distances), _LEAST_LEFT, _MOST_LEFT)
    is_projected = x != bounds
    return np.where(is_projected, bounds + np.nan_to_num(left) * distances, x), is_projected
