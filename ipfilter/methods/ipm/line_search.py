"""The backtracking filter line search, with second-order corrections."""

import sys
from typing import NamedTuple

import numpy as np

from ipfilter.lazy import lazy
from ipfilter.methods.filter import Filter, Pair, Verdict
from ipfilter.methods.ipm.barrier import BarrierPoint
from ipfilter.methods.ipm.newton import Newton, NewtonStep
from ipfilter.methods.ipm.state import BarrierState
from ipfilter.model import EvaluationError
from linsolve.compiled import kernel
from linsolve.sparse import Vector, dot, largest

_MULTIPLIER_SPREAD = 1e10  # how far z may stray from mu / distance
_CORRECTION_GAIN = 0.99
_GREATEST_RISE = 1e5  # of the objective in one step, over its size


class BarrierMove(NamedTuple):
    """An accepted step."""

    state: BarrierState
    step: NewtonStep
    primal_length: float
    dual_length: float
    trials: int


class LineSearch:
    """One search from `state` along `step`. Building it evaluates nothing."""

    def __init__(
        self,
        state: BarrierState,
        step: NewtonStep,
        newton: Newton,
        filter: Filter,
        mu: float,
        fraction: float,
    ) -> None:
        self.state, self.step, self.newton, self.filter = state, step, newton, filter
        self.mu, self.fraction = mu, fraction
        self.current = state.problem.pair(state.primal, mu)
        self.decrease = -step.slope
        self.longest = step.lengths(fraction)[0]
        self.trials = 0
        self.error: EvaluationError | None = None  # kept while no trial has evaluated
        self._evaluated = False

    def backtrack(self, corrections: int, skip_longest: bool = False) -> BarrierMove | None:
        """Halve the step until the filter accepts it. None if it gets too short."""
        length = self.longest / 2 if skip_longest else self.longest
        while True:
            trial = self.trial(self.step, length)
            move = self.accept(trial, self.step, length, length) if trial else None
            if trial and not move and length == self.longest:
                move = self._second_order_correction(trial, corrections)
            length /= 2
            if move or length < self._shortest:
                return move

    def _second_order_correction(self, rejected: BarrierPoint, rounds: int) -> BarrierMove | None:
        """Bend the step along the rows' curvature, against the Maratos effect."""
        if rejected.violation < self.current.violation or not rejected.violation:
            return None
        residual, length = self.state.primal.residual, self.longest
        for _ in range(rounds):
            residual = length * residual + rejected.residual
            step = self.newton.solve(self.mu, residual=residual)
            if step is None:
                return None
            length = step.lengths(self.fraction)[0]
            trial = self.trial(step, length)
            if trial is None:
                return None
            move = self.accept(trial, step, length, self.longest)
            if move or trial.violation > _CORRECTION_GAIN * rejected.violation:
                return move
            rejected = trial
        return None

    @lazy
    def _shortest(self) -> float:
        """The length below which no sufficient progress can be expected."""
        rules, violation = self.filter.rules, self.current.violation
        length = rules.violation_margin
        if self.decrease > 0:
            length = min(length, rules.objective_margin * violation / self.decrease)
            if violation <= self.filter.small_violation:
                length = min(length, self.filter.switching_length(violation, self.decrease))
        relative_size = largest(self.step.w / (abs(self.state.primal.w) + 1e-100))
        lost_in_rounding = sys.float_info.epsilon / max(relative_size, 1e-100)
        return max(0.05 * length, lost_in_rounding, 1e-20 * self.longest)

    def trial(self, step: NewtonStep, length: float) -> BarrierPoint | None:
        primal = self.state.primal
        self.trials += 1
        try:
            trial = self.state.problem.along(
                primal.w, primal.distances, step.w, step.distances, length
            )
        except EvaluationError as error:
            self.error = None if self._evaluated else error
            return None
        self._evaluated, self.error = True, None
        return trial

    def accept(
        self, trial: BarrierPoint, step: NewtonStep, length: float, judged_length: float
    ) -> BarrierMove | None:
        """The move to `trial`, if the filter takes it and its derivatives exist."""
        verdict = self.judge(trial, judged_length)
        if not verdict.accepted:
            return None
        move = self.move(trial, step, length)
        if move and verdict is Verdict.VIOLATION_STEP:
            self.filter.add(self.current)
        return move

    def judge(self, trial: BarrierPoint, length: float) -> Verdict:
        pair, objective = self.state.problem.pair(trial, self.mu), self.current.objective
        if not pair.objective - objective <= _GREATEST_RISE * max(10.0, abs(objective)):
            return Verdict.NO_PROGRESS
        if self.newton.corrector.primal_shift and self._buys_its_gain(trial, pair):
            return Verdict.NO_PROGRESS
        return self.filter.judge(self.current, pair, self.decrease, length)

    def _buys_its_gain(self, trial: BarrierPoint, pair: Pair) -> bool:
        """Whether the violation grows by more than the objective falls, at the multipliers' prices.

        A shift that is barely enough gives such steps. The filter would take them, and then bar
        the way back, which raises the objective again.
        """
        if pair.violation <= max(self.current.violation, self.filter.small_violation):
            return False
        cost = dot(self.state.y, trial.residual - self.state.primal.residual)
        return pair.objective + cost > self.current.objective

    def move(
        self, trial: BarrierPoint, step: NewtonStep, length: float, dual_length: float | None = None
    ) -> BarrierMove | None:
        """Step the multipliers too. None where the derivatives are not finite."""
        state = self.state
        dual_length = dual_length or step.lengths(self.fraction)[1]
        y, z = np.empty(state.y.size), np.empty(state.z.size)
        low = self.mu / _MULTIPLIER_SPREAD
        high = _MULTIPLIER_SPREAD * max(self.mu, state.mean_product)
        _step_multipliers(
            state.y, step.y, length, y, state.z, step.z, dual_length, z, trial.distances, low, high
        )
        try:
            new = BarrierState(state.problem, trial, y, z)
        except EvaluationError as error:
            self.error = error
            return None
        return BarrierMove(new, step, length, dual_length, self.trials)


@kernel
def _step_multipliers(
    y: Vector,
    y_step: Vector,
    y_length: float,
    new_y: Vector,
    z: Vector,
    z_step: Vector,
    z_length: float,
    new_z: Vector,
    distances: Vector,
    low: float,
    high: float,
) -> None:
    """The products of z and the new distances stay between `low` and `high`."""
    for row in range(y.size):
        new_y[row] = y[row] + y_length * y_step[row]
    for bound, distance in enumerate(distances):
        value = z[bound] + z_length * z_step[bound]
        if not low <= value * distance <= high:
            value = min(max(value * distance, low), high) / distance
        new_z[bound] = value
