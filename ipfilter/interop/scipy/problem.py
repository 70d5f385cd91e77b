"""The arguments of `scipy.optimize.minimize` as one `Problem`."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

from ipfilter import inputs
from ipfilter.interop.differences import UNDEFINED, Step, differenced
from ipfilter.interop.scipy.functions import (
    Block,
    Differentiable,
    as_matrix,
    remembered,
)
from ipfilter.model import EvaluationError
from ipfilter.model.start import first_point
from ipfilter.options import Options
from ipfilter.problem import Problem
from linsolve.sparse import Indices, Vector

_MOST_DIFFERENCED = 500  # variables up to which a Hessian by differences may be dense


class ScipyProblem:
    """Stacks the constraints, and adds up the Hessians. `problem` is the outcome."""

    def __init__(
        self,
        objective: Differentiable,
        hessp: Any,
        x0: Any,
        bounds: Any,
        constraints: Any,
        options: Options,
        step: Step | None = None,
    ) -> None:
        if not (hessp is None or callable(hessp)):
            raise TypeError(f"hessp must be a function, not {type(hessp).__name__}")
        self.objective, self._hessp = objective, hessp
        x0 = inputs.as_finite_vector(x0, "x0")
        if step is not None and np.size(step.length) not in (1, x0.size):
            raise ValueError(f"there are {step.length.size} steps, but x0 has {x0.size} entries")
        self._bounds = inputs.as_bounds(_sides(bounds, x0.size), x0.size, "bounds", "variable")
        # The method's own first point, so that what is evaluated here is not evaluated again.
        push = options.bound_push if options.method == "ipm" else 0.0
        with np.errstate(all="ignore"):
            start = first_point(x0, self._bounds, push)
            self.blocks = [
                Block(f"constraints[{index}]", constraint, start, step)
                for index, constraint in enumerate(listed(constraints))
            ]
            self._ends = np.cumsum([0, *(block.size for block in self.blocks)])
            is_needed = options.hessian_approximation == "exact" and options.method != "dfo"
            curvature = self._curvature(start) if is_needed else {}
        gradient = objective.jac
        if gradient is None and step is not None:

            def gradient(x: Vector) -> Any:
                return differenced("fun", objective.fun, x, self._bounds, step).toarray()[0]

        self.problem = Problem(
            objective.fun,
            x0,
            gradient=gradient,
            bounds=self._bounds,
            **self._rows(),
            **curvature,
        )
        if any(block.jacobian is None and block.step is None for block in self.blocks):
            self.problem._differenced = frozenset({"jacobian"})

    def split(self, rows: Vector) -> list[Vector]:
        """A value for each row, as one array for each constraint."""
        return np.split(rows, self._ends[1:])[:-1]

    def _rows(self) -> dict[str, Any]:
        blocks = self.blocks
        if not self._ends[-1]:
            return {}
        rows = {
            "constraints": lambda x: np.concatenate([block.values(x) for block in blocks]),
            "constraint_bounds": np.concatenate([block.bounds for block in blocks], axis=1),
            "constraint_names": _RowNames(self._ends),
            "linear_constraints": np.repeat([b.is_linear for b in blocks], np.diff(self._ends)),
        }
        if any(block.jacobian or block.step for block in blocks):
            return rows | {"jacobian": self._jacobian}
        # Left to the solver, differences also set its stopping test.
        return rows | {"jacobian_pattern": self._jacobian_pattern()}

    def _jacobian(self, x: Vector) -> Any:
        parts = [block.jacobian_within(x, self._bounds) for block in self.blocks]
        if len(parts) == 1:
            return parts[0]
        if any(map(sp.issparse, parts)):
            return sp.vstack([sp.csr_array(part) for part in parts])
        return np.vstack(parts)

    def _jacobian_pattern(self) -> tuple[Indices, Indices] | None:
        if all(block.positions is None for block in self.blocks):
            return None
        n, rows, columns = self._bounds[0].size, [], []
        for block, first in zip(self.blocks, self._ends, strict=False):
            positions = block.positions or np.divmod(np.arange(block.size * n), n)
            rows.append(positions[0] + first)
            columns.append(positions[1])
        return np.concatenate(rows), np.concatenate(columns)

    def _curvature(self, start: Vector) -> dict[str, Any]:
        """The keyword of `Problem` that suits the second derivatives given, if all are."""
        objective, n = self.objective, start.size
        curved = [block for block in self.blocks if not block.is_linear]
        lacking: list[Differentiable] = [block for block in curved if block.hess is None]
        if objective.hess is None and self._hessp is None:
            lacking.append(objective)
        if lacking:
            by_differences = n <= _MOST_DIFFERENCED and all(part.hess_is_scheme for part in lacking)
            return {"hessian_pattern": np.tril_indices(n)} if by_differences else {}
        self._objective_hessian = remembered(self._objective_curvature)
        self._last_terms: tuple[bytes, list[Any]] = b"", []
        try:
            terms = self._terms(start, np.ones(self._ends[-1]))
        except (*UNDEFINED, EvaluationError):
            terms = []  # the solve meets the same error, and reports it
        for term, owner in zip(terms, [objective, *curved], strict=False):
            if term.shape != (n, n):
                raise ValueError(
                    f"hess of {owner.name} returned shape {term.shape}, expected {(n, n)}"
                )
        if objective.hess is None or any(isinstance(term, LinearOperator) for term in terms):
            return {"hessp": self._product}
        return {"hessian": self._hessian}

    def _objective_curvature(self, x: Vector) -> Any:
        if self.objective.hess is not None:
            return as_matrix(self.objective.hess(x))
        return LinearOperator((x.size, x.size), lambda v: self._hessp(x.copy(), v), dtype=float)

    def _terms(self, x: Vector, y: Vector) -> list[Any]:
        """The objective's Hessian, then the weighted one of each curved constraint."""
        key = x.tobytes() + y.tobytes()
        if key != self._last_terms[0]:
            terms = [self._objective_hessian(x)]
            for block, weights in zip(self.blocks, self.split(y), strict=True):
                if block.hess is not None:
                    terms.append(as_matrix(block.hess(x.copy(), weights.copy())))
            self._last_terms = key, terms
        return self._last_terms[1]

    def _hessian(self, x: Vector, y: Vector, weight: float) -> Any:
        first, *others = self._terms(x, y)
        if not others:
            return weight * first
        return sum(map(_whole, others), weight * _whole(first))

    def _product(self, x: Vector, y: Vector, weight: float, vector: Vector) -> Vector:
        first, *others = (_whole(term) @ vector.copy() for term in self._terms(x, y))
        return sum(others, weight * first)


