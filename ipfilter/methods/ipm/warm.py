"""Warm starts: full Newton steps, projected into the bounds, for as long as they converge."""

from collections.abc import Iterator

import numpy as np

from ipfilter.methods.ipm.barrier import Layout
from ipfilter.methods.ipm.line_search import BarrierMove
from ipfilter.methods.ipm.loop import InteriorPoint
from ipfilter.methods.ipm.newton import NewtonStep
from ipfilter.methods.ipm.parameter import DEEPER
from ipfilter.methods.ipm.state import BarrierState
from ipfilter.model import EvaluationError
from linsolve.compiled import kernel
from linsolve.sparse import Vector

MU_SHARE = 1e-6  # of the first error
_CUBE_SHARE = 1e-9  # of each error's cube: the lower mu is, the sooner the active set settles
_LEFT_OF_DISTANCE = 0.05  # to a bound that the step would cross
_RELEASE = 1e-3  # the least multiplier, over its value on the central path
_PATIENCE = 8  # steps that do not halve the error, since it was last at a new low
_GREATEST_GROWTH = 1e4  # of the least error, or of one: a bound that changes sides upsets any error
_NOISE = 1e-8  # in the scaled objective and violation


class Convergence:
    """Whether steps that no line search guards still deserve trust."""

    def __init__(self, greatest_growth: float) -> None:
        self._greatest_growth = greatest_growth
        self.least_error = self._last_error = np.inf
        self._poor_steps = 0

    def note(self, error: float) -> bool:
        """The error before a step. False means to give up."""
        self._poor_steps += not error < self._last_error / 2
        self._last_error = error
        if error < self.least_error / 2:
            self.least_error, self._poor_steps = error, 0
        limit = self._greatest_growth * max(self.least_error, 1.0)
        return error <= limit and self._poor_steps < _PATIENCE


def projected_newton_moves(loop: InteriorPoint) -> Iterator[BarrierMove]:
    """Near an old solution, the fraction-to-boundary rule changes one active bound an iteration.

    Projecting each variable and multiplier by itself changes many at once. Nothing ensures that
    this converges, so it gives up early, and leaves the start to the line search.
    """
    barrier, start, convergence = loop.barrier, loop.state, Convergence(_GREATEST_GROWTH)
    while convergence.note((state := loop.state).error):
        mu = min(barrier.mu, _CUBE_SHARE * min(state.error, 1e100) ** 3)
        # The start's products are no lower than the floor, and one step cannot go far below them.
        barrier.mu = max(barrier.floor(state) * (1.0 if state is start else DEEPER), mu)
        step = loop.newton.direction(state, barrier.mu)
        reached = step and _projected(state, step, barrier.mu)
        if not (step and reached) or _is_worse(reached, state):
            return
        loop.state = reached
        yield BarrierMove(reached, step, 1.0, 1.0, 1)


def _projected(state: BarrierState, step: NewtonStep, mu: float) -> BarrierState | None:
    problem, primal = state.problem, state.primal
    w, distances, z = primal.w + step.w, primal.distances + step.distances, state.z + step.z
    _project(problem.layout, primal.distances, _RELEASE * mu, w, distances, z)
    try:
        return BarrierState(problem, problem.point(w, distances), state.y + step.y, z)
    except EvaluationError:
        return None


@kernel
def _project(
    layout: Layout, before: Vector, least_product: float, w: Vector, distances: Vector, z: Vector
) -> None:
    for bound, place in enumerate(layout.places):
        if not distances[bound] > 0:
            left = _LEFT_OF_DISTANCE * before[bound]
            w[place], distances[bound] = layout.limit[bound] + layout.sign[bound] * left, left
        z[bound] = max(z[bound], least_product / distances[bound])


def _is_worse(reached: BarrierState, state: BarrierState) -> bool:
    """A higher objective must buy a lower violation, or be explained by the multipliers."""
    before, after = state.primal, reached.primal
    price = (
        reached.largest_y * before.violation + reached.gap + _NOISE * (1 + abs(before.objective))
    )
    return after.objective > before.objective + price and after.violation >= before.violation
