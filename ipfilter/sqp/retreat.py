"""The way back from a local minimiser of the violation that the method walked into itself."""

from ipfilter.filter import Filter
from ipfilter.sqp.region import TrustRegion
from ipfilter.sqp.state import State


class Retreat:
    """A filter lets the violation grow for the objective's sake, at times beyond repair."""

    MOST = 3

    def __init__(self, region: TrustRegion, filter: Filter, start: State) -> None:
        self._region, self._filter = region, filter
        self._refuge, self._radius = start, region.radius
        self._count = 0

    def note(self, state: State) -> None:
        """Keep the latest of the most feasible iterates."""
        if state.violation <= max(self._refuge.violation, self._region.tolerance):
            self._refuge, self._radius = state, self._region.radius

    def attempt(self, stuck_violation: float) -> State | None:
        """That iterate, with a smaller region and a ceiling well below the dead end."""
        refuge = self._refuge
        if self._count >= self.MOST or not refuge.violation < 0.9 * stuck_violation:
            return None
        self._count += 1
        self._filter.clear()
        self._filter.ceiling = max(refuge.violation, 0.1 * stuck_violation)
        self._radius = self._region.radius = 0.1 * self._radius
        self._region.centre_on(refuge.point.x)
        return refuge
