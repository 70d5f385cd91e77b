"""A solve under Ipopt's conventions, which cyipopt, CasADi and Pyomo users all bring along."""

from collections.abc import Callable
from math import copysign, inf
from typing import Any

import numpy as np

from ipfilter.check import check_derivatives
from ipfilter.interop.ipopt.options import IpoptOptions
from ipfilter.interop.ipopt.restating import Restatement
from ipfilter.interop.ipopt.standing import IN_FORCE
from ipfilter.options import with_changes
from ipfilter.problem import Problem
from ipfilter.result import Result, Status
from ipfilter.sensitivity import Sensitivity
from ipfilter.solver import Solver
from linsolve.sparse import Vector

_STATUSES = {
    Status.OPTIMAL: (0, "Solve_Succeeded"),
    Status.ACCEPTABLE: (1, "Solved_To_Acceptable_Level"),
    Status.INFEASIBLE: (2, "Infeasible_Problem_Detected"),
    Status.STALLED: (3, "Search_Direction_Becomes_Too_Small"),
    Status.UNBOUNDED: (4, "Diverging_Iterates"),
    Status.STOPPED: (5, "User_Requested_Stop"),
    Status.ITERATION_LIMIT: (-1, "Maximum_Iterations_Exceeded"),
    Status.TIME_LIMIT: (-5, "Maximum_WallTime_Exceeded"),
    Status.EVALUATION_ERROR: (-13, "Invalid_Number_Detected"),
}


class IpoptDriver:
    """Solves a bridge's own `Problem`, keeping the analysis while it is the same object."""

    def __init__(self) -> None:
        self.options = IpoptOptions()
        self.user_scales: tuple[float, Vector | None, Vector | None] = 1.0, None, None
        self.sign = 1.0  # -1 while the problem's objective is negated
        self.solver: Solver | None = None

    @property
    def wants_warm_start(self) -> bool:
        return self.options.theirs.get("warm_start_init_point") == "yes"

    def solve(
        self,
        problem: Problem,
        multipliers: tuple[Vector, Vector] | None = None,
        callback: Callable[..., Any] | None = None,
    ) -> Result:
        """Solve from `problem.x0`; warm if given (y, z_upper - z_lower), not all zero."""
        solver, theirs = self._prepared(problem), self.options.theirs
        if theirs.get("derivative_test", "none") != "none":
            print(check_derivatives(problem, tolerance=theirs.get("derivative_test_tol", 1e-4)))
        start = None
        if multipliers is not None and any(part.any() for part in multipliers):
            start = self._point(problem, multipliers)
        result = solver.solve(start) if callback is None else solver.solve(start, callback=callback)
        if self.sign < 0:
            result.update({key: -result[key] for key in ("fun", "y", "z_lower", "z_upper")})
        if self.options.prints_summary and not solver.options.verbose:
            print(f"{result.status} after {result.nit} iterations: objective {result.fun:.10g}")
        for standing in IN_FORCE:
            standing.count(result)
        return result

    def sensitivity(self, problem: Problem, multipliers: tuple[Vector, Vector]) -> Sensitivity:
        """Of the problem that is minimised, at `problem.x0`. That must be a solution."""
        solver, point = self._prepared(problem), self._point(problem, multipliers)
        point.update(success=True, violation=0.0, stationarity=0.0)  # which is checked there
        return solver.sensitivity(point, strict=False)

    def status(self, result: Result) -> tuple[int, str]:
        """Ipopt's number and name for the way a solve ended."""
        wall_time = self.options.ours.get("max_wall_time", inf)
        if result.status is Status.TIME_LIMIT and result.timing["total"] < wall_time:
            return -4, "Maximum_CpuTime_Exceeded"
        return _STATUSES[result.status]

    def info(self, result: Result) -> dict[str, Any]:
        """The result as cyipopt's dictionary."""
        return {
            "x": result.x,
            "g": result.constraints,
            "obj_val": result.fun,
            "mult_g": result.y,
            "mult_x_L": result.z_lower,
            "mult_x_U": result.z_upper,
            "status": self.status(result)[0],
            "status_msg": result.message.encode(),
        }

    def _prepared(self, problem: Problem) -> Solver:
        """The solver, with its options and its problem as the options now have them."""
        if self.solver is None or self.solver.problem is not problem:
            self.solver, self._restatement = Solver(problem), Restatement(problem)
        self.solver.options = with_changes(None, self.options.translated())
        # Scales go to the solver, never into the functions, so success is judged without them.
        theirs = self.options.theirs
        uses_scales = theirs.get("nlp_scaling_method") == "user-scaling"
        factor, variables, rows = self.user_scales if uses_scales else (1.0, None, None)
        factor *= theirs.get("obj_scaling_factor", 1.0)
        problem.objective_scale = None if abs(factor) == 1 else abs(factor)
        problem.variable_scales, problem.constraint_scales = variables, rows
        self.sign = copysign(1.0, factor)
        self._restatement.apply(theirs, self.sign)
        return self.solver

    def _point(self, problem: Problem, multipliers: tuple[Vector, Vector]) -> Result:
        y, z = (self.sign * part for part in multipliers)
        return Result(x=problem.x0, y=y, z_lower=np.maximum(-z, 0), z_upper=np.maximum(z, 0))
