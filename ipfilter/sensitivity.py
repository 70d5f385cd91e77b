"""How a solution changes, to first order, with its bounds or with a parameter."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ipfilter import inputs
from ipfilter.derivatives.steps import AdaptiveDifferences
from ipfilter.driver.method import Method
from ipfilter.driver.preparation import Preparation
from ipfilter.driver.run import Run
from ipfilter.driver.workspace import Workspace
from ipfilter.model import EvaluationError, Model
from ipfilter.model.contacts import find_contacts, sides
from ipfilter.model.selection import Submatrix
from ipfilter.options import Options
from ipfilter.result import Result
from ipfilter.tracing.frames import Untraceable
from linsolve import KKTSystem
from linsolve.refine import refine
from linsolve.sparse import Mask, SparseMatrix, Vector, largest

__all__ = ["Change", "Sensitivity"]

_NONE: Method[Run] = Method(
    "sensitivity", lambda run, start: iter(()), ()
)  # it only evaluates its start
_SHIFTS = (0.0, 1e-8, 1e-6)  # a fixed pivot order may need one; refinement takes it out again
_SOLVE_TARGET, _SOLVE_ERROR = 1e-11, 1e-6
_NEGLIGIBLE = 1e-6  # of a change's size
_LENIENT = "With strict=False you get one change that meets the linearised conditions"


class Change(NamedTuple):
    """First-order changes in the fields of a result, under the same names.

    Examples:
        >>> solver = ipfilter.Solver(ipfilter.Problem(lambda x: x @ x, [5.0], bounds=(3, None)))
        >>> change = solver.sensitivity(solver.solve()).to_bounds(bounds=(0.1, None))
        >>> round(change.fun, 4)
        0.6
    """

    x: Vector
    y: Vector
    z_lower: Vector
    z_upper: Vector
    fun: float


class Sensitivity:
    """The optimality conditions at one solution, factored once. `Solver.sensitivity` makes one.

    Examples:
        >>> centre = np.array([1.0])
        >>> solver = ipfilter.Solver(ipfilter.Problem(lambda x: (x[0] - 2 * centre[0]) ** 2, [0]))
        >>> solver.sensitivity(solver.solve()).to_parameter(centre.fill, 1.0).x.round(3)
        array([2.])
    """

    def __init__(
        self, workspace: Workspace, options: Options, result: Result, strict: bool = True
    ) -> None:
        if not isinstance(result, Result):
            raise TypeError(f"result must be an ipfilter.Result, not {type(result).__name__}")
        if not result.success:
            raise ValueError(f"sensitivities need a solution, and the status is {result.status}")
        self._strict, self._problem = strict, workspace.functions.problem
        with np.errstate(all="ignore"):
            try:
                self._linearise(Run(workspace, replace(options, verbose=False), _NONE), result)
            except EvaluationError as error:
                raise ValueError(f"no sensitivities at this point: {error}") from error
            if strict:
                self._refuse_singular()

    def to_bounds(self, constraint_bounds: Any = None, bounds: Any = None) -> Change:
        """Ask what happens when bounds move. To shift an equality, move both sides.

        Args:
            constraint_bounds: The amounts, as a pair (lower, upper) of numbers, vectors or None.
            bounds: The same for the variables.

        Returns:
            The change.

        Raises:
            ValueError: The solution has no one derivative in this direction.
        """
        n, m = self._problem.n, self._problem.m
        moves = np.hstack(
            [_moves(bounds, "bounds", n), _moves(constraint_bounds, "constraint_bounds", m)]
        )
        if (crossed := self._contacts.is_equality & (moves[0] > moves[1])).any():
            raise ValueError(
                f"this change crosses the equal bounds of {self._label(crossed)}: move both sides"
            )
        moved = np.where(self._contacts.at_lower, moves[0], moves[1])
        return self._change(moved, np.zeros(n), np.zeros(m), 0.0)

    def to_shifts(self, gradient: ArrayLike, constraints: ArrayLike, x: ArrayLike) -> Change:
        """Ask what happens when the objective's gradient and whole pairs of bounds move.

        The map from (-gradient, constraints, x) to (x, y, z_upper - z_lower) is symmetric, so it
        also gives reverse derivatives.

        Args:
            gradient: What is added to the objective's gradient.
            constraints: What is added to both bounds of each constraint.
            x: What is added to both bounds of each variable.

        Returns:
            The change. Its `fun` is that of the objective as it was.

        Raises:
            ValueError: The solution has no one derivative in this direction.
        """
        n, m = self._problem.n, self._problem.m
        stationarity = inputs.as_finite_vector(gradient, "gradient", n)
        rows = inputs.as_finite_vector(constraints, "constraints", m)
        moved = np.concatenate([inputs.as_finite_vector(x, "x", n), rows])
        return self._change(moved, stationarity, np.zeros(m), 0.0)

    def to_parameter(
        self, assign: Callable[[Any], Any], value: ArrayLike, change: ArrayLike = 1.0
    ) -> Change:
        """Ask what happens when a parameter, a number or an array, moves.

        Args:
            assign: `assign(p)` must make the problem use p, in its functions or in its bounds. It
                is called with a few values close to `value`, and last with `value` itself.
            value: The parameter's value in the solve.
            change: How far it moves.

        Returns:
            The change.

        Raises:
            ValueError: `value` is not that of the solve, or there is no one derivative.
        """
        centre = inputs.as_finite_vector(np.ravel(value), "value").reshape(np.shape(value))
        if np.ndim(change) and np.shape(change) != centre.shape:
            raise ValueError(f"change has shape {np.shape(change)}, expected {centre.shape}")
        step = inputs.as_finite_vector(np.broadcast_to(change, centre.shape).ravel(), "change")
        step = step.reshape(centre.shape)
        length = largest(np.ravel(step / np.where(centre == 0, 1.0, centre))) or 1.0

        def conditions(t: Vector) -> Vector:
            try:
                assign(centre + t[0] / length * step)
            except (ValueError, ArithmeticError) as error:
                raise EvaluationError(f"assign raised {type(error).__name__}: {error}") from error
            self._problem._data_changed()
            return self._conditions()

        line = AdaptiveDifferences(conditions, (-np.ones(1), np.ones(1)))
        try:
            with np.errstate(all="ignore"):
                here = conditions(np.zeros(1))
                if largest((here - self._at_solution) / (1 + abs(here))) > 1e-9:
                    raise ValueError("with this value the problem is not the one that was solved")
                slopes = line.jacobian(np.zeros(1), here).times(np.array([length]))
        except (EvaluationError, Untraceable) as error:
            raise ValueError(f"no sensitivity to this parameter: {error}") from error
        finally:
            assign(value if np.ndim(value) == 0 else centre)
            self._problem._data_changed()
        n, m = self._problem.n, self._problem.m
        moved, stationarity, rows, objective = np.split(slopes, np.cumsum([n + m, n, m]))
        return self._change(moved, stationarity, rows, float(objective[0]))

    def _linearise(self, run: Run, result: Result) -> None:
        estimate = Preparation(run, result, solves=False).first_start().estimate
        self._model = model = run.model
        answer = run.answer(estimate)
        if answer.violation > max(run.violation_tol, 2 * result.violation) or (
            answer.stationarity > max(run.stationarity_tol, 2 * result.stationarity)
        ):
            raise ValueError("the result does not solve the problem as it now is: solve again")
        self._y = answer.y
        self._at = at = estimate.point.evaluation
        self._hessian = model.derivatives.true_hessian(at, answer.y, 1.0)
        part = Submatrix(model.variables, model.variables).of(self._hessian)
        hessian = part._replace(values=model.objective_scale * part.values)
        unit = max(largest(estimate.point.gradient), largest(hessian.values)) or 1.0
        units = np.full(self._problem.n + self._problem.m, min(1.0, unit))
        # A variable that touches its bound is pressed on it by its own curvature alone.
        curvatures = np.zeros(self._problem.n)
        curvatures[model.variables.keep] = hessian.row_maxima()
        np.minimum(
            units[: curvatures.size], curvatures, out=units[: curvatures.size], where=curvatures > 0
        )
        multipliers = np.concatenate([result.z_upper - result.z_lower, self._y])
        self._contacts = find_contacts(model, estimate.point, multipliers, units)
        self._system = _System(
            run.workspace, model, hessian, estimate.point.jacobian, self._contacts.sigma
        )
        self._at_solution = self._conditions()

    def _conditions(self) -> Vector:
        """All that a parameter can move: the bounds that matter, the gradient, the rows and f."""
        at, contacts = self._model.derivatives.nearby(self._at.x), self._contacts
        lower, upper = sides(self._model)
        matters = (contacts.sigma > 0) | contacts.is_weak
        bounds = np.where(matters, np.where(contacts.at_lower, lower, upper), 0.0)
        stationarity = at.slopes.of_lagrangian(self._y, 1.0)
        return np.concatenate([bounds, stationarity, at.constraints, [at.objective]])

    def _change(
        self, moved: Vector, stationarity: Vector, rows: Vector, objective: float
    ) -> Change:
        """From the moves of the bounds that matter, and the partial changes with x and y held."""
        model, n, sigma = self._model, self._problem.n, self._contacts.sigma
        hessian, jacobian = self._hessian, self._at.jacobian
        is_held, binds = sigma[:n] == np.inf, sigma[n:] > 0
        x = moved[:n] * is_held
        self._refuse_unknown_columns(x)
        pulls = np.where(is_held, 0.0, sigma[:n]) * moved[:n]
        unbalanced = (pulls - stationarity - hessian.symmetric_times(x)) * ~is_held
        unmet = (moved[n:] - rows - jacobian.times(x)) * binds
        right_side = model.objective_scale * model.variables.multiplied(unbalanced)
        right_side = np.concatenate([right_side, model.rows.multiplied(unmet)])
        solution, residual = self._system.solve(right_side)
        if residual is not None:
            raise ValueError(
                "no first-order change meets the optimality conditions: the solution jumps, or "
                "its active set changes at once"
            )
        x += model.variables.spread(solution[: model.n]) * ~is_held
        y = model.rows.spread(solution[model.n :]) * binds / model.objective_scale
        curving = stationarity + hessian.symmetric_times(x)
        z = -(curving + jacobian.transposed_times(y)) * (sigma[:n] > 0)
        if self._strict:
            gaps = np.concatenate([x, rows + jacobian.times(x)]) - moved
            self._refuse_kinks(gaps, np.concatenate([z, y]), largest(x), largest(curving))
        at_lower = self._contacts.at_lower[:n]
        fun = objective + float(self._at.gradient @ x)
        return Change(x, y, np.where(at_lower, -z, 0.0), np.where(at_lower, 0.0, z), fun)

    def _refuse_singular(self) -> None:
        """Shifts hide a singular matrix from the factors, but no random right side can be met."""
        n, m = self._model.n, self._model.m
        _, residual = self._system.solve(np.random.default_rng(0).standard_normal(n + m))
        if residual is None:
            return
        cause = "the minimiser is not isolated, so x"
        if largest(residual[n:]) > largest(residual[:n]):
            cause = "the active constraints and bounds are dependent, so y"
        raise ValueError(f"{cause} has no one derivative. {_LENIENT}")

    def _refuse_unknown_columns(self, x: Vector) -> None:
        is_unknown = (x != 0) & ~self._model.variables.keep
        if is_unknown.any() and self._model.derivatives.uses_differences:
            raise ValueError(
                f"{self._label(is_unknown)} is fixed, so differences cannot find its derivatives: "
                "give them, or state it as a constraint"
            )

    def _refuse_kinks(self, gaps: Vector, multipliers: Vector, move: float, unit: float) -> None:
        """A weak bound does no harm if the change neither moves off it nor pushes on it."""
        is_kink = self._contacts.is_weak & (
            (abs(gaps) > _NEGLIGIBLE * max(move, largest(gaps)))
            | (abs(multipliers) > _NEGLIGIBLE * max(unit, largest(multipliers)))
        )
        if is_kink.any():
            raise ValueError(
                f"{self._label(is_kink)} is at a bound with a multiplier of zero, so the "
                f"solution has a kink in this direction. {_LENIENT}"
            )

    def _label(self, marked: Mask) -> str:
        problem, index = self._problem, int(marked.argmax())
        if index < problem.n:
            return inputs.label("variable", index, problem.variable_names)
        return inputs.label("constraint", index - problem.n, problem.constraint_names)


class _System:
    """The KKT matrix in the model's units, factored in the solver's own `KKTSystem`.

    Held variables and slack rows become rows of the identity, so the pattern stays as it was.
    """

    def __init__(
        self,
        workspace: Workspace,
        model: Model,
        hessian: SparseMatrix,
        jacobian: SparseMatrix,
        sigma: Vector,
    ) -> None:
        self._workspace, self._n = workspace, model.n
        variables, rows = model.variables, model.rows
        on_variables, on_rows = np.split(model.objective_scale * sigma, [model.problem.n])
        on_variables = variables.multiplied(variables.spread(variables.pick(on_variables)))
        compliance = rows.multiplied(rows.spread(1 / rows.pick(on_rows)))
        is_free, binds = on_variables < np.inf, compliance < np.inf
        self._hessian = _masked(hessian, is_free, is_free)
        self._jacobian = _masked(jacobian, binds, is_free)
        self._diagonals = np.where(is_free, on_variables, 1.0), np.where(binds, compliance, 1.0)
        self._factored_after: object = None

    def solve(self, right_side: Vector) -> tuple[Vector, Vector | None]:
        """The solution, and its residual if that is too large."""
        if self._n:
            system, n = self._factors(), self._n
            solution = refine(
                self._multiply,
                lambda side: np.concatenate(system.solve(side[:n], side[n:])[:2]),
                right_side,
                _SOLVE_TARGET,
            ).solution
        else:  # every variable is fixed
            solution = -right_side / np.where(self._diagonals[1] > 0, self._diagonals[1], np.inf)
        residual = right_side - self._multiply(solution)
        is_met = np.linalg.norm(residual) <= _SOLVE_ERROR * np.linalg.norm(right_side)
        return solution, None if is_met else residual

    def _multiply(self, vector: Vector) -> Vector:
        x, y = vector[: self._n], vector[self._n :]
        stationarity = self._hessian.symmetric_times(x) + self._jacobian.transposed_times(y)
        rows = self._jacobian.times(x)
        return np.concatenate(
            [stationarity + self._diagonals[0] * x, rows - self._diagonals[1] * y]
        )

    def _factors(self) -> KKTSystem:
        """Factor anew only if a solve, which starts new counts, or another query came between."""
        workspace, system = self._workspace, self._workspace.system()
        calls = workspace.functions.calls
        if workspace.kept.get("sensitivity") is self._diagonals and self._factored_after is calls:
            return system
        workspace.kept["sensitivity"], self._factored_after = self._diagonals, None
        system.update(self._hessian, self._jacobian, *self._diagonals)
        for shift in _SHIFTS:
            if system.factor(shift, shift) == system.wanted_inertia:
                self._factored_after = calls
                return system
        raise ValueError(
            "the curvature is negative along a feasible direction: this is no minimiser"
        )


def _moves(pair: Any, what: str, size: int) -> Vector:
    sides = (0.0 if side is None else side for side in inputs.as_sides(pair, what))
    full = (np.full(size, side) if np.ndim(side) == 0 else side for side in sides)
    return np.array([inputs.as_finite_vector(side, f"a side of {what}", size) for side in full])


def _masked(matrix: SparseMatrix, rows: Mask, columns: Mask) -> SparseMatrix:
    pattern, values = matrix
    return SparseMatrix(pattern, values * (rows[pattern.rows] & columns[pattern.columns]))
