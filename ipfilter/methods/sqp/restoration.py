"""Feasibility restoration: trust-region steps on the l1 violation, by the elastic program."""

from collections.abc import Generator
from dataclasses import replace
from math import inf

import numpy as np

from ipfilter.driver.method import LEAST_VIOLATION_ERROR, DeadEnd, Report
from ipfilter.driver.progress import Progress
from ipfilter.driver.run import Run
from ipfilter.methods.filter import Filter, Pair
from ipfilter.methods.qp.program import Candidate, Program, point_after
from ipfilter.methods.sqp.region import LEAST_FRESH_RADIUS, TrustBox
from ipfilter.methods.sqp.state import SqpState, total_violation
from ipfilter.methods.sqp.subproblem import Modeller, corrected, from_centre, linearisation_error
from ipfilter.model import EvaluationError, Point
from ipfilter.result import Status
from linsolve.sparse import Vector

# Shares of the predicted decrease: to accept a step, to enlarge the region, to skip corrections.
_ENOUGH, _FAIR, _GOOD = 0.01, 0.25, 0.5
_LINEAR_SHARE = 0.1
_QUICK = 0.2  # the last step's gain, over the violation that it left
_ACCURACY = 1e-5  # of the violation: the loosest tolerance of a program
_DAMPING = 0.01
_MOST_CORRECTIONS = 2


def _relies_on_curvature(program: Program, linear_decrease: float, decrease: float) -> bool:
    """The Hessian has the last step's multipliers, and a row that is met may curve either way."""
    return not program.is_linear and linear_decrease < _LINEAR_SHARE * decrease


