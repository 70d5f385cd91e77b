"""An evaluator that also says how far its values and derivatives can be trusted."""

import copy
import math
from typing import Self

import numpy as np

from ipfilter.expressions import operations as op
from ipfilter.expressions.evaluator import Evaluator
from ipfilter.expressions.graph import Graph
from ipfilter.expressions.operations import SUM, Positions, plain_kernel
from ipfilter.lazy import lazy
from linsolve.sparse import Mask, Vector

_COMPARES = np.isin(np.arange(op.END), [op.MIN, op.MAX, *range(op.LESS, op.NOT_EQUAL + 1)])
_EPSILON = float(np.finfo(float).eps)


class Inspector(Evaluator):
    def twin(self) -> Self:
        """One that shares the graph and the tapes, for use on another thread."""
        twin = copy.copy(self)
        twin._work, twin._values = np.zeros_like(self._work), np.empty_like(self._values)
        twin._products = copy.copy(self._products)
        constant = self._layout.one + 2
        twin._work[:constant], twin._point = self._work[:constant], None
        return twin

    def ties(self, x: Vector) -> Mask:
        """Which comparisons, extremes and absolute values are at their kink."""
        first, second, absolute = self._kinks
        if not (first.size or absolute.size):
            return np.zeros(0, bool)
        self._evaluate(x)
        values = self._values
        return np.append(values[first] == values[second], values[absolute] == 0)

    @lazy
    def _kinks(self) -> tuple[Positions, Positions, Positions]:
        operations, _, starts, operands, *_ = self._graph
        nodes = np.flatnonzero(_COMPARES[operations] & (np.diff(starts) > 1))
        absolute = operands[starts[:-1][operations == op.ABS]]
        return operands[starts[nodes]], operands[starts[nodes + 1] - 1], absolute

    def _load_kernels(self) -> None:
        super()._load_kernels()
        _find_roundings(self._graph, *[np.zeros(0)] * 5)

    def values(self, x: Vector, nodes: Positions) -> Vector:
        self._evaluate(x)
        return self._values[nodes]

    def roundings(self, x: Vector, nodes: Positions, merged: Vector) -> tuple[Vector, Vector]:
        """A first-order bound on these nodes' rounding errors, and the largest term behind each.

        `merged` is the size of the constants that were added up in each node.
        """
        self._differentiate(x)
        errors, terms = np.empty_like(self._values), np.empty_like(self._values)
        _find_roundings(self._graph, self._values, self._work, merged, errors, terms)
        return _EPSILON * errors[nodes], terms[nodes]

    def singular_partials(self, x: Vector) -> Mask:
        """Which of the nodes' own first and second derivatives are not finite."""
        self._point = None
        self._differentiate(x)
        return ~np.isfinite(self._work[: self._layout.adjoints])

    def ignore_partials(self, x: Vector, is_ignored: Mask) -> None:
        """Take these as zero, for as long as the point is x."""
        self._differentiate(x)
        self._work[: self._layout.adjoints][is_ignored] = 0
        self._accumulate()


@plain_kernel
def _find_roundings(
    graph: Graph, values: Vector, partials: Vector, merged: Vector, errors: Vector, terms: Vector
) -> None:
    for node in range(values.size):
        start, end = graph.starts[node], graph.starts[node + 1]
        error, total, largest = abs(values[node]), merged[node], 0.0
        for edge in range(start, end if graph.has_slope[node] else start):
            operand, slope = graph.operands[edge], abs(partials[edge])
            if 0 < slope * errors[operand] < math.inf:
                error += slope * errors[operand]
                total += slope * abs(values[operand])
                largest = max(largest, slope * terms[operand])
        if graph.operations[node] == SUM:  # whose terms may have been added in any order
            error += total * math.sqrt(end - start)
        errors[node], terms[node] = error, max(largest, total, abs(values[node]))
