"""The filter line-search interior-point iteration (Wächter and Biegler, 2006)."""

from collections.abc import Iterator

from ipfilter.driver.progress import Progress
from ipfilter.driver.run import Run
from ipfilter.methods.filter import Filter
from ipfilter.methods.ipm.line_search import BarrierMove, LineSearch
from ipfilter.methods.ipm.newton import Newton, NewtonStep
from ipfilter.methods.ipm.parameter import STUCK, MonotoneRule
from ipfilter.methods.ipm.safeguards import SoftRestoration, Watchdog
from ipfilter.methods.ipm.state import BarrierState

# On the violation, over that of the start: theta_max and theta_min of the paper's section 2.3.
CEILING, _SMALL_VIOLATION = 1e4, 1e-4
_ROWS_PER_CEILING = 100  # the violation sums all rows, so many rows need a higher one
_GREATEST_FRACTION = 1 - 1e-12


class InteriorPoint:
    """Algorithm A of the paper on one barrier problem: the model's, or that of restoration."""

    def __init__(
        self, run: Run, state: BarrierState, barrier: MonotoneRule, ceiling: float = CEILING
    ) -> None:
        self.run, self.state, self.barrier = run, state, barrier
        self.newton = Newton(run)
        unit = max(1.0, state.primal.violation)
        ceiling *= max(unit, state.problem.m / _ROWS_PER_CEILING)
        self.filter = Filter(ceiling, _SMALL_VIOLATION * unit)
        self.search: LineSearch | None = None  # the latest
        self._watchdog, self._soft_restoration = Watchdog(), SoftRestoration()
        self._filter_mu = barrier.mu

    def moves(self) -> Iterator[BarrierMove]:
        """Each accepted step, until there is none and the caller must restore feasibility."""
        while not self.state.multipliers_have_diverged():
            state = self.state
            if self._is_jammed():
                return
            mu = self.barrier.update(state, self.newton)
            step = self.newton.direction(state, mu)
            move = step and self.line_search(step, mu)
            if move:
                self.state = move.state
                yield move
            elif not self.barrier.turn_monotone(state):
                return

    @property
    def is_infeasible(self) -> bool:
        return self.state.primal.violation > self.filter.small_violation

    def _is_jammed(self) -> bool:
        """Against bounds, away from the rows. A lower mu would only pin it there."""
        return self.is_infeasible and self.search is not None and self.run.idle >= STUCK

    def line_search(self, step: NewtonStep, mu: float) -> BarrierMove | None:
        if mu != self._filter_mu or self.barrier.is_free:
            self.flush_filter()
        fraction = min(self.barrier.fraction(self.state), _GREATEST_FRACTION)
        search = self.search = LineSearch(self.state, step, self.newton, self.filter, mu, fraction)
        if self._watchdog.is_due:
            return self._watchdog.attempt(search)
        if move := search.backtrack(self.run.options.max_soc):
            self._watchdog.note(search, move)
            self._soft_restoration.in_a_row = 0
            return move
        return self._soft_restoration.attempt(search)

    @property
    def is_provisional(self) -> bool:
        return self._watchdog.anchor is not None

    def flush_filter(self) -> None:
        """Entries hold the barrier objective, so they mean nothing under another mu."""
        self.filter.clear()
        self._watchdog.reset()
        self._filter_mu = self.barrier.mu

    def go_on_from(self, state: BarrierState) -> None:
        """After restoration. What was learnt at the point left behind is of no use."""
        self.state, self.search = state, None
        self.newton.corrector.forget()
        self._watchdog.reset()
        self._soft_restoration.in_a_row = 0

    def progress(self, move: BarrierMove | None, primal_error: float, restoring: bool) -> Progress:
        errors = primal_error, self.state.dual_error, self.barrier.mu
        if move is None:
            return Progress(*errors, restoring=restoring)
        return Progress(
            *errors,
            step_size=move.step.size,
            primal_step=move.primal_length,
            dual_step=move.dual_length,
            shift=self.newton.corrector.primal_shift,
            trials=move.trials,
            restoring=restoring,
        )
