"""Rules for the barrier parameter mu."""

from collections import deque
from math import inf

from ipfilter.driver.run import Run
from ipfilter.methods.ipm.newton import Newton, NewtonStep
from ipfilter.methods.ipm.state import BarrierState
from ipfilter.model.scaling import TERM
from linsolve.compiled import kernel
from linsolve.sparse import Vector, dot

# Wächter and Biegler (2006), equations 7 and 8: kappa_epsilon, kappa_mu, theta_mu and tau_min.
_SOLVED_WITHIN, _DECREASE, _EXPONENT, _LEAST_FRACTION = 10.0, 0.2, 1.5, 0.99
DEEPER = 0.01  # on the floor, while mu is free: the last step gets closer to the bounds at no cost
STUCK = 5  # idle iterations, after which a barrier problem is as solved as it will be
# Without an interior, a barrier problem has no solution. The sign is many iterations at one mu
# with huge multipliers.
_DIVERGING, _HUGE_MULTIPLIER = 15, 1e6


class MonotoneRule:
    """Fiacco and McCormick: hold mu until its barrier problem is solved, then lower it."""

    is_free = False

    def __init__(self, run: Run, state: BarrierState, mu: float) -> None:
        self._run, self._diverging = run, 0
        self.mu = max(mu, state.problem.least_mu) if state.z.size else self.floor(state)

    def update(self, state: BarrierState, newton: Newton) -> float:
        """The value for the step from `state`."""
        self._diverging = self._diverging + 1 if state.largest_y > _HUGE_MULTIPLIER else 0
        is_stuck = self._run.idle >= STUCK or self._diverging >= _DIVERGING
        floor = self.floor(state)
        while self.mu > floor and (
            is_stuck or state.barrier_error(self.mu) <= _SOLVED_WITHIN * self.mu
        ):
            self.mu = max(floor, self.mu * min(_DECREASE, self.mu ** (_EXPONENT - 1)))
            is_stuck, self._diverging = False, 0
        return self.mu

    def turn_monotone(self, state: BarrierState) -> bool:
        """After a failed search. False if the rule was monotone already."""
        return False

    def fraction(self, state: BarrierState) -> float:
        """The share of the way to a bound that a step may go."""
        return max(_LEAST_FRACTION, 1 - self.mu)

    def floor(self, state: BarrierState) -> float:
        """Low enough for each product, and for their sum, to pass the stopping test."""
        if state.problem.least_mu:
            return state.problem.least_mu
        for_the_gap = state.gap_unit / (2 * max(1, state.z.size))
        return self._run.tolerance * min(1 / (1 + _SOLVED_WITHIN), for_the_gap)


class AdaptiveRule(MonotoneRule):
    """Mehrotra's choice at every step, for as long as the error keeps falling.

    When it does not, the monotone rule takes over until it has. That gives the convergence
    guarantee of Nocedal, Wächter and Waltz (2009, section 5.1), whose constants these are.
    """

    REMEMBERED, GAIN, MONOTONE_SHARE = 4, 0.9999, 0.8
    CEILING = 100.0  # over the first mean product, or exploding multipliers would take mu along
    LEAST_CENTRING = 0.1  # before it is cubed
    MOST_HOLDS = 10
    BLOCKED = 0.03  # a step length

    def __init__(self, run: Run, state: BarrierState, mu: float) -> None:
        super().__init__(run, state, mu)
        self.is_free = True
        self._ceiling = self.CEILING * state.mean_product
        self._recent_errors: deque[float] = deque(maxlen=self.REMEMBERED)
        self._last_objective = -inf
        self._turned_at: Vector | None = None  # its w alone, since a whole state is large
        self._holds = 0

    def update(self, state: BarrierState, newton: Newton) -> float:
        is_stuck, before = self._run.idle >= STUCK, self.mu
        if self.is_free:
            if is_stuck or not self._has_progressed(state):
                self.turn_monotone(state)
        elif state.primal.w is not self._turned_at and super().update(state, newton) < before:
            self.is_free = not is_stuck and self._has_progressed(state)
        if self.is_free:
            self._recent_errors.append(state.plain_error)
            if predictor := newton.predictor(state):
                self.mu = self._within_limits(state, self._mehrotra(state, predictor, newton))
        return self.mu

    def turn_monotone(self, state: BarrierState) -> bool:
        if not self.is_free:
            return False
        self.is_free, self._turned_at = False, state.primal.w
        self.mu = self._within_limits(state, self.MONOTONE_SHARE * state.mean_product)
        return True

    def fraction(self, state: BarrierState) -> float:
        return max(_LEAST_FRACTION, 1 - state.error) if self.is_free else super().fraction(state)

    def _within_limits(self, state: BarrierState, mu: float) -> float:
        floor = self.floor(state) * (DEEPER if self.is_free else 1.0)
        return max(floor, min(mu, self._ceiling))

    def _has_progressed(self, state: BarrierState) -> bool:
        recent = self._recent_errors
        return len(recent) < self.REMEMBERED or state.plain_error <= self.GAIN * max(recent)

    def _mehrotra(self, state: BarrierState, predictor: NewtonStep, newton: Newton) -> float:
        """The mean product, times the cube of the share that the step for mu = 0 would leave."""
        primal, dual = predictor.lengths(1.0)
        moves = state.primal.distances, predictor.distances, primal, state.z, predictor.z, dual
        left = _gap_after(*moves) / state.gap
        mu = min(1.0, max(self.LEAST_CENTRING, left)) ** 3 * state.mean_product
        is_far = state.primal_error > TERM and not state.problem.is_square(state.primal.point)
        if primal < self.BLOCKED and is_far:
            # Bounds block the way to rows that are far off, so the iterate needs more room.
            mu = max(mu, state.mean_product * min(TERM, self.BLOCKED / primal))
        if self._holds < self.MOST_HOLDS and _shift_misleads(state, predictor, newton):
            self._holds += 1
            # Freely only while the objective falls: else the barrier is what drives x.
            is_falling = state.primal.objective < self._last_objective
            most = inf if is_falling else max(self.mu, self._run.options.mu_init)
            mu = max(mu, min(2 * state.mean_product, most))
        self._last_objective = state.primal.objective
        return mu


def _shift_misleads(state: BarrierState, predictor: NewtonStep, newton: Newton) -> bool:
    """A shifted step is short, and so predicts that mu can fall while the minimiser is far.

    Lowering it then would fix the active set at random. Some problems need a shift to the very
    end, so mu is held up only a few times.
    """
    shift, along_x = newton.corrector.primal_shift, predictor.w[: state.problem.n]
    return bool(shift) and shift * dot(along_x, along_x) > 1e-4 * state.gap


@kernel
def _gap_after(
    distances: Vector, distance_step: Vector, primal: float, z: Vector, z_step: Vector, dual: float
) -> float:
    gap = 0.0
    for bound in range(z.size):
        gap += (distances[bound] + primal * distance_step[bound]) * (
            z[bound] + dual * z_step[bound]
        )
    return gap
