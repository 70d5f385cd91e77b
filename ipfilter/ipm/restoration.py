"""Feasibility restoration: the same iteration, on the problem of least l1 violation."""

import numpy as np

from ipfilter.filter import Filter
from ipfilter.ipm.barrier import Auxiliaries, BarrierProblem, Trial
from ipfilter.ipm.line_search import Move
from ipfilter.ipm.loop import InteriorPoint
from ipfilter.ipm.newton import reach
from ipfilter.ipm.parameter import MonotoneRule
from ipfilter.ipm.state import State
from ipfilter.model import Estimate, EvaluationError, Hessian, Point
from ipfilter.result import Status
from ipfilter.run import Run
from linsolve.sparse import Vector, largest

_PENALTY = 1000.0
_REQUIRED_GAIN = 0.9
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
        self._proximity = 1 / np.maximum(1.0, abs(start.point.x)) ** 2

    def objective(self, point: Point, w: Vector) -> float:
        return float(self._costs.dot(w))

    def gradient(self, point: Point) -> Vector:
        return self._costs

    def hessian(self, point: Point, y: Vector) -> Hessian:
        return self.model.hessian(point, y, objective_weight=0.0)

    def proximal_diagonal(self, mu: float) -> Vector:
        """Many points may be equally feasible, so short steps are preferred."""
        return np.sqrt(mu) * self._proximity

    def centred_state(self, outer: Trial, outer_z: Vector, mu: float) -> State:
        """The state at `outer` whose p and n minimise the barrier objective."""
        size, smoothing = abs(outer.residual), mu / _PENALTY
        lesser = (smoothing + smoothing**2 / (np.hypot(size, smoothing) + size)) / 2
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
    """Ends as `OPTIMAL`, with `restored` set, at a point that the outer filter accepts."""

    CEILING = 1e8

    def __init__(self, run: Run, entry: State, outer_filter: Filter, outer_mu: float) -> None:
        self.problem = ElasticProblem(entry.problem, entry.primal)
        self._entry, self._outer_filter, self._outer_mu = entry, outer_filter, outer_mu
        self.restored: State | None = None
        self._tolerance = run.options.tol
        self._just_recentred = True
        mu = max(outer_mu, entry.primal_error)
        state = self.problem.centred_state(entry.primal, np.minimum(entry.z, _PENALTY), mu)
        super().__init__(run, state, MonotoneRule(mu, self._tolerance / 11))

    def review(self, move: Move | None) -> Status | None:
        if move is None:
            return None
        self._just_recentred = False
        try:
            outer = self.problem.outer_trial(self.state.primal)
            if self._is_acceptable(outer):
                self.restored = self._outer_state(outer)
                self.last_progress = self.progress(move, self.restored.primal_error, restoring=True)
                return Status.OPTIMAL
        except EvaluationError:
            outer = None
        point, y, z = self.state.estimate
        estimate = Estimate(point, y / _PENALTY, z / _PENALTY)
        error = largest(self.problem.model.violations(point.constraints))
        limit = self.run.record(estimate, self.progress(move, error, restoring=True))
        if self.state.error <= self._tolerance or self.tiny_steps.in_a_row > 3:
            if not self.run.is_feasible(estimate):
                return Status.INFEASIBLE
            if outer is not None:
                self.restored = self._outer_state(outer)
                self.last_progress = self.progress(move, self.restored.primal_error, restoring=True)
            return Status.STALLED
        return limit

    def _is_acceptable(self, outer: Trial) -> bool:
        entry, pair = self._entry.primal, outer.pair(self._outer_mu)
        return outer.violation <= max(
            _REQUIRED_GAIN * entry.violation, self.run.options.tol / 100
        ) and self._outer_filter.admits(pair)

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
            return Status.INFEASIBLE if state.error <= 1e-3 else Status.STALLED
        self._just_recentred = True
        z = state.z[problem.is_outer_bound]
        self.state = problem.centred_state(problem.outer_trial(state.primal), z, self.rule.mu)
        self.flush_filter()
        return None
