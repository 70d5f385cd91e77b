"""The QP solver: changes to a guessed active set, or else the central path to a better guess."""

from collections.abc import Generator
from typing import NamedTuple

import numpy as np

from ipfilter.methods.qp.active_set import settle, settle_from
from ipfilter.methods.qp.certificates import is_descent_ray, suggests_infeasible
from ipfilter.methods.qp.face import Face
from ipfilter.methods.qp.homotopy import MOST_PIVOTS, Homotopy
from ipfilter.methods.qp.path import Path
from ipfilter.methods.qp.program import Candidate, Program
from ipfilter.result import Status
from linsolve import KKTSystem

_ROUNDS_FROM_A_GUESS, _ROUNDS_FROM_THE_PATH = 10, 3
_PIVOTS_FROM_THE_PATH = 20
_MANY_FAULTS = 200  # of a guess: changing them all at once is then tried first
_PATIENCE = 30  # steps without a new least error
_PATIENCE_NEAR_THE_END = 4
_NEAR_THE_END = 1e3  # times the tolerance


class ProgramOutcome(NamedTuple):
    """`OPTIMAL` has an exact active set, and `ACCEPTABLE` is stationary, with less confirmed.

    `INFEASIBLE` holds for all x of plausible size. `UNBOUNDED` claims a ray, not a feasible point.
    `STALLED` claims nothing.
    """

    status: Status
    candidate: Candidate

    @property
    def is_solved(self) -> bool:
        return self.status in (Status.OPTIMAL, Status.ACCEPTABLE)

    @property
    def is_convex(self) -> bool:
        """Whether the inertia was right on a face with strict complementarity."""
        _, multipliers, sides = self.candidate
        return self.status is Status.OPTIMAL and bool(multipliers[sides != 0].all())


def solve_from(
    system: KKTSystem, face: Face, most_pivots: int = MOST_PIVOTS, checks_curvature: bool = True
) -> ProgramOutcome | None:
    """By changes to the working set of a minimised face. None if they lead nowhere soon."""
    program = face.program
    if not face.faults:
        return ProgramOutcome(Status.OPTIMAL, face.solution()) if face.is_stationary else None
    if face.faults > _MANY_FAULTS or not face.is_regular:
        if settled := settle_from(
            system, face, _ROUNDS_FROM_A_GUESS, is_patient=not face.is_regular
        ):
            return ProgramOutcome(Status.OPTIMAL, settled)
        if not (face.is_regular and face.factor()):
            return None
    homotopy = Homotopy(face, most_pivots)
    if end := homotopy.follow():
        last = Face(system, program, end)
        if not checks_curvature and last.is_solved_at_start():
            return ProgramOutcome(Status.ACCEPTABLE, last.solution())
        if last.minimise() and (settled := settle_from(system, last, _ROUNDS_FROM_THE_PATH)):
            return ProgramOutcome(Status.OPTIMAL, settled)
    if suggests_infeasible(program, homotopy.y):
        return ProgramOutcome(Status.INFEASIBLE, face.solution())
    return None


def solve_program(
    system: KKTSystem, program: Program, guess: Candidate | None, sigma: float | None = None
) -> Generator[Path, None, ProgramOutcome]:
    """Returns a local minimiser. It yields after each step on the path, and may be left there."""
    if guess is not None:
        face = Face(system, program, guess)
        if face.minimise() and (outcome := solve_from(system, face)):
            return outcome
    path = Path(system, program, sigma)
    record, finisher = _Record(path), _Finisher(system, path)
    while path.advance():
        candidate = path.candidate()
        record.note(candidate)
        yield path
        if path.remaining > 1e-12 and suggests_infeasible(program, path.multipliers[program.n :]):
            return ProgramOutcome(Status.INFEASIBLE, candidate)
        if finisher.is_unboxed and is_descent_ray(program, path.direction):
            return ProgramOutcome(Status.UNBOUNDED, candidate)
        if record.has_ended:
            break
        if settled := finisher.attempt(candidate):
            return ProgramOutcome(Status.OPTIMAL, settled)
    if settled := settle(system, program, record.best, _ROUNDS_FROM_A_GUESS):
        return ProgramOutcome(Status.OPTIMAL, settled)
    status = Status.ACCEPTABLE if record.error <= _NEAR_THE_END else Status.STALLED
    return ProgramOutcome(status, record.best)


class _Record:
    """The best point of a path, since rounding can spoil its last steps."""

    def __init__(self, path: Path) -> None:
        self._path, self.best, self.error = path, path.candidate(), np.inf
        self._idle = 0.0

    def note(self, candidate: Candidate) -> None:
        error = self._path.error
        is_descending = self._path.corrector.met_negative_curvature and self._path.remaining < 1e-6
        self._idle = 0 if error < 0.99 * self.error else self._idle + (0.3 if is_descending else 1)
        if error < self.error:
            self.best, self.error = candidate, error

    @property
    def has_ended(self) -> bool:
        patience = _PATIENCE_NEAR_THE_END if self.error <= _NEAR_THE_END else _PATIENCE
        return self.error <= 1 or self._idle >= patience


class _Finisher:
    """Leaves the path early, once it has pointed to the same new active set twice running."""

    def __init__(self, system: KKTSystem, path: Path) -> None:
        self._system, self._path = system, path
        self._previous = np.zeros(0)
        self._next_mu = 1e-3 * path.first_mu
        program = path.program
        self.is_unboxed = bool(np.isinf((program.upper - program.lower)[: program.n]).any())

    def attempt(self, candidate: Candidate) -> Candidate | None:
        path, previous, self._previous = self._path, self._previous, candidate.sides
        if path.mu > self._next_mu or path.remaining > 1e-2:
            return None
        if np.count_nonzero(previous != candidate.sides if previous.size else 1) > (
            previous.size // 500
        ):
            return None
        self._next_mu = 1e-2 * path.mu
        face = Face(self._system, path.program, candidate)
        if not face.minimise():
            return None
        if not (face.is_stationary and face.faults <= _PIVOTS_FROM_THE_PATH):
            return settle_from(self._system, face, _ROUNDS_FROM_THE_PATH)
        outcome = solve_from(self._system, face, _PIVOTS_FROM_THE_PATH)
        return outcome.candidate if outcome and outcome.is_solved else None
