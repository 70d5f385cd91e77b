"""The way back from a local minimiser of the violation that the method walked into itself."""

from ipfilter.filter import Filter
from ipfilter.sqp.region import TrustRegion
from ipfilter.sqp.state import State


class Retreat:
    """A filter lets the violation grow for the objective's sake, at times beyond repair."""

    MOST = 3
    FEW_ITERATIONS = 30  # a dead end that restoration alone found so soon is cheap to check

    def __init__(self, region: TrustRegion, filter: Filter, start: State) -> None:
        self._region, self._filter = region, filter
        self._refuge, self._radius = start, region.radius
        self._start: tuple[State, float] | None = start, region.radius
        self._count = 0
        self._followed_the_objective = False

    def note(self, state: State, restored: bool) -> None:
        """Keep the latest of the most feasible iterates."""
        self._followed_the_objective |= not restored
        if state.violation <= max(self._refuge.violation, self._region.tolerance):
            self._refuge, self._radius = state, self._region.radius

    def attempt(self, stuck_violation: float, iterations: int) -> State | None:
        """That iterate, or else once the start, with a smaller region and a lower ceiling."""
        is_worth_it = self._followed_the_objective or 1 < iterations <= self.FEW_ITERATIONS
        if self._count >= self.MOST or not is_worth_it:
            return None
        if not self._refuge.violation < 0.9 * stuck_violation:
            if self._start is None:
                return None
            (self._refuge, self._radius), self._start = self._start, None
        self._count += 1
        self._filter.clear()
        self._filter.ceiling = max(self._refuge.violation, 0.1 * stuck_violation)
        self._radius = self._region.radius = 0.1 * self._radius
        self._region.centre_on(self._refuge.point.x)
        return self._refuge
