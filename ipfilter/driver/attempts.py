"""One solve: up to three attempts under one budget, each of which goes on past saddles."""

from collections.abc import Iterator

import numpy as np

from ipfilter.driver.best import NOTICEABLE, is_lower
from ipfilter.driver.method import Approach, DeadEnd, Start
from ipfilter.driver.preparation import Preparation
from ipfilter.driver.run import Run
from ipfilter.driver.saddle import way_down
from ipfilter.driver.termination import SETBACKS, Outcome, Termination
from ipfilter.driver.valley import noticeable_fall
from ipfilter.model import Estimate, EvaluationError, Point
from ipfilter.model.start import pushed_inside, shaken
from ipfilter.result import Status
from linsolve.sparse import largest

_MOST_DESCENTS = 5
_SHAKE = 0.5  # of each variable's unit
_WHAT_HAPPENED = {
    Status.STALLED: "made too little progress",
    Status.INFEASIBLE: "could not reduce the violation",
    Status.EVALUATION_ERROR: "found the functions undefined",
}


class Attempts:
    def __init__(self, run: Run, preparation: Preparation, start: Start) -> None:
        self._run, self._preparation, self._start = run, preparation, start

    def outcome(self) -> Outcome:
        """Of the first attempt that is no setback, or else the most telling setback."""
        run = self._run
        outcome = latest = self._descend(self._start, is_patient=False)
        if outcome.status not in SETBACKS or run.method.is_direct:
            return outcome
        for number, (start, how) in enumerate(self._retries(outcome), 2):
            why = _WHAT_HAPPENED[latest.status]
            run.news = f"Attempt {number} {how}, since the last one {why}."
            latest = self._descend(start, is_patient=True)
            if latest.status not in SETBACKS:
                return latest
            if latest.status is not Status.STALLED and outcome.status is not Status.INFEASIBLE:
                outcome = latest
        return outcome

    def _retries(self, first: Outcome) -> Iterator[tuple[Start, str]]:
        """Each start, with what the log says of it. The run's model is in its units by then."""
        if first.status is not Status.INFEASIBLE:
            plan = [self._from_the_end, self._in_other_units]
        elif self._rows_are_linear(first.estimate.point):
            plan = [self._in_other_units] * self._preparation.units.are_inferred
        else:
            plan = [self._by_other_restoration, self._in_other_units]
        for retry in plan:
            try:
                if self._run.limit_reached() is None and (found := retry(first)):
                    yield found
            except EvaluationError:
                continue

    def _from_the_end(self, first: Outcome) -> tuple[Start, str]:
        """Sizes that could not be seen at the start may have shown by now."""
        reached, units = first.estimate.point.evaluation, self._preparation.units
        if not units.has_choice:
            return self._cold(self._run.model.point_of(reached)), "goes on with new multipliers"
        self._preparation.use(units.inferred_at(reached, reached.x))
        return self._cold(self._run.model.point_of(reached)), "goes on in sizes inferred here"

    def _by_other_restoration(self, first: Outcome) -> tuple[Start, str]:
        """Without bounds in the conflict, a symmetric start may have led to a saddle."""
        if largest(first.estimate.z) > NOTICEABLE and not self._run.best.is_feasible:
            start = Start(Estimate.without_multipliers(first.estimate.point), Approach.RESTORE)
            return start, "goes on with another measure of violation"
        return self._shaken(Approach.RESTORE), "sets out beside the start"

    def _in_other_units(self, first: Outcome) -> tuple[Start, str] | None:
        preparation, units = self._preparation, self._preparation.units
        if self._run.best.is_feasible and not self._run.method.uses_derivatives:
            return None  # evaluations are dear, and noise would stall another path too
        if not units.has_choice:
            if first.status is Status.INFEASIBLE and not self._run.best.is_feasible:
                return None
            return self._shaken(Approach.CAUTIOUS), "sets out cautiously beside the start"
        point = preparation.first_point(inferred=not units.are_inferred)
        which = "the model's own" if units.are_inferred else "inferred"
        return self._cold(point, Approach.CAUTIOUS), f"starts again cautiously in {which} units"

    def _shaken(self, approach: Approach) -> Start:
        model = self._run.model
        x = shaken(model.point_of(self._start.estimate.point.evaluation).x, 1.0, _SHAKE)
        return self._cold(model.point(np.clip(x, model.lower, model.upper)), approach)

    def _cold(self, point: Point, approach: Approach = Approach.COLD) -> Start:
        """Off any bound at zero, where products of variables lose their derivatives."""
        method, model = self._run.method, point.model
        if method.uses_derivatives and not method.starts_inside:
            inside = pushed_inside(point.x, model.lower, model.upper, self._run.options.bound_push)
            if not np.array_equal(x := np.where(point.x == 0, inside, point.x), point.x):
                point = model.point(x)
        point.constraints  # noqa: B018  # they must be defined
        return Start(Estimate.without_multipliers(point), approach)

    def _rows_are_linear(self, reached: Point) -> bool:
        """As stated, or as it seems from a Jacobian that has stayed the same while x moved."""
        start, model = self._start.estimate.point, reached.model
        return bool(model.is_linear.all()) or (
            self._run.method.uses_derivatives
            and bool((abs(start.x - reached.x) > NOTICEABLE).all())
            and np.array_equal(start.jacobian.values, reached.jacobian.values)
        )

    def _descend(self, start: Start, is_patient: bool) -> Outcome:
        """Attempt, and go on for as long as a lower point is found beside the solution."""
        run = self._run
        outcome = self._attempt(start, is_patient)
        for count in range(_MOST_DESCENTS + 1):
            if not outcome.is_success or (lower := way_down(run, outcome)) is None:
                return outcome
            run.best.consider(lower)
            if (limit := run.limit_reached()) is not None:
                return Outcome(limit, lower)
            if count == _MOST_DESCENTS:
                break
            run.news = "That point is stationary, but the solve goes on from a lower one beside it."
            later = self._attempt(Start(lower, Approach.RESUME), is_patient=True)
            if later.status not in SETBACKS and not later.is_success:
                return later
            if not (later.is_success and self._is_lower(later.estimate, outcome.estimate)):
                break
            outcome = later
        assert lower is not None
        is_refuted = self._is_clearly_lower(lower.point, outcome.estimate.point)
        return Outcome(Status.STALLED, lower) if is_refuted else outcome

    def _is_lower(self, later: Estimate, earlier: Estimate) -> bool:
        point = later.point
        return is_lower(point, earlier, later) or self._is_clearly_lower(point, earlier.point)

    def _is_clearly_lower(self, point: Point, other: Point) -> bool:
        """With no violation at all to explain it."""
        return not point.violation and point.objective < other.objective - noticeable_fall(other)

    def _attempt(self, start: Start, is_patient: bool) -> Outcome:
        """Draw the method's iterates until the stopping test ends them."""
        run = self._run
        run.tolerance = run.first_tolerance
        run.latest = start.estimate
        termination = Termination(run, start.estimate, is_patient)
        try:
            iterates = run.method.iterates(run, start)
            while (outcome := termination.check(next(iterates, DeadEnd()))) is None:
                pass
            return outcome
        except EvaluationError as error:
            remark = f"At every step from here, {error}."
            return termination.at_dead_end(DeadEnd(Status.EVALUATION_ERROR, remark))
