"""The models about the current point, and the sampling that keeps them trustworthy."""

import numpy as np

from ipfilter.methods.dfo.interpolation import SampleSet
from ipfilter.methods.dfo.samples import Samples, values_of
from ipfilter.methods.dfo.steps import LocalProblem
from ipfilter.model import Estimate, Model, Point
from linsolve.sparse import Indices, Vector, largest

_CONSIDERED = 20  # times n: how many of the nearest samples are looked at
_AXIS_SHARES = (1, -1, 0.5, -0.5, 0.1, -0.1, 0.01, -0.01)  # of the radius, in order of preference
_LEAST_SIZE = 0.25  # of a variable's unit: the start may be far larger than the solution
_TRUST_IN_GROWTH = 0.75  # in the logarithm: the first models overrate a variable with no slope


class Surrogate:
    """`local` is the problem within `radius` of `centre`, or None while samples are too few.

    The radius is relative to each variable's size: |x| or its unit, but at most its box.
    """

    def __init__(self, model: Model, samples: Samples) -> None:
        self.model, self.samples = model, samples
        self.weights = np.ones(1 + model.m)  # of the functions
        self.forget_curvature()

    def forget_curvature(self) -> None:
        self._hessians = np.zeros((1 + self.model.m, self.model.n, self.model.n))

    def weigh_functions(self, radius: float) -> None:
        """Scale each function so that it changes by about the radius across the trust region."""
        if self.local is not None:
            _, gradients, hessians = self.local.models
            changes = np.linalg.norm(gradients, axis=1) + np.linalg.norm(hessians, axis=(1, 2)) / 2
            self.weights = self.weights * np.where(changes > 0, radius / changes, 1.0)

    def sizes(self, centre: Point) -> Vector:
        model = self.model
        learnt = model.variables.divided(model.typical.variables)
        least = _LEAST_SIZE * np.minimum(learnt, learnt**_TRUST_IN_GROWTH)
        return np.minimum(np.maximum(least, abs(centre.x)), model.upper - model.lower)

    def fit(self, centre: Point, radius: float, among: list[Point] | None = None) -> None:
        model, samples = self.model, self.samples
        self.centre, self.unit = centre, radius * self.sizes(centre)
        x, values = samples.x, samples.values
        if among:
            x, values = np.array([p.x for p in among]), np.array([values_of(p) for p in among])
        offsets = (x - centre.x) / self.unit
        nearest = self._nearest(offsets)
        self.set = SampleSet(offsets[nearest])
        self.local: LocalProblem | None = None
        if not self.set.spans:
            return
        square = np.outer(self.unit, self.unit)
        models = self.set.fit(values_of(centre), values[nearest], self._hessians * square)
        if not largest(models.hessians.ravel()) + largest(models.gradients.ravel()) < 1e150:
            self.forget_curvature()
            return
        self._hessians = models.hessians / square
        self.local = LocalProblem(
            models.scaled(self.weights),
            ((model.lower - centre.x) / self.unit, (model.upper - centre.x) / self.unit),
            (model.row_lower * self.weights[1:], model.row_upper * self.weights[1:]),
        )

    def x_after(self, change: Vector) -> Vector:
        """A step to a bound lands on it, whatever the rounding."""
        model, x = self.model, self.centre.x + change * self.unit
        near = 1e-12 * self.unit
        x = np.where(x >= model.upper - near, model.upper, x)
        return np.where(x <= model.lower + near, model.lower, x)

    def sample_axes(self, centre: Point, radius: float) -> list[Point]:
        """Two points along each axis: on both sides, or on one where a bound or a failure is."""
        found = []
        lower, upper = self.model.lower, self.model.upper
        for axis, length in enumerate(radius * self.sizes(centre)):
            wanted = 2
            for share in _AXIS_SHARES:
                x = centre.x.copy()
                x[axis] += share * length
                is_inside = lower[axis] <= x[axis] <= upper[axis]
                if wanted and is_inside and (point := self.samples.at(x)):
                    found.append(point)
                    wanted -= 1
        return found

    def improve(self) -> Point | None:
        """Sample where the weakest Lagrange polynomial is large. None if nothing new evaluates."""
        model, x, weakest = self.model, self.centre.x, self.set.weakest
        room = (model.lower - x) / self.unit, (model.upper - x) / self.unit
        changes = [np.clip(sign * weakest / largest(weakest), *room) for sign in (1, -1)]
        slope = np.zeros(model.n) if self.local is None else self.local.gradient
        reach = max(abs(weakest @ change) for change in changes)
        changes.sort(key=lambda d: (abs(weakest @ d) < reach / 2, slope @ d))
        for change in changes:
            target = self.x_after(change)
            if self.samples.is_new(target) and (point := self.samples.at(target)):
                return point
        return None

    def estimate(self) -> Estimate:
        """The centre, with the models' derivatives and multipliers. NaN if there are no models."""
        model, local, weights = self.model, self.local, self.weights
        if local is None:
            return without_derivatives(model, self.centre)
        gradients = local.models.gradients / weights[:, None] / self.unit
        model.assume_derivatives(self.centre, gradients[0], gradients[1:])
        model.assume_curvature(abs(local.hessian.diagonal()) / weights[0] / self.unit**2)
        y, z = np.split(local.multipliers / weights[0], [model.m])
        return Estimate(self.centre, y * weights[1:], z / self.unit)

    def _nearest(self, offsets: Vector) -> Indices:
        distances = np.linalg.norm(offsets, np.inf, axis=1)
        return distances.argsort(kind="stable")[: max(300, _CONSIDERED * self.model.n)]


def without_derivatives(model: Model, point: Point) -> Estimate:
    """An estimate that cannot pass for a solution."""
    model.assume_derivatives(point, np.full(model.n, np.nan), np.full((model.m, model.n), np.nan))
    return Estimate(point, np.zeros(model.m), np.zeros(model.n))
