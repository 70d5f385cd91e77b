"""The barrier problems of least violation, which restoration solves."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from ipfilter.methods.ipm.barrier import Auxiliaries, BarrierPoint, BarrierProblem, Proximal
from ipfilter.methods.ipm.state import BarrierState
from ipfilter.model import Hessian, Point
from linsolve.sparse import Indices, Vector, dot, largest

PENALTY = 1000.0  # the size of these problems' multipliers


class FeasibilityProblem(BarrierProblem, ABC):
    """The rows of `outer`, with elastic variables that take up their violation at a cost."""

    def __init__(self, outer: BarrierProblem, start: BarrierPoint, elastics: Auxiliaries) -> None:
        both: Any = zip(outer.auxiliaries, elastics, strict=True)
        super().__init__(outer.model, Auxiliaries(*map(np.concatenate, both)), outer.targets)
        self.outer = outer
        self.is_outer_bound = self.layout.places < outer.size
        self._centre = start.point.x
        self._proximity = 1 / np.maximum(1.0, abs(self._centre)) ** 2

    def hessian(self, point: Point, y: Vector) -> Hessian:
        return self.model.hessian(point, y, objective_weight=0.0)

    def proximal(self, x: Vector, mu: float) -> Proximal:
        """Many points may be equally feasible, so the nearest is preferred."""
        diagonal, offset = np.sqrt(mu) * self._proximity, x - self._centre
        gradient = np.zeros(self.size)
        gradient[: self.n] = diagonal * offset
        return Proximal(dot(gradient[: self.n], offset) / 2, gradient, diagonal)

    @abstractmethod
    def best_elastics(self, residual: Vector, mu: float) -> Vector:
        """Those that meet the rows at the least barrier objective."""

    def centred_state(self, outer: BarrierPoint, outer_z: Vector, mu: float) -> BarrierState:
        expected = np.ones(self.bound_count)
        expected[self.is_outer_bound] = outer.distances
        w = np.concatenate([outer.w, self.best_elastics(outer.residual, mu)])
        primal = self.point(w, expected, outer.point)
        z = mu / primal.distances
        z[self.is_outer_bound] = outer_z
        return BarrierState(self, primal, np.zeros(self.m), z)

    def outer_point(self, primal: BarrierPoint) -> BarrierPoint:
        w = primal.w[: self.outer.size]
        return self.outer.point(w, primal.distances[self.is_outer_bound], primal.point)


class LeastAbsolute(FeasibilityProblem):
    """Minimise sum(p + n), with n - p added to each row and p, n >= 0: the l1 violation."""

    def __init__(self, outer: BarrierProblem, start: BarrierPoint) -> None:
        self._rows = _elastic_rows(outer, start)
        rows, signs = np.tile(self._rows, 2), np.repeat([-1.0, 1.0], self._rows.size)
        elastics = Auxiliaries(rows, signs, np.zeros(rows.size), np.full(rows.size, np.inf))
        super().__init__(outer, start, elastics)
        self._costs = np.where(np.arange(self.size) < outer.size, 0.0, PENALTY)

    def objective(self, point: Point, w: Vector) -> float:
        return dot(self._costs, w)

    def gradient(self, point: Point, w: Vector) -> Vector:
        return self._costs

    def best_elastics(self, residual: Vector, mu: float) -> Vector:
        residual = residual[self._rows]
        size, smoothing = abs(residual), mu / PENALTY
        lesser = (1 + smoothing / (np.hypot(size, smoothing) + size)) * smoothing / 2
        return np.concatenate([lesser + np.maximum(residual, 0), lesser + np.maximum(-residual, 0)])


class LeastSquares(FeasibilityProblem):
    """Minimise |r|^2, with r taken from each row.

    The l1 violation has a kink wherever a row is met, and with it local minima that this has not.
    """

    def __init__(self, outer: BarrierProblem, start: BarrierPoint) -> None:
        self._rows = rows = _elastic_rows(outer, start)
        free = np.full(rows.size, np.inf)
        super().__init__(outer, start, Auxiliaries(rows, -np.ones(rows.size), -free, free))
        weight = PENALTY / min(1.0, max(largest(start.residual), 1e-4))
        self.curvature = np.where(np.arange(self.size) < outer.size, 0.0, weight)

    def objective(self, point: Point, w: Vector) -> float:
        return dot(self.gradient(point, w), w) / 2

    def gradient(self, point: Point, w: Vector) -> Vector:
        return self.curvature * w

    def best_elastics(self, residual: Vector, mu: float) -> Vector:
        return residual[self._rows]


def _elastic_rows(outer: BarrierProblem, start: BarrierPoint) -> Indices:
    """All but the linear rows that are met: those can stay so."""
    return np.flatnonzero(outer.model.is_elastic(start.residual))
