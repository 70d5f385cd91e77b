"""From the user's start to a presolved, scaled model and its first point."""

import numpy as np

from ipfilter import inputs
from ipfilter.derivatives.source import Derivatives, Evaluation
from ipfilter.driver.choice import UnitChoice
from ipfilter.driver.method import Approach, Start
from ipfilter.driver.run import Run
from ipfilter.driver.starts import Starts
from ipfilter.model import Estimate, EvaluationError, Model, Point, sizes
from ipfilter.model.presolve import Presolve
from ipfilter.model.units import Units
from ipfilter.result import Result
from linsolve.sparse import Vector


class Preparation:
    """`start` is a point, an earlier result, or None for the problem's own.

    A caller that only examines the start sets `solves` false: it gets all rows, and no time limit.
    """

    units: UnitChoice  # from `first_start` on

    def __init__(self, run: Run, start: object, solves: bool = True) -> None:
        self._run, self._problem = run, run.workspace.functions.problem
        problem = self._problem
        run.workspace.check_again("bounds")
        self._earlier = start if isinstance(start, Result) else None
        given = problem.x0 if start is None else getattr(start, "x", start)
        x0 = inputs.as_finite_vector(given, "start", problem.n)
        derivatives = Derivatives(
            run.workspace.functions, run.options, run.clock if solves else None
        )
        self._starts = Starts(run, derivatives, x0, is_warm=self._earlier is not None)
        self._solves = solves

    @property
    def x0(self) -> Vector:
        return self._starts.x0

    def first_start(self) -> Start:
        """Sets the run's model. An `EvaluationError` says that there is no point to start from."""
        run, problem, starts = self._run, self._problem, self._starts
        self._check_size(None)
        sizes = self._own_sizes()
        starts.derivatives.use_units(sizes * starts.is_free)
        run.origin = at = starts.pushed(sizes)
        self._check_size(problem.m)
        self._presolve = self._presolved(at, sizes)
        self.units = UnitChoice(
            run, starts.derivatives, self._presolve, starts.x0, sizes, starts.pushed
        )
        if (earlier := self._earlier) is None:
            point = self.first_point(self.units.prefer_inferred())
            return Start(Estimate.without_multipliers(point), Approach.COLD, starts.x0)
        if (kept := self._kept_units(earlier)) is None:
            self.first_point(self.units.prefer_inferred())
        else:
            self.use(kept)
        y = inputs.as_finite_vector(earlier.y, "start.y", problem.m)
        z = inputs.as_finite_vector(earlier.z_upper - earlier.z_lower, "start.z", problem.n)
        return Start(run.model.estimate_of(starts.pushed(sizes), y, z), Approach.WARM)

    def first_point(self, inferred: bool) -> Point:
        """The start in one of the two sets of units, which the run's model then has."""
        units, at = self.units.inferred if inferred else self.units.own
        self.units.forget_slopes()
        self._starts.keep_only(at, self._run.origin)
        self.use(units)
        return self._run.model.point_of(at)

    def use(self, units: Units) -> None:
        """Give the run a model in these units."""
        run, derivatives = self._run, self._starts.derivatives
        earlier = vars(run).get("model")
        run.model = Model(derivatives, self._presolve, units, run.workspace.selections)
        if earlier:  # sizes inferred beside a pole, or far along an asymptote, must not hide it
            run.model.finest_objective = min(earlier.finest_objective, earlier.units.objective)
            run.model.finest_rows = np.minimum(earlier.finest_rows, units.rows)
        run.workspace.selections = run.model.selections
        variables = units.variables * self._presolve.is_free
        derivatives.use_units(variables, units.objective, units.rows)

    def _check_size(self, m: int | None) -> None:
        if check := self._run.method.check_size:
            check(int(self._starts.is_free.sum()), m)

    def _own_sizes(self) -> Vector:
        """Of the variables. A method without derivatives has only the bounds and the start."""
        problem, run = self._problem, self._run
        guessed = np.ones(problem.n)
        if run.options.nlp_scaling_method == "automatic" and not run.method.uses_derivatives:
            guessed = sizes.from_bounds(self.x0, *problem.bounds)
        scales = inputs.as_scales(problem.variable_scales, "variable_scales", problem.n)
        return guessed if scales is None else np.where(np.isnan(scales), guessed, 1 / scales)

    def _presolved(self, at: Evaluation, sizes: Vector) -> Presolve:
        problem, starts = self._problem, self._starts
        self._run.workspace.check_again("constraint_bounds")
        is_linear = inputs.as_mask(problem.linear_constraints, "linear_constraints", problem.m)
        can_read_rows = "jacobian" in vars(at) and starts.derivatives.jacobian_is_exact
        presolve = Presolve(problem, is_linear, at if can_read_rows and self._solves else None)
        if presolve.made_bounds:
            x0 = starts.x0
            try:
                starts.confine(x0, presolve.lower, presolve.upper, presolve.is_free)
                starts.pushed(sizes)
            except EvaluationError:  # as rows, they let the solve set out from the given start
                presolve = Presolve(problem, is_linear)
                starts.confine(x0, presolve.lower, presolve.upper, presolve.is_free)
        return presolve

    def _kept_units(self, earlier: Result) -> Units | None:
        """A warm start keeps the scales of its result, or else those of the solver's last solve."""
        if self._run.options.nlp_scaling_method != "automatic":
            return None
        units: Units | None = self._run.workspace.units
        if "objective_scale" in earlier:
            stated = Units.of_scales(earlier, self._problem, "start.")
            units = units if np.isnan(stated.objective) else stated
        if units is None or not Units.are_given_by(self._problem):
            return units
        return self.units.given.completed_by(units)
