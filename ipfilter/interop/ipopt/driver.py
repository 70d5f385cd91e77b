"""A solve under Ipopt's conventions, which the users of every bridge bring along."""

import sys
from collections.abc import Callable
from contextlib import ExitStack
from math import copysign, inf, isfinite
from typing import Any, TextIO

import numpy as np

from ipfilter import inputs
from ipfilter.check import check_derivatives
from ipfilter.interop.ipopt.endings import Ending, ending_of
from ipfilter.interop.ipopt.info import Info
from ipfilter.interop.ipopt.log import ITERATIONS, SUMMARY, IpoptLog, outside
from ipfilter.interop.ipopt.options import IpoptOptions
from ipfilter.interop.ipopt.restating import Restatement, with_ipopts_bounds
from ipfilter.interop.ipopt.standing import IN_FORCE
from ipfilter.problem import Problem
from ipfilter.progress import Iterate
from ipfilter.result import Result, Status
from ipfilter.sensitivity import Sensitivity
from ipfilter.solver import Solver
from linsolve.sparse import Vector, largest

_ACCEPTABLE_VIOLATION = 1e-2  # Ipopt's default for acceptable_constr_viol_tol


class IpoptDriver:
    """Solves a bridge's own `Problem`, keeping the analysis while it is the same object.

    `is_file_first` is as for `IpoptOptions`. Such a front end also opens `output_file` once.
    """

    def __init__(self, is_file_first: bool = False) -> None:
        self.options = IpoptOptions(is_file_first)
        self.user_scales: tuple[float, Vector | None, Vector | None] = 1.0, None, None
        self.always_scales = False  # whether those hold without `user-scaling`
        self.default_print_level, self.has_console = 0, True
        self.sign = 1.0  # -1 while the problem's objective is negated
        self.solver: Solver | None = None
        self._written = ""  # the output file of the last solve

    @property
    def wants_warm_start(self) -> bool:
        return self.options.theirs.get("warm_start_init_point", False)

    @property
    def uses_scales(self) -> bool:
        return self.always_scales or self.options.theirs.get("nlp_scaling_method") == "user-scaling"

    @property
    def shows_summary(self) -> bool:
        """Whether the console gets the end of a log, Ipopt's or our own."""
        return self._levels()[0] >= SUMMARY or self.options.settings.verbose

    @property
    def calls(self) -> dict[str, int]:
        """How often the last solve called each function."""
        assert self.solver is not None
        return self.solver._workspace.functions.calls

    def set_scales(self, objective: Any, variables: Any, rows: Any, n: int, m: int) -> None:
        factor = float(inputs.as_vector(objective, "obj_scaling", 1)[0])
        if not (factor and isfinite(factor)):
            raise ValueError(f"obj_scaling must be finite and not zero, not {objective!r}")
        self.user_scales = (
            factor,
            inputs.as_scales(variables, "x_scaling", n),
            inputs.as_scales(rows, "g_scaling", m),
        )

    @staticmethod
    def multipliers(y: Any, z_lower: Any, z_upper: Any, n: int, m: int) -> tuple[Vector, Vector]:
        """As `solve` takes them, from a user's, any of which may be None or empty."""
        y, z_lower, z_upper = (
            np.zeros(size)
            if given is None or not np.size(given)
            else inputs.as_vector(given, name, size)
            for given, name, size in ((y, "lagrange", m), (z_lower, "zl", n), (z_upper, "zu", n))
        )
        return y, z_upper - z_lower

    def call_back(self, iterate: Iterate) -> Any:
        """The option `callback`, for a bridge whose own callback takes its place."""
        callback = self.options.ours.get("callback")
        return callback is not None and callback(iterate)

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
        if multipliers is not None and any(map(np.count_nonzero, multipliers)):
            start = self._point(problem, multipliers)
        bounds = problem.bounds
        with with_ipopts_bounds(problem, theirs):
            if self._levels()[0] >= SUMMARY or theirs.get("output_file"):
                result = self._logged(solver, start, callback, bounds)
            else:
                result = self._judged(solver, start, callback)
        if theirs.get("honor_original_bounds") and theirs.get("bound_relax_factor"):
            result.x = np.clip(result.x, *bounds)
        if self.sign < 0:
            result.update({key: -result[key] for key in ("fun", "y", "z_lower", "z_upper")})
        for standing in IN_FORCE:
            standing.count(result)
        return result

    def sensitivity(self, problem: Problem, multipliers: tuple[Vector, Vector]) -> Sensitivity:
        """Of the problem that is minimised, at `problem.x0`. That must be a solution."""
        solver, point = self._prepared(problem), self._point(problem, multipliers)
        point.update(success=True, violation=0.0, stationarity=0.0)  # which is checked there
        with with_ipopts_bounds(problem, self.options.theirs):
            return solver.sensitivity(point, strict=False)

    def ending(self, result: Result) -> Ending:
        return ending_of(result, self.options.ours.get("max_wall_time", inf))

    def status(self, result: Result) -> tuple[int, str]:
        """Ipopt's number and name for the way a solve ended."""
        return self.ending(result)[:2]

    def info(self, result: Result) -> Info:
        """The result as cyipopt's dictionary."""
        return Info(result, self.ending(result).number)

    def _levels(self) -> tuple[int, int]:
        """Of the console, which under `verbose` shows our own log instead, and of the file."""
        theirs, verbose = self.options.theirs, self.options.ours.get("verbose")
        if theirs.get("suppress_all_output"):
            return 0, 0
        console = theirs.get("print_level", self.default_print_level if verbose is None else 0)
        in_file = theirs.get("file_print_level", theirs.get("print_level", ITERATIONS))
        return (
            console if self.has_console and not verbose else 0,
            in_file if theirs.get("output_file") else 0,
        )

    def _prepared(self, problem: Problem) -> Solver:
        """The solver, with its options and its problem as the options now have them."""
        if self.solver is None or self.solver.problem is not problem:
            self.solver, self._restatement = Solver(problem), Restatement(problem)
        self.solver.options, theirs = self.options.settings, self.options.theirs
        # Scales go to the solver, never into the functions, so success is judged without them.
        factor, variables, rows = self.user_scales if self.uses_scales else (1.0, None, None)
        factor *= theirs.get("obj_scaling_factor", 1.0)
        problem.objective_scale = None if abs(factor) == 1 else abs(factor)
        problem.variable_scales, problem.constraint_scales = variables, rows
        self.sign = copysign(1.0, factor)
        self._restatement.apply(theirs, self.sign)
        return self.solver

    def _logged(self, solver: Solver, start: Result | None, callback: Any, bounds: Any) -> Result:
        console, in_file = self._levels()
        theirs, inner = self.options.theirs, callback or self.call_back
        streams: list[tuple[TextIO, int]] = [(sys.stdout, console)]

        def watch(iterate: Iterate) -> Any:
            log.iteration(iterate)
            return inner(iterate)

        with ExitStack() as stack:
            if path := theirs.get("output_file"):
                is_open = self.options.is_file_first and path == self._written
                mode = "a" if is_open or theirs.get("file_append") else "w"
                file: Any = stack.enter_context(open(path, mode, encoding="utf-8"))
                streams.append((file, in_file))
                self._written = path
            if max(console, in_file) < SUMMARY:
                return self._judged(solver, start, callback)
            log = IpoptLog(streams, solver.problem, self.options, self.sign)
            log.begin()
            result = self._judged(solver, start, watch)
            log.end(result, self.ending(result), self.calls, bounds)
        return result

    def _judged(self, solver: Solver, start: Result | None, callback: Any) -> Result:
        """A solve, under those of Ipopt's tests that the solver does not make itself."""
        theirs, diverged = self.options.theirs, []
        if farthest := theirs.get("diverging_iterates_tol"):
            inner = callback or self.call_back

            def callback(iterate: Iterate) -> Any:
                if largest(iterate.x) > farthest:
                    diverged.append(iterate.nit)
                return inner(iterate) or bool(diverged)

        result = solver.solve(start) if callback is None else solver.solve(start, callback=callback)
        if diverged:
            message = f"A variable exceeds diverging_iterates_tol = {farthest:g}."
            result.update(status=Status.UNBOUNDED, success=False, message=message)
        elif result.status is Status.OPTIMAL and "constr_viol_tol" in theirs:
            self._hold_to_absolute_violation(result, solver.problem)
        return result

    def _hold_to_absolute_violation(self, result: Result, problem: Problem) -> None:
        """Our test forgives what rounding leaves in a large row, and `constr_viol_tol` does not."""
        violation = largest(outside(result.constraints, problem.constraint_bounds))
        if violation > (limit := self.options.theirs["constr_viol_tol"]):
            most = self.options.ours.get("acceptable_constr_viol_tol") or _ACCEPTABLE_VIOLATION
            result.update(
                status=Status.ACCEPTABLE if violation <= most else Status.STALLED,
                success=violation <= most,
                message=f"Found a local solution, but rounding leaves a violation of "
                f"{violation:.2g}, above constr_viol_tol = {limit:g}. Scale the largest rows down.",
            )

    def _point(self, problem: Problem, multipliers: tuple[Vector, Vector]) -> Result:
        y, z = multipliers if self.sign > 0 else map(np.negative, multipliers)
        z_upper = np.maximum(z, 0.0)
        return Result(x=problem.x0, y=y, z_lower=z_upper - z, z_upper=z_upper)
