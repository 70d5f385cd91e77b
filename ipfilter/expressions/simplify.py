"""A graph as it was written down, one operation at a time, becomes one that is quick to evaluate.

Constants are folded, nodes that no output needs are dropped, and sums of sums are merged.
"""

import numpy as np

from ipfilter.expressions import operations as op
from ipfilter.expressions.graph import Graph, empty_graph, trim
from ipfilter.expressions.operations import Codes, Positions, inlined_kernel, plain_kernel, signed
from linsolve.sparse import Mask, Vector

# What becomes of a node. A merged sum goes into the one sum that uses it, with a sign or a factor.
_DROPPED, _MERGED, _MERGED_WITH_FACTOR, _KEPT = range(4)


def simplified(
    raw: Graph, n: int, values: Vector, outputs: Positions
) -> tuple[Graph, Positions, Vector]:
    """The graph, the outputs in it, and the size of the constants that each node has merged.

    `values` are those of `raw` at any point. `raw` is changed.
    """
    size = raw.operations.size
    varies, fates = np.zeros(size, bool), np.zeros(size, np.uint8)
    varies[:n], fates[outputs] = True, _KEPT
    _fold(raw, n, values, varies)
    _decide(raw, n, varies, fates)
    graph = empty_graph(n, size, raw.operands.size)._replace(tables=raw.tables)
    places = np.arange(size, dtype=np.uint32)
    stack, merged = (np.empty(size, np.uint32), np.empty(size)), np.zeros(size)
    trim(graph, _copy(raw, n, values, varies, fates, graph, places, merged, *stack))
    return graph, places[outputs], merged[: graph.operations.size].copy()


@inlined_kernel
def _undo_root(raw: Graph, node: int) -> None:
    """The square of a norm is smooth at zero, and has a far sparser Hessian than the norm."""
    start, end = raw.starts[node], raw.starts[node + 1]
    base, factor = raw.operands[start], 1.0
    is_single = raw.starts[base + 1] == raw.starts[base] + 1
    if raw.operations[base] == op.SUM and is_single and raw.constants[base] == 0:
        base, factor = raw.operands[raw.starts[base]], raw.weights[raw.starts[base]]
    if raw.operations[base] == op.SQRT:
        raw.operations[node], raw.constants[node], raw.weights[end - 1] = op.SUM, 0.0, 0.0
        raw.operands[start], raw.weights[start] = raw.operands[raw.starts[base]], factor * factor


@plain_kernel
def _fold(raw: Graph, n: int, values: Vector, varies: Mask) -> None:
    """Find the nodes that vary, and turn each product with a constant into a sum."""
    for node in range(n, varies.size):
        operation, start, end = raw.operations[node], raw.starts[node], raw.starts[node + 1]
        if start == end:
            continue
        first, last = raw.operands[start], raw.operands[end - 1]
        if operation == op.SQUARE or (operation == op.MULTIPLY and first == last):
            _undo_root(raw, node)
        elif operation == op.SUM:
            if end == start + 2 and first == last and raw.weights[start] == -raw.weights[end - 1]:
                raw.weights[start] = raw.weights[end - 1] = 0.0
        elif (operation == op.MULTIPLY or operation == op.DIVIDE) and not varies[last]:
            factor = values[last] if operation == op.MULTIPLY else 1 / values[last]
            raw.operations[node], raw.weights[start], raw.weights[end - 1] = op.SUM, factor, 0.0
        elif operation == op.MULTIPLY and not varies[first]:
            raw.operations[node] = op.SUM
            raw.weights[start], raw.weights[end - 1] = 0.0, values[first]
        is_sum = raw.operations[node] == op.SUM
        for edge in range(start, end):
            varies[node] |= varies[raw.operands[edge]] and not (is_sum and raw.weights[edge] == 0)


@plain_kernel
def _decide(raw: Graph, n: int, varies: Mask, fates: Codes) -> None:
    """Only a sign is distributed over several terms, so that differences stay exact."""
    for node in range(fates.size - 1, n - 1, -1):
        if fates[node] == _DROPPED or not varies[node]:
            continue
        is_sum = raw.operations[node] == op.SUM
        for edge in range(raw.starts[node], raw.starts[node + 1]):
            operand, weight, fate = raw.operands[edge], raw.weights[edge], _KEPT
            if is_sum and (weight == 0 or not varies[operand]):
                continue
            if is_sum and raw.operations[operand] == op.SUM and fates[operand] == _DROPPED:
                is_single = raw.starts[operand + 1] == raw.starts[operand] + 1
                if abs(weight) == 1 and fates[node] != _MERGED_WITH_FACTOR:
                    fate = _MERGED
                elif is_single and raw.constants[operand] == 0:
                    fate = _MERGED_WITH_FACTOR
            fates[operand] = fate


@plain_kernel
def _copy(
    raw: Graph,
    n: int,
    values: Vector,
    varies: Mask,
    fates: Codes,
    graph: Graph,
    places: Positions,
    merged: Vector,
    pending: Positions,
    factors: Vector,
) -> int:
    """Write the kept nodes into `graph`, note their `places`, and count them."""
    size, filled = n, signed(0)
    for node in range(n, fates.size):
        if fates[node] != _KEPT:
            continue
        operation = signed(raw.operations[node] if varies[node] else op.SUM)
        constant, depth = (0.0, 1) if varies[node] else (values[node], 0)
        is_linear, has_slope = operation == op.SUM, False
        pending[0], factors[0] = node, 1.0
        while depth:
            depth -= 1
            part, factor = pending[depth], factors[depth]
            constant += factor * raw.constants[part]
            merged[size] += abs(factor * raw.constants[part]) if operation == op.SUM else 0.0
            for edge in range(raw.starts[part], raw.starts[part + 1]):
                operand, weight = raw.operands[edge], factor * raw.weights[edge]
                if operation == op.SUM and (weight == 0 or not varies[operand]):
                    term = weight * values[operand] if weight else 0.0
                    constant, merged[size] = constant + term, merged[size] + abs(term)
                elif fates[operand] != _KEPT:
                    pending[depth], factors[depth] = operand, weight
                    depth += 1
                else:
                    graph.operands[filled] = places[operand]
                    graph.weights[filled] = weight if operation == op.SUM else 0.0
                    is_linear &= graph.is_linear[places[operand]]
                    has_slope |= graph.has_slope[places[operand]]
                    filled += 1
        graph.operations[size], graph.constants[size] = operation, constant
        graph.is_linear[size] = is_linear
        graph.has_slope[size] = has_slope and operation < op.FIRST_STEPWISE
        graph.starts[size + 1], places[node] = filled, size
        size += 1
    return size
