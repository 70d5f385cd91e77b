"""What the iteration falls back on when the filter alone would leave it crawling."""

from ipfilter.methods.filter import Verdict
from ipfilter.methods.ipm.line_search import BarrierMove, LineSearch
from ipfilter.methods.ipm.newton import Newton
from ipfilter.methods.ipm.state import BarrierState

_RUNAWAY_ERROR = 1e3


class Watchdog:
    """After many shortened steps, try a few full ones, and go back if they lead nowhere."""

    TRIGGER, PATIENCE = 10, 3

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self._shortened = self._failures = 0
        self.anchor: LineSearch | None = None

    def note(self, search: LineSearch, move: BarrierMove) -> None:
        shortened = move.primal_length < search.longest and move.trials > 1
        self._shortened = self._shortened + 1 if shortened else 0

    @property
    def is_due(self) -> bool:
        return self._shortened >= self.TRIGGER

    def attempt(self, search: LineSearch) -> BarrierMove | None:
        anchor = self.anchor = self.anchor or search
        trial = search.trial(search.step, search.longest)
        if trial and trial.violation > search.filter.ceiling:
            trial = None
        move = search.move(trial, search.step, search.longest) if trial else None
        if move:
            verdict = anchor.judge(move.state.primal, anchor.longest)
            if verdict is Verdict.VIOLATION_STEP:
                anchor.filter.add(anchor.current)
            self._failures += 1
            if verdict.accepted:
                self.reset()
            if self._failures <= self.PATIENCE:
                return move
        self.reset()
        return anchor.backtrack(corrections=0, skip_longest=True)


class SoftRestoration:
    """When the filter takes no step, take one that lowers the primal-dual error."""

    MOST_IN_A_ROW = 10

    def __init__(self) -> None:
        self.in_a_row = 0

    def attempt(self, search: LineSearch) -> BarrierMove | None:
        if self.in_a_row >= self.MOST_IN_A_ROW:
            return None
        length = min(search.step.lengths(search.fraction))
        trial = search.trial(search.step, length)
        move = search.move(trial, search.step, length, length) if trial else None
        if move and move.state.mean_error(search.mu) <= 0.9999 * search.state.mean_error(search.mu):
            search.filter.add(search.current)
            self.in_a_row += 1
            return move
        return None


class Crawl:
    """Bounds cut one step after another short. On a mesh, that can last for a step per node."""

    SHORT, MOST_IN_A_ROW = 0.05, 30

    def __init__(self) -> None:
        self._in_a_row = 0

    def has_set_in(self, move: BarrierMove) -> bool:
        is_blocked = move.primal_length < self.SHORT and move.trials == 1
        self._in_a_row = self._in_a_row + 1 if is_blocked else 0
        return self._in_a_row >= self.MOST_IN_A_ROW


def without_runaway_multipliers(state: BarrierState, newton: Newton) -> BarrierState:
    """Large multipliers call for a large shift, which the next multipliers must then balance.

    That circle is broken by dropping them, once they are far worse than none.
    """
    if newton.corrector.primal_shift <= 1 or state.dual_error <= _RUNAWAY_ERROR:
        return state
    bare = BarrierState(state.problem, state.primal, 0 * state.y, state.z)
    return bare if bare.dual_error < state.dual_error / 10 else state
