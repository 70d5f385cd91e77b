"""What the line search falls back on when the filter alone would stall it."""

from ipfilter.methods.filter import Verdict
from ipfilter.methods.ipm.line_search import BarrierMove, LineSearch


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
