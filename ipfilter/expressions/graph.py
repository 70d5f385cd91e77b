"""Formulas become one graph, in which sums are merged and equal subexpressions are shared."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ipfilter.expressions.operations import (
    CONSTANT,
    CONSTANT_POWER,
    DIVIDE,
    END,
    EXPONENTIAL,
    FIRST_STEPWISE,
    MULTIPLY,
    NEGATE,
    POWER,
    SQUARE,
    SUBTRACT,
    SUM,
    VARIABLE,
    Codes,
    Positions,
    inlined_kernel,
    plain_kernel,
    signed,
)
from linsolve.sparse import Mask, Vector

_LONGEST_NEGATED = 16  # terms; negating longer sums in place could take quadratic time
_HASH_FACTOR = np.uint64(0x9E3779B97F4A7C15)  # 2^64 over the golden ratio, as Knuth advises
_HALF_WORD = np.uint64(32)


class Formulas(NamedTuple):
    """Instructions in postfix order, with an `END` after each formula.

    `VARIABLE` stands for its number times the variable that its argument names. Formula k is
    variable n + k to those after it. The argument of any other instruction counts its operands,
    and its number is the constant of the operation, if that has one.
    """

    operations: Codes
    arguments: Positions
    numbers: Vector


class Graph(NamedTuple):
    """Nodes come after their operands, and the variables first.

    The edges `starts[node]` to `starts[node + 1]` lead to a node's operands. A `SUM` adds them,
    each times its edge's weight, to its constant.
    """

    operations: Codes
    constants: Vector
    starts: Positions
    operands: Positions
    weights: Vector
    is_linear: Mask
    has_slope: Mask  # whether any derivative can differ from zero
    tables: Vector


class _Stack(NamedTuple):
    """Operands in waiting. Each is a constant plus the terms from its start to the next one's."""

    starts: Positions
    constants: Vector
    nodes: Positions
    weights: Vector


class _Builder(NamedTuple):
    graph: Graph
    size: NDArray[np.int64]  # one entry: the count of nodes
    seen: Positions  # nodes by their hash


def build_graph(n: int, formulas: Formulas) -> tuple[Graph, Positions]:
    """The graph over `n` variables, and each formula's node."""
    length = formulas.operations.size + 2
    graph = empty_graph(n, n + 2 * length, 3 * length)
    seen = np.zeros(1 << (length.bit_length() - 1), np.uint32)
    builder = _Builder(graph, np.array([n], np.int64), seen)
    stack = _Stack(*(np.empty(length, kind) for kind in (np.uint32, float, np.uint32, float)))
    stack.starts[0] = 0
    roots = np.empty(np.count_nonzero(formulas.operations == END), np.uint32)
    _build(n, formulas, builder, stack, roots)
    trim(graph, builder.size.item())
    return graph, roots


def empty_graph(n: int, nodes: int, edges: int) -> Graph:
    """The `n` variables, and room. Nothing is cleared, so pages that are never used are free."""
    kinds = np.uint8, float, np.uint32, np.uint32, float, bool, bool
    graph = Graph._make([*map(np.empty, _lengths(nodes, edges), kinds), np.zeros(0)])
    graph.operations[:n], graph.constants[:n], graph.starts[: n + 1] = VARIABLE, 0, 0
    graph.is_linear[:n] = graph.has_slope[:n] = True
    return graph


def trim(graph: Graph, nodes: int) -> None:
    """Give back the room that the first `nodes` do not use."""
    parts: Any = graph
    for part, used in zip(parts, _lengths(nodes, graph.starts.item(nodes)), strict=False):
        part.resize(used, refcheck=False)


def _lengths(nodes: int, edges: int) -> tuple[int, ...]:
    """Of the arrays of a `Graph`, but for its tables."""
    return nodes, nodes, nodes + 1, edges, edges, nodes, nodes


@plain_kernel
def _build(n: int, formulas: Formulas, builder: _Builder, stack: _Stack, roots: Positions) -> None:
    starts, constants = stack.starts, stack.constants
    top, finished = signed(-1), 0
    for step in range(formulas.operations.size):
        operation, number = signed(formulas.operations[step]), formulas.numbers[step]
        argument = signed(formulas.arguments[step])
        if operation == VARIABLE:
            top += 1
            _set_term(stack, top, argument if argument < n else roots[argument - n], number)
            continue
        if operation == CONSTANT:
            top += 1
            constants[top], starts[top + 1] = number, starts[top]
            continue
        if operation == END:
            roots[finished] = _as_node(builder, stack, top)
            top, finished = top - 1, finished + 1
            continue

        factor = 1.0  # for the operand on top
        if operation == NEGATE or operation == SUBTRACT:  # noqa: SIM109
            operation, factor = SUM, -1.0
        elif operation == MULTIPLY or operation == DIVIDE or operation == POWER:  # noqa: SIM109
            first, second = constants[top - 1], constants[top]
            if starts[top] == starts[top + 1] and (operation != DIVIDE or second != 0):
                top, argument = top - 1, 1
                if operation != POWER:
                    operation, factor = SUM, second if operation == MULTIPLY else 1 / second
                elif second == 1:
                    operation = SUM
                else:
                    operation, number = SQUARE if second == 2 else CONSTANT_POWER, second
            elif starts[top - 1] == starts[top] and operation != DIVIDE:
                constants[top - 1], starts[top] = second, starts[top + 1]
                top, argument = top - 1, 1
                if operation == MULTIPLY:
                    operation, factor = SUM, first
                else:
                    operation, number = EXPONENTIAL, first
        if factor != 1:
            _scale(builder, stack, top, factor)

        bottom = top + 1 - argument
        if operation == SUM:
            total = 0.0
            for place in range(bottom, top + 1):
                total += constants[place]
            constants[bottom], starts[bottom + 1] = total, starts[top + 1]
        else:
            _apply(builder, stack, operation, number, bottom, top)
        top = bottom


