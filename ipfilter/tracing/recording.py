"""The operations of one trace, written down as they happen.

Each traced number is a cell: a complex number whose real part is its value, and whose imaginary
part is its node, counted from 1. So an array of cells is indexed, viewed and joined by NumPy
itself, and a real number is the cell of a constant.
"""

import threading
from array import array
from typing import Any, NoReturn, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ipfilter.expressions import operations as op
from ipfilter.expressions.graph import Graph
from ipfilter.tracing.frames import Untraceable, users_line
from linsolve.sparse import Vector

Cells: TypeAlias = NDArray[Any]  # complex, or real where all are constant

MOST_OPERANDS = 50_000_000  # of all operations together, which then take a few gigabytes
_MOST_PENDING = 2**18  # fields of scalar operations that wait in a list


class Recording:
    """`doubt` is the first thing that may have spoilt the trace, such as a number that left it."""

    def __init__(self, x: Vector, is_watched: bool) -> None:
        self.is_open, self.is_watched, self.size = True, is_watched, 0
        self.doubt: Untraceable | None = None
        self.was_refused = self.was_shown = False
        self.steps = 0  # operations, however many entries each has
        self.shadows: dict[int, tuple[Vector, Cells, Vector]] = {}  # see `buffers.py`
        self.readers: dict[int, Any] = {}  # see `patches.py`
        self.guards, self._tables = array("I"), array("d")
        self._table_starts: dict[bytes, int] = {}
        self._pending: list[float] = []
        self._operations, self._counts, self._operands = array("B"), array("I"), array("I")
        self._constants, self._weights, self._values = array("d"), array("d"), array("d")
        self.variables = self.add(op.VARIABLE, x, 0, np.zeros(0))

    def scalar(
        self,
        value: float,
        operation: int,
        first: int,
        second: int = 0,
        first_weight: float = 1.0,
        second_weight: float = 1.0,
        constant: float = 0.0,
    ) -> int:
        """One node with at most two operands. This is the inner loop of a trace of scalars."""
        pending = self._pending
        pending += value, operation, first, second, first_weight, second_weight, constant
        self.size = node = self.size + 1
        if len(pending) > _MOST_PENDING:
            self._flush()
        return node

    def add(
        self,
        operation: int,
        values: Any,
        counts: Any,
        operands: Any,
        weights: Any = 1.0,
        constants: Any = 0.0,
    ) -> Cells:
        """A node for each value. Each has `counts` of the operands, which follow one another."""
        self._flush()
        cells = np.empty(np.shape(values), complex)
        first, self.size = self.size + 1, self.size + cells.size
        cells.real, cells.imag = values, np.arange(first, self.size + 1).reshape(cells.shape)
        self.steps += 1
        self._write(operation, cells.real, counts, operands, weights, constants)
        return cells

    def table(self, entries: Vector) -> int:
        """Where these entries start among the tables."""
        key = np.asarray(entries, float).tobytes()
        if key not in self._table_starts:
            self._table_starts[key] = len(self._tables)
            self._tables.append(len(entries))
            self._tables.frombytes(key)
        return self._table_starts[key]

    def reserve(self, operands: float) -> None:
        """Refuse an operation that is too large, before its arrays are made."""
        if len(self._operands) + operands > MOST_OPERANDS:
            self.refuse(f"its trace would have more than {MOST_OPERANDS:,} operands")

    def suspect(self, reason: str) -> None:
        self.doubt = self.doubt or Untraceable(reason, users_line())

    def refuse(self, reason: str) -> NoReturn:
        """The user's code may catch the exception, so it is noted too."""
        self.doubt, self.was_refused = Untraceable(reason, users_line()), True
        raise Untraceable(reason, self.doubt.line)

    def graph(self) -> tuple[Graph, Vector]:
        """With nodes counted from 0, and the value of each."""
        self._flush()
        starts = np.zeros(len(self._counts) + 1, np.uint32)
        np.cumsum(self._counts, out=starts[1:])
        operands, flags = np.asarray(self._operands), np.zeros(0, bool)
        np.maximum(operands, 1, out=operands)  # a constant term of a sum has no weight
        operands -= 1
        if len(self._values) != self.size or len(self._weights) != starts[-1]:
            self.refuse("it computes on several threads")
        operations, constants, weights, tables, values = map(
            np.asarray,
            (self._operations, self._constants, self._weights, self._tables, self._values),
        )
        return Graph(operations, constants, starts, operands, weights, flags, flags, tables), values

    def close(self) -> None:
        """Traced values that the user keeps are plain numbers from here on, and hold no memory."""
        vars(self).clear()
        self.is_open = False

    def _flush(self) -> None:
        if self._pending:
            fields, self._pending = np.array(self._pending, float).reshape(-1, 7), []
            operands, self.steps = fields[:, 2:4], self.steps + len(fields)
            is_used = operands > 0
            weights, counts = fields[:, 4:6][is_used], is_used.sum(axis=1)
            self._write(
                fields[:, 1], fields[:, 0], counts, operands[is_used], weights, fields[:, 6]
            )

    def _write(
        self, operation: Any, values: Any, counts: Any, operands: Any, weights: Any, constants: Any
    ) -> None:
        self.reserve(operands.size)
        for target, source, shape in (
            (self._operations, operation, values.shape),
            (self._values, values, values.shape),
            (self._counts, counts, values.shape),
            (self._constants, constants, values.shape),
            (self._operands, operands, operands.shape),
            (self._weights, weights, operands.shape),
        ):
            entries = np.empty(shape, target.typecode)
            entries[...] = source
            target.frombytes(entries.reshape(-1).view(np.uint8).data)


class _Thread(threading.local):
    recording: Recording | None = None


THREAD = _Thread()


def current() -> Recording:
    if THREAD.recording is None:
        raise Untraceable("it computes on several threads", users_line())
    return THREAD.recording


def refuse(reason: str) -> NoReturn:
    current().refuse(reason)
