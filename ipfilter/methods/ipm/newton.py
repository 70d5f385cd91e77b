"""Newton steps on the barrier problem's optimality conditions."""

from typing import NamedTuple

import numpy as np

from ipfilter.driver.run import Run
from ipfilter.methods.ipm.barrier import Layout
from ipfilter.methods.ipm.state import BarrierState
from ipfilter.model import EvaluationError, Hessian
from ipfilter.model.scaling import ROUNDING, Magnitudes
from ipfilter.norms import larger
from linsolve import InertiaCorrector
from linsolve.compiled import kernel
from linsolve.sparse import SparseMatrix, Vector

_LARGE_MULTIPLIER, _STABILISATION = 1e4, 0.1
_RUNAWAY = 1e8  # a step


class NewtonStep(NamedTuple):
    w: Vector
    y: Vector
    z: Vector
    distances: Vector
    primal_reach: float  # the step length at which a distance would vanish
    dual_reach: float
    slope: float  # of the barrier objective
    size: float  # the max-norm of w

    @property
    def reach(self) -> float:
        return min(1.0, self.primal_reach, self.dual_reach)

    def lengths(self, fraction: float) -> tuple[float, float]:
        """The fraction-to-boundary rule."""
        return min(1.0, fraction * self.primal_reach), min(1.0, fraction * self.dual_reach)


class Newton:
    """Bound multipliers and auxiliaries are eliminated, which leaves a system of order n + m."""

    def __init__(self, run: Run) -> None:
        self._run, self.system = run, run.workspace.system()
        self.corrector = InertiaCorrector(self.system)
        self.hessian: Hessian | None = None
        self._predicted: tuple[BarrierState, NewtonStep | None] | None = None

    def predictor(self, state: BarrierState) -> NewtonStep | None:
        """The step for mu = 0, roughly. `direction` then shares its factors, and corrects it."""
        self._linearise(state, 0.0)
        self._predicted = state, self.solve(0.0, rough=True)
        return self._predicted[1]

    def direction(self, state: BarrierState, mu: float) -> NewtonStep | None:
        """The step on the barrier problem for `mu`. None if none can be computed."""
        predicted, self._predicted = self._predicted, None
        if predicted is None or predicted[0] is not state:
            self._linearise(state, mu)
            return self.solve(mu)
        if (predictor := predicted[1]) is None:
            return None
        share = 1 - mu / state.mean_product  # of the predictor, in the real step
        if share > 0:  # Mehrotra's second-order term. It assumes a full step, and can mislead.
            step = self.solve(mu, (share * share, predictor.distances, predictor.z))
            if step is None or step.reach >= 0.9 * predictor.reach:
                return step
        return self.solve(mu)

    def _linearise(self, state: BarrierState, mu: float) -> None:
        problem, point = state.problem, state.primal.point
        self._state = state
        is_square = problem.is_square(point)  # then curvature would only spoil the conditioning
        try:
            if is_square:
                self.hessian = problem.model.zero_hessian(point)
            else:
                self.hessian = problem.hessian(point, state.curvature_weights)
        except EvaluationError:
            if self.hessian is None:  # otherwise the last one is a fair model
                raise
        # For the auxiliaries, `diagonal` ends up inverted.
        diagonal, dual_diagonal = np.empty(problem.size), np.empty(problem.m)
        self._diagonal, self._dual_diagonal = diagonal, dual_diagonal
        allowance = 0.0 if is_square else _STABILISATION * self._run.tolerance
        _fill_diagonals(
            problem.layout,
            state.primal.distances,
            state.y,
            state.z,
            problem.curvature,
            allowance,
            diagonal,
            dual_diagonal,
        )
        self._lagrangian_gradient, self._gradient = state.lagrangian_gradient, state.gradient
        if proximal := problem.proximal(point.x, mu):
            diagonal[: problem.n] += proximal.diagonal
            self._lagrangian_gradient = self._lagrangian_gradient + proximal.gradient
            self._gradient = self._gradient + proximal.gradient
        self._update_system()

    def _update_system(self) -> None:
        state, self._factored = self._state, False
        assert self.hessian is not None
        self.system.update(
            self.hessian.sparse,
            state.primal.point.jacobian,
            self._diagonal[: state.problem.n],
            self._dual_diagonal,
            self.hessian.low_rank,
            tolerance=min(1e-6, max(1e-9, 1e-4 * state.error)),  # far from a solution, less will do
        )

    def solve(
        self,
        mu: float,
        correction: tuple[float, Vector, Vector] | None = None,
        residual: Vector | None = None,
        rough: bool = False,
    ) -> NewtonStep | None:
        """The step towards distances * z = mu - correction. None if none can be computed.

        `correction` comes as three factors, and `residual` replaces that of the rows. A `rough`
        step is refined only far enough to steer by.
        """
        state = self._state
        problem, distances = state.problem, state.primal.distances
        layout, n = problem.layout, problem.n
        w, dual_side, z = np.empty(problem.size), np.empty(problem.m), np.empty(distances.size)
        _fill_right_side(
            layout,
            distances,
            self._lagrangian_gradient,
            state.primal.residual if residual is None else residual,
            self._diagonal,
            mu,
            correction or (0.0, distances, distances),
            w,
            dual_side,
            z,
        )
        solution = self.system.solve(w[:n], dual_side, rough) if self._factored else None
        if solution is None or not solution.accurate:
            solution = self.corrector.solve(w[:n], dual_side, rough)
        self._factored = solution is not None
        if solution is None:
            return None
        changes = np.empty(distances.size)
        w[:n] = solution.primal
        measures = _complete_step(
            layout,
            distances,
            state.z,
            self._gradient,
            self._diagonal,
            mu,
            w,
            solution.dual,
            z,
            changes,
        )
        step = NewtonStep(w, solution.dual, z, changes, *measures)
        if step.size > _RUNAWAY and self._hold_inert_variables(solution.primal):
            return self.solve(mu, correction, residual, rough)
        return step

    def _hold_inert_variables(self, step: Vector) -> bool:
        """Where a variable's terms cancel, its step is one rounding error divided by another."""
        point, diagonal = self._state.primal.point, self._diagonal[: step.size]
        pattern, entries = point.jacobian
        slopes = Magnitudes(abs(point.gradient), SparseMatrix(pattern, abs(entries))).of_variables()
        is_inert = (abs(step) > _RUNAWAY) & (slopes < ROUNDING) & (diagonal < ROUNDING)
        if not is_inert.any():
            return False
        diagonal[is_inert] = 1.0
        self._update_system()
        return True


