"""The outer loop: minimise, then update the multipliers and the penalty."""

from collections.abc import Generator
from enum import Enum, auto

import numpy as np

from ipfilter.driver.method import Approach, DeadEnd, Iterates, Report, Start
from ipfilter.driver.progress import Progress
from ipfilter.driver.run import Run
from ipfilter.methods.auglag.lagrangian import Fit, Lagrangian, projected
from ipfilter.methods.auglag.trust_region import TrustRegion
from ipfilter.model import Point
from ipfilter.result import Status
from linsolve.sparse import Vector, largest

_GROWTH = 10.0
_GREATEST_PENALTY = 1e20
_ENOUGH = 0.25  # the share of the residual that a round may leave, or the penalty rises
_FIRST_TOLERANCE = 0.1
_ROUND_LENGTH = 50  # steps
_RUNAWAY = 10.0  # a violation that grows by this much shows a penalty too weak to bound the round
_FORCING = 0.01  # steps are this much more accurate than the round needs
_PATIENCE = 4  # rounds
_CAUTION = 100.0  # on the first penalty, and its square root on the first radius


class Ending(Enum):
    MINIMISED = auto()
    UNFINISHED = auto()
    STUCK = auto()
    RAN_AWAY = auto()


class Rounds:
    """Without `keeps_multipliers` this is the quadratic penalty method."""

    def __init__(self, run: Run, start: Start, keeps_multipliers: bool) -> None:
        self.run, self.model, options = run, run.model, run.options
        self.keeps_multipliers = keeps_multipliers
        estimate, approach, _ = start
        self.row_scales = self._row_scales(estimate.point)
        # A weak penalty lets the objective pull the iterates into a trap.
        caution = _CAUTION if approach in (Approach.CAUTIOUS, Approach.RESTORE) else 1.0
        self.penalty = caution * options.initial_penalty
        self.first_radius = (options.initial_radius or 1.0) / caution**0.5
        self.inner = TrustRegion(self._lagrangian(estimate.y), estimate, self.first_radius)
        self.tolerance = _FIRST_TOLERANCE
        self._residual = np.inf  # after the last round
        self._fruitless = 0  # rounds in a row that left the violation as it was
        self._stuck = 0  # rounds in a row that ended for want of a step

    def iterates(self) -> Iterates:
        yield self.report()
        while (dead_end := self.dead_end()) is None:
            before = self.inner.errors
            ending = yield from self.minimise()
            if ending is Ending.RAN_AWAY:
                self.go_back(before, self.inner.lagrangian.y, self.penalty * _GROWTH)
            else:
                self.update(ending)
            if ending is Ending.STUCK:
                self.refresh_multipliers()
                yield self.report()
        yield dead_end

    def report(self) -> Report:
        inner, (estimate, primal, dual) = self.inner, self.inner.errors
        progress = Progress(
            primal,
            dual,
            radius=inner.radius,
            penalty=self.penalty,
            step_size=inner.step_size,
            trials=inner.trials,
        )
        return Report(estimate, progress, inner.errors.error)

    def minimise(self) -> Generator[Report, None, Ending]:
        """One round. It tries at least one step, since its multipliers are new."""
        inner = self.inner
        ceiling = _RUNAWAY * max(1.0, self._violation(inner.point))
        for number in range(_ROUND_LENGTH):
            gradient = inner.lagrangian.projected_gradient(inner.point)
            if number and gradient <= self.tolerance:
                return Ending.MINIMISED
            if not inner.advance(_FORCING * min(self.tolerance, gradient)):
                return Ending.STUCK
            yield self.report()
            if self._violation(inner.point) > ceiling:
                return Ending.RAN_AWAY
            if inner.step_size <= 1e-14 * largest(inner.point.x):
                return Ending.STUCK
        return Ending.UNFINISHED

    def update(self, ending: Ending) -> None:
        inner, tol = self.inner, self.run.tolerance
        residuals = inner.lagrangian.residuals(inner.point)
        residual = largest(self.row_scales * residuals)
        looks_feasible = self.run.is_feasible(inner.errors.estimate)
        is_done = looks_feasible and largest(residuals) <= tol
        fell = residual < 0.9 * self._residual
        self._stuck = self._stuck + 1 if ending is Ending.STUCK and (is_done or not fell) else 0
        self._fruitless = 0 if fell or looks_feasible else self._fruitless + 1

        if is_done:
            if ending is not Ending.MINIMISED and self.keeps_multipliers:
                self.penalty /= _GROWTH  # all that it still does is to make the rounds hard
        elif not self.keeps_multipliers or (
            residual > _ENOUGH * self._residual and ending is not Ending.UNFINISHED
        ):
            self.penalty *= _GROWTH
        y = inner.lagrangian.multipliers(inner.point.constraints)
        # Short of a minimiser, y + penalty r is no estimate of the multipliers.
        if ending is Ending.UNFINISHED or (ending is Ending.STUCK and inner.trials):
            y = inner.errors.estimate.y
        if not inner.point.gradient.any():  # bare equations: a shift would only overshoot them
            y = np.zeros(y.size)
        if ending is not Ending.UNFINISHED:
            self.tolerance = max(min(self.tolerance / 10, residual), tol / 1e4)
        self._residual, inner.lagrangian = residual, self._lagrangian(y)
        inner.radius = max(inner.radius, 1e-3)

    def refresh_multipliers(self) -> None:
        """No step has brought the new multipliers to the Hessian and the stopping test."""
        inner = self.inner
        y = inner.lagrangian.multipliers(inner.point.constraints)
        errors = Fit.at(self.model, inner.point, y)
        if self._fruitless or errors.dual < inner.errors.dual:
            inner.move_to(errors)
        inner.step_size = 0.0

    def dead_end(self) -> DeadEnd | None:
        if self._fruitless >= _PATIENCE and self.violation_is_stationary():
            return DeadEnd(Status.INFEASIBLE)
        is_stuck = self._stuck > 2 * _PATIENCE or self.penalty > _GREATEST_PENALTY
        return DeadEnd() if is_stuck else None

    def go_back(self, to: Fit, y: Vector, penalty: float) -> None:
        self.penalty, inner = penalty, self.inner
        inner.move_to(Fit.at(self.model, to.estimate.point, y))
        inner.lagrangian, inner.radius = self._lagrangian(y), self.first_radius

    def violation_is_stationary(self) -> bool:
        point, size = self.inner.point, self._violation(self.inner.point)
        weighted = self.row_scales**2 * self.model.violations(point.constraints)
        gradient = projected(self.model, point, point.jacobian.transposed_times(weighted) / size)
        return largest(gradient * self.inner.sizes) <= 1e-6 * min(1.0, size)

    def _violation(self, point: Point) -> float:
        return largest(self.row_scales * self.model.violations(point.constraints))

    def _lagrangian(self, y: Vector) -> Lagrangian:
        y = y if self.keeps_multipliers else np.zeros(self.model.m)
        return Lagrangian(self.model, y, self.penalty * self.row_scales**2)

    def _row_scales(self, point: Point) -> Vector:
        """The penalty squares a row's scale, so rows are brought closer than the model has them."""
        is_scaled_by_user = self.model.problem.constraint_scales is not None
        if is_scaled_by_user or self.run.options.nlp_scaling_method == "none":
            return np.ones(self.model.m)
        return 1 / np.maximum(point.jacobian.row_maxima(), 1.0)
