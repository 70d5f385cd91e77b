"""Passes over a graph: for its values, for each node's own derivatives, and for the adjoints."""

import math
from typing import NamedTuple

import numpy as np

from ipfilter.expressions import operations as op
from ipfilter.expressions.calls import Calls, call
from ipfilter.expressions.choices import chosen, logical_value, piecewise_linear, table_value
from ipfilter.expressions.elementary import (
    binary_derivatives,
    binary_value,
    stepwise_value,
    unary_derivatives,
    unary_value,
)
from ipfilter.expressions.graph import Graph
from ipfilter.expressions.operations import Positions, helper_kernel, plain_kernel, signed
from linsolve.sparse import Mask, Vector


class Layout(NamedTuple):
    """Slots of the one work vector. It starts with a partial derivative for each edge.

    Node k's second derivatives start at `curvatures[k]`: the upper triangle by columns, with the
    diagonal halved, so that they are the coefficients of a quadratic form.
    """

    curvatures: Positions
    adjoints: int  # one for each node
    one: int  # holds 1, and the next holds 2; the slots of the tapes follow


@plain_kernel
def find_values(graph: Graph, n: int, calls: Calls, values: Vector) -> None:
    """Fill `values`, which starts with the variables."""
    operands = graph.operands
    for node in range(np.uint32(n), np.uint32(values.size)):
        operation, start, end = graph.operations[node], graph.starts[node], graph.starts[node + 1]
        if operation == op.SUM:
            value = 0.0
            for edge in range(start, end):
                value += graph.weights[edge] * values[operands[edge]]
            value += graph.constants[node]
        elif operation == op.MULTIPLY:
            value = values[operands[start]] * values[operands[start + 1]]
        elif operation == op.SQUARE:
            value = values[operands[start]] * values[operands[start]]
        elif operation == op.DIVIDE:
            value = values[operands[start]] / values[operands[start + 1]]
        elif operation < op.FIRST_UNARY:
            value = binary_value(operation, values[operands[start]], values[operands[start + 1]])
        elif operation <= op.LAST_UNARY:
            value = unary_value(operation, values[operands[start]], graph.constants[node])
        elif operation == op.CALL:
            row, order = signed(graph.constants[node]), signed(0)
            value = call(calls, row, operands[start:end], graph.operations, values, order)
        elif operation < op.PIECEWISE_LINEAR:
            value = values[operands[start + chosen(operation, operands[start:end], values)]]
        elif operation == op.PIECEWISE_LINEAR:
            value = piecewise_linear(operands[start:end], values)[0]
        elif operation < op.AND:
            value = stepwise_value(operation, values[operands[start]], values[operands[end - 1]])
        elif operation < op.SEARCH:
            value = logical_value(operation, operands[start:end], values)
        else:
            table = signed(graph.constants[node])
            value = table_value(operation, graph.tables, table, values[operands[start]])
        values[node] = value


@plain_kernel
def find_partials(
    graph: Graph, n: int, calls: Calls, values: Vector, counts: Mask, layout: Layout, work: Vector
) -> None:
    """Each node's first and second derivatives with respect to its operands.

    `counts` marks the outputs at first, and ends up marking all that they depend on here. The other
    nodes lie in branches not taken, where they may be undefined: they get zeros.
    """
    operands = graph.operands
    for node in range(values.size - 1, n - 1, -1):
        operation, start, end = graph.operations[node], graph.starts[node], graph.starts[node + 1]
        if operation == op.SUM:
            if counts[node]:
                for edge in range(start, end):
                    counts[operands[edge]] = True
            continue
        if not graph.has_slope[node]:
            continue
        second = layout.curvatures[node]
        if not counts[node] or operation >= op.CALL:
            for edge in range(start, end):
                work[edge] = 0.0
            for slot in range(second, layout.curvatures[node + 1]):
                work[slot] = 0.0
            if not counts[node]:
                continue

        if operation == op.CALL:
            _differentiate_call(graph, node, calls, values, second, work)
            for edge in range(start, end):
                counts[operands[edge]] = True
        elif operation == op.PIECEWISE_LINEAR:
            work[end - 1] = piecewise_linear(operands[start:end], values)[1]
            counts[operands[end - 1]] = True
        elif operation > op.CALL:
            taken = start + chosen(operation, operands[start:end], values)
            work[taken], counts[operands[taken]] = 1.0, True
        else:
            counts[operands[start]] = counts[operands[end - 1]] = True
            a, b = values[operands[start]], values[operands[end - 1]]
            if operation == op.MULTIPLY:
                work[start], work[start + 1], work[second + 1] = b, a, 1.0
            elif operation == op.SQUARE:
                work[start], work[second] = 2 * a, 1.0
            elif operation >= op.FIRST_UNARY:
                constant = graph.constants[node]
                work[start], twice = unary_derivatives(operation, a, constant, values[node])
                if layout.curvatures[node + 1] > second:
                    work[second] = twice / 2
            else:
                by_a, by_b, aa, ab, bb = binary_derivatives(operation, a, b, values[node])
                work[start], work[start + 1] = by_a, by_b
                if layout.curvatures[node + 1] > second:
                    work[second], work[second + 1], work[second + 2] = aa / 2, ab, bb / 2


@helper_kernel
def _differentiate_call(
    graph: Graph, node: int, calls: Calls, values: Vector, second: int, work: Vector
) -> None:
    start, row = graph.starts[node], signed(graph.constants[node])
    operands = graph.operands[start : graph.starts[node + 1]]
    order = signed(2)  # a function may have a slope where it has no curvature
    while order and math.isnan(call(calls, row, operands, graph.operations, values, order)):
        order -= 1
    real = pair = 0
    for j in range(operands.size):
        if graph.operations[operands[j]] != op.STRING:
            work[start + j] = calls.slopes[real] if order else math.nan
            real += 1
            for i in range(j + 1):
                if graph.operations[operands[i]] != op.STRING:
                    curvature = calls.curvatures[pair] if order == 2 else math.nan
                    work[second + j * (j + 1) // 2 + i] = curvature / 2 if i == j else curvature
                    pair += 1


@plain_kernel
def find_adjoints(graph: Graph, n: int, work: Vector, adjoints: Vector) -> None:
    """Carry the weights of the outputs in `adjoints` back to every node."""
    for node in range(adjoints.size - 1, n - 1, -1):
        adjoint = adjoints[node]
        if adjoint != 0 and graph.has_slope[node]:
            for edge in range(graph.starts[node], graph.starts[node + 1]):
                adjoints[graph.operands[edge]] += adjoint * work[edge]
