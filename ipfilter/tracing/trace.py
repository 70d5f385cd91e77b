"""A finished trace: its derivatives, and the tests of whether it holds at a point."""

import copy
from collections.abc import Callable
from typing import Self

import numpy as np

from ipfilter.expressions.gradients import TooLarge
from ipfilter.expressions.inspection import Inspector
from ipfilter.tracing.frames import Untraceable
from ipfilter.tracing.record import Record
from linsolve.sparse import Vector

MOST_STEPS = 2**26  # of the tape of the first derivatives
_HESSIAN_STEPS, _HESSIAN_STEPS_PER_EDGE = 2**25, 16
_MANY_STEPS = 2000  # of Python in a call of the functions, which then takes a millisecond
MOST_ENTRIES = 5_000_000  # of a Hessian that long sums fill
_ALLOWANCE = 64.0  # times the bound on rounding, since NumPy may take another way to a value
_CLOSE, _REUSES = 1e-13, 8
_JUMP = 10.0  # times the smooth change over the same distance
_WORST = 1e-7  # of a value's terms: along a long recurrence the bound itself grows without limit


class Trace:
    """Of the objective, the constraints, or both. One serves one thread at a time."""

    def __init__(
        self, record: Record, x: Vector, wants_hessian: bool, allows_low_rank: bool
    ) -> None:
        """`x` is the point of the record."""
        self.names, self.wants_hessian = list(record.outputs), wants_hessian
        self.doubts, self._guards, self._merged = record.doubts, record.guards, record.merged
        # The evaluator needs an objective, so the first variable stands in for a missing one.
        self._outputs = {"constraints": np.zeros(0, np.uint32), "objective": np.zeros(1, np.uint32)}
        self._outputs |= record.outputs
        graph, outputs = record.graph, np.concatenate(list(self._outputs.values()))
        self._allows_low_rank = allows_low_rank
        limits = MOST_STEPS, _HESSIAN_STEPS + _HESSIAN_STEPS_PER_EDGE * graph.operands.size
        try:
            self.evaluator = Inspector(
                graph, x.size, outputs, None, wants_hessian, limits, MOST_ENTRIES, allows_low_rank
            )
        except TooLarge as error:
            failure = Untraceable(str(error))
            failure.function, failure.is_final = max(self.names, key="constraints".__eq__), True
            raise failure from None
        # Whether it may give the values too: the functions are slow, and do nothing but compute.
        is_pure = self.is_unconditional and record.recording() is None
        self.spares_calls = is_pure and record.steps >= _MANY_STEPS
        self._recent: tuple[Vector, int] = np.zeros(0), 0
        # Those that no move breaks, as among fixed variables.
        self._lasting_ties = self.evaluator.ties(x)
        self._decisions = self.evaluator.values(x, self._guards) if record.guards.size else None

    @property
    def is_unconditional(self) -> bool:
        """Whether it took no branch, and no number is known to have left it."""
        return not (self._guards.size or any(self.doubts.values()))

    def suits(self, allows_low_rank: bool) -> bool:
        return self._allows_low_rank if allows_low_rank else not self.evaluator.has_low_rank

    def twin(self) -> Self:
        twin = copy.copy(self)
        twin.evaluator = self.evaluator.twin()
        return twin

    def values(self, name: str, x: Vector) -> Vector:
        return self.evaluator.values(x, self._outputs[name])

    def holds(self, x: Vector) -> bool:
        """Whether the functions take the same branches here."""
        return self._decisions is None or np.array_equal(
            self.evaluator.values(x, self._guards), self._decisions, equal_nan=True
        )

    def agrees(self, name: str, x: Vector, real: Vector, is_routine: bool = False) -> bool:
        """Whether the graph gives the function's own values, to within rounding."""
        nodes = self._outputs[name]
        if nodes.size != real.size:
            return False
        gaps = abs(self.values(name, x) - real)
        is_close = (gaps <= _CLOSE * abs(real)) | ~np.isfinite(real)
        if is_close.all():
            return True
        # Rows tend to zero while their terms stay, so a recent bound on rounding will often do.
        recent, uses = self._recent
        if is_routine and name == "constraints" and uses and (is_close | (gaps <= recent)).all():
            self._recent = recent, uses - 1
            return True
        bounds, terms = self.evaluator.roundings(x, nodes, self._merged)
        typical = np.median(terms)  # a Fourier transform spreads its rounding over all the values
        allowed = np.minimum(
            _ALLOWANCE * (bounds + np.spacing(typical)), _WORST * (terms + typical)
        )
        if name == "constraints":
            self._recent = allowed / _REUSES, _REUSES
        return bool((is_close | (gaps <= allowed)).all())

    def one_sided(
        self, derivative: Callable[[Vector], Vector], x: Vector, beside: Callable[[], Vector]
    ) -> Vector:
        """The derivative at x, with all ties broken as they are just beside it.

        Broken one by one, they would give `maximum(0, x) + minimum(0, x)` no slope at zero.
        """
        if not (self.evaluator.ties(x) > self._lasting_ties).any():
            return self._finite(derivative, x, beside)
        near = beside()
        there, halfway = derivative(near), derivative((x + near) / 2)
        here = self._finite(derivative, x, beside)
        return np.where(
            abs(here - halfway) > _JUMP * abs(there - halfway), 2 * halfway - there, here
        )

    def _finite(
        self, derivative: Callable[[Vector], Vector], x: Vector, beside: Callable[[], Vector]
    ) -> Vector:
        """The derivative at x, or just beside it where x is a singular point, as 0 is of a norm.

        A part that is singular beside x too cannot move, so it adds nothing.
        """
        values, evaluator = derivative(x), self.evaluator
        if np.isfinite(values).all():
            return values
        near = beside()
        if not all(np.isfinite(self.values(name, near)).all() for name in self.names):
            return values
        is_stuck = evaluator.singular_partials(near)
        for point in x, near:
            evaluator.ignore_partials(point, is_stuck)
            if np.isfinite(values := derivative(point)).all():
                break
        return values
