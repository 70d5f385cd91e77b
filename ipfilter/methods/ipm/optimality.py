"""The main phase: how it sets out, what it reports, and when it turns to restoration."""

from collections.abc import Generator
from math import inf

from ipfilter.driver.method import NEARLY_ACCEPTABLE, Approach, DeadEnd, Iterates, Report, Start
from ipfilter.driver.progress import Progress
from ipfilter.driver.run import Run
from ipfilter.methods.ipm.barrier import BarrierProblem
from ipfilter.methods.ipm.equations import projected_newton_iterates, without_push
from ipfilter.methods.ipm.feasibility import LeastAbsolute, LeastSquares
from ipfilter.methods.ipm.line_search import BarrierMove
from ipfilter.methods.ipm.loop import InteriorPoint
from ipfilter.methods.ipm.parameter import AdaptiveRule, MonotoneRule
from ipfilter.methods.ipm.restoration import BarrierRestoration
from ipfilter.methods.ipm.safeguards import Crawl, without_runaway_multipliers
from ipfilter.methods.ipm.start import cold_state, warm_state
from ipfilter.methods.ipm.state import BarrierState
from ipfilter.methods.ipm.warm import MU_SHARE, projected_newton_moves
from ipfilter.model import Estimate
from linsolve.sparse import largest

_RESTORATION_GAIN = 0.9  # kappa_resto of the paper
# A search that has jammed against bounds soon jams again, unless restoration goes much further.
_FIRST_GAIN, _LATER_GAIN = 0.5, 0.01
_FAR_BETTER = 1e-2  # of an error
_NEARLY_FEASIBLE = 1e-4
_MOST_FRUITLESS_RESTORATIONS = 2
_STEADY_MULTIPLIERS = 1e-2  # a relative change that leaves the Hessian much as it was


def iterates(run: Run, start: Start) -> Iterates:
    """Unguarded Newton steps where those tend to converge, and then the line search."""
    problem = BarrierProblem.with_slacks(run.model, run.workspace.kept)
    estimate, approach, _ = start
    is_square, count, least_error = problem.is_square(estimate.point), 0, inf
    if approach not in (Approach.CAUTIOUS, Approach.RESTORE) and not problem.least_mu:
        for count, report in enumerate(_unguarded(run, problem, start, is_square), 1):
            yield report
            if isinstance(report, Report) and not is_square and report.error < least_error:
                # Only a far better iterate is a better start: the others are far from the path.
                estimate = report.estimate if count > 1 else estimate
                least_error = report.error * (_FAR_BETTER if count == 1 else 1.0)
    if approach in (Approach.WARM, Approach.RESUME) and not is_square:
        # The active set is in doubt. With a low mu, every bound would block a step in its turn.
        state, mu = warm_state(problem, estimate, run.tolerance, 1.0)
    else:
        state, mu = cold_state(run, problem, estimate.point), run.options.mu_init
    is_adaptive = (run.options.mu_strategy == "adaptive") != (approach is Approach.CAUTIOUS)
    has_choice = problem.bound_count and not problem.least_mu
    rule = AdaptiveRule if is_adaptive and has_choice else MonotoneRule
    phase = MainPhase(run, state, rule(run, state, mu))
    if approach is Approach.RESTORE and state.primal_error > run.tolerance:
        if dead_end := (yield from phase.restore(0.0, LeastSquares)):
            yield dead_end
    elif count != 1:  # or else the start has just been shown
        yield phase.report(None)
    yield from phase.iterates()


def _unguarded(run: Run, problem: BarrierProblem, start: Start, is_square: bool) -> Iterates:
    if is_square:
        yield from projected_newton_iterates(run, without_push(start.estimate.point, start.given))
    elif start.approach is Approach.WARM:
        state, mu = warm_state(problem, start.estimate, run.tolerance, MU_SHARE)
        phase = MainPhase(run, state, MonotoneRule(run, state, mu))
        yield phase.report(None)
        yield from map(phase.report, projected_newton_moves(phase.loop))


