"""A problem's solution as a JAX function of its parameters.

The solution w = (x, y, z) meets the optimality conditions R(w, p) = 0, so dw = -K^-1 (dR/dp) dp.
JAX traces R. The solver's own factors divide by K, the symmetric KKT matrix, outside the trace.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from threading import RLock
from typing import Any

import numpy as np

from ipfilter.interop.jax.library import jax
from ipfilter.interop.jax.model import Problem
from ipfilter.interop.warning import warn
from ipfilter.result import Result
from ipfilter.sensitivity import Sensitivity
from ipfilter.solver import Solver
from linsolve.sparse import Vector

jnp = jax.numpy


def argmin(problem: Problem, *, multipliers: bool = False, **options: Any) -> Callable[..., Any]:
    """The solution as a function of the parameters, for use under `jit`, `vmap` and `grad`.

    Args:
        problem: A problem with parameters.
        multipliers: Whether the function gives (x, y) in place of x.
        **options: Fields of `ipfilter.Options`.

    Returns:
        The function `solution(parameters, x0=None)`. Where a solve fails, it and its derivatives
            give a warning and NaN.

    Raises:
        TypeError: The problem is not this module's `Problem`.
        ValueError: It has no parameters.

    Examples:
        >>> import jax
        >>> solution = argmin(Problem(lambda x, p: (x[0] - 2 * p) ** 2, [0.0], parameters=1.0))
        >>> round(float(jax.jacfwd(solution)(1.0)[0]), 4)
        2.0
    """
    if not isinstance(problem, Problem):
        raise TypeError("argmin needs an ipfilter.interop.jax.Problem")
    if problem.parameters is None:
        raise ValueError("argmin needs a problem with parameters")
    host, n, m = _Host(Solver(problem, **options)), problem.n, problem.m

    def conditions(w: Any, parameters: Any) -> Any:
        """Less the bounds, which do not move. K leaves out those that are slack."""
        x, y, z = jnp.split(w, [n, n + m])
        slopes = jax.grad(problem._lagrangian)(x, y, 1.0, parameters)
        return jnp.concatenate([slopes + z, problem._rows(x, parameters), x])

    @jax.custom_jvp
    def solved(parameters: Any, x0: Any) -> tuple[Any, Any]:
        """w in the caller's precision, and the bits of the whole state in float64."""
        shapes = _shape(2 * n + m, x0.dtype), _shape(2 * host.state_size, np.uint32)
        return jax.pure_callback(host.solve, shapes, parameters, x0, vmap_method="sequential")

    @solved.defjvp
    def _(arguments: Any, changes: Any) -> Any:
        parameters = arguments[0]
        w, state = solved(*arguments)

        def divided(_: Any, side: Any) -> Any:
            shape, held = _shape(w.size, w.dtype), jax.lax.stop_gradient(parameters)
            return jax.pure_callback(
                host.divide, shape, held, state, side, vmap_method="sequential"
            )

        def multiplied(step: Any) -> Any:  # only higher derivatives call it
            return jax.jvp(lambda w: conditions(w, parameters), (w,), (step,))[1]

        side = jax.jvp(lambda p: conditions(w, p), (parameters,), (changes[0],))[1]
        step = jax.lax.custom_linear_solve(multiplied, -side, divided, symmetric=True)
        return (w, state), (step, np.zeros(state.shape, jax.dtypes.float0))

    compiled = jax.jit(solved)  # or each operation of a derivative would be compiled on its own

    def solution(parameters: Any, x0: Any = None) -> Any:
        problem._check_layout(parameters)
        start = jnp.asarray(problem.x0 if x0 is None else x0, float)
        if start.shape != (n,):
            raise ValueError(f"x0 has shape {start.shape}, expected {(n,)}")
        w = compiled(jax.tree.map(jnp.asarray, parameters), start)[0]
        return (w[:n], w[n : n + m]) if multipliers else w[:n]

    return solution


class _Host:
    """What runs outside the trace. A state is w, then its violation and its stationarity."""

    def __init__(self, solver: Solver) -> None:
        self._solver, self._lock = solver, RLock()
        self._n, self._m = solver.problem.n, solver.problem.m
        self.state_size = 2 * self._n + self._m + 2
        self._factored: tuple[bytes, Sensitivity] | None = None

    def solve(self, parameters: Any, x0: Any) -> tuple[Any, Any]:
        state, start = np.full(self.state_size, np.nan), np.asarray(x0, float)
        if np.isfinite(start).all():  # it may be the answer of a solve that failed
            with self._using(parameters):
                found = self._solver.solve(start)
            if found.success:
                errors = found.violation, found.stationarity
                state = np.concatenate([found.x, found.y, found.z_upper - found.z_lower, errors])
            else:
                warn(f"the solution is NaN, since the solve ended {found.status}: {found.message}")
        return state[:-2].astype(x0.dtype), state.view(np.uint32)

    def divide(self, parameters: Any, bits: Any, side: Any) -> Any:
        state, given = np.ascontiguousarray(bits).view(float), np.asarray(side, float)
        step = np.full(given.size, np.nan)
        if np.isfinite(state).all() and np.isfinite(given).all():
            forces, rows, variables = np.split(given, [self._n, self._n + self._m])
            try:
                with self._using(parameters):
                    change = self._sensitivity(parameters, state).to_shifts(
                        -forces, rows, variables
                    )
                step = np.concatenate([change.x, change.y, change.z_upper - change.z_lower])
            except ValueError as error:
                warn(f"the derivative of the solution is NaN: {error}")
        return step.astype(side.dtype)

    def _sensitivity(self, parameters: Any, state: Vector) -> Sensitivity:
        key = b"".join(np.asarray(part).tobytes() for part in jax.tree.leaves([parameters, state]))
        if self._factored is None or self._factored[0] != key:
            x, y, z, errors = np.split(state, np.cumsum([self._n, self._m, self._n]))
            result = Result(x=x, y=y, z_lower=np.maximum(-z, 0), z_upper=np.maximum(z, 0))
            result.update(success=True, violation=errors[0], stationarity=errors[1])
            self._factored = key, self._solver.sensitivity(result, strict=False)
        return self._factored[1]

    @contextmanager
    def _using(self, parameters: Any) -> Iterator[None]:
        problem: Any = self._solver.problem
        with self._lock:
            own, problem.parameters = problem.parameters, parameters
            try:
                yield
            finally:
                problem.parameters = own


def _shape(size: int, dtype: Any) -> Any:
    return jax.ShapeDtypeStruct((size,), dtype)