class ElasticRestoration:
    """`iterates` returns None once `state` is fit for the optimality phase to go on from."""

    state: SqpState

    def __init__(self, run: Run, region: TrustBox, outer_filter: Filter) -> None:
        self._run, self._model, self._region, self._filter = run, run.model, region, outer_filter
        self._modeller = Modeller(run.model, objective_weight=0.0)
        self._left_at: Point | None = None
        self.error: EvaluationError | None = None
        self.step_size, self.trials = 0.0, 0

    def iterates(self, entry: Point) -> Generator[Report, None, DeadEnd | None]:
        if entry is not self._left_at:  # otherwise it was left too soon, and carries on
            self._set(entry, np.zeros(self._model.m))
            self._guess: Candidate | None = None
            self._gain = inf
        if self._region.has_collapsed:
            self._region.radius = LEAST_FRESH_RADIUS
        while self._advance():
            if self._may_return():
                self._left_at = self.state.point
                return None
            yield self._report()
        if self._run.is_feasible(self.state.estimate):
            return DeadEnd()
        if self.error:
            raise self.error
        yield self._report()._replace(is_new=False)
        is_stationary = self.state.dual_error <= LEAST_VIOLATION_ERROR
        return DeadEnd(Status.INFEASIBLE if is_stationary else Status.STALLED)

    def _set(self, point: Point, y: Vector) -> None:
        self.state = SqpState.at(point, y, restoring=True)

    def _report(self) -> Report:
        progress = Progress(
            self.state.primal_error,
            self.state.dual_error,
            radius=self._region.radius,
            step_size=self.step_size,
            trials=self.trials,
            restoring=True,
        )
        return Report(self.state.estimate, progress, self.state.dual_error, seeks_feasibility=True)

    def _advance(self) -> bool:
        """One iteration. False if no step lowers the violation."""
        region, point, violation = self._region, self.state.point, self.state.violation
        tolerance = min(region.tolerance, _ACCURACY * violation)
        program = self._modeller.program(point, self.state.estimate.y, tolerance)
        if self._gain > _QUICK * violation:  # the convex model will do (Fletcher and Xu, 1987)
            program = program.without_curvature()
        region.begin_iteration("elastic", self.state)
        is_elastic = self._model.is_elastic(self._model.violations(point.constraints))
        guess, is_renewed = self._guess, False
        self.trials, self.error = 0, None
        while not region.has_collapsed:
            elastic = self._damped(program).elastic(is_elastic)
            outcome = region.solve("elastic", elastic, guess)
            step = program.without_elastics(outcome.candidate)
            y = step.multipliers[program.n :]
            y = np.where(is_elastic, np.clip(y, -1.0, 1.0), y)
            left = program.violation(step.x)
            decrease = violation - max(0.0, left + 0.5 * step.x.dot(program.hessian_times(step.x)))
            if decrease < -1e-8 * violation:  # a local minimiser that is worse than not moving
                if guess is None:
                    region.reject(step)
                guess = None
                continue
            guess = from_centre(outcome.candidate)
            if decrease <= self._run.tolerance * violation and self._is_stationary(y):
                self._set(point, y)
                if is_renewed:
                    self.error = None
                    return False
                self._gain = region.looseness = 0.0  # damping could hide a long, gentle slope
                # Only the Hessian of these multipliers can tell a minimiser from a saddle.
                program, is_renewed = self._modeller.program(point, y, tolerance), True
            elif trial := self._attempt(program, step, max(decrease, 0.0)):
                self._set(trial, y)
                self._gain, self.step_size = violation - self.state.violation, region.size(step)
                self._guess = from_centre(region.without_box(elastic, outcome.candidate))
                self._was_consistent = left <= max(1e-6 * violation, region.tolerance * y.size)
                region.accept(
                    self.step_size, trial.x, 2.0 if self._gain > _FAIR * decrease else 1.0
                )
                return True
            elif _relies_on_curvature(program, violation - left, decrease) and not is_renewed:
                program, guess = program.without_curvature(), None
            else:
                region.reject(step)
        return False

    def _damped(self, program: Program) -> Program:
        """Many steps may be equally feasible, so short ones are preferred."""
        widths = self._region.radius * self._region.units
        return replace(
            program, damping=_DAMPING * min(self.state.violation, self._gain) / widths**2
        )

    def _is_stationary(self, y: Vector) -> bool:
        """These first-order conditions are a proof that no nonconvex program's minimiser gives."""
        state = SqpState.at(self.state.point, y, restoring=True)
        return state.dual_error <= self._run.options.acceptable_tol

    def _attempt(self, program: Program, step: Candidate, decrease: float) -> Point | None:
        """The best of `step` and its corrections, if it gains enough."""
        point, violation = self.state.point, self.state.violation
        is_met = abs(program.excess(program.values(step.x))) <= program.value_tolerances(step.x)
        met = replace(
            program,
            lower=np.where(is_met, program.lower, -inf),
            upper=np.where(is_met, program.upper, inf),
        )
        best, least, self.error = point, inf, None
        try:
            for corrections_left in range(
                min(_MOST_CORRECTIONS, self._run.options.max_soc), -1, -1
            ):
                self.trials += 1
                trial = point_after(point, step)
                reached = total_violation(trial)
                if reached >= least:
                    break
                best, least = trial, reached
                if violation - reached > _GOOD * decrease or not corrections_left:
                    break
                # The l1 norm has a Maratos effect too: go back to the rows that the step had met.
                shifted = corrected(met, linearisation_error(point, step, trial))
                nearest = self._region.nearest(
                    shifted, self._region.without_box(program, step), 2.0
                )
                if nearest is None:
                    break
                step = nearest
            if not violation - least > _ENOUGH * decrease:
                return None
            best.objective, best.gradient, best.jacobian  # noqa: B018  # all must be defined
        except EvaluationError as error:
            self.error = error
            return None
        return best

    def _may_return(self) -> bool:
        state = self.state
        is_admitted = self._filter.admits(Pair(state.violation, state.point.objective))
        is_crawling = self._gain < state.violation
        if state.primal_error <= self._region.tolerance or (
            is_crawling and self._run.is_feasible(state.estimate)
        ):
            if not is_admitted:
                self._filter.clear()
            return True
        return is_admitted and (self._was_consistent or self._looks_consistent())

    def _looks_consistent(self) -> bool:
        """A nonconvex elastic program may leave rows violated that it could have met."""
        if self.state.violation > 10 * self._gain:
            return False
        rows = self._modeller.linear_program(self.state.point)
        nothing = np.zeros(rows.lower.size)
        centre = Candidate(np.zeros(rows.n), nothing, nothing)
        return self._region.nearest(rows, centre, 1.0) is not None
