"""A problem as the solver sees it once a trace gives the derivatives that it lacks."""

from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from ipfilter.derivatives.functions import EvaluationError
from ipfilter.problem import Problem
from ipfilter.tracing.frames import Outdated
from ipfilter.tracing.trace import Trace
from ipfilter.tracing.tracer import Tracer
from linsolve import LowRank
from linsolve.sparse import Vector

_COMPARED = frozenset(8**power for power in range(1, 8))


class TracedProblem(Problem):
    """All but the derivatives is read from the user's problem, and written to it.

    Values come from the user's own functions, and a derivative is taken only after the trace has
    given the same values at that point. Slow functions that do nothing but compute are spared most
    calls: they are compared at ever rarer points, and at the answer.
    """

    def __init__(self, tracer: Tracer, derivatives: frozenset[str]) -> None:
        assert tracer.trace is not None
        evaluator = tracer.trace.evaluator
        if evaluator.hessian_pattern is None:
            derivatives -= {"hessian"}
        own: dict[str, Any] = {"_original": tracer.problem, "_traced": derivatives}
        own["_source"] = source = _Source(tracer)
        own |= {name: partial(source.value, name) for name in tracer.names}
        own |= {name: getattr(source, name) for name in derivatives}
        for name in derivatives - {"gradient"}:
            own[f"{name}_pattern"] = getattr(evaluator, f"{name}_pattern")
        if "hessian" in derivatives:
            own["_low_rank"] = source.low_rank
        is_unstated = tracer.problem.linear_constraints is None
        if "jacobian" in derivatives and is_unstated and tracer.trace.is_unconditional:
            own["linear_constraints"] = evaluator.linear_constraints
        vars(self).update(own)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._original, name)

    def __setattr__(self, name: str, value: Any) -> None:
        setattr(self._original, name, value)

    def _data_changed(self) -> None:
        self._source.forget()


class _Source:
    def __init__(self, tracer: Tracer) -> None:
        assert tracer.trace is not None
        self._tracer, self._first = tracer, tracer.trace.evaluator
        self._values: dict[str, tuple[Vector, Vector]] = {}  # the last x of each function
        self._checked: dict[str, tuple[Vector, Trace]] = {}
        self._low_rank: tuple[Any, LowRank | None] = [np.nan], None  # with its arguments
        self.latest: Vector | None = None  # where derivatives were last asked for
        self.spared: Counter[str] = Counter()  # calls of each function
        self._points: Counter[str] = Counter()  # at which each was differentiated

    def restart(self) -> None:
        for record in self._values, self._checked, self.spared, self._points:
            record.clear()
        self._low_rank = [np.nan], None

    def forget(self) -> None:
        self.restart()
        self._tracer.trace = None

    def value(self, name: str, x: Vector) -> Any:
        self._values.pop(name, None)
        self._checked.pop(name, None)
        if (trace := self._sparing()) and np.isfinite(values := trace.values(name, x)).all():
            self.spared[name] += 1
            return values.item() if name == "objective" else values
        point, value = x.copy(), getattr(self._tracer.problem, name)(x)
        with suppress(TypeError, ValueError):  # which the caller meets too, and explains
            self._values[name] = point, np.array(value, float).reshape(-1)
        return value

    def confirmed(self, x: Vector, name: str) -> Vector:
        """The function's own values at a point where those of the trace may have been used."""
        self.latest, trace = x, self._tracer.trace
        with suppress(EvaluationError), np.errstate(all="ignore"):
            real = np.atleast_1d(getattr(self._tracer.functions, name)(x))
            if trace is not None and trace.agrees(name, x, real):
                return real
        raise Outdated(f"the {name} no longer has the values of its trace")

    def _sparing(self) -> Trace | None:
        trace = self._tracer.trace
        return trace if trace and trace.spares_calls and self._tracer.is_trusted else None

    def _trace(self, x: Vector, name: str) -> Trace:
        tracer, self.latest = self._tracer, x
        point, trace = self._checked.get(name, (x, None))
        if trace is not None and trace is tracer.trace and np.array_equal(point, x):
            return trace
        if (trace := self._sparing()) and self.spared[name]:
            self._points[name] += 1
            if self._points[name] in _COMPARED:
                self.confirmed(x, name)
        else:
            point, real = self._values.get(name, (x, None))
            if real is None or not np.array_equal(point, x):
                real = np.atleast_1d(getattr(tracer.functions, name)(x))
            trace = tracer.at(x, name, real)
        self._checked[name] = x, trace
        return trace

    def _taken(self, trace: Trace, derivative: Callable[[Vector], Vector], x: Vector) -> Vector:
        return trace.one_sided(derivative, x, partial(self._tracer.beside, x))

    def gradient(self, x: Vector) -> Vector:
        trace = self._trace(x, "objective")
        return self._taken(trace, trace.evaluator.gradient, x)

    def jacobian(self, x: Vector) -> Any:
        trace = self._trace(x, "constraints")
        values = self._taken(trace, trace.evaluator.jacobian, x)
        return self._matrix(values, trace, "jacobian_pattern", (self._tracer.problem.m, x.size))

    def hessian(self, x: Vector, y: Vector, objective_weight: float) -> Any:
        needed = [name for name in self._tracer.names if name != "objective" or objective_weight]
        for name in needed or ["objective"]:
            trace = self._trace(x, name)
        evaluator = trace.evaluator
        if evaluator.hessian_pattern is None:
            raise EvaluationError("the traced Hessian is too large at this point")
        values = self._taken(trace, lambda at: evaluator.hessian(at, y, objective_weight), x)
        if evaluator.has_low_rank:
            self._low_rank = np.r_[x, y, objective_weight], evaluator.low_rank
        return self._matrix(values, trace, "hessian_pattern", (x.size, x.size))

    def low_rank(self, x: Vector, y: Vector, objective_weight: float) -> LowRank | None:
        """The part of the Hessian that `hessian` leaves out."""
        if (trace := self._tracer.trace) and not trace.evaluator.has_low_rank:
            return None
        if not np.array_equal(self._low_rank[0], np.r_[x, y, objective_weight]):
            self.hessian(x, y, objective_weight)
        term = self._low_rank[1]
        if term is not None and not np.isfinite(term.vectors).all():
            raise EvaluationError("the traced Hessian is not finite")
        return term

    def _matrix(self, values: Vector, trace: Trace, pattern: str, shape: tuple[int, int]) -> Any:
        """A later trace may have other entries than the problem states."""
        if trace.evaluator is self._first:
            return values
        return sp.coo_array((values, getattr(trace.evaluator, pattern)), shape)
