"""The check behind a success with no active row: does the objective really rise from here?

On a plateau, or in a valley that is flat to working precision, derivatives cannot tell. Values can.
"""

from typing import NamedTuple

import numpy as np

from ipfilter.driver.best import NOTICEABLE
from ipfilter.driver.run import Run
from ipfilter.model import Estimate, Point
from linsolve.sparse import Mask, Vector, largest

_FIRST_MOVE, _GROWTH, _MOST_LOOKS = 1e-2, 8.0, 20


class _Look(NamedTuple):
    rise: float  # of the objective; infinite where the point is infeasible or undefined
    length: float
    point: Point


def lower_on_the_level(run: Run, estimate: Estimate) -> Estimate | None:
    """A feasible point that is noticeably lower, in the direction where one is likeliest."""
    point, y, z = estimate
    model = point.model
    if largest(y) > NOTICEABLE or (model.row_lower == model.row_upper).any():
        return None
    room = np.where(point.gradient > 0, point.x - model.lower, model.upper - point.x)
    is_free = room > _FIRST_MOVE
    directions = [_downhill(run, estimate, is_free)]
    has_varied = run.origin.objective != point.evaluation.objective
    if has_varied and (model.derivatives.accuracy or not directions[0].any()):
        # Differences find no slope on a plateau or at a kink, but there was one on the way here.
        directions.append((model.point_of(run.origin).x - point.x) * is_free)
    for direction in directions:
        size = largest(direction)
        for side in (1, -1) if 0 < size < np.inf else ():  # rounding may have decided the sign
            if lower := _lowest_along(run, point, direction * (side * _FIRST_MOVE / size)):
                lower.gradient, lower.jacobian  # noqa: B018  # they must be defined
                return Estimate(lower, y, z)
    return None


def noticeable_fall(point: Point) -> float:
    """Of the scaled objective. Its value may be mostly a constant, so that counts for little."""
    return NOTICEABLE * (min(1.0, point.model.objective_scale) + NOTICEABLE * abs(point.objective))


def _downhill(run: Run, estimate: Estimate, is_free: Mask) -> Vector:
    """Newton's direction, which runs along any valley, or else the steepest."""
    (point, y, _), model = estimate, estimate.point.model
    steepest = -point.gradient * is_free
    if not (run.method.factors and model.derivatives.hessian_is_exact and steepest.any()):
        return steepest
    system, no_rows = run.workspace.system(), np.zeros(model.m)
    held, ignored = ~is_free / NOTICEABLE**4, np.full(model.m, 1 / NOTICEABLE**4)
    system.update(model.hessian(point, y).sparse, point.jacobian, held, ignored)
    if not system.factor().zero:
        return system.solve(steepest, no_rows, rough=True).primal * is_free
    return steepest


def _lowest_along(run: Run, point: Point, move: Vector) -> Point | None:
    """Go further for as long as the objective does not rise, and then look in between."""
    model, rounding = point.model, NOTICEABLE**2 * abs(point.objective)

    def look(length: float) -> _Look:
        trial = model.point(np.clip(point.x + length * move, model.lower, model.upper))
        rank = run.best.rank(trial)
        return _Look(np.inf if rank[0] else trial.objective - point.objective, length, trial)

    best, level, risen = _Look(0.0, 0.0, point), 0.0, None
    for _ in range(_MOST_LOOKS):
        seen = look((level + risen.length) / 2 if risen else max(1.0, _GROWTH * level))
        if seen.rise <= best.rise + rounding:
            best, level = seen if seen.rise < best.rise else best, seen.length
        else:
            risen = seen
        if risen and best.rise < -noticeable_fall(point):
            # The least of the parabola through the three.
            near, far = best.rise / best.length, risen.rise / risen.length
            length = (best.length - near * (risen.length - best.length) / (far - near)) / 2
            seen = look(length)
            return seen.point if seen.rise < best.rise else best.point
        if risen and (not level or risen.rise < noticeable_fall(point)):
            break
    return best.point if best.rise < -noticeable_fall(point) else None
