"""Problems written in `jax.numpy`, with exact sparse derivatives in float64."""

from collections.abc import Callable
from copy import deepcopy
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

import ipfilter
from ipfilter import inputs
from ipfilter.interop.jax import sparse
from ipfilter.interop.jax.library import jax


class Problem(ipfilter.Problem):
    """An `ipfilter.Problem` whose derivatives and patterns come from JAX.

    Args:
        objective: A function that works under `jax.jit`.
        x0: The start.
        constraints: Another. It may return several arrays, which are joined.
        parameters: Any tree of arrays. The functions are then called as `f(x, parameters)`. Set
            `problem.parameters` to others of the same shapes, and nothing is compiled again.
        **keywords: Those of `ipfilter.Problem`, but for the derivatives.

    Raises:
        TypeError: A derivative is given.
        ValueError: A function returns the wrong number of values.

    Examples:
        >>> problem = Problem(lambda x, centre: (x[0] - centre) ** 2, [0.0], parameters=3.0)
        >>> ipfilter.solve(problem).x.round(4)
        array([3.])
    """

    def __init__(
        self,
        objective: Callable[..., Any],
        x0: ArrayLike,
        *,
        constraints: Callable[..., Any] | None = None,
        parameters: Any = None,
        **keywords: Any,
    ) -> None:
        for name in ("gradient", "jacobian", "hessian", "hessp"):
            if name in keywords:
                raise TypeError(f"JAX supplies {name}: to give your own, use ipfilter.Problem")
        super().__init__(objective, x0, constraints=constraints, **keywords)
        self.parameters = parameters
        f, c = _as_vector(objective), _as_vector(constraints or (lambda *_: []))

        def value(x: Any, parameters: Any) -> Any:
            return f(x, parameters)[0]

        def lagrangian(x: Any, y: Any, weight: Any, parameters: Any) -> Any:
            return weight * value(x, parameters) + y @ c(x, parameters)

        self._rows, self._lagrangian = c, lagrangian
        with jax.enable_x64(True):
            x, given = self.x0, self.parameters
            sizes = [jax.eval_shape(function, x, given).size for function in (f, c)]
            self._check_sizes(*sizes)
            self.objective = _Bound(self, jax.jit(value))
            self.gradient = _Bound(self, jax.jit(jax.grad(value)))
            if constraints is not None:
                jacobian, self.jacobian_pattern = sparse.jacobian(
                    c, (x, given), self.jacobian_pattern
                )
                self.constraints, self.jacobian = _Bound(self, jax.jit(c)), _Bound(self, jacobian)
            hessian, self.hessian_pattern = sparse.hessian(
                lagrangian, (x, np.ones(self.m), np.ones(()), given), self.hessian_pattern
            )
            self.hessian = _Bound(self, hessian)

    @property
    def parameters(self) -> Any:
        return self._parameters

    @parameters.setter
    def parameters(self, parameters: Any) -> None:
        self._check_layout(parameters)
        arrays = jax.tree.map(np.asarray, parameters)
        self._parameters = jax.tree.map(
            lambda a: a.astype(float) if a.dtype.kind == "f" else a, arrays
        )

    def _check_layout(self, parameters: Any) -> None:
        leaves, structure = jax.tree.flatten(parameters)
        layout = structure, [np.shape(leaf) for leaf in leaves]
        if layout != vars(self).setdefault("_layout", layout):
            raise ValueError("parameters must keep the structure and shapes that they first had")

    def _check_sizes(self, objectives: int, rows: int) -> None:
        if objectives != 1:
            raise ValueError(f"objective returns {objectives} values, expected one")
        if self._m is None:
            self._learn_row_count(rows)
        if rows != self.m:
            raise ValueError(f"constraints returns {rows} values, but has bounds for {self.m}")
        inputs.as_positions(self.jacobian_pattern, "jacobian_pattern", (rows, self.n))


class _Bound:
    """A compiled function that takes its last argument from the problem."""

    def __init__(self, problem: Problem, compiled: Callable[..., Any]) -> None:
        self._problem, self._compiled = problem, compiled

    def __call__(self, *arguments: Any) -> Any:
        with jax.enable_x64(True):  # for this call alone: the user's other code is untouched
            floats = [np.asarray(argument, float) for argument in arguments]
            return np.asarray(self._compiled(*floats, self._problem.parameters))

    def __deepcopy__(self, memo: dict[int, Any]) -> "_Bound":
        return _Bound(deepcopy(self._problem, memo), self._compiled)


def _as_vector(function: Callable[..., Any]) -> Callable[[Any, Any], Any]:
    """The function's value, which may be several arrays, as one vector."""

    def call(x: Any, parameters: Any) -> Any:
        value = function(x) if parameters is None else function(x, parameters)
        parts = [jax.numpy.ravel(part).astype(float) for part in jax.tree.leaves(value)]
        return jax.numpy.concatenate(parts) if parts else jax.numpy.zeros(0)

    return call
