"""The quadratic programs that model the problem around a point."""

from dataclasses import replace

import numpy as np

from ipfilter.driver.run import Run
from ipfilter.methods.qp.program import Candidate, Program, guess_from
from ipfilter.methods.sqp import multipliers
from ipfilter.methods.sqp.region import TrustBox
from ipfilter.methods.sqp.state import SqpState
from ipfilter.model import Estimate, EvaluationError, Hessian, Model, Point
from linsolve.sparse import Vector


class Modeller:
    """Builds one phase's programs. Where the Hessian is undefined, the last one is a fair model."""

    def __init__(self, model: Model, objective_weight: float) -> None:
        self._model, self._weight = model, objective_weight
        self._hessian: Hessian | None = None

    def program(self, point: Point, y: Vector, tolerance: float) -> Program:
        try:
            self._hessian = self._model.hessian(point, y, self._weight)
        except EvaluationError:
            if self._hessian is None:
                raise
        return Program.at(point, self._hessian, tolerance)

    def linear_program(self, point: Point) -> Program:
        """One without curvature, on the pattern of the last Hessian."""
        assert self._hessian is not None
        return Program.at(point, self._hessian, 0.0).without_curvature()


class StepModel:
    """The program of the main phase, with its multipliers and its guess at the active set."""

    def __init__(self, run: Run, region: TrustBox, start: Estimate) -> None:
        self._run, self.region, self._start = run, region, start
        self._modeller = Modeller(run.model, objective_weight=1.0)
        self.guess: Candidate | None = None
        self.was_restored = False
        self.confirmed: Point | None = None  # the last point that its own program called stationary

    def program(self, state: SqpState) -> tuple[SqpState, Program]:
        """The model at `state`, whose multipliers are first renewed if need be."""
        self.region.begin_iteration("step", state)
        program = None
        if self.guess is None:
            program = self._at(state)
            self.guess = guess_from(program, np.concatenate([self._start.z, self._start.y]))
        if self.was_restored or multipliers.are_misleading(state.estimate):
            linear, system = (
                self._modeller.linear_program(state.point),
                self._run.workspace.system(),
            )
            if self.was_restored:
                y = multipliers.afresh(system, linear)
            else:
                y = multipliers.least_squares(system, linear, self.guess.sides)
            state, program = SqpState.at(state.point, y), None
            self.guess = self.guess._replace(multipliers=np.concatenate([state.estimate.z, y]))
        return state, program or self._at(state)

    def after_step(self, state: SqpState, guess: Candidate) -> SqpState:
        """Where multipliers grow without limit, the programs' own always lag behind."""
        run, self.guess, self.was_restored = self._run, from_centre(guess), False
        if not (multipliers.are_huge(state.estimate) and run.is_feasible(state.estimate)):
            return state
        linear = self._modeller.linear_program(state.point)
        y = multipliers.least_squares(run.workspace.system(), linear, guess.sides)
        other = SqpState.at(state.point, y)
        if multipliers.cancel(state.estimate, y):
            self.guess = self.guess._replace(multipliers=np.concatenate([other.estimate.z, y]))
            return other
        is_better = other.error <= max(state.error, run.tolerance)
        return other if is_better and run.is_solution(other.estimate) else state

    def _at(self, state: SqpState) -> Program:
        return self._modeller.program(state.point, state.estimate.y, self.region.tolerance)


def linearisation_error(point: Point, step: Candidate, trial: Point) -> Vector:
    """What the linearised rows miss at the end of `step`."""
    return trial.constraints - point.constraints - point.jacobian.times(step.x)


def corrected(program: Program, missed: Vector) -> Program:
    """With c(x + d) - Jd in place of c: the second-order correction."""
    shift = np.concatenate([np.zeros(program.n), missed])
    return replace(program, lower=program.lower - shift, upper=program.upper - shift)


def relaxed(program: Program) -> Program:
    """With each violated row asked only to get no worse."""
    lower, upper = np.minimum(program.lower, 0.0), np.maximum(program.upper, 0.0)
    return replace(program, lower=lower, upper=upper)


def from_centre(step: Candidate) -> Candidate:
    """The active set and multipliers of `step`, as a guess that starts from the zero step."""
    return step._replace(x=np.zeros(step.x.size))
