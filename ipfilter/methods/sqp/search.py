"""Trial steps from one iterate: the filter's verdict, and second-order corrections."""

from typing import NamedTuple

import numpy as np

from ipfilter.driver.run import Run
from ipfilter.methods.filter import Filter, Pair, Verdict
from ipfilter.methods.qp.program import Candidate, Program, point_after
from ipfilter.methods.qp.solver import ProgramOutcome
from ipfilter.methods.sqp.state import SqpState, total_violation, violation_norms
from ipfilter.methods.sqp.subproblem import (
    StepModel,
    corrected,
    from_centre,
    linearisation_error,
    relaxed,
)
from ipfilter.model import EvaluationError, Point
from ipfilter.result import Status
from linsolve.sparse import Vector, largest

_CORRECTION_GAIN = 0.25  # the share of the violation that a correction may leave, to get another
_GREATEST_RISE = 1e3
_NOISE = 1e-10  # relative, in the objective
_STEADY_MULTIPLIERS = 1e-2  # a relative change that leaves the Hessian much as it was


class SqpMove(NamedTuple):
    state: SqpState
    size: float
    trials: int
    is_convex: bool = False
    is_new: bool = True  # False if only the multipliers have changed


class RegionSearch:
    def __init__(self, run: Run, model: StepModel, filter: Filter, state: SqpState) -> None:
        self._run, self._model, self._filter, self._state = run, model, filter, state
        self._region = region = model.region
        self._negligible = region.tolerance / max(1.0, 0.01 * largest(state.estimate.y))
        self.current = Pair(self._violation(state.point), state.point.objective)
        self._noise = _NOISE * max(1.0, abs(self.current.objective))
        self._trials = 0

    def shrink_until_accepted(self, program: Program) -> SqpMove | None:
        """None if the program has no feasible point, or the region has collapsed."""
        region, guess, error = self._region, self._model.guess, None
        while not region.has_collapsed:
            program, outcome = self._solve(program, guess)
            step = outcome.candidate
            if not self._is_usable(program, outcome):
                if self.current.violation > 0:
                    return None
                region.radius /= 4
            elif self.goes_uphill(program, step):
                if guess is None:  # otherwise the guess is to blame
                    region.reject(step)
                guess = None
            else:
                try:
                    error = None
                    if move := self._without_a_step(program, step) or self._move(program, step):
                        return move._replace(is_convex=outcome.is_convex and self._is_steady(move))
                except EvaluationError as raised:
                    error = raised
                region.reject(step)
                guess = from_centre(step)
        if error:
            raise error
        return None

    def _solve(self, program: Program, guess: Candidate | None) -> tuple[Program, ProgramOutcome]:
        """Rows whose gradients vanish stay inconsistent, so feasible enough has to do for them."""
        outcome, state = self._region.solve("step", program, guess), self._state
        if (
            (self._model.was_restored or state.primal_error <= self._run.tolerance)
            and not self._is_usable(program, outcome)
            and self._run.is_feasible(state.estimate)
        ):
            program = relaxed(program)
            outcome = self._region.solve("step", program, guess)
        return program, outcome

    def _is_usable(self, program: Program, outcome: ProgramOutcome) -> bool:
        """An unfinished program's step will do if it all but meets the linearised rows."""
        if outcome.status is not Status.STALLED:
            return outcome.is_solved
        allowed = 1e-3 * self._state.violation + self._run.tolerance
        return program.violation(outcome.candidate.x) <= allowed

    def _is_steady(self, move: SqpMove) -> bool:
        """Whether the program's Hessian had much the same multipliers as the step ends with."""
        before, after = self._state.estimate.y, move.state.estimate.y
        return largest(after - before) <= _STEADY_MULTIPLIERS * largest(after)

    def _without_a_step(self, program: Program, step: Candidate) -> SqpMove | None:
        """The current point with the program's multipliers, if those make it stationary."""
        state, tolerance, n = self._state, self._run.tolerance, program.n
        if state.primal_error > tolerance or state.point is self._model.confirmed:
            return None
        if program.objective(step.x) < -100 * tolerance * max(1.0, abs(state.point.objective)):
            return None  # stationary, perhaps, but there is negative curvature to follow
        if ((step.x != 0) & ((step.x == program.lower[:n]) | (step.x == program.upper[:n]))).any():
            return None  # an interior point, which the step would put on its bounds
        best = min(SqpState.at(state.point, step.multipliers[n:]), state, key=lambda s: s.error)
        if best.error > tolerance:
            return None
        self._model.confirmed = state.point
        return SqpMove(best, 0.0, 0, is_new=False)

    def _move(self, program: Program, step: Candidate) -> SqpMove | None:
        if not (accepted := self._with_corrections(program, step)):
            return None
        (state, taken), region, size = accepted, self._region, self._region.size(step)
        guess = region.without_box(program, taken)
        region.accept(size, state.point.x, self.growth(state))
        return SqpMove(self._model.after_step(state, guess), size, self._trials)

    def goes_uphill(self, program: Program, step: Candidate) -> bool:
        """A local minimiser of a nonconvex program can be worse than not moving at all."""
        violation = self._state.violation
        price = 10 * largest(step.multipliers) * violation
        return violation <= self._run.tolerance and program.objective(step.x) > self._noise + price

    def growth(self, reached: SqpState) -> float:
        """The factor for the radius, by whether the step gained more than its violation costs.

        The filter alone lets iterates wander for long around solutions that are not isolated.
        """
        model, before, after = self._run.model, self._state.point, reached.point
        added = abs(model.violations(after.constraints)) - abs(model.violations(before.constraints))
        cost = abs(reached.estimate.y).dot(added)
        return 2.0 if after.objective + cost <= before.objective else 0.5

    def _with_corrections(
        self, program: Program, step: Candidate
    ) -> tuple[SqpState, Candidate] | None:
        """The state that the filter accepts, if any, and the step or correction that led to it."""
        point = self._state.point
        decrease, last_violation = -program.objective(step.x), np.inf
        for corrections_left in range(self._run.options.max_soc, -1, -1):
            self._trials += 1
            trial, y = point_after(point, step), step.multipliers[program.n :]
            if state := self._accepted(trial, y, decrease):
                return state, step
            violation, missed = total_violation(trial), linearisation_error(point, step, trial)
            is_curable = self.current.violation < violation < _CORRECTION_GAIN * last_violation
            if not (
                corrections_left and is_curable and self._would_descend(trial, y, missed, decrease)
            ):
                break
            outcome = self._region.solve("step", corrected(program, missed), step)
            if not outcome.is_solved or largest(outcome.candidate.x - step.x) > largest(step.x):
                break
            step, last_violation = outcome.candidate, violation
        return None

    def _would_descend(self, trial: Point, y: Vector, missed: Vector, decrease: float) -> bool:
        """Whether a correction is worth an evaluation: the objective changes by about y'missed."""
        if self._violation(trial) > self._filter.ceiling:
            return True
        return bool(trial.objective + y.dot(missed) <= self.current.objective - 0.1 * decrease)

    def _accepted(self, trial: Point, y: Vector, decrease: float) -> SqpState | None:
        violation = self._violation(trial)
        if violation > self._filter.ceiling:  # and so the objective is not even evaluated
            return None
        pair = Pair(violation, trial.objective)
        if pair.objective > self.current.objective + _GREATEST_RISE * max(
            10.0, abs(self.current.objective), -decrease
        ):
            return None  # no gain in feasibility is worth leaving the model so far behind
        verdict = self._filter.judge(self.current, pair, decrease)
        if not (verdict.accepted or self._is_lost_in_noise(pair)):
            return None
        state = SqpState.at(trial, y)
        if not verdict.accepted:
            return state if state.error < 0.9 * self._state.error else None
        if verdict is Verdict.VIOLATION_STEP and self.current.violation > 0:
            self._filter.add(self.current)
        return state

    def _is_lost_in_noise(self, pair: Pair) -> bool:
        """Where rounding decides the filter's verdict, the optimality error is the better judge."""
        change = abs(pair.objective - self.current.objective)
        return change <= self._noise and pair.violation <= self._run.violation_tol

    def _violation(self, point: Point) -> float:
        """What the programs' tolerance lets pass counts as none."""
        model = self._run.model
        total, greatest = violation_norms(point.constraints, model.row_lower, model.row_upper)
        return total if greatest > self._negligible else 0.0