@inlined_kernel
def _set_term(stack: _Stack, place: int, node: int, weight: float) -> None:
    term = stack.starts[place]
    stack.nodes[term], stack.weights[term] = node, weight
    stack.constants[place], stack.starts[place + 1] = 0.0, term + 1


@inlined_kernel
def _scale(builder: _Builder, stack: _Stack, top: int, factor: float) -> None:
    """Multiply the operand on top. Only a sign is distributed, so that differences stay exact."""
    start, end = stack.starts[top], stack.starts[top + 1]
    terms = end - start + (stack.constants[top] != 0)
    if factor == 0:  # a term that is switched off need not be defined
        stack.constants[top], stack.starts[top + 1] = 0.0, start
    elif terms > (_LONGEST_NEGATED if factor == -1 else 1):
        _set_term(stack, top, _as_node(builder, stack, top), factor)
    else:
        if stack.constants[top] != 0:
            stack.constants[top] *= factor
        for term in range(start, end):
            stack.weights[term] *= factor


@inlined_kernel
def _apply(
    builder: _Builder, stack: _Stack, operation: int, constant: float, bottom: int, top: int
) -> None:
    """Replace the operands from `bottom` to `top` by the node of an operation on them."""
    graph, factor = builder.graph, 1.0
    for place in range(bottom, top + 1):
        term = stack.starts[place]
        is_multiple = stack.starts[place + 1] == term + 1 and stack.constants[place] == 0
        if operation == MULTIPLY and is_multiple:
            factor *= stack.weights[term]
            stack.weights[term] = 1.0
        stack.constants[place] = _as_node(builder, stack, place)  # parked, until all are made
    edge = signed(graph.starts[builder.size[0]])
    for place in range(bottom, top + 1):
        graph.operands[edge], graph.weights[edge] = np.uint32(stack.constants[place]), 0.0
        edge += 1
    _set_term(stack, bottom, _add_node(builder, operation, constant, edge), factor)


@inlined_kernel
def _as_node(builder: _Builder, stack: _Stack, place: int) -> int:
    graph, constant = builder.graph, stack.constants[place]
    start, end = stack.starts[place], stack.starts[place + 1]
    if end == start + 1 and constant == 0 and stack.weights[start] == 1:
        return signed(stack.nodes[start])
    edge = signed(graph.starts[builder.size[0]])
    for term in range(start, end):
        graph.operands[edge], graph.weights[edge] = stack.nodes[term], stack.weights[term]
        edge += 1
    return _add_node(builder, signed(SUM), constant, edge)


@inlined_kernel
def _add_node(builder: _Builder, operation: int, constant: float, end: int) -> int:
    """The node whose edges were just written, up to `end`; or an equal one from before.

    A node displaces any other with its hash. That loses a little sharing, and bounds the time.
    """
    graph, node = builder.graph, builder.size[0]
    start = signed(graph.starts[node])
    mixed = (np.uint64(operation) + np.float64(constant).view(np.uint64)) * _HASH_FACTOR
    is_linear, has_slope = operation == SUM, False
    for edge in range(start, end):
        operand = graph.operands[edge]
        mixed += (mixed >> _HALF_WORD) + np.float64(graph.weights[edge]).view(np.uint64)
        mixed = (mixed + np.uint64(operand)) * _HASH_FACTOR
        is_linear &= graph.is_linear[operand]
        has_slope |= graph.has_slope[operand]
    mixed = (mixed + (mixed >> _HALF_WORD)) * _HASH_FACTOR
    slot = (mixed >> _HALF_WORD) & np.uint64(builder.seen.size - 1)

    other = signed(builder.seen[slot])
    if other and graph.operations[other] == operation and graph.constants[other] == constant:
        shift = start - signed(graph.starts[other])
        is_equal = graph.starts[other + 1] + shift == end
        for edge in range(start, end if is_equal else start):
            is_equal &= graph.operands[edge] == graph.operands[edge - shift]
            is_equal &= graph.weights[edge] == graph.weights[edge - shift]
        if is_equal:
            return other
    graph.operations[node], graph.constants[node] = operation, constant
    graph.is_linear[node] = is_linear
    graph.has_slope[node] = has_slope and operation < FIRST_STEPWISE
    graph.starts[node + 1], builder.seen[slot], builder.size[0] = end, node, node + 1
    return node
