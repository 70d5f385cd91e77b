"""The method of `solve_qp`, for a problem that is itself a quadratic program."""

from collections.abc import Generator
from dataclasses import replace
from functools import partial
from math import inf

import numpy as np

from ipfilter.driver.method import Approach, DeadEnd, Iterates, Method, Report, Start
from ipfilter.driver.progress import Progress
from ipfilter.driver.run import Run
from ipfilter.methods.qp.certificates import proves_infeasible
from ipfilter.methods.qp.path import Path
from ipfilter.methods.qp.program import Candidate, Program, guess_from, point_after
from ipfilter.methods.qp.solver import ProgramOutcome, solve_program
from ipfilter.model import Estimate
from ipfilter.result import Status
from linsolve.sparse import largest

_LENGTHS = (1.0, 1e3, 1e6)  # the expected size of x, over the first guess at it
_LEAST_TOLERANCE = 1e-15


def quadratic_method(sigma: float | None) -> Method:
    columns = "mu", "step_size", "primal_step", "shift"
    return Method("qp", partial(_iterates, sigma=sigma), columns, is_direct=True)


def _iterates(run: Run, start: Start, sigma: float | None) -> Iterates:
    return WholeProgram(run, start, sigma).iterates()


class WholeProgram:
    """Solves, and when that fails asks a linear program whether there is a feasible point."""

    def __init__(self, run: Run, start: Start, sigma: float | None) -> None:
        self._run, self._start, self._sigma = run, start, sigma
        self._origin, y, _ = start.estimate
        program = Program.at(self._origin, run.model.hessian(self._origin, y), run.tolerance / 100)
        self._violations = abs(program.excess(np.zeros(program.lower.size)))
        self._program = replace(program, length=max(1.0, largest(self._violations / program.norms)))

    def iterates(self) -> Iterates:
        run, first = self._run, self._program
        start, approach = self._start.estimate, self._start.approach
        yield Report(start, Progress(largest(self._violations), np.nan), inf)
        guess, is_feasible = None, not run.model.m
        if approach in (Approach.WARM, Approach.RESUME):
            guess = guess_from(first, np.concatenate([start.z, start.y]))
        for number, length in enumerate(_LENGTHS):
            tolerance = min(first.tolerance / 10**number, run.tolerance / 100)
            program = replace(first, length=length * first.length, tolerance=tolerance)
            outcome = yield from self._solve("step", program, guess)
            guess = None
            if outcome.status not in (Status.INFEASIBLE, Status.UNBOUNDED):
                yield (report := self._last_report(outcome))
                if outcome.is_solved:  # but not in the problem's own units, so refine it further
                    exact = replace(program, tolerance=_LEAST_TOLERANCE)
                    refined = yield from self._solve("step", exact, outcome.candidate)
                    yield (report := self._last_report(refined))
                is_feasible = is_feasible or run.is_feasible(report.estimate)
            if not is_feasible:
                least = yield from self._solve("elastic", program.without_curvature().elastic())
                yield (report := self._last_report(least)._replace(seeks_feasibility=True))
                is_feasible = run.is_feasible(report.estimate)
                if not is_feasible and proves_infeasible(program, report.estimate.y):
                    yield DeadEnd(Status.INFEASIBLE)
            if outcome.status is Status.UNBOUNDED and is_feasible:
                yield DeadEnd(Status.UNBOUNDED)

    def _solve(
        self, purpose: str, program: Program, guess: Candidate | None = None
    ) -> Generator[Report, None, ProgramOutcome]:
        sigma = self._sigma if purpose == "step" else None
        steps = solve_program(self._run.workspace.system(purpose), program, guess, sigma)
        try:
            while True:
                yield self._report(next(steps))
        except StopIteration as end:
            return end.value

    def _estimate(self, candidate: Candidate) -> Estimate:
        step, n = self._program.without_elastics(candidate), self._program.n
        return Estimate(point_after(self._origin, step), step.multipliers[n:], step.multipliers[:n])

    def _report(self, path: Path) -> Report:
        """No point of the path counts as a solution, since the active set is still to come."""
        is_elastic = path.program.n > self._program.n
        progress = Progress(
            path.primal_error,
            path.dual_error,
            path.mu,
            step_size=largest(path.direction),
            primal_step=path.step_length,
            shift=path.corrector.primal_shift,
            trials=1,
            restoring=is_elastic,
        )
        return Report(self._estimate(path.candidate()), progress, inf, seeks_feasibility=is_elastic)

    def _last_report(self, outcome: ProgramOutcome) -> Report:
        """Of the step from the path, or from the start, to the active set."""
        estimate = self._estimate(outcome.candidate)
        answer = self._run.answer(estimate)
        progress = Progress(answer.violation, answer.stationarity, trials=1)
        error = 0.0 if outcome.is_solved else self._run.options.acceptable_tol
        return Report(estimate, progress, error, outcome.is_convex)
