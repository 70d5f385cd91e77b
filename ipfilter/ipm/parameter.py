"""Rules for the barrier parameter. Each gives the step for the value it chooses."""

from collections import deque

from ipfilter.ipm.newton import Newton, Step
from ipfilter.ipm.state import State

_SOLVED_WITHIN = 10.0  # times mu: the error at which a barrier problem counts as solved


class MonotoneRule:
    """Fiacco and McCormick: hold mu until its barrier problem is solved, then lower it."""

    is_free = False

    def __init__(self, mu: float, floor: float) -> None:
        self.mu, self.floor = mu, floor

    def next_step(self, state: State, newton: Newton, stuck: bool) -> Step | None:
        """`stuck` says that the last steps were too small to get any closer at this mu."""
        self._lower_if_solved(state, stuck)
        newton.linearise(state, self.mu)
        return newton.step(self.mu)

    def retreat(self, state: State) -> bool:
        """Turn to a more cautious choice of mu. False if there is none."""
        return False

    def lower_floor(self) -> None:
        if self.mu <= self.floor:
            self.floor = max(self.floor / 10, 1e-30)

    def fraction(self, state: State) -> float:
        """The share of the way to a bound that a step may go."""
        return max(0.99, 1 - self.mu)

    def _lower_if_solved(self, state: State, stuck: bool) -> bool:
        before = self.mu
        while self.mu > self.floor and (
            stuck or state.barrier_error(self.mu) <= _SOLVED_WITHIN * self.mu
        ):
            self.mu = max(self.floor, self.mu * min(0.2, self.mu**0.5))
            stuck = False
        return self.mu < before


class Jam:
    """Feasible iterates that bounds stop short, step after step: mu has fallen too early.

    On a nonconvex problem the active set then changes by one bound an iteration, where a larger
    mu would let many change at once.
    """

    STEPS, SHORT, MOST_LIFTS = 5, 0.1, 5

    def __init__(self) -> None:
        self._count = self._lifts = 0

    def note(self, state: State, step: Step | None) -> None:
        is_blocked = step and step.primal_reach < self.SHORT and state.primal_error <= 1e-4
        self._count = self._count + 1 if is_blocked else max(0, self._count - 1)

    def calls_for_more_room(self) -> bool:
        if self._count < self.STEPS or self._lifts >= self.MOST_LIFTS:
            return False
        self._count, self._lifts = 0, self._lifts + 1
        return True


class AdaptiveRule(MonotoneRule):
    """Mehrotra's predictor and corrector at every step, for as long as the error keeps falling.

    When it does not, the monotone rule takes over (Nocedal, Wächter and Waltz, 2009).
    """

    def __init__(self, mu: float, floor: float) -> None:
        super().__init__(mu, floor)
        self.is_free = True
        self._recent_errors: deque[float] = deque(maxlen=4)
        self._ceiling = 0.0
        self._jam = Jam()

    def next_step(self, state: State, newton: Newton, stuck: bool) -> Step | None:
        self._ceiling = self._ceiling or 1e3 * state.mean_product
        if not self.is_free:
            lowered = self._lower_if_solved(state, stuck)
            self.is_free = lowered and not stuck and self._has_progressed(state)
        elif stuck or not self._has_progressed(state):
            self.retreat(state)
        if self._jam.calls_for_more_room():
            self.is_free = False
            self.mu = max(self.mu, min(0.1, 10 * max(self.mu, state.mean_product)))
        newton.linearise(state, self.mu)
        step = self._predict_and_correct(state, newton) if self.is_free else newton.step(self.mu)
        self._jam.note(state, step)
        return step

    def retreat(self, state: State) -> bool:
        if not self.is_free:
            return False
        self.is_free = False
        self.mu = min(max(self.floor, 0.8 * state.mean_product), self._ceiling)
        return True

    def fraction(self, state: State) -> float:
        return max(0.99, 1 - state.error) if self.is_free else super().fraction(state)

    def _has_progressed(self, state: State) -> bool:
        recent = self._recent_errors
        error = max(state.primal_error, state.dual_error, state.largest_product)
        if len(recent) == recent.maxlen and error > 0.9999 * max(recent):
            return False
        recent.append(error)
        return True

    def _predict_and_correct(self, state: State, newton: Newton) -> Step | None:
        affine = newton.step(0.0, rough=True)
        if affine is None:
            return None
        primal, dual = affine.lengths(1.0)
        distances, z = state.primal.distances + primal * affine.distances, state.z + dual * affine.z
        shrinkage = float(distances.dot(z)) / z.size / state.mean_product
        centring = min(1.0, max(0.01, shrinkage)) ** 3
        self.mu = min(max(self.floor, centring * state.mean_product), self._ceiling)
        corrected = newton.step(self.mu, affine.distances * affine.z)
        if corrected is None or min(corrected.lengths(1.0)) >= 0.9 * min(primal, dual):
            return corrected
        return newton.step(self.mu)  # the correction assumes a full step, and has misled
