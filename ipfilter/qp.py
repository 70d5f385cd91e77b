"""`solve_qp`: from matrices to a `Result`, through the same model and exit as every method."""

from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from ipfilter import inputs
from ipfilter.driver.execution import execute
from ipfilter.driver.workspace import Workspace
from ipfilter.options import with_changes
from ipfilter.problem import Problem
from ipfilter.result import Result

__all__ = ["solve_qp"]


def solve_qp(
    P: Any,
    q: ArrayLike,
    A: Any = None,
    *,
    constraint_bounds: Any = None,
    bounds: Any = None,
    start: ArrayLike | Result | None = None,
    sigma: float | None = None,
    **options: Any,
) -> Result:
    """Minimise x'Px/2 + q'x subject to `constraint_bounds` on Ax and `bounds` on x.

    Args:
        P: A symmetric matrix, dense or sparse, given whole or as either triangle. None makes a
            linear program. If it is indefinite, the result is a local minimiser.
        q: The linear term.
        A: The constraints' matrix, dense or sparse.
        constraint_bounds: A pair (lower, upper), as in `Problem`.
        bounds: The same for x.
        start: A point, or an earlier result whose active set is tried first.
        sigma: Between 0 and 1. Each step then aims at that share of the mean complementarity, in
            place of Mehrotra's choice.
        **options: Fields of `Options`, but for `method`.

    Returns:
        The same result as that of `solve`.

    Raises:
        ValueError: A shape does not fit, an entry is not finite, or bounds are crossed.

    Examples:
        >>> solve_qp(np.eye(2), [0, 0], [[1, 1]], constraint_bounds=(2, None)).x.round(6)
        array([1., 1.])
    """
    if sigma is not None and not (isinstance(sigma, Real) and 0 < sigma < 1):
        raise ValueError(f"sigma must be a number between 0 and 1, not {sigma!r}")
    if "method" in options:
        raise ValueError("solve_qp has one method: use ipfilter.solve to choose another")
    settings = replace(with_changes(None, options), hessian_approximation="exact")
    problem = _as_problem(P, q, A, constraint_bounds, bounds)
    workspace = Workspace(problem, settings.linear_solver)
    # Imported on use, so that other solves do not compile its kernels ahead.
    from ipfilter.methods.qp.method import quadratic_method

    return execute(quadratic_method(sigma), workspace, settings, start)


def _as_problem(P: Any, q: ArrayLike, A: Any, constraint_bounds: Any, bounds: Any) -> Problem:
    linear = inputs.as_finite_vector(q, "q")
    n = linear.size
    if not n:
        raise ValueError("q is empty: a problem needs at least one variable")
    whole = sp.csr_array((n, n)) if P is None else _symmetric(_as_matrix(P, "P", n))
    triangle = sp.tril(whole, format="coo")
    rows: dict[str, Any] = {}
    if A is not None:
        if constraint_bounds is None:
            raise ValueError("A needs constraint_bounds=(lower, upper); (b, b) makes Ax = b")
        matrix = _as_matrix(A, "A", n)
        entries, m = matrix.tocoo(), matrix.shape[0]
        rows = {
            "constraints": lambda x: matrix @ x,
            "jacobian": lambda x: entries.data,
            "jacobian_pattern": (entries.row, entries.col),
            "linear_constraints": True,
        }
        constraint_bounds = inputs.as_bounds(constraint_bounds, m, "constraint_bounds", "row")
    elif constraint_bounds is not None:
        raise ValueError("constraint_bounds were given without A")
    return Problem(
        lambda x: x @ (0.5 * (whole @ x) + linear),
        np.zeros(n),
        gradient=lambda x: whole @ x + linear,
        hessian=lambda x, y, weight: weight * triangle.data,
        hessian_pattern=(triangle.row, triangle.col),
        bounds=bounds,
        constraint_bounds=constraint_bounds,
        **rows,
    )


def _as_matrix(given: Any, name: str, n: int) -> sp.csr_array:
    """A finite matrix with n columns. A vector is one row."""
    try:
        array = given if sp.issparse(given) else np.asarray(given)
        if array.dtype.kind == "c":
            raise TypeError("complex numbers are not supported")
        array = array.astype(float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must hold real numbers: {error}") from error
    if array.ndim < 2:
        array = array.reshape(1, -1)
    if array.ndim != 2 or array.shape[1] != n or (name == "P" and array.shape[0] != n):
        expected = f"({n if name == 'P' else 'm'}, {n})"
        raise ValueError(f"{name} has shape {array.shape}, expected {expected} to match q")
    entries = sp.coo_array(array)
    if not np.isfinite(entries.data).all():
        at = int(np.argmin(np.isfinite(entries.data)))
        position = f"{name}[{entries.row[at]}, {entries.col[at]}]"
        raise ValueError(f"{position} is {entries.data[at]}: it must be finite")
    return entries.tocsr()


def _symmetric(matrix: sp.csr_array) -> sp.csr_array:
    """The whole matrix from a triangle. Otherwise the symmetric part, which has the same x'Px."""
    below, above = sp.tril(matrix, -1), sp.triu(matrix, 1)
    if below.count_nonzero() and above.count_nonzero():
        return sp.csr_array((matrix + matrix.T) / 2)
    return sp.csr_array(matrix + below.T + above.T)
