"""Feasibility restoration: the same iteration, on the problem of least l1 violation."""

import numpy as np

from ipfilter.filter import Filter
from ipfilter.ipm.barrier import Auxiliaries, BarrierProblem, Proximal, Trial
from ipfilter.ipm.line_search import Move
from ipfilter.ipm.loop import InteriorPoint
from ipfilter.ipm.newton import reach
from ipfilter.ipm.parameter import MonotoneRule
from ipfilter.ipm.state import State
from ipfilter.model import Estimate, EvaluationError, Hessian, Point
from ipfilter.progress import Progress
from ipfilter.result import Status
from ipfilter.run import Run
from linsolve.sparse import Vector, largest

_PENALTY = 1000.0
_NEARLY_STATIONARY = 1e-4 * _PENALTY
_GREATEST_MULTIPLIER = 1000.0


class ElasticProblem(BarrierProblem):
    """Minimise penalty * sum(p + n), with -p + n added to each row of `outer`, and p, n >= 0."""

    def __init__(self, outer: BarrierProblem, start: Trial) -> None:
        m, slacks = outer.m, outer.auxiliaries
        every = np.arange(m)
        auxiliaries = Auxiliaries(
            np.concatenate([slacks.rows, every, every]),
            np.concatenate([slacks.signs, -np.ones(m), np.ones(m)]),
            np.concatenate([slacks.lower, np.zeros(2 * m)]),
            np.concatenate([slacks.upper, np.full(2 * m, np.inf)]),
        )
        super().__init__(outer.model, auxiliaries, outer.targets)
        self.outer = outer
        self.is_outer_bound = self.bound_index < outer.size
        self._costs = np.where(np.arange(self.size) < outer.size, 0.0, _PENALTY)
        self._centre = start.point.x
        self._proximity = 1 / np.maximum(1.0, abs(start.point.x)) ** 2

    def objective(self, point: Point, w: Vector) -> float:
        return float(self._costs.dot(w))

    def gradient(self, point: Point) -> Vector:
        return self._costs

    def hessian(self, point: Point, y: Vector) -> Hessian:
        return self.model.hessian(point, y, objective_weight=0.0)

    def proximal(self, x: Vector, mu: float) -> Proximal:
        """Many points may be equally feasible, so the nearest is preferred."""
        diagonal, offset = np.sqrt(mu) * self._proximity, x - self._centre
        gradient = np.zeros(self.size)
        gradient[: self.n] = diagonal * offset
        return Proximal(float(gradient[: self.n].dot(offset)) / 2, gradient, diagonal)

    def centred_state(self, outer: Trial, outer_z: Vector, mu: float) -> State:
        """The state at `outer` whose p and n minimise the barrier objective."""
        size, smoothing = abs(outer.residual), mu / _PENALTY
        lesser = (1 + smoothing / (np.hypot(size, smoothing) + size)) * smoothing / 2
        p, n = lesser + np.maximum(outer.residual, 0), lesser + np.maximum(-outer.residual, 0)
        expected = np.ones(self.bound_count)
        expected[self.is_outer_bound] = outer.distances
        primal = self.trial(np.concatenate([outer.w, p, n]), lambda: expected, outer.point)
        z = mu / primal.distances
        z[self.is_outer_bound] = outer_z
        return State(self, primal, np.zeros(self.m), z)

    def outer_trial(self, primal: Trial) -> Trial:
        w = primal.w[: self.outer.size]
        return self.outer.trial(w, lambda: primal.distances[self.is_outer_bound], primal.point)


class Restoration(InteriorPoint):
    """Ends as `OPTIMAL` at a point within `target` that the outer filter accepts.

    `restored` is then the outer state to go on from, with the last step's progress. It is also
    set, under `STALLED`, at a feasible point that falls short of those conditions.
    """

    CEILING = 1e8

    def __init__(
        self, run: Run, entry: State, outer_filter: Filter, outer_mu: float, target: float
    ) -> None:
        self.problem = ElasticProblem(entry.problem, entry.primal)
        self._entry, self._outer_filter, self._outer_mu = entry, outer_filter, outer_mu
        self._target = target
        self.restored: tuple[State, Progress] | None = None
        self._just_recentred = True
        mu = min(max(outer_mu, entry.primal_error), 1e100)
        state = self.problem.centred_state(entry.primal, np.minimum(entry.z, _PENALTY), mu)
        super().__init__(run, state, MonotoneRule(mu, run.options.tol / 11))
        self.newton.hessian = run.model.zero_hessian(entry.primal.point)  # if none evaluates

    def review(self, move: Move | None) -> Status | None:
        if move is None:
            return None
        self._just_recentred = False
        if self._hand_back(move, only_if_acceptable=True):
            return Status.OPTIMAL
        point, y, z = self.state.estimate
        estimate = Estimate(point, y / _PENALTY, z / _PENALTY)
        has_ended = self._error() <= self.run.options.tol or self.stagnation.has_set_in(self.state)
        is_feasible = has_ended and self.run.is_feasible(estimate)
        if is_feasible and self._hand_back(move, only_if_acceptable=False):
            return Status.STALLED
        violation = largest(self.problem.model.violations(point.constraints))
        limit = self.run.record(estimate, self.progress(move, violation, restoring=True))
        return self._failure() if has_ended and limit is not Status.STOPPED else limit

    def _error(self) -> float:
        return max(self.rule.mu, self.state.barrier_error(self.rule.mu))

    def _failure(self) -> Status:
        """Only a stationary point of the violation is evidence of infeasibility."""
        return Status.INFEASIBLE if self._error() <= _NEARLY_STATIONARY else Status.STALLED

    def _hand_back(self, move: Move, only_if_acceptable: bool) -> bool:
        problem = self.problem
        try:
            outer = problem.outer_trial(self.state.primal)
            pair = problem.outer.pair(outer, self._outer_mu)
            is_acceptable = pair.violation <= self._target and self._outer_filter.admits(pair)
            if only_if_acceptable and not is_acceptable:
                return False
            state = self._outer_state(outer)
        except EvaluationError:  # of the objective, which restoration does without
            return False
        self.restored = state, self.progress(move, state.primal_error, restoring=True)
        return True

    def _outer_state(self, primal: Trial) -> State:
        """Bound multipliers follow the whole restoration as if it had been one Newton step."""
        entry = self._entry
        change = (self._outer_mu - entry.z * primal.distances) / entry.primal.distances
        z = entry.z + min(1.0, 0.99 * reach(entry.z, change)) * change
        if largest(z) > _GREATEST_MULTIPLIER:
            z = np.ones(z.size)
        return State(entry.problem, primal, np.zeros(entry.y.size), z)

    def recover(self) -> Status | None:
        """Hold x, and put p and n where they belong."""
        state, problem = self.state, self.problem
        if self._just_recentred:
            return self._failure()
        self._just_recentred = True
        z = state.z[problem.is_outer_bound]
        self.state = problem.centred_state(problem.outer_trial(state.primal), z, self.rule.mu)
        self.flush_filter()
        return None
