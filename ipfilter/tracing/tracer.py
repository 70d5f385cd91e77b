"""Keeping a trace true to the functions: when it is made, checked, and made again."""

import dis
from collections.abc import Callable, Iterator
from contextlib import nullcontext
from itertools import count

import numpy as np

from ipfilter.derivatives.functions import EvaluationError, Functions
from ipfilter.problem import Problem
from ipfilter.tracing.frames import Line, Untraceable
from ipfilter.tracing.patches import Codes, noting_code
from ipfilter.tracing.record import record, replace_kept_values
from ipfilter.tracing.trace import Trace
from linsolve.sparse import Vector

# How far a probe lies from x, in units of max(1, |x|). A longer one shows a smaller error.
_REACHES = 1e-3, 1e-5, 1e-7, -1e-3, -1e-7
_BESIDE, _TELLING = 1e-10, 1e-6
_RANDOM_NAMES = frozenset({"random", "rand", "randn", "normal", "uniform", "standard_normal"})
_TRACES = count()  # each is at a point of its own, which no cache of the user's has seen


class Tracer:
    """Traces the functions that `names` lists: the objective, the constraints, or both.

    A trace is made a little way from x, so that no comparison is a tie by accident. Its values are
    then compared with the functions' at another point, which tests the slope between the two.
    """

    def __init__(self, problem: Problem, names: list[str], wants_hessian: bool) -> None:
        self.problem, self.names, self.wants_hessian = problem, names, wants_hessian
        self.functions = Functions(problem)  # which counts the calls that are made here
        self.trace: Trace | None = None
        self._codes: dict[str, Codes] = {name: {} for name in names}
        self._watches = False
        self.allows_low_rank = True
        self.is_trusted = True  # to give values, if its trace can
        self._shares = np.random.default_rng(0).uniform(0.5, 1.0, problem.n)

    def prepare(self, x: Vector) -> None:
        """Check the trace against data that may have changed, or make one."""
        trace = self.trace
        if trace is not None and trace.suits(self.allows_low_rank):
            for point, values in self._probes(x, trace):
                if all(trace.agrees(name, point, values[name]) for name in self.names):
                    return
                break
        if not self._takes_same_branches(self._retrace(x, None), x):
            self._retrace(x, _BESIDE)

    def at(self, x: Vector, name: str, real: Vector) -> Trace:
        """A trace that holds at x, where the function has these values."""
        trace = self.trace
        if trace and self._takes_same_branches(trace, x) and trace.agrees(name, x, real, True):
            return trace
        for reach in _BESIDE, 0.0:
            if (fresh := self._retrace(x, reach)).agrees(name, x, real):
                return fresh
        raise self._blame(fresh, name, x)

    def beside(self, x: Vector, reach: float = _BESIDE) -> Vector:
        """A point within the bounds, along a direction that no structure of the problem has."""
        lower, upper = self.problem.bounds
        steps = reach * self._shares * np.maximum(1.0, abs(x))
        above, below = np.maximum(upper - x, 0), np.maximum(x - lower, 0)
        ahead, behind = (above, below) if reach > 0 else (below, above)
        steps = np.where((ahead < abs(steps)) & (ahead < behind), -steps, steps)
        return x + np.clip(steps, -below * self._shares / 2, above * self._shares / 2)

    def _takes_same_branches(self, trace: Trace, x: Vector) -> bool:
        """At a tie, either branch will do."""
        return trace.holds(x) or trace.holds(self.beside(x))

    def _retrace(self, x: Vector, reach: float | None) -> Trace:
        """At this reach from x, or with None as far out as the functions are defined."""
        self.trace = None
        for first in _REACHES:
            far = self.beside(x, first)
            if values := self._values(far, notes_code=True):
                break
        else:
            raise EvaluationError("the functions are undefined all around this point")
        shrinking = 0.6 + 0.1 * (next(_TRACES) * np.sqrt(2) % 1)
        point = x + shrinking * ((far if reach is None else self.beside(x, reach)) - x)
        try:
            self.trace = self._checked_trace(x, point, far, values)
        except Untraceable as failure:
            if self._watches or failure.is_final:
                raise
            self._watches = True
            try:
                self.trace = self._checked_trace(x, point + 1e-3 * (x - point), far, values)
            except Untraceable as second:
                raise (failure if second.function == failure.function else second) from None
        return self.trace

    def _checked_trace(
        self, x: Vector, point: Vector, far: Vector, values: dict[str, Vector]
    ) -> Trace:
        functions = {name: self._counted(name) for name in self.names}
        codes = {code: names for each in self._codes.values() for code, names in each.items()}
        written = record(functions, point, codes, self._watches)
        trace = Trace(written, point, self.wants_hessian, self.allows_low_rank)
        try:
            probes = [(far, values)] if trace.holds(far) else self._probes(x, trace)
            probe, real = next(iter(probes), (x, {}))
            for name in self.names if real or self._takes_same_branches(trace, x) else ():
                is_untested = trace.doubts[name] and not self._is_telling(x, probe)
                if is_untested or (real and not trace.agrees(name, probe, real[name])):
                    raise self._blame(trace, name, probe)
        finally:
            if written.recording() is not None:  # most often a real call overwrites what was kept
                self._values(self.beside(x, _REACHES[0] / 2))
                replace_kept_values(written.recording())
        return trace

    def _is_telling(self, x: Vector, probe: Vector) -> bool:
        """Whether a number that left the trace would show at this probe."""
        return bool(abs(probe - x).sum() >= abs(self.beside(x, _TELLING) - x).sum())

    def _counted(self, name: str) -> Callable[..., object]:
        self.functions.calls[name] += 1
        return getattr(self.problem, name)

    def _probes(self, x: Vector, trace: Trace) -> Iterator[tuple[Vector, dict[str, Vector]]]:
        """Points at which the trace should hold, furthest first, with the functions' values."""
        for reach in (*_REACHES, 20 * _BESIDE):
            point = self.beside(x, reach)
            if trace.holds(point) and (values := self._values(point)):
                yield point, values

    def _values(self, x: Vector, notes_code: bool = False) -> dict[str, Vector]:
        """Empty if a function is undefined."""
        values = {}
        for name in self.names:
            try:
                with noting_code(self._codes[name]) if notes_code else nullcontext():
                    values[name] = np.atleast_1d(getattr(self.functions, name)(x))
            except EvaluationError:
                return {}
        return values

    def _blame(self, trace: Trace, name: str, x: Vector) -> Untraceable:
        codes = list(self._codes[name])
        first = Line(codes[0].co_filename, codes[0].co_firstlineno) if codes else None
        failure = trace.doubts[name] or Untraceable("its values are not those of its trace", first)
        once, again = (self._values(x).get(name) for _ in range(2))
        if once is not None and not np.array_equal(once, again):  # type: ignore[arg-type]
            lines = (
                Line(code.co_filename, each.positions.lineno or 0)
                for code in codes
                for each in dis.get_instructions(code)
                if isinstance(each.argval, str) and each.argval in _RANDOM_NAMES and each.positions
            )
            failure = Untraceable("it gives other values at each call", next(lines, first))
            failure.is_final = True
        failure.function = name
        return failure
