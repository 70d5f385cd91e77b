"""Primal-dual path following, from a start that need satisfy neither the rows nor the bounds."""

from typing import NamedTuple

import numpy as np

from ipfilter.methods.qp.program import ROUNDING, Candidate, Program
from linsolve import InertiaCorrector, KKTSystem
from linsolve.compiled import kernel
from linsolve.curvature import least_curvature
from linsolve.sparse import Indices, Vector, largest, reach, sum_into

_NEIGHBOURHOOD = 1e-3  # no product of a slack and its multiplier falls below this share of mu
_LEAST_SHIFTED_SIGMA = 0.2
_CURVATURE_PRODUCTS = 8


class _Step(NamedTuple):
    x: Vector
    y: Vector
    slacks: Vector
    z: Vector
    primal_reach: float  # the step length at which a slack would vanish
    dual_reach: float


class Path:
    """Each bound of an inequality has a slack and a multiplier z, both kept positive.

    `sigma` fixes the share of mu that each step aims at. None leaves it to Mehrotra's rule.
    """

    def __init__(self, system: KKTSystem, program: Program, sigma: float | None = None) -> None:
        self.program, self._centring = program, sigma
        self._system, self.corrector = system, InertiaCorrector(system)
        inequality = ~program.is_equality
        below = np.flatnonzero(inequality & (program.lower > -np.inf))
        above = np.flatnonzero(inequality & (program.upper < np.inf))
        self._index = np.concatenate([below, above])
        self._signs = np.concatenate([-np.ones(below.size), np.ones(above.size)])
        self._bounds = np.concatenate([program.lower[below], program.upper[above]])
        self._equalities = program.is_equality[program.n :]
        self._start()
        self._is_nonconvex = self._was_convex = False
        self.direction = np.zeros(program.n)  # of the last move
        self.steps, self.step_length = 0, 0.0
        self.remaining = 1.0  # the share of the first primal residual that is left

    def _start(self) -> None:
        """Centred, with slacks as large as the expected step, so that the first steps are long."""
        program, index = self.program, self._index
        self.x = program.clipped(np.zeros(program.n) + program.start)
        distances = self._signs * (self._bounds - program.values(self.x)[index])
        widths = (program.upper - program.lower)[index]
        room = np.minimum(program.length * program.norms[index], 0.5 * widths)
        self._slacks = np.maximum(abs(distances), room)
        curvature = 0.01 * largest(program.hessian.sparse.values) + float(np.max(program.damping))
        gradient = largest(program.gradient) + curvature * program.length
        self.first_mu = max(gradient, 1e-6) * program.length
        self._z = self.first_mu / self._slacks
        self._equality_y = np.zeros(self._equalities.size)
        self._is_active = np.zeros(index.size, bool)
        self._measure()

    def _measure(self) -> None:
        program, n = self.program, self.program.n
        self.multipliers = self._per_value(self._signs * self._z)
        self.multipliers[n:] += self._equality_y
        point = np.concatenate([self.x, self.multipliers[n:]])
        self._residual, sizes = np.empty(point.size), np.empty(point.size)
        program.multiply(point, self._residual, sizes)
        self._bound_residual = np.empty(self._z.size)
        self.mu, self.primal_error, self.dual_error, self.error = _find_residuals(
            *(program.gradient, program.lower, program.upper, program.norms),
            *(float(program.tolerance), float(program.dual_tolerance), self._index, self._signs),
            *(self.x, self.multipliers, self._slacks, self._z),
            *(sizes, self._residual, self._bound_residual),
        )

    def _per_value(self, per_bound: Vector) -> Vector:
        return sum_into(self._index, per_bound, self.program.lower.size)

    def candidate(self) -> Candidate:
        """A bound counts as active if its slack is falling faster than its multiplier."""
        sides = self._per_value(self._signs * self._is_active)
        return Candidate(self.program.clipped(self.x), self.multipliers, sides)

    def advance(self) -> bool:
        """Take one step. False if none can be computed."""
        self._linearise()
        if self._centring is None and self._z.size:
            step = self._predictor_corrector()
        else:
            step = self._newton((self._centring or 0.0) * self.mu)
        if step is None:
            return False
        self._take(step, *self._lengths(step))
        if self.corrector.met_negative_curvature and self.step_length > 0.9:
            self._follow_negative_curvature(step.x)
        self._measure()
        return bool(np.isfinite(self.mu + self.dual_error))

    def _linearise(self) -> None:
        program, n = self.program, self.program.n
        self._bound_sigma = self._z / self._slacks
        self._diagonal = self._per_value(self._bound_sigma)
        self._inverse_row_sigma = np.where(
            self._equalities, 0.0, 1 / np.maximum(self._diagonal[n:], 1e-99)
        )
        hessian, term = program.hessian
        self._system.update(
            hessian,
            program.jacobian,
            self._diagonal[:n] + program.damping,
            self._inverse_row_sigma,
            term,
        )
        self._is_factored = False

    def _predictor_corrector(self) -> _Step | None:
        affine = self._newton(0.0, rough=True)
        if affine is None:
            return None
        primal, dual = min(1.0, affine.primal_reach), min(1.0, affine.dual_reach)
        reached = (self._slacks + primal * affine.slacks).dot(self._z + dual * affine.z)
        sigma = min(1.0, reached / self._z.size / self.mu) ** 3
        sigma = max(sigma, self._least_sigma())
        if self.corrector.met_negative_curvature:  # a shifted step predicts little
            return self._newton(max(sigma, _LEAST_SHIFTED_SIGMA) * self.mu)
        # After a short predictor, the second-order term of the full one would mislead.
        weight = min(1.0, 10 * primal * dual)
        return self._newton(sigma * self.mu - weight * affine.slacks * affine.z)

    def _least_sigma(self) -> float:
        """Without convexity mu must wait for the dual residual, or the path jams at the bounds."""
        if self.corrector.met_negative_curvature:
            self._is_nonconvex = True
        elif self._was_convex and self.step_length > 0.7:
            self._is_nonconvex = False  # the path has settled in a convex part
        self._was_convex = not self.corrector.met_negative_curvature
        if not self._is_nonconvex:
            return 0.0
        dual_residual = self._residual[: self.program.n]
        return min(1.0, 0.1 * abs(dual_residual).mean() * self.program.length / self.mu)

    def _newton(self, products: Vector | float, rough: bool = False) -> _Step | None:
        """The step towards slacks * z = products."""
        n = self.program.n
        z = products / self._slacks - self._z + self._bound_sigma * self._bound_residual
        eliminated = self._per_value(self._signs * z)
        right_side = -self._residual
        right_side[:n] -= eliminated[:n]
        right_side[n:] -= eliminated[n:] * self._inverse_row_sigma
        sides = right_side[:n], right_side[n:]
        solution = self._system.solve(*sides, rough) if self._is_factored else None
        if solution is None or not solution.accurate:
            solution = self.corrector.solve(*sides, rough)
        self._is_factored = solution is not None
        if solution is None:
            return None
        values, slacks = self.program.values(solution.primal), np.empty(z.size)
        reaches = _complete_step(
            *(self._index, self._signs, self.program.norms, self._slacks, self._z),
            *(self._inverse_row_sigma, self._bound_residual, eliminated, values, solution.dual),
            *(slacks, z),
        )
        return _Step(solution.primal, solution.dual * self._equalities, slacks, z, *reaches)

    def _lengths(self, step: _Step) -> tuple[float, float]:
        """The longest primal and dual steps that stay near the central path."""
        if not self._z.size:
            return 1.0, 1.0
        fraction = 1 - min(0.01, max(1e-6, self.mu / self.first_mu))
        primal = min(1.0, fraction * step.primal_reach)
        dual = min(1.0, fraction * step.dual_reach)
        if not (self.program.is_linear or self.corrector.met_negative_curvature):
            primal = dual = min(primal, dual)  # or the dual residual could grow
        share = _central_share(self._slacks, self._z, step.slacks, step.z, primal, dual)
        return share * primal, share * dual

    def _take(self, step: _Step, primal: float, dual: float) -> None:
        self._is_active = step.slacks / self._slacks < np.minimum(step.z / self._z, 0.0) - 0.1
        self.x = self.x + primal * step.x
        self._slacks = self._slacks + primal * step.slacks
        self._z = self._z + dual * step.z
        self._equality_y = self._equality_y + dual * step.y
        self.direction, self.step_length = step.x, primal
        self.remaining *= 1 - primal
        self.steps += 1

    def _follow_negative_curvature(self, seed: Vector) -> None:
        """Shifted Newton steps creep away from a saddle, and never leave a symmetric one.

        So a direction that curves down is followed most of the way to the nearest bound.
        """
        program, no_rows = self.program, np.zeros(self._equalities.size)
        noise = np.sin(np.arange(1.0, program.n + 1) ** 2)

        def times(vector: Vector) -> Vector:
            weighted = self._diagonal * program.values(vector)
            on_rows = program.jacobian.transposed_times(weighted[program.n :])
            return program.hessian_times(vector) + weighted[: program.n] + on_rows

        direction, curvature = least_curvature(
            times,
            lambda vector: self._system.solve(vector, no_rows).primal,
            seed / (largest(seed) or 1.0) + 0.01 * noise,
            _CURVATURE_PRODUCTS,
            any_will_do=True,
        )
        if not curvature < 0:
            return
        direction = direction / largest(direction)
        outward = self._signs * program.values(direction)[self._index]
        if largest(program.jacobian.times(direction) * self._equalities) > 1e-6:
            return
        slope = direction.dot(program.lagrangian_gradient(self.x, self._equality_y))
        if slope + self.mu * (outward / self._slacks).sum() > 0:
            direction, outward = -direction, -outward
        length = min(0.9 * reach(self._slacks, -outward), 10 * (largest(self.x) + program.length))
        self.x = self.x + length * direction
        self._slacks = self._slacks - length * outward
        self.direction = direction


