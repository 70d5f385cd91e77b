"""The limited-memory BFGS approximation of the Lagrangian's Hessian."""

from collections import deque
from math import sqrt
from typing import NamedTuple

import numpy as np

from linsolve import LowRank
from linsolve.sparse import Pattern, SparseMatrix, Vector

_LEAST_COSINE = 1e-8
_LEAST_CURVATURE, _GREATEST_CURVATURE = 1e-8, 1e8


class Slopes(NamedTuple):
    """A point with its first derivatives, or the difference of two."""

    x: Vector
    gradient: Vector
    jacobian: SparseMatrix

    def since(self, earlier: "Slopes") -> "Slopes":
        (pattern, values), (old_pattern, old_values) = self.jacobian, earlier.jacobian
        if pattern.matches(old_pattern):
            values = values - old_values
            change = SparseMatrix(pattern, values)
        else:
            change = SparseMatrix.of(self.jacobian.to_scipy() - earlier.jacobian.to_scipy())
        return Slopes(self.x - earlier.x, self.gradient - earlier.gradient, change)

    def of_lagrangian(self, y: Vector, objective_weight: float) -> Vector:
        gradient = objective_weight * self.gradient
        return gradient + self.jacobian.transposed_times(y) if y.size else gradient


class LimitedMemory:
    """Remembers steps with their changes of gradient and Jacobian, not of the Lagrangian.

    So every pair is formed from the current multipliers and objective weight, and one memory
    serves the main phase and restoration alike.
    """

    def __init__(self, history: int, scales: Vector) -> None:
        """`scales` multiply the variables. Zero marks one that is fixed."""
        self._scales = scales
        self._units = np.divide(1.0, scales, out=np.zeros(scales.size), where=scales > 0)
        self._steps: deque[Slopes] = deque(maxlen=history)
        self._visited: deque[Vector] = deque(maxlen=history + 1)
        self._latest: Slopes | None = None
        every = np.arange(scales.size)
        self.pattern = Pattern(every, every, (scales.size, scales.size))

    def visit(self, point: Slopes) -> None:
        """Remember the step that led to `point`, unless it goes back to a known one."""
        if not any(np.array_equal(point.x, x) for x in self._visited):
            if self._latest is not None:
                self._steps.append(point.since(self._latest))
            self._visited.append(point.x)
        self._latest = point

    def matrix(self, y: Vector, objective_weight: float) -> tuple[SparseMatrix, LowRank | None]:
        pairs = []
        for step in self._steps:
            s, v = step.x * self._scales, step.of_lagrangian(y, objective_weight) * self._units
            if s @ v > _LEAST_COSINE * sqrt(s @ s) * sqrt(v @ v):
                pairs.append((s, v))
        if not pairs:
            return SparseMatrix(self.pattern, self._scales**2), None
        s, v = pairs[-1]
        curvature = min(max(float(s @ v / (s @ s)), _LEAST_CURVATURE), _GREATEST_CURVATURE)
        vectors, signs = _updates(curvature, pairs)
        diagonal = SparseMatrix(self.pattern, curvature * self._scales**2)
        return diagonal, LowRank(vectors * self._scales, signs) if signs.size else None


def _updates(curvature: float, pairs: list[tuple[Vector, Vector]]) -> LowRank:
    """What the BFGS updates add to curvature * I: for each pair vv'/s'v - (Bs)(Bs)'/s'Bs."""
    vectors = np.empty((2 * len(pairs), pairs[0][0].size))
    signs, count = np.tile([1.0, -1.0], len(pairs)), 0
    for s, v in pairs:
        image = curvature * s + LowRank(vectors[:count], signs[:count]).times(s)
        if s @ image > 0:
            vectors[count], vectors[count + 1] = v / sqrt(s @ v), image / sqrt(s @ image)
            count += 2
    return LowRank(vectors[:count], signs[:count])
