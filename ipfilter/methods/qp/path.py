"""Primal-dual path following, from a start that need satisfy neither the rows nor the bounds."""

from typing import NamedTuple

import numpy as np

from ipfilter.methods.qp.program import Candidate, Program
from linsolve import InertiaCorrector, KKTSystem
from linsolve.curvature import least_curvature
from linsolve.sparse import Vector, largest, reach, sum_into

_NEIGHBOURHOOD = 1e-3  # no product of a slack and its multiplier falls below this share of mu
_LEAST_SHIFTED_SIGMA = 0.2
_CURVATURE_PRODUCTS = 8


class _Step(NamedTuple):
    x: Vector
    y: Vector
    slacks: Vector
    z: Vector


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
        values = program.values(self.x)
        self._dual_residual = (
            program.lagrangian_gradient(self.x, self.multipliers[n:]) + self.multipliers[:n]
        )
        self._bound_residual = self._signs * (values[self._index] - self._bounds) + self._slacks
        self._row_residual = np.where(self._equalities, values[n:] - program.lower[n:], 0.0)
        self.mu = float(self._slacks.dot(self._z)) / max(1, self._z.size)

    def _per_value(self, per_bound: Vector) -> Vector:
        return sum_into(self._index, per_bound, self.program.lower.size)

    @property
    def primal_error(self) -> float:
        return max(largest(self._bound_residual), largest(self._row_residual))

    @property
    def dual_error(self) -> float:
        return largest(self._dual_residual)

    def error(self) -> float:
        """The largest residual over its tolerance."""
        program, n = self.program, self.program.n
        on_values, on_gradient = program.tolerances(self.x, self.multipliers[n:])
        on_bounds = on_values[self._index]
        multipliers = self._z * program.norms[self._index]
        unsettled = np.minimum(self._slacks / on_bounds, multipliers / program.dual_tolerance)
        return max(
            largest(self._bound_residual / on_bounds),
            largest(self._row_residual / on_values[n:]),
            largest(self._dual_residual / on_gradient),
            largest(np.minimum(unsettled, 1e4 * self._slacks * self._z / program.dual_tolerance)),
        )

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
        primal = min(1.0, reach(self._slacks, affine.slacks))
        dual = min(1.0, reach(self._z, affine.z))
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
        return min(1.0, 0.1 * abs(self._dual_residual).mean() * self.program.length / self.mu)

    def _newton(self, products: Vector | float, rough: bool = False) -> _Step | None:
        """The step towards slacks * z = products."""
        n = self.program.n
        z = products / self._slacks - self._z + self._bound_sigma * self._bound_residual
        eliminated = self._per_value(self._signs * z)
        sides = (
            -self._dual_residual - eliminated[:n],
            -self._row_residual - eliminated[n:] * self._inverse_row_sigma,
        )
        solution = self._system.solve(*sides, rough) if self._is_factored else None
        if solution is None or not solution.accurate:
            solution = self.corrector.solve(*sides, rough)
        self._is_factored = solution is not None
        if solution is None:
            return None
        # A row's change follows from x or from y. Each way magnifies errors where the other damps.
        values = self.program.values(solution.primal)
        from_y = (solution.dual - eliminated[n:]) * self._inverse_row_sigma
        np.copyto(values[n:], from_y, where=self._inverse_row_sigma < self.program.norms[n:] ** 2)
        outward = self._signs * values[self._index]
        return _Step(
            solution.primal,
            solution.dual * self._equalities,
            -self._bound_residual - outward,
            z + self._bound_sigma * outward,
        )

    def _lengths(self, step: _Step) -> tuple[float, float]:
        """The longest primal and dual steps that stay near the central path."""
        if not self._z.size:
            return 1.0, 1.0
        fraction = 1 - min(0.01, max(1e-6, self.mu / self.first_mu))
        primal = min(1.0, fraction * reach(self._slacks, step.slacks))
        dual = min(1.0, fraction * reach(self._z, step.z))
        if not (self.program.is_linear or self.corrector.met_negative_curvature):
            primal = dual = min(primal, dual)  # or the dual residual could grow
        floor = min(_NEIGHBOURHOOD, 0.5 * (self._slacks * self._z).min() / self.mu)
        for shrink in (0.99, 0.95, 0.9, 0.8, 0.5, 0.5):
            products = (self._slacks + primal * step.slacks) * (self._z + dual * step.z)
            if products.min() * products.size >= floor * products.sum():
                break
            primal, dual = shrink * primal, shrink * dual
        return primal, dual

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