@kernel
def _find_residuals(
    gradient: Vector,
    lower: Vector,
    upper: Vector,
    norms: Vector,
    tolerance: float,
    dual_tolerance: float,
    indices: Indices,
    signs: Vector,
    x: Vector,
    multipliers: Vector,
    slacks: Vector,
    z: Vector,
    sizes: Vector,
    products: Vector,
    bound_residual: Vector,
) -> tuple[float, float, float, float]:
    """Returns mu, the primal and the dual error, and the largest residual over its tolerance.

    `products` becomes the residuals of the gradient and of the equalities.
    """
    total = primal = dual = error = 0.0
    for bound in range(z.size):
        index, sign, product = indices[bound], signs[bound], slacks[bound] * z[bound]
        value, size = (
            (x[index], abs(x[index])) if index < x.size else (products[index], sizes[index])
        )
        residual = sign * (value - (upper[index] if sign > 0 else lower[index])) + slacks[bound]
        allowed = tolerance + ROUNDING * size
        unsettled = min(z[bound] * norms[index], 1e4 * product) / dual_tolerance
        error = max(error, abs(residual) / allowed, min(slacks[bound] / allowed, unsettled))
        bound_residual[bound], primal, total = residual, max(primal, abs(residual)), total + product
    for index in range(products.size):
        if index < x.size:
            residual = gradient[index] + products[index] + multipliers[index]
            allowed = dual_tolerance + ROUNDING * (abs(gradient[index]) + sizes[index])
            dual = max(dual, abs(residual)) if abs(residual) < np.inf else np.inf
        else:
            residual = products[index] - lower[index] if lower[index] == upper[index] else 0.0
            allowed, primal = tolerance + ROUNDING * sizes[index], max(primal, abs(residual))
        products[index], error = residual, max(error, abs(residual) / allowed)
    return total / max(1, z.size), primal, dual, error


