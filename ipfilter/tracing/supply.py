"""Which derivatives of a solve come from a trace, and what is said when they cannot."""

import linecache
import warnings
from typing import TYPE_CHECKING, Any

import numpy as np

from ipfilter import inputs
from ipfilter.derivatives.functions import EvaluationError
from ipfilter.options import Options
from ipfilter.problem import Problem
from ipfilter.result import Result, Status
from ipfilter.tracing.frames import Outdated, Untraceable
from linsolve.sparse import Vector

if TYPE_CHECKING:
    from ipfilter.tracing.tracer import Tracer

LEAST_DEAR = 100  # columns that differences must move one at a time
_DERIVATIVES = {"objective": "gradient", "constraints": "jacobian"}


class Supply:
    """What one `Solver` knows of tracing its problem."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.tracer: Tracer | None = None
        self._view: Any = None
        self._viewed: tuple[Any, ...] = ()
        self._refused: dict[str, Any] = {}  # the functions that cannot be traced, by name
        self._has_warned = False
        self.calls = 0  # of the objective, since the count was last taken

    def problem_for(self, options: Options, start: object, is_whole: bool = False) -> Problem:
        """The problem with the derivatives that a trace adds, if it adds any.

        With `is_whole`, no part of the Hessian is left out as a term of low rank.
        """
        while wanted := self._wanted(options):
            try:
                with np.errstate(all="ignore"):
                    return self._traced(*wanted, self._point(start), is_whole)
            except Untraceable as failure:
                self.give_up(failure, options)
            except EvaluationError:  # the solve meets the same error, and reports it
                break
        return self.problem

    def give_up(self, failure: Untraceable, options: Options) -> None:
        """Leave a function to differences from now on, or at least call it at every point."""
        assert self.tracer is not None
        if isinstance(failure, Outdated):
            self.tracer.is_trusted, self.tracer.trace = False, None
            return
        name = failure.function or self.tracer.names[-1]
        self._refused[name], self.problem._trace = getattr(self.problem, name), None
        is_felt = options.tracing == "always" or self._is_dear(name)
        if is_felt and not self._has_warned:
            self._has_warned = True
            _warn(name, failure, self.problem)

    def confirm(self, problem: object, result: Result) -> None:
        """Give a result the functions' own values, if it has those of the trace."""
        if problem is not self._view:
            return
        source = self._source
        self.calls -= source.spared["objective"]
        if result.status is not Status.STOPPED and np.isfinite(result.fun):
            if source.spared["constraints"]:
                result.constraints = source.confirmed(result.x, "constraints")
            if source.spared["objective"]:
                result.fun = source.confirmed(result.x, "objective").item()

    def take_calls(self) -> int:
        calls, self.calls = self.calls, 0
        return calls + (self.tracer.functions.calls.pop("objective", 0) if self.tracer else 0)

    @property
    def _source(self) -> Any:
        return self._view._source

    @property
    def latest_point(self) -> Vector | None:
        """Where the trace was last asked for derivatives."""
        return self._source.latest

    def _point(self, start: object) -> Vector:
        problem = self.problem
        problem.bounds = problem.bounds  # checks them again, in case they were changed in place
        given = problem.x0 if start is None else getattr(start, "x", start)
        return np.clip(inputs.as_finite_vector(given, "start", problem.n), *problem.bounds)

    def _is_missing(self, derivative: str) -> bool:
        return getattr(self.problem, derivative) is None or derivative in self.problem._differenced

    def _is_dear(self, name: str) -> bool:
        problem = self.problem
        if not self._is_missing(_DERIVATIVES[name]):
            return False
        if name == "constraints" and problem.jacobian_pattern is not None:
            return np.bincount(problem.jacobian_pattern[0]).max(initial=0) >= LEAST_DEAR
        return problem.n >= LEAST_DEAR

    def _wanted(self, options: Options) -> tuple[list[str], frozenset[str]] | None:
        """The functions to trace, and the derivatives to take from them."""
        problem = self.problem
        if options.tracing == "never" or options.method == "dfo":
            return None
        has_rows = problem.constraints is not None and problem._m != 0
        every = ["objective", "constraints"] if has_rows else ["objective"]
        usable = [name for name in every if self._refused.get(name) is not getattr(problem, name)]
        if options.tracing == "auto" and not any(map(self._is_dear, usable)):
            return None
        names = [name for name in usable if self._is_missing(_DERIVATIVES[name])]
        derivatives = frozenset(_DERIVATIVES[name] for name in names)
        lacks_hessian = problem.hessian is None and problem.hessp is None
        if lacks_hessian and usable == every and options.hessian_approximation == "exact":
            return every, derivatives | {"hessian"}
        return (names, derivatives) if names else None

    def _traced(
        self, names: list[str], derivatives: frozenset[str], x: Vector, is_whole: bool
    ) -> Problem:
        from ipfilter.tracing.tracer import Tracer  # small problems never load these
        from ipfilter.tracing.view import TracedProblem

        problem, tracer, kind = self.problem, self.tracer, (names, "hessian" in derivatives)
        if tracer is None or (tracer.names, tracer.wants_hessian) != kind:
            self.calls = self.take_calls()
            self.tracer = tracer = Tracer(problem, *kind)
            if (kept := problem._trace) is not None and (kept.names, kept.wants_hessian) == kind:
                tracer.trace = kept.twin()
        tracer.allows_low_rank = not is_whole
        tracer.prepare(x)
        problem._trace = tracer.trace
        viewed = tracer.trace, derivatives, problem.linear_constraints is None
        if viewed != self._viewed:
            self._view, self._viewed = TracedProblem(tracer, derivatives), viewed
        self._source.restart()
        return self._view


def _warn(name: str, failure: Untraceable, problem: Problem) -> None:
    derivative, line = _DERIVATIVES[name], failure.line
    place = ""
    if line is not None:
        text = linecache.getline(*line).strip()
        place = f" ({line.file}, line {line.number}" + (f": {text})" if text else ")")
    outcome = "No exact Hessian is used."
    if getattr(problem, derivative) is None or derivative in problem._differenced:
        outcome = (
            f"Differences take its place, at up to {2 * problem.n:,} calls for each {derivative}."
        )
    message = (
        f"The {name} cannot be traced: {failure}{place}. {outcome} Write that step with NumPy, "
        f"give the {derivative}, or set tracing='never' to accept this."
    )
    warnings.warn_explicit(message, UserWarning, *(line or ("<unknown>", 0)))