@kernel
def _fill_diagonals(
    layout: Layout,
    distances: Vector,
    y: Vector,
    z: Vector,
    curvature: Vector,
    allowance: float,
    primal: Vector,
    dual: Vector,
) -> None:
    for place in range(primal.size):
        primal[place] = curvature[place] if curvature.size else 0.0
    for bound, place in enumerate(layout.places):
        primal[place] += z[bound] / distances[bound]
    # Doubling a large multiplier costs its row `allowance`. Without an interior, or with dependent
    # rows, it would grow for ever in pursuit of a violation that is too small to matter.
    for row in range(dual.size):
        dual[row] = allowance / abs(y[row]) if abs(y[row]) > _LARGE_MULTIPLIER else 0.0
    n = primal.size - layout.rows.size
    for auxiliary, row in enumerate(layout.rows):
        primal[n + auxiliary] = 1.0 / primal[n + auxiliary]
        dual[row] += primal[n + auxiliary]


@kernel
def _fill_right_side(
    layout: Layout,
    distances: Vector,
    lagrangian_gradient: Vector,
    residual: Vector,
    diagonal: Vector,
    mu: float,
    correction: tuple[float, Vector, Vector],
    primal: Vector,
    dual: Vector,
    wanted_z: Vector,
) -> None:
    """For the auxiliaries, `primal` ends up as their step if y stayed as it is."""
    weight, first, second = correction
    for place in range(primal.size):
        primal[place] = -lagrangian_gradient[place]
    for bound, place in enumerate(layout.places):
        wanted_z[bound] = (mu - weight * first[bound] * second[bound]) / distances[bound]
        primal[place] += layout.sign[bound] * (wanted_z[bound] - mu * layout.damping[bound])
    for row in range(dual.size):
        dual[row] = -residual[row]
    n = primal.size - layout.rows.size
    for auxiliary, row in enumerate(layout.rows):
        primal[n + auxiliary] *= diagonal[n + auxiliary]
        dual[row] -= layout.signs[auxiliary] * primal[n + auxiliary]


@kernel
def _complete_step(
    layout: Layout,
    distances: Vector,
    z: Vector,
    gradient: Vector,
    diagonal: Vector,
    mu: float,
    w_step: Vector,
    y_step: Vector,
    z_step: Vector,
    distance_step: Vector,
) -> tuple[float, float, float, float]:
    """Recover what was eliminated, and return the numbers that a `NewtonStep` holds."""
    n = w_step.size - layout.rows.size
    for auxiliary, row in enumerate(layout.rows):
        w_step[n + auxiliary] -= layout.signs[auxiliary] * y_step[row] * diagonal[n + auxiliary]
    primal_rate = dual_rate = slope = size = 0.0
    for bound, place in enumerate(layout.places):
        distance_step[bound] = change = layout.sign[bound] * w_step[place]
        rate = change / distances[bound]
        z_step[bound] = (z_step[bound] - z[bound]) - z[bound] * rate
        primal_rate, dual_rate = min(primal_rate, rate), min(dual_rate, z_step[bound] / z[bound])
        slope += mu * (layout.damping[bound] * change - rate)
    for place in range(gradient.size):
        slope += gradient[place] * w_step[place]
    for change in w_step:
        size = larger(size, change)
    return 1.0 / abs(primal_rate), 1.0 / abs(dual_rate), slope, size
