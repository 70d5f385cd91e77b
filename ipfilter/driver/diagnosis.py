"""Why a solve may have failed, in the model's own terms."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from ipfilter import inputs
from ipfilter.driver.run import Run
from ipfilter.model import Estimate, EvaluationError
from ipfilter.result import Status
from linsolve import KKTSystem
from linsolve.sparse import Indices, Pattern, SparseMatrix, Vector, largest

_LISTED = 5
_BADLY_SCALED = 1e4  # a size this far from one
_DAMPING = 1e-10  # squared: singular values under 1e-5, in a matrix of unit rows, count as zero
_TAKES_PART = 1e-3  # the size of an entry in a null vector that began with entries near one
_ACTIVE = 1e-6  # scaled distance to a bound
_MATRIX_FREE_ORDER = 2000  # beyond this, a method that factors nothing gets no factorisation


class Diagnosis:
    """It keeps numbers alone, and none of the user's functions: `findings` may be called late."""

    def __init__(self, run: Run, estimate: Estimate, status: Status) -> None:
        point, model, problem = estimate.point, estimate.point.model, run.model.problem
        self._names = {"variable": problem.variable_names, "constraint": problem.constraint_names}
        self._units, self._selections = model.typical, model.selections
        self._x = point.evaluation.x
        self._is_equality = model.row_lower == model.row_upper
        self._counts_equalities = status is Status.INFEASIBLE
        self._violation_tol, latest = run.violation_tol, model.derivatives.latest_hessian
        self._hessian = latest[0].sparse if latest and model.derivatives.hessian_is_exact else None
        self._rows: tuple[Vector, Vector] | None = None
        self._slopes: tuple[Vector, SparseMatrix] | None = None
        with suppress(EvaluationError):
            errors = run.answer(estimate).errors
            self._rows = errors.excess, errors.row_terms
            if run.method.factors or model.n + model.m <= _MATRIX_FREE_ORDER:
                self._room = model.room_around(point)
                self._slopes = point.gradient, point.jacobian

    def findings(self) -> list[str]:
        """On violated and dependent rows, undetermined variables and the worst scales."""
        with np.errstate(all="ignore"):
            sentences = [self._violated(*self._rows)] if self._rows else []
            sentences.append(self._overdetermined())
            if self._slopes:
                sentences += [self._dependent(self._slopes[1]), self._undetermined(*self._slopes)]
            return [*sentences, self._worst_scaled()]

    def _violated(self, excess: Vector, terms: Vector) -> str:
        rows = np.flatnonzero(excess > self._violation_tol * np.minimum(1.0, terms))
        rows = rows[np.argsort(-excess[rows], kind="stable")]
        amounts = [f" by {amount:.3g}" for amount in excess[rows[:_LISTED]]]
        return self._listing("Most violated: ", "constraint", rows, amounts)

    def _overdetermined(self) -> str:
        equalities, free = np.count_nonzero(self._is_equality), self._selections.variables.size
        if not (self._counts_equalities and equalities > free):
            return ""
        return f"There are more equalities ({equalities}) than free variables ({free})."

    def _dependent(self, jacobian: SparseMatrix) -> str:
        is_equality, n = self._is_equality, self._selections.variables.size
        if not 0 < np.count_nonzero(is_equality) <= 2 * n:  # as in a fit, where all would be
            return ""
        pattern, values = _with_unit_rows(jacobian, is_equality)
        in_null_space = _null_entries(SparseMatrix(pattern.transposed, values))
        rows = self._selections.rows.places[in_null_space & is_equality]
        opening = "Here these equalities depend on each other, or on no variable: "
        return self._listing(opening, "constraint", rows)

    def _undetermined(self, gradient: Vector, jacobian: SparseMatrix) -> str:
        """Variables that can move with no effect on an active row, the objective or its slopes."""
        (lower, upper), (pattern, values), variables = (
            self._room,
            jacobian,
            self._selections.variables,
        )
        is_active, n = (lower > -_ACTIVE) | (upper < _ACTIVE), variables.size
        is_held = is_active[:n] | (gradient != 0)
        if (hessian := self._hessian) is not None:
            sizes = SparseMatrix(hessian.pattern, abs(hessian.values))
            is_held |= variables.pick(sizes.symmetric_times(variables.keep.astype(float))) > 0
        movable = SparseMatrix(pattern, values * ~is_held[pattern.columns])
        is_free = _null_entries(_with_unit_rows(movable, is_active[n:])) & ~is_held
        return self._listing("Here nothing determines ", "variable", variables.places[is_free])

    def _worst_scaled(self) -> str:
        parts, (_, variables, rows) = [], self._units
        for kind, sizes, selection in (
            ("variable", np.maximum(variables, abs(self._x)), self._selections.variables),
            (
                "constraint",
                np.maximum(rows, self._rows[1] if self._rows else 0),
                self._selections.rows,
            ),
        ):
            badness = abs(np.log(sizes)) * selection.keep
            worst = np.argsort(-badness, kind="stable")[:_LISTED]
            parts += [
                f"{inputs.label(kind, index, self._names[kind])} of size {sizes[index]:.0e}"
                for index in worst[badness[worst] >= np.log(_BADLY_SCALED)]
            ]
        return f"Worst scaled: {', '.join(parts)}." if parts else ""

    def _listing(
        self, opening: str, kind: str, indices: Indices, details: Sequence[str] = ("",) * _LISTED
    ) -> str:
        if not indices.size:
            return ""
        labels = (inputs.label(kind, index, self._names[kind]) for index in indices[:_LISTED])
        listed = ", ".join(label + detail for label, detail in zip(labels, details, strict=False))
        others = f", and {indices.size - _LISTED} more" if indices.size > _LISTED else ""
        return f"{opening}{listed}{others}."


def _with_unit_rows(matrix: SparseMatrix, kept: np.ndarray) -> SparseMatrix:
    maxima = matrix.row_maxima()
    weights = kept / np.where(maxima > 0, maxima, 1.0)
    return SparseMatrix(matrix.pattern, matrix.values * weights[matrix.pattern.rows])


def _null_entries(matrix: SparseMatrix) -> np.ndarray:
    """Which columns take part in a null vector: an arbitrary one, projected a few times."""
    m, n = matrix.pattern.shape
    vector = 1.5 + np.sin(np.arange(1.0, n + 1) ** 2)
    if not np.isfinite(largest(matrix.values)):
        return np.zeros(n, bool)
    if not matrix.values.any():
        return np.ones(n, bool)
    system, no_hessian = KKTSystem(), SparseMatrix(Pattern([], [], (n, n)), np.zeros(0))
    system.update(no_hessian, matrix, 1.0, _DAMPING)
    if system.factor().zero:
        return np.zeros(n, bool)
    for _ in range(3):
        vector = system.solve(vector, np.zeros(m)).primal
    return abs(vector) > _TAKES_PART
