"""The objective and each constraint of a SciPy-style call, in one form."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.optimize import HessianUpdateStrategy, LinearConstraint, NonlinearConstraint
from scipy.sparse.linalg import LinearOperator

from ipfilter import inputs
from ipfilter.derivatives.colouring import Colouring
from ipfilter.derivatives.differences import RELATIVE_STEPS
from ipfilter.interop.differences import UNDEFINED, Step, differenced
from ipfilter.lazy import lazy
from ipfilter.model import EvaluationError
from linsolve.sparse import Indices, Pattern, Vector

Function = Callable[..., Any]
Bounds = tuple[Vector, Vector]
_KINDS = {"eq": (0.0, 0.0), "ineq": (0.0, np.inf)}


def bound(function: Any, args: Any, kwargs: Mapping[str, Any] | None = None) -> Any:
    """A function with its extra arguments in place. Anything else is returned as it is."""
    if not callable(function) or not (len(args) or kwargs):
        return function
    return lambda *leading: function(*leading, *args, **(kwargs or {}))


def is_traced(x: Any) -> bool:
    return type(x).__module__.startswith("ipfilter.tracing")


_LATEST_KEY = [b""]


def _shared(key: bytes) -> bytes:
    """Thousands of constraints then remember one copy of x, and not one each."""
    if (latest := _LATEST_KEY[0]) == key:
        return latest
    _LATEST_KEY[0] = key
    return key


def remembered(function: Callable[[Vector], Any]) -> Callable[[Vector], Any]:
    """The same function, which is not called twice in a row at one x."""
    last: list[Any] = [None, None]

    def call(x: Vector) -> Any:
        if is_traced(x):
            return function(x.copy())
        key = _shared(x.tobytes())
        if key != last[0]:
            last[:] = key, function(x.copy())
        return last[1]

    return call


def as_matrix(value: Any) -> Any:
    """A copy that is a 2-D array or a CSR array. An operator stays one."""
    if isinstance(value, LinearOperator):
        return value
    if sp.issparse(value):
        return sp.csr_array(value.reshape(1, -1) if value.ndim == 1 else value, copy=True)
    return np.array(value, float, ndmin=2)


class Differentiable:
    """A function with whichever derivatives came with it. `jac=True`: it returns the first too."""

    def __init__(self, name: str, fun: Any, jac: Any, hess: Any) -> None:
        if not callable(fun):
            raise TypeError(f"{name} must be a function, not {type(fun).__name__}")
        if not (callable(jac) or jac is None or isinstance(jac, bool) or _is_scheme(jac)):
            raise ValueError(
                f"jac of {name} must be a function, True or a difference scheme, not {jac!r}"
            )
        is_approximate = hess is None or isinstance(hess, HessianUpdateStrategy) or _is_scheme(hess)
        if not (is_approximate or callable(hess)):
            raise ValueError(
                f"hess of {name} must be a function, a difference scheme or an update strategy, "
                f"not {hess!r}"
            )
        self.name, self.calls = name, 0
        self.hess: Function | None = None if is_approximate else hess
        self.hess_is_scheme = _is_scheme(hess)

        def counted(x: Vector) -> Any:
            self.calls += 1
            return fun(x)

        self.fun: Function = counted
        self.jac: Function | None = jac if callable(jac) else None
        if jac is True:
            both = remembered(lambda x: self._pair(counted(x)))
            self.fun, self.jac = (lambda x: both(x)[0]), (lambda x: both(x)[1])
        elif isinstance(jac, str) and jac == "cs":
            self.jac = lambda x: differenced(name, counted, x, None, scheme="cs")

    def _pair(self, returned: Any) -> tuple[Any, Any]:
        if not isinstance(returned, tuple | list) or len(returned) != 2:
            raise TypeError(f"with jac=True, {self.name} must return its value and its derivative")
        value, slopes = returned
        if is_traced(value):
            return value, None
        return np.array(value), slopes.copy() if sp.issparse(slopes) else np.array(slopes)


class Block(Differentiable):
    """The rows of one constraint. Making it evaluates it at `start`, to learn their number."""

    def __init__(self, name: str, constraint: Any, start: Vector, step: Step | None = None) -> None:
        self.is_linear = isinstance(constraint, LinearConstraint)
        own = getattr(constraint, "finite_diff_rel_step", None)
        self._n, self.step = start.size, step if own is None else Step(own, is_relative=True)
        functions, sides = constraint_parts(name, constraint, start.size)
        super().__init__(name, *functions)
        self.values = remembered(self._values)
        self.jacobian = None if self.jac is None else remembered(self._jacobian)
        self.size = max(map(np.size, sides))
        try:
            self.size = self.values(start).size
            first = None if self.jacobian is None else self.jacobian(start)
        except (*UNDEFINED, EvaluationError):
            first = None  # the solve meets the same error, and reports it
        if first is not None and first.shape != (self.size, start.size):
            raise ValueError(
                f"jac of {name} returned shape {first.shape}, expected {(self.size, start.size)}"
            )
        sides = tuple(np.ravel(side)[0] if np.size(side) == 1 else side for side in sides)
        self.bounds = inputs.as_bounds(sides, self.size, f"the bounds of {name}", "row")
        self.positions = self._positions(getattr(constraint, "finite_diff_jac_sparsity", None))

    def _values(self, x: Vector) -> Any:
        if is_traced(x):
            from ipfilter.tracing.arrays import operand

            return np.ravel(operand(self.fun(x))).copy()
        return np.array(self.fun(x), float).reshape(-1)

    def _jacobian(self, x: Vector) -> Any:
        assert self.jac is not None
        matrix = as_matrix(self.jac(x))
        is_vector = min(self.size, x.size) == 1 and matrix.shape == (x.size, self.size)
        return matrix.T if is_vector else matrix

    def jacobian_within(self, x: Vector, bounds: Bounds) -> Any:
        if self.jacobian is not None:
            return self.jacobian(x)
        known = {"value": self.values(x), "colouring": self._colouring}
        return differenced(self.name, self.fun, x, bounds, self.step, **known)

    def _positions(self, sparsity: Any) -> tuple[Indices, Indices] | None:
        """Where the Jacobian can have entries, if the constraint says so."""
        if sparsity is None:
            return None
        pattern, shape = sp.coo_array(as_matrix(sparsity)), (self.size, self._n)
        if pattern.shape != shape:
            raise ValueError(
                f"finite_diff_jac_sparsity of {self.name} has shape {pattern.shape}, "
                f"expected {shape}"
            )
        return pattern.row.astype(np.intp), pattern.col.astype(np.intp)

    @lazy
    def _colouring(self) -> Colouring | None:
        if self.positions is None:
            return None
        return Colouring(Pattern(*self.positions, (self.size, self._n)))


def _is_scheme(value: Any) -> bool:
    return isinstance(value, str) and value in RELATIVE_STEPS


def constraint_parts(
    name: str, constraint: Any, n: int | None = None
) -> tuple[tuple[Any, Any, Any], tuple[Any, ...]]:
    """(fun, jac, hess) and (lower, upper)."""
    if isinstance(constraint, NonlinearConstraint):
        return (constraint.fun, constraint.jac, constraint.hess), (constraint.lb, constraint.ub)
    if isinstance(constraint, LinearConstraint):
        matrix = as_matrix(constraint.A)
        if n not in (None, matrix.shape[1]):
            raise ValueError(f"A of {name} has {matrix.shape[1]} columns, but x0 has {n} entries")
        return (lambda x: matrix @ x, lambda x: matrix, None), (constraint.lb, constraint.ub)
    if not isinstance(constraint, Mapping):
        raise TypeError(
            f"{name} must be a dictionary, a LinearConstraint or a NonlinearConstraint, "
            f"not {type(constraint).__name__}"
        )
    kind = constraint.get("type")
    if str(kind).lower() not in _KINDS:
        raise ValueError(f"the type of {name} must be 'eq' or 'ineq', not {kind!r}")
    if "fun" not in constraint:
        raise ValueError(f"{name} has no 'fun'")
    args = constraint.get("args", ())
    extras = (args if hasattr(args, "__len__") else (args,)), constraint.get("kwargs")
    fun, jac, hess = (bound(constraint.get(key), *extras) for key in ("fun", "jac", "hess"))
    return (fun, jac, hess), _KINDS[str(kind).lower()]
