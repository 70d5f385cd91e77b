"""`solve` and `Solver`: from a problem and options to a result."""

from collections.abc import Mapping
from importlib import import_module
from math import inf
from time import perf_counter, process_time
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ipfilter.driver.conclusion import conclude_without_a_point
from ipfilter.driver.execution import execute
from ipfilter.driver.method import Method
from ipfilter.driver.run import Run
from ipfilter.driver.workspace import Workspace
from ipfilter.methods import ipm
from ipfilter.options import Options, with_changes
from ipfilter.problem import Problem
from ipfilter.result import Result, Status
from ipfilter.sensitivity import Sensitivity
from ipfilter.tracing.frames import Untraceable
from ipfilter.tracing.supply import Supply

_REBUILT = "_workspace", "_supply"
_INSTANT = 1e-9  # seconds


class Solver:
    """Solves one problem again and again, and keeps the analysis of its sparsity.

    Between solves, change the problem's bounds or whatever its functions read.

    Args:
        problem: The problem.
        options: The options of every solve.
        **changes: Fields of `Options`, which take precedence.

    Raises:
        TypeError: `problem` is no `Problem`, or an option has the wrong type.
        ValueError: An option is unknown, or out of range.

    Examples:
        >>> solver = Solver(Problem(lambda x: x @ x, [3.0], bounds=(1, None)))
        >>> first = solver.solve()
        >>> solver.problem.bounds = 2, None
        >>> solver.solve(start=first).x.round(4)
        array([2.])
    """

    def __init__(
        self, problem: Problem, options: Options | Mapping[str, Any] | None = None, **changes: Any
    ) -> None:
        if not isinstance(problem, Problem):
            raise TypeError(f"problem must be an ipfilter.Problem, not {type(problem).__name__}")
        self.problem = problem
        self.options = with_changes(options, changes)
        self._workspace = Workspace(problem, self.options.linear_solver)
        self._supply = Supply(problem)

    def solve(self, start: ArrayLike | Result | None = None, **changes: Any) -> Result:
        """Solve the problem as it now is.

        Args:
            start: A point, or an earlier result with its multipliers. The default is `problem.x0`.
            **changes: Fields of `Options`, for this solve alone.

        Returns:
            The result. A solve that fails returns one too.

        Raises:
            ValueError: The start, an option or what a function returns does not fit.
        """
        options = with_changes(self.options, changes)
        method, began, calls = _method(options.method), (perf_counter(), process_time()), 0
        self._supply.take_calls()
        while True:
            try:
                workspace = self._prepared(options, start)
            except KeyboardInterrupt:
                return self._interrupted(method, options)
            spent = perf_counter() - began[0], process_time() - began[1]
            try:
                result = execute(method, workspace, _with_less_time(options, *spent), start)
                self._supply.confirm(workspace.functions.problem, result)
            except Untraceable as failure:  # only now did the trace and the function part
                self._supply.give_up(failure, options)
                start = self._supply.latest_point
                calls += workspace.functions.calls["objective"]
                continue
            result.nfev += calls + self._supply.take_calls()
            result.timing["total"] += spent[0]
            result.timing["functions"] += spent[0]
            return result

    def sensitivity(self, result: Result, *, strict: bool = True) -> Sensitivity:
        """Factor the optimality conditions once, to ask how a solution changes.

        Args:
            result: A success of this problem as it now is.
            strict: Whether to refuse where the solution has no one derivative. Otherwise a query
                gives one change that meets the linearised conditions, if any does.

        Returns:
            An object that answers any number of queries.

        Raises:
            ValueError: The result is no solution, or, if `strict`, it has no one derivative.
        """
        while True:
            is_result = isinstance(result, Result) and result.success  # or `Sensitivity` objects
            workspace = self._prepared(self.options, result, True) if is_result else self._workspace
            try:
                return Sensitivity(workspace, self.options, result, strict)
            except Untraceable as failure:
                self._supply.give_up(failure, self.options)

    def __getstate__(self) -> dict[str, Any]:
        """A copy analyses and traces the problem anew."""
        kept = {name: value for name, value in vars(self).items() if name not in _REBUILT}
        return kept | {"units": self._workspace.units}

    def __setstate__(self, state: dict[str, Any]) -> None:
        units = state.pop("units")
        vars(self).update(state)
        self._workspace = Workspace(self.problem, self.options.linear_solver)
        self._workspace.units, self._supply = units, Supply(self.problem)

    def _prepared(self, options: Options, start: object, is_whole: bool = False) -> Workspace:
        """For the problem with the derivatives that a trace adds."""
        if self._supply.problem is not self.problem:
            self._supply = Supply(self.problem)
        problem, workspace = self._supply.problem_for(options, start, is_whole), self._workspace
        if workspace.backend != options.linear_solver or workspace.functions.problem is not problem:
            self._workspace = Workspace(problem, options.linear_solver)
        return self._workspace

    def _interrupted(self, method: Method, options: Options) -> Result:
        run = Run(Workspace(self.problem, options.linear_solver), options, method)
        x0 = np.clip(self.problem.x0, *self.problem.bounds)
        return conclude_without_a_point(run, Status.STOPPED, x0, "The trace was interrupted.")


def solve(
    problem: Problem,
    options: Options | Mapping[str, Any] | None = None,
    *,
    start: ArrayLike | Result | None = None,
    **changes: Any,
) -> Result:
    """Solve a problem once.

    Args:
        problem: The problem.
        options: The options, as an `Options` or a dictionary.
        start: A point, or an earlier result with its multipliers. The default is `problem.x0`.
        **changes: Fields of `Options`, which take precedence.

    Returns:
        The result. A solve that fails returns one too, so check `success`.

    Raises:
        TypeError: `problem` is no `Problem`, or an option has the wrong type.
        ValueError: The start, an option or what a function returns does not fit.

    Examples:
        >>> disc = Problem(np.sum, [0, 0], constraints=lambda x: x @ x, constraint_bounds=(None, 2))
        >>> solve(disc, max_iter=100).x.round(4)
        array([-1., -1.])
    """
    return Solver(problem, options, **changes).solve(start)


def _with_less_time(options: Options, wall: float, cpu: float) -> Options:
    """The time that a trace took counts against the limits."""
    if options.max_wall_time == options.max_cpu_time == inf:
        return options
    left = {
        "max_wall_time": options.max_wall_time - wall,
        "max_cpu_time": options.max_cpu_time - cpu,
    }
    return with_changes(options, {name: max(left[name], _INSTANT) for name in left})


def _method(name: str) -> Method:
    """All but the default are imported on first use."""
    if name == "ipm":
        return ipm.IPM
    package = "auglag" if name == "penalty" else name
    return getattr(import_module(f"ipfilter.methods.{package}"), name.upper())
