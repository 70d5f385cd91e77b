"""A drop-in for ipyopt: `from ipfilter.interop import ipyopt`."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

import ipfilter
from ipfilter import inputs
from ipfilter.interop.cyipopt.iterate import intermediate_arguments
from ipfilter.interop.ipopt import table
from ipfilter.interop.ipopt.driver import IpoptDriver
from ipfilter.interop.ipopt.log import evaluation_counts
from ipfilter.interop.ipyopt.compiled import as_python
from ipfilter.progress import Iterate
from linsolve.sparse import Vector

__all__ = ["Problem", "get_ipopt_options"]

# In the order of `evaluation_counts`.
_COUNTS = ("f", "grad_f", "g_eq", "g_ineq", "jac_g_eq", "jac_g_ineq", "h")


class Problem:
    """ipyopt's `Problem`. Its functions may be in Python or in C.

    Args:
        n: The number of variables.
        x_l: Their lower bounds.
        x_u: Their upper bounds.
        m: The number of constraints.
        g_l: Their lower bounds.
        g_u: Their upper bounds.
        sparsity_indices_jac_g: The Jacobian's (rows, columns).
        sparsity_indices_h: The Hessian's.
        eval_f: The objective.
        eval_grad_f: Its gradient. This function and the next three fill their last argument.
        eval_g: The constraints.
        eval_jac_g: The Jacobian's values.
        eval_h: The Hessian's values.
        intermediate_callback: Called at each iteration. It stops the solve by returning False.
        obj_scaling: As for `set_problem_scaling`.
        x_scaling: Likewise.
        g_scaling: Likewise.
        ipopt_options: As for `set`.

    Attributes:
        stats (dict): The last solve's counts of iterations and evaluations.

    Raises:
        ValueError: For crossed bounds, a bad pattern, or a bad option.

    Examples:
        >>> def gradient(x, out):
        ...     out[:] = 2 * x
        >>> none = [], []
        >>> nlp = Problem(1, [2], [9], 0, [], [], none, none, lambda x: x @ x, gradient, None, None)
        >>> x, objective, status = nlp.solve(np.array([5.0]))
        >>> round(objective, 5), status
        (4.0, 0)
    """

    def __init__(
        self,
        n: int,
        x_l: Any,
        x_u: Any,
        m: int,
        g_l: Any,
        g_u: Any,
        sparsity_indices_jac_g: Any,
        sparsity_indices_h: Any,
        eval_f: Any,
        eval_grad_f: Any,
        eval_g: Any,
        eval_jac_g: Any,
        eval_h: Any = None,
        intermediate_callback: Any = None,
        obj_scaling: float = 1.0,
        x_scaling: Any = None,
        g_scaling: Any = None,
        ipopt_options: Mapping[str, Any] | None = None,
    ) -> None:
        stated: dict[str, Any] = {"gradient": _filling(as_python(eval_grad_f, "gradient"), n)}
        if m:
            entries = len(sparsity_indices_jac_g[0])
            stated |= {
                "constraints": _filling(as_python(eval_g, "constraints"), m),
                "constraint_bounds": (inputs.as_vector(g_l, "g_l", m), g_u),
                "jacobian": _filling(as_python(eval_jac_g, "jacobian", m), entries),
                "jacobian_pattern": sparsity_indices_jac_g,
            }
        if eval_h is not None:
            stated["hessian"] = _filling(as_python(eval_h, "hessian"), len(sparsity_indices_h[0]))
            stated["hessian_pattern"] = sparsity_indices_h
        objective = as_python(eval_f, "objective")
        self._problem = ipfilter.Problem(objective, np.zeros(n), bounds=(x_l, x_u), **stated)
        self._intermediate = as_python(intermediate_callback, "intermediate")
        self._driver = IpoptDriver(is_file_first=True)
        self.stats = dict.fromkeys([*(f"n_eval_{name}" for name in _COUNTS), "n_iter"], -1)
        self.set_problem_scaling(obj_scaling, x_scaling, g_scaling)
        self.set(**(ipopt_options or {}))
        self._driver.options.read_file()

    def set(self, **options: Any) -> None:
        """Set Ipopt's options, or fields of `ipfilter.Options`."""
        for name, value in options.items():
            self._driver.options.add(name, value)

    def set_problem_scaling(
        self, obj_scaling: float, x_scaling: Any = None, g_scaling: Any = None
    ) -> None:
        """Scales that hold under `nlp_scaling_method="user-scaling"`. A negative one maximises."""
        self._driver.set_scales(obj_scaling, x_scaling, g_scaling, self._problem.n, self._problem.m)

    def solve(
        self, x0: Vector, *, mult_g: Any = None, mult_x_L: Any = None, mult_x_U: Any = None
    ) -> tuple[Vector, float, int]:
        """Solve. The arrays passed are overwritten with the answer.

        Args:
            x0: The start.
            mult_g: The constraints' multipliers. All three start a warm solve, if one is asked for.
            mult_x_L: Those of the lower bounds.
            mult_x_U: Those of the upper bounds.

        Returns:
            x, the objective and Ipopt's status.
        """
        driver, problem, multipliers = self._driver, self._problem, None
        problem.x0 = x0
        given = {"y": mult_g, "z_lower": mult_x_L, "z_upper": mult_x_U}
        if driver.wants_warm_start:
            multipliers = driver.multipliers(mult_g, mult_x_L, mult_x_U, problem.n, problem.m)
        result = driver.solve(problem, multipliers, self._intermediate and self._show)
        for name, array in ({"x": x0} | given).items():
            if array is not None:
                array[:] = result[name]
        counts = evaluation_counts(problem, driver.calls).values()
        self.stats = dict(zip(self.stats, [*counts, result.nit], strict=True))
        return x0, result.fun, driver.ending(result).number

    def _show(self, iterate: Iterate) -> bool:
        going_on = self._intermediate(*intermediate_arguments(iterate, self._driver.sign))
        return (going_on is not None and not going_on) or self._driver.call_back(iterate)


def get_ipopt_options() -> list[dict[str, Any]]:
    """The options that `Problem.set` takes, as dictionaries with ipyopt's keys.

    Returns:
        One dictionary for each option.

    Examples:
        >>> "max_iter" in {option["name"] for option in get_ipopt_options()}
        True
    """
    blank = {"type": None, "description_long": "", "category": ""}
    meanings = table.meanings().items()
    return [{"name": name, "description_short": text, **blank} for name, text in meanings]


def _filling(function: Callable[..., Any], size: int) -> Callable[..., Vector]:
    def call(*arguments: Any) -> Vector:
        function(*arguments, out := np.zeros(size))
        return out

    return call