@kernel
def _complete_step(
    indices: Indices,
    signs: Vector,
    norms: Vector,
    slacks: Vector,
    z: Vector,
    inverse_row_sigma: Vector,
    bound_residual: Vector,
    eliminated: Vector,
    values: Vector,
    y: Vector,
    slack_step: Vector,
    z_step: Vector,
) -> tuple[float, float]:
    """The steps of the slacks and z, from those of the values and y. Returns their reaches."""
    primal = dual = 0.0
    for bound in range(z.size):
        index, row = indices[bound], indices[bound] - (values.size - y.size)
        change = values[index]
        # A row's change follows from x or from y. Each way magnifies errors where the other damps.
        if row >= 0 and inverse_row_sigma[row] < norms[index] * norms[index]:
            change = (y[row] - eliminated[index]) * inverse_row_sigma[row]
        slack_step[bound] = -bound_residual[bound] - signs[bound] * change
        z_step[bound] += z[bound] / slacks[bound] * (signs[bound] * change)
        primal = max(primal, -slack_step[bound] / slacks[bound])
        dual = max(dual, -z_step[bound] / z[bound])
    return 1.0 / primal, 1.0 / dual


@kernel
def _central_share(
    slacks: Vector, z: Vector, slack_step: Vector, z_step: Vector, primal: float, dual: float
) -> float:
    """The share of two step lengths after which no product is far below the mean."""
    share, floor = 0.0, _NEIGHBOURHOOD
    for shrink in (1.0, 0.99, 0.95, 0.9, 0.8, 0.5, 0.5):
        least, total = np.inf, 0.0
        for bound in range(z.size):
            slack = slacks[bound] + share * primal * slack_step[bound]
            product = slack * (z[bound] + share * dual * z_step[bound])
            least, total = min(least, product), total + product
        if not share:  # where the path stands now
            share, floor = 1.0, min(floor, 0.5 * least * z.size / total)
        elif least * z.size >= floor * total:
            break
        share *= shrink
    return share
