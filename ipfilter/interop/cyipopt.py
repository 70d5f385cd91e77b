"""A drop-in for cyipopt: `from ipfilter.interop import cyipopt`."""

from typing import Any

import numpy as np

import ipfilter
from ipfilter import Status
from ipfilter.options import with_changes

_IPOPT_STATUS = {
    Status.OPTIMAL: 0,
    Status.ACCEPTABLE: 1,
    Status.INFEASIBLE: 2,
    Status.STALLED: 3,
    Status.UNBOUNDED: 4,
    Status.STOPPED: 5,
    Status.ITERATION_LIMIT: -1,
    Status.TIME_LIMIT: -5,
    Status.EVALUATION_ERROR: -13,
}


class Problem:
    def __init__(
        self,
        n: int,
        m: int,
        problem_obj: Any = None,
        lb: Any = None,
        ub: Any = None,
        cl: Any = None,
        cu: Any = None,
    ) -> None:
        self._n, self._m = n, m
        self._callbacks: Any = self if problem_obj is None else problem_obj
        self._bounds, self._constraint_bounds = (lb, ub), (cl, cu)
        self._options: dict[str, Any] = {}

    def add_option(self, keyword: str, value: Any) -> None:
        if keyword == "print_level":
            keyword, value = "verbose", value >= 5
        with_changes(None, {keyword: value})
        self._options[keyword] = value

    def solve(self, x: Any) -> tuple[Any, dict[str, Any]]:
        callbacks = self._callbacks
        rows = {}
        if self._m:
            rows = {
                "constraints": callbacks.constraints,
                "jacobian": callbacks.jacobian,
                "constraint_bounds": self._constraint_bounds,
                "jacobian_pattern": callbacks.jacobianstructure(),
            }
        problem = ipfilter.Problem(
            callbacks.objective,
            x,
            gradient=callbacks.gradient,
            hessian=callbacks.hessian,
            hessian_pattern=callbacks.hessianstructure(),
            bounds=self._bounds,
            **rows,
        )
        result = ipfilter.solve(problem, self._options, callback=self._intermediate)
        return result.x, {
            "x": result.x,
            "g": result.constraints,
            "obj_val": result.fun,
            "mult_g": result.y,
            "mult_x_L": result.z_lower,
            "mult_x_U": result.z_upper,
            "status": _IPOPT_STATUS[result.status],
            "status_msg": result.message.encode(),
        }

    def _intermediate(self, iterate: ipfilter.Iterate) -> bool:
        step = iterate.progress
        going_on = self._callbacks.intermediate(
            int(step.restoring), iterate.nit, np.nan, step.primal_error, step.dual_error
        )
        return going_on is not None and not going_on