class MainPhase:
    def __init__(self, run: Run, state: BarrierState, barrier: MonotoneRule) -> None:
        self._run, self.loop = run, InteriorPoint(run, state, barrier)
        self._least_failed_violation = inf
        self._fruitless_restorations = 0

    def iterates(self) -> Iterates:
        loop, dead_end, may_drop = self.loop, None, True
        while dead_end is None:
            crawl = Crawl()
            for move in loop.moves():
                yield self.report(move)
                if may_drop:  # only once, since a solution may need large multipliers
                    loop.state = without_runaway_multipliers(move.state, loop.newton)
                    may_drop = loop.state is move.state
                if crawl.has_set_in(move) and loop.is_infeasible:
                    break
            dead_end = self._dead_end() or (yield from self.restore(self._restoration_target()))
        yield dead_end

    def report(self, move: BarrierMove | None, progress: Progress | None = None) -> Report:
        state = self.loop.state
        progress = progress or self.loop.progress(move, state.primal_error, restoring=False)
        if target := state.problem.least_mu:
            return Report(state.estimate, progress, state.barrier_error(target))
        if state.primal_error <= _NEARLY_FEASIBLE and not largest(state.gradient):
            # With no gradient, as in a system of equations, any feasible point is stationary.
            estimate = Estimate.without_multipliers(state.primal.point)
            return Report(estimate, progress, state.primal_error)
        is_convex = (
            move is not None
            and not self.loop.newton.corrector.met_negative_curvature
            and state.error <= self._run.options.acceptable_tol
            and largest(move.step.y) <= _STEADY_MULTIPLIERS * state.largest_y
        )
        return Report(
            state.estimate,
            progress,
            max(state.error, state.relative_gap),
            is_convex,
            is_provisional=self.loop.is_provisional,
        )

    def _dead_end(self) -> DeadEnd | None:
        """No step was found. Restoration cannot help if the point is feasible already."""
        state, run, search = self.loop.state, self._run, self.loop.search
        if not run.is_feasible(state.estimate):
            return None
        if search and search.error:
            raise search.error
        is_close = state.error <= NEARLY_ACCEPTABLE * run.options.acceptable_tol
        if state.primal.violation <= run.tolerance / 100:
            return DeadEnd()
        return DeadEnd() if is_close and run.is_solution(state.estimate) else None

    def _restoration_target(self) -> float:
        problem, violation = self.loop.state.problem, self.loop.state.primal.violation
        gain = _FIRST_GAIN if self._least_failed_violation == inf else _LATER_GAIN
        if problem.m > problem.size:
            return 0.0  # Newton's equations have no solution until the rows are all but met
        # Lower than at every earlier failure, or the two phases could undo each other for ever.
        earlier = max(self._least_failed_violation, self.loop.filter.small_violation)
        self._least_failed_violation = min(self._least_failed_violation, violation)
        return (gain if problem.bound_count else _RESTORATION_GAIN) * min(violation, earlier)

    def restore(
        self, target: float, kind: type[LeastAbsolute | LeastSquares] = LeastAbsolute
    ) -> Generator[Report, None, DeadEnd | None]:
        """Lower the violation to `target`, or to almost nothing."""
        loop, state = self.loop, self.loop.state
        if kind is LeastAbsolute:
            loop.filter.add(state.problem.pair(state.primal, loop.barrier.mu))
        nothing = min(_NEARLY_FEASIBLE, state.primal.violation / 10)
        target = max(target, nothing, self._run.tolerance / 100)
        restoration = BarrierRestoration(loop, kind(state.problem, state.primal), target)
        end = yield from restoration.iterates()
        if isinstance(end, DeadEnd):
            return end
        if not end.is_acceptable:  # feasible, yet the filter will not have it
            self._fruitless_restorations += 1
            if self._fruitless_restorations > _MOST_FRUITLESS_RESTORATIONS:
                return DeadEnd()
            loop.filter.clear()
        loop.go_on_from(end.state)
        yield self.report(None, end.progress)
        return None
