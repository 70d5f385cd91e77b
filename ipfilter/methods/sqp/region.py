"""The trust region, a box, and the quadratic programs solved inside it."""

from dataclasses import replace

import numpy as np

from ipfilter.driver.run import Run
from ipfilter.methods.qp.active_set import settle
from ipfilter.methods.qp.program import Candidate, Program
from ipfilter.methods.qp.solver import ProgramOutcome
from ipfilter.methods.sqp.programs import ProgramSeries
from ipfilter.methods.sqp.state import SqpState
from linsolve.compiled import kernel
from linsolve.sparse import Vector, largest

FIRST_RADIUS = 10.0
LEAST_FRESH_RADIUS = 1e-4
CAUTION = 0.03  # on the first radius and the filter's least ceiling, after a failure
_LEAST_RADIUS = 1e-14
_EPSILON = 2.0**-52
_AT_THE_BOX = 0.999  # of the radius
_LEAST_EXPECTED = 1e-6
_LINEAR = 1e-8  # the violation that a step leaves, over its squared size
_STEP_GROWTH = 10.0  # the most that is expected from one step to the next
_LOOSENESS, _LEAST_TOLERANCE = 1e-5, 1e-18
_PROJECTION_ROUNDS = 5


class TrustBox:
    """The steps d from the centre with |d / units|_inf <= radius."""

    def __init__(self, run: Run, centre: Vector, is_cautious: bool) -> None:
        self._run = run
        self.radius = (CAUTION if is_cautious else 1.0) * (
            run.options.initial_radius or FIRST_RADIUS
        )
        self.looseness = 0.0
        self._last_size = np.inf
        self._series = {
            "step": ProgramSeries(run, "step", convexifies=not is_cautious),
            "elastic": ProgramSeries(run, "elastic", convexifies=False),
        }
        self._first_centre = centre
        self.centre_on(centre)

    @property
    def tolerance(self) -> float:
        """That of the programs."""
        return max(0.01 * self._run.tolerance, _LEAST_TOLERANCE)

    def centre_on(self, x: Vector) -> None:
        """The way that a variable has come shows its scale. Its size enters only as rounding."""
        self.units = np.empty(x.size)
        self._unit, spacing = _find_units(x, self._first_centre, self.units)
        self._least_radius = max(_LEAST_RADIUS, spacing)

    def begin_iteration(self, purpose: str, state: SqpState) -> None:
        """Far from a solution the last digits of a step are wasted. They come as errors fall."""
        self.looseness = _LOOSENESS * min(state.dual_error, 1.0) ** 1.5
        rows_seem_linear = state.primal_error <= _LINEAR * min(self._last_size, 1.0) ** 2
        self._series[purpose].convexifier.relax(state.error, rows_seem_linear)

    def size(self, step: Candidate) -> float:
        return largest(step.x / self.units)

    def accept(self, size: float, x: Vector, factor: float) -> None:
        """A step of `size` has led to x. If it reached the box, scale the radius by `factor`."""
        self._last_size = max(size, _LEAST_EXPECTED)
        if size >= _AT_THE_BOX * self.radius:
            self.radius *= factor
        self.radius = max(self.radius, LEAST_FRESH_RADIUS)
        self.centre_on(x)

    def reject(self, step: Candidate) -> None:
        self.radius = 0.5 * min(self.radius, self.size(step))

    @property
    def has_collapsed(self) -> bool:
        """Or there is no time for another program."""
        return not self.radius > self._least_radius or self._run.time_is_spent

    def solve(self, purpose: str, program: Program, guess: Candidate | None) -> ProgramOutcome:
        """Minimise within the box. Elastic variables, which come after x, are outside it."""
        # A path that starts on the scale of the last step tends to end at the nearest minimiser.
        expected = min(self.radius, _STEP_GROWTH * self._last_size)
        boxed = self._boxed(program, self.radius, expected * self._unit)
        return self._series[purpose].solve(boxed, guess, self.units, self.radius * self._unit)

    def nearest(self, program: Program, guess: Candidate, stretch: float) -> Candidate | None:
        """The point nearest `guess` that meets the rows, if the active-set iteration finds one.

        It may lie in a box `stretch` times as wide as the region.
        """
        weights = 1 / (self.radius * self.units**2)
        distance = replace(
            program.without_curvature(), damping=weights, gradient=-weights * guess.x
        )
        boxed = self._boxed(distance, stretch * self.radius, self.radius)
        guess = guess._replace(multipliers=np.zeros(guess.sides.size))
        return settle(self._run.workspace.system(), boxed, guess, _PROJECTION_ROUNDS)

    def _boxed(self, program: Program, radius: float, length: float) -> Program:
        lower, upper = program.lower.copy(), program.upper.copy()
        _confine(self.units, float(radius), lower, upper)
        return replace(
            program,
            lower=lower,
            upper=upper,
            length=length,
            tolerance=program.tolerance or self.tolerance,
            looseness=self.looseness,
        )

    def without_box(self, program: Program, step: Candidate) -> Candidate:
        """`step` with only the true bounds active: the box says little about the next step."""
        sides = step.sides.copy()
        _free_box(self.units.size, program.lower, program.upper, step.x, sides)
        return Candidate(step.x, step.multipliers, sides)


@kernel
def _find_units(x: Vector, first: Vector, units: Vector) -> tuple[float, float]:
    """Returns their mean, and the least radius at which rounding still lets a variable move."""
    total, spacing = 0.0, np.inf
    for index in range(x.size):
        units[index] = max(1.0, abs(x[index] - first[index]))
        total, spacing = total + units[index], min(spacing, _EPSILON * abs(x[index]) / units[index])
    return total / x.size, spacing


@kernel
def _confine(units: Vector, radius: float, lower: Vector, upper: Vector) -> None:
    for index in range(units.size):
        lower[index] = max(lower[index], -radius * units[index])
        upper[index] = min(upper[index], radius * units[index])


@kernel
def _free_box(n: int, lower: Vector, upper: Vector, step: Vector, sides: Vector) -> None:
    for index in range(n):
        if step[index] != (lower[index] if sides[index] < 0 else upper[index]):
            sides[index] = 0.0
