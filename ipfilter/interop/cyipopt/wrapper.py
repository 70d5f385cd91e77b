"""cyipopt's helpers for turning SciPy-style functions into the arguments of its `Problem`."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import scipy.sparse as sp

from ipfilter.interop.differences import Step, differenced
from ipfilter.interop.scipy.functions import Block, Differentiable, bound, constraint_parts
from ipfilter.interop.scipy.problem import listed
from linsolve.sparse import Vector

INF = 10**19


class IpoptProblemWrapper:
    """A `problem_obj` from functions in SciPy's style, as in cyipopt.

    Args:
        fun: The objective.
        args: Further arguments of `fun` and its derivatives.
        kwargs: Their keywords.
        jac: The gradient, or True if `fun` returns it too.
        hess: The Hessian of `fun`.
        hessp: It must be None.
        constraints: SciPy's dictionaries.
        eps: The step of differences.
        con_dims: Each constraint's number of rows.
        sparse_jacs: Whether each constraint's Jacobian is sparse.
        jac_nnz_row: The rows of the Jacobian's entries. Sparse derivatives keep this order.
        jac_nnz_col: Their columns.
        hess_tril: Which entries of a sparse Hessian are in its lower triangle.
        hess_nnz_row: The rows of the Hessian's entries.
        hess_nnz_col: Their columns.

    Raises:
        NotImplementedError: `hessp` is given, or only some of the functions have a Hessian.

    Examples:
        >>> wrapper = IpoptProblemWrapper(lambda x: x @ x, jac=lambda x: 2 * x)
        >>> Problem(1, 0, wrapper, lb=[3]).solve([5.0])[0].round(4)
        array([3.])
    """

    def __init__(
        self,
        fun: Callable[..., Any],
        args: Any = (),
        kwargs: Mapping[str, Any] | None = None,
        jac: Any = None,
        hess: Any = None,
        hessp: Any = None,
        constraints: Any = (),
        eps: float = 1e-8,
        con_dims: Any = (),
        sparse_jacs: Any = (),
        jac_nnz_row: Any = (),
        jac_nnz_col: Any = (),
        hess_tril: Any = None,
        hess_nnz_row: Any = None,
        hess_nnz_col: Any = None,
    ) -> None:
        if hessp is not None:
            raise NotImplementedError("this class takes no hessp: minimize_ipopt does")
        args = args if isinstance(args, tuple) else (args,)
        self._objective = Differentiable("fun", *(bound(f, args, kwargs) for f in (fun, jac, hess)))
        self._rows = [
            Differentiable(f"constraints[{i}]", *constraint_parts(f"constraints[{i}]", each)[0])
            for i, each in enumerate(listed(constraints))
        ]
        if any((part.hess is None) != (hess is None) for part in self._rows):
            raise NotImplementedError(
                "give a Hessian for the objective and every constraint, or none"
            )
        self._step, self._ends = Step(eps, is_relative=False), np.cumsum(con_dims, dtype=int)
        self._is_sparse = list(sparse_jacs) or [False] * len(self._rows)
        self._lower_entries = hess_tril
        if np.size(jac_nnz_row):
            self.jacobianstructure = lambda: (jac_nnz_row, jac_nnz_col)
        if hess_nnz_row is not None:
            self.hessianstructure = lambda: (hess_nnz_row, hess_nnz_col)
        self.hessian = None if hess is None else self._hessian
        self.nfev = self.njev = self.nit = 0

    def objective(self, x: Vector) -> Any:
        self.nfev += 1
        return self._objective.fun(x)

    def gradient(self, x: Vector) -> Vector:
        self.njev += 1
        return np.ravel(self._slopes(self._objective, x))

    def evaluate_fun_with_grad(self, x: Vector) -> tuple[Any, Vector]:
        return self.objective(x), self.gradient(x)

    def constraints(self, x: Vector) -> Vector:
        return np.concatenate([np.ravel(part.fun(x)) for part in self._rows])

    def jacobian(self, x: Vector) -> Vector:
        matrices = (self._slopes(part, x) for part in self._rows)
        return np.concatenate(
            [
                matrix.data if is_sparse else np.ravel(_dense(matrix))
                for matrix, is_sparse in zip(matrices, self._is_sparse, strict=True)
            ]
        )

    def intermediate(self, alg_mod: int, iter_count: int, *measures: float) -> None:
        self.nit = iter_count

    def _hessian(self, x: Vector, lagrange: Vector, obj_factor: float) -> Vector:
        assert self._objective.hess is not None
        shares = zip(self._rows, np.split(lagrange, self._ends[:-1]), strict=False)
        own, terms = self._objective.hess(x), [part.hess(x, y) for part, y in shares if part.hess]
        if self._lower_entries is None:
            return sum(map(_dense, terms), obj_factor * _dense(own))[np.tril_indices(x.size)]
        entries = [obj_factor * own.data, *(term.data for term in terms)]
        return np.concatenate(entries)[self._lower_entries]

    def _slopes(self, part: Differentiable, x: Vector) -> Any:
        if part.jac is not None:
            return part.jac(x)
        return differenced(part.name, part.fun, np.asarray(x, float), None, self._step).toarray()


def get_bounds(bounds: Any) -> tuple[Any, Any]:
    """Split SciPy's bounds into their sides.

    Args:
        bounds: A pair for each variable, or None.

    Returns:
        The lower bounds and the upper bounds.

    Examples:
        >>> get_bounds([(0, 1), (2, 3)])
        ([0, 2], [1, 3])
    """
    if bounds is None:
        return None, None
    return [pair[0] for pair in bounds], [pair[1] for pair in bounds]


def get_constraint_dimensions(constraints: Any, x0: Any) -> Any:
    """Count the rows of SciPy's constraints.

    Args:
        constraints: In any of SciPy's forms.
        x0: A point at which to call them.

    Returns:
        The number of rows of each.

    Examples:
        >>> get_constraint_dimensions({"type": "eq", "fun": np.sin}, [1.0, 2.0])
        array([2])
    """
    return np.array([block.size for block in _blocks(constraints, x0)], int)


def get_constraint_bounds(constraints: Any, x0: Any, INF: float = INF) -> tuple[Vector, Vector]:
    """Find the bounds of SciPy's constraints.

    Args:
        constraints: In any of SciPy's forms.
        x0: A point at which to call them.
        INF: The number that stands for no bound.

    Returns:
        The lower and the upper bound of each row.

    Examples:
        >>> get_constraint_bounds({"type": "ineq", "fun": np.sum}, [1.0], INF=1e20)
        (array([0.]), array([1.e+20]))
    """
    sides = [np.zeros((2, 0)), *(np.array(block.bounds) for block in _blocks(constraints, x0))]
    lower, upper = np.clip(np.concatenate(sides, axis=1), -INF, INF)
    return lower, upper


def _blocks(constraints: Any, x0: Any) -> list[Block]:
    start = np.array(x0, float, ndmin=1)
    return [Block(f"constraints[{i}]", each, start) for i, each in enumerate(listed(constraints))]


def _dense(matrix: Any) -> Any:
    return matrix.toarray() if sp.issparse(matrix) else np.asarray(matrix)
