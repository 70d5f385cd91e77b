"""How a solution changes, to first order, with its bounds or with a parameter."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ipfilter import inputs
from ipfilter.model import EvaluationError
from ipfilter.model.selection import Submatrix
from ipfilter.model.steps import AdaptiveDifferences
from ipfilter.options import Options
from ipfilter.result import Result
from ipfilter.run import Run
from ipfilter.workspace import Workspace
from linsolve import KKTSystem
from linsolve.sparse import Mask, SparseMatrix, Vector, largest

__all__ = ["Change", "Sensitivity"]

_SMALL, _TINY, _CLEAR_RATIO = 1e-3, 1e-8, 100.0  # for a bound's distance and multiplier
_SOLVE_ERROR = 1e-6
_NEGLIGIBLE = 1e-6  # of a change's size


class Change(NamedTuple):
    """First-order changes in the fields of a result."""

    x: Vector
    y: Vector
    z_lower: Vector
    z_upper: Vector
    fun: float


class _Contacts(NamedTuple):
    """How the variables, followed by the rows, stand to their bounds."""

    at_lower: Mask  # whether the lower bound is the one that matters
    is_equality: Mask
    is_active: Mask
    is_weak: Mask  # at its bound with no force on it, so it may either stay or leave


class Sensitivity:
    """The optimality conditions at one solution, factored once for any number of queries.

    `Solver.sensitivity` makes one. It raises `ValueError` where no derivative exists. Unless
    `strict`, a bound that is only just active counts as the larger of its multiplier and its
    distance says, and raises nothing.
    """

    def __init__(
        self, workspace: Workspace, options: Options, result: Result, strict: bool = True
    ) -> None:
        if not isinstance(result, Result):
            raise TypeError(f"result must be an ipfilter.Result, not {type(result).__name__}")
        if not result.success:
            raise ValueError(f"sensitivities need a solution, and the status is {result.status}")
        self._workspace, self._strict, self._problem = (
            workspace,
            strict,
            workspace.functions.problem,
        )
        with np.errstate(all="ignore"):
            try:
                self._linearise(Run(workspace, replace(options, verbose=False), result), result)
            except EvaluationError as error:
                raise ValueError(f"no sensitivities at this point: {error}") from error
            self._factors()

    def to_bounds(self, constraint_bounds: Any = None, bounds: Any = None) -> Change:
        """The change when the bounds move by these amounts.

        Each is a pair (lower, upper) of numbers, vectors or None, as in `Problem`.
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

    def to_parameter(
        self, assign: Callable[[Any], Any], value: ArrayLike, change: ArrayLike = 1.0
    ) -> Change:
        """The change when a parameter, a number or an array, moves from `value` by `change`.

        `assign(p)` must make the problem use p, in its functions or in its bounds. It is called
        with a few values close to `value`, the one of the solve, and last with `value` itself.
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
            return self._conditions()

        line = AdaptiveDifferences(conditions, (-np.ones(1), np.ones(1)))
        try:
            with np.errstate(all="ignore"):
                here = conditions(np.zeros(1))
                if largest((here - self._at_solution) / (1 + abs(here))) > 1e-9:
                    raise ValueError("with this value the problem is not the one that was solved")
                slopes = line.jacobian(np.zeros(1), here).times(np.array([length]))
        except EvaluationError as error:
            raise ValueError(f"no sensitivity to this parameter: {error}") from error
        finally:
            assign(value if np.ndim(value) == 0 else centre)
        n, m = self._problem.n, self._problem.m
        moved, forces, rows, objective = np.split(slopes, np.cumsum([n + m, n, m]))
        return self._change(moved, forces, rows, float(objective[0]))

    def _linearise(self, run: Run, result: Result) -> None:
        self._model = model = run.model
        estimate = run.begin(run.x0)
        answer = run.answer(estimate)
        if answer.violation > max(run.violation_tol, 2 * result.violation) or (
            answer.stationarity > max(run.stationarity_tol, 2 * result.stationarity)
        ):
            raise ValueError("the result does not solve the problem as it now is: solve again")
        self._point, self._y = estimate.point, answer.y
        self._at = at = estimate.point.evaluation
        self._hessian = model.derivatives.true_hessian(at, answer.y, 1.0)
        part = Submatrix(model.variables, model.variables).of(self._hessian)
        self._scaled_hessian = part._replace(values=model.objective_scale * part.values)
        self._contacts = self._find_contacts(
            np.concatenate([result.z_upper - result.z_lower, self._y])
        )
        self._at_solution = self._conditions()

    def _sides(self) -> Vector:
        return np.hstack([self._problem.bounds, self._problem.constraint_bounds])

    def _find_contacts(self, multipliers: Vector) -> _Contacts:
        model, (lower, upper) = self._model, self._sides()
        values = np.concatenate([self._at.x, self._at.constraints])
        parts = model.variables, model.rows
        by_variable, by_row = (
            part.spread(np.ones(part.size), np.ones(part.keep.size)) for part in parts
        )
        scales = np.concatenate([1 / by_variable, by_row])
        is_equality = np.concatenate(
            [~model.variables.keep, np.equal(*self._problem.constraint_bounds)]
        )
        at_lower = np.where(is_equality, multipliers < 0, values - lower <= upper - values)
        distances = np.maximum(np.minimum(values - lower, upper - values), 0.0) * scales
        distances /= np.minimum(1.0, (upper - lower) * scales)
        unit = max(largest(self._point.gradient), largest(self._scaled_hessian.values)) or 1.0
        forces = np.maximum(np.where(at_lower, -multipliers, multipliers), 0.0)
        forces *= model.objective_scale / scales / min(1.0, unit)
        greater, lesser = np.maximum(distances, forces), np.minimum(distances, forces)
        is_weak = (greater < np.minimum(_SMALL, _CLEAR_RATIO * lesser + _TINY)) & ~is_equality
        return _Contacts(at_lower, is_equality, is_equality | (forces > distances), is_weak)

    def _conditions(self) -> Vector:
        """All that a parameter can move: the bounds that matter, the forces, the rows and f."""
        derivatives = self._model.derivatives
        at = derivatives.nearby(self._at.x)
        contacts = self._contacts
        lower, upper = self._sides()
        sides = np.where(contacts.at_lower, lower, upper)
        sides[~(contacts.is_active | contacts.is_weak)] = 0.0
        forces = at.slopes.of_lagrangian(self._y, 1.0)
        return np.concatenate([sides, forces, at.constraints, [at.objective]])

    def _factors(self) -> KKTSystem:
        """The solver's own system, factored anew only if something else has used it since."""
        workspace, system = self._workspace, self._workspace.system()
        owner, calls = workspace.kept.get("sensitivity", (None, None))
        if owner is not self._contacts or calls is not workspace.functions.calls:  # new each solve
            workspace.kept.pop("sensitivity", None)
            self._factor(system)
            workspace.kept["sensitivity"] = self._contacts, workspace.functions.calls
        return system

    def _factor(self, system: KKTSystem) -> None:
        """Held variables and slack rows become rows of the identity, so the pattern stays."""
        model, n = self._model, self._problem.n
        is_free = ~self._contacts.is_active[:n][model.variables.keep]
        binds = self._contacts.is_active[n:][model.rows.keep]
        if not model.n:
            if binds.any():
                raise ValueError(_DEPENDENT)
            return
        hessian = _masked(self._scaled_hessian, is_free, is_free)
        jacobian = _masked(self._point.jacobian, binds, is_free)
        system.update(hessian, jacobian, np.where(is_free, 0.0, 1.0), np.where(binds, 0.0, 1.0))
        random = np.random.default_rng(0).standard_normal
        while True:
            inertia = system.factor()
            # The static shift hides a singular matrix, but no random right side can be met.
            probe = None if inertia.zero else system.solve(random(model.n), random(model.m))
            if probe and probe.error <= _SOLVE_ERROR and inertia == system.wanted_inertia:
                return
            if not system.use_sturdier_backend():
                break
        is_dependent = inertia.negative < model.m or bool(probe and probe.blames_rows)
        raise ValueError(_DEPENDENT if is_dependent else _NOT_ISOLATED)

    def _change(self, moved: Vector, forces: Vector, rows: Vector, objective: float) -> Change:
        """From the moves of the bounds that matter, and the partial changes with x and y held."""
        model, n, contacts = self._model, self._problem.n, self._contacts
        hessian, jacobian = self._hessian, self._at.jacobian
        is_held, binds = contacts.is_active[:n], contacts.is_active[n:]
        x, y = moved[:n] * is_held, np.zeros(rows.size)
        self._refuse_unknown_columns(x)
        if model.n:
            unbalanced = (forces + hessian.symmetric_times(x)) * ~is_held
            unmet = (moved[n:] - rows - jacobian.times(x)) * binds
            solution = self._factors().solve(
                -model.objective_scale * model.variables.multiplied(unbalanced),
                model.rows.multiplied(unmet),
            )
            if not solution.accurate:
                raise ValueError("the optimality conditions are too near singular for this change")
            x += model.variables.spread(solution.primal) * ~is_held
            y = model.rows.spread(solution.dual) * binds / model.objective_scale
        curving = forces + hessian.symmetric_times(x)
        z = -(curving + jacobian.transposed_times(y)) * is_held
        if self._strict:
            gaps = np.concatenate([x, rows + jacobian.times(x)]) - moved
            self._refuse_kinks(gaps, np.concatenate([z, y]), largest(x), largest(curving))
        at_lower = contacts.at_lower[:n]
        fun = objective + float(self._at.gradient @ x)
        return Change(x, y, np.where(at_lower, -z, 0.0), np.where(at_lower, 0.0, z), fun)

    def _refuse_unknown_columns(self, x: Vector) -> None:
        is_unknown = (x != 0) & ~self._model.variables.keep
        if is_unknown.any() and self._model.derivatives.uses_differences:
            raise ValueError(
                f"{self._label(is_unknown)} is fixed, so differences cannot find its derivatives: "
                "give them, or state it as a constraint"
            )

    def _refuse_kinks(self, gaps: Vector, multipliers: Vector, move: float, force: float) -> None:
        """A weak bound does no harm if the change neither moves off it nor pushes on it."""
        is_kink = self._contacts.is_weak & (
            (abs(gaps) > _NEGLIGIBLE * max(move, largest(gaps)))
            | (abs(multipliers) > _NEGLIGIBLE * max(force, largest(multipliers)))
        )
        if is_kink.any():
            raise ValueError(
                f"{self._label(is_kink)} is at a bound with no force on it, so the solution has a "
                "kink in this direction. Solve with a smaller tol, or pass strict=False for the "
                "derivative on one side"
            )

    def _label(self, marked: Mask) -> str:
        problem, index = self._problem, int(marked.argmax())
        if index < problem.n:
            return inputs.label("variable", index, problem.variable_names)
        return inputs.label("constraint", index - problem.n, problem.constraint_names)


_DEPENDENT = (
    "the active constraints and bounds are dependent, so the multipliers are not unique and have "
    "no derivative. Remove the redundant ones"
)
_NOT_ISOLATED = (
    "the solution is not an isolated minimiser, since the curvature along some feasible direction "
    "is not positive, so it has no derivative"
)


def _moves(pair: Any, what: str, size: int) -> Vector:
    sides = (0.0 if side is None else side for side in inputs.as_sides(pair, what))
    full = (np.full(size, side) if np.ndim(side) == 0 else side for side in sides)
    return np.array([inputs.as_finite_vector(side, f"a side of {what}", size) for side in full])


def _masked(matrix: SparseMatrix, rows: Mask, columns: Mask) -> SparseMatrix:
    pattern, values = matrix
    return SparseMatrix(pattern, values * (rows[pattern.rows] & columns[pattern.columns]))