class _RowNames:
    """Each row's place in the caller's list, written only when a message needs it."""

    def __init__(self, ends: Indices) -> None:
        self._ends = ends

    def __len__(self) -> int:
        return int(self._ends[-1])

    def __getitem__(self, row: int) -> str:
        block = int(np.searchsorted(self._ends, row, side="right")) - 1
        first, end = self._ends[block : block + 2]
        return f"constraints[{block}]" + (f"[{row - first}]" if end - first > 1 else "")


def _whole(matrix: Any) -> Any:
    """The symmetric matrix, if this is one triangle of it."""
    if isinstance(matrix, LinearOperator):
        return matrix
    rows, columns = matrix.nonzero()
    if (rows < columns).any() == (rows > columns).any():
        return matrix
    diagonal = (sp.diags_array if sp.issparse(matrix) else np.diag)(matrix.diagonal().astype(float))
    return matrix + matrix.T - diagonal


def listed(constraints: Any) -> list[Any]:
    if isinstance(constraints, Iterable) and not isinstance(constraints, Mapping):
        return list(constraints)
    return [] if constraints is None else [constraints]


def _sides(bounds: Any, n: int) -> Any:
    """SciPy's (min, max) for each variable, or one pair for all, as a lower and an upper side."""
    if bounds is None or hasattr(bounds, "lb"):
        return bounds
    if isinstance(bounds, np.ndarray) and bounds.ndim == 2 and bounds.shape[1] == 2:
        lower, upper = bounds.T
    else:
        try:
            bounds = list(bounds)
            if bounds and (bounds[0] is None or np.isscalar(bounds[0])):
                bounds = [bounds]
            pairs = [(_number(low), _number(high)) for low, high in bounds]
        except (TypeError, ValueError):
            raise ValueError(
                "bounds must be a scipy.optimize.Bounds, or a (min, max) pair for each variable"
            ) from None
        lower, upper = np.array(pairs, object).reshape(-1, 2).T
    if lower.size not in (0, 1, n):
        raise ValueError(f"bounds has {lower.size} pairs, but x0 has {n} entries")
    return (lower.squeeze(), upper.squeeze()) if lower.size else None


def _number(value: Any) -> Any:
    return value.item() if isinstance(value, np.ndarray) else value
