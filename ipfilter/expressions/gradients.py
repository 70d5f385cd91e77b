"""Records the sparse gradients of the outputs, and of the nodes at which they are worth keeping.

Between those nodes the graph is a forest. Each tree is swept backwards from its root, and the kept
gradients at its leaves complete the chain rule, so that no shared node is differentiated twice.

Along a chain such as a running sum, kept gradients grow with the square of its length, however few
outputs there are. So where they take many steps, a sweep from each output races them.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ipfilter.expressions.graph import Graph
from ipfilter.expressions.operations import (
    SUM,
    Codes,
    Positions,
    inlined_kernel,
    plain_kernel,
    signed,
)
from ipfilter.expressions.sweeps import Layout
from ipfilter.expressions.tape import enlarged, record
from linsolve.sparse import Indices, Mask

# A node's role. `SHARED` is swept once for each root that uses it. From `KEPT` on it has a
# gradient. `WIDE` is a long sum inside a curved operation, and `CUT` one that edge pushing spares.
UNUSED, INNER, SHARED, KEPT, WIDE, CUT = range(6)
_FEW_TERMS = 3
_MANY_TERMS, _MANY_PAIRS = 12, 2**18  # of a sum that is cut, and of the terms of all such sums
_STEPS_BEFORE_RACE = 2**20
MOST_STEPS = 2**28  # of one tape, which then takes 3 GB


class Gradients(NamedTuple):
    """A kept node's gradient is `entries[starts[node]:starts[node + 1]]`, as (variable, slot)."""

    roles: Codes
    starts: Positions
    entries: Positions

    def of(self, nodes: Positions) -> tuple[Indices, Indices, Indices]:
        """Rows, columns and slots of the matrix whose rows are the gradients of `nodes`."""
        starts = self.starts[nodes].astype(np.intp)
        counts = self.starts[nodes + 1] - starts
        rows = np.repeat(np.arange(nodes.size), counts)
        places = np.arange(rows.size) + (starts + counts - counts.cumsum())[rows]
        columns, slots = (self.entries[places, part].astype(np.intp) for part in range(2))
        return rows, columns, slots


class TooLarge(ValueError):
    """The first derivatives would take more steps than allowed."""


def record_gradients(
    graph: Graph, n: int, outputs: Positions, layout: Layout, most_steps: int, cuts: bool
) -> tuple[Gradients, Positions, int]:
    """The gradients, the tape that computes them, and the first slot that it leaves free."""
    size = graph.operations.size
    roles, is_inside = np.zeros(size, np.uint8), np.zeros(size, bool)
    roles[outputs] = KEPT
    _assign_roles(graph, layout.curvatures, roles, is_inside)
    roles[:n] = KEPT
    if cuts:
        terms = np.diff(graph.starts)
        long = np.flatnonzero(is_inside & (terms >= _MANY_TERMS) & (graph.operations == SUM))
        if np.square(terms[long], dtype=float).sum() > 2 * _MANY_PAIRS:
            roles[long] = CUT

    keeping = _recording(graph, n, layout, roles, most_steps)
    for needed in keeping:
        if isinstance(needed, tuple):
            return needed
        if needed > _STEPS_BEFORE_RACE + 8 * graph.operands.size:
            break
    is_shared = (roles == KEPT) | (roles == WIDE)
    is_shared[:n] = is_shared[outputs] = False
    racers = [keeping]
    if is_shared.any():
        sweeping = np.where(is_shared, np.uint8(SHARED), roles)
        racers.insert(0, _recording(graph, n, layout, sweeping, most_steps))
    reached = {racer: 0 if racer is not keeping else needed for racer in racers}
    while reached:
        racer = min(reached, key=reached.__getitem__)
        if isinstance(outcome := next(racer, None), tuple):
            return outcome
        if outcome is None:
            del reached[racer]
        else:
            reached[racer] = outcome
    raise TooLarge(f"the first derivatives take over {most_steps:,} operations")


def _recording(
    graph: Graph, n: int, layout: Layout, roles: Codes, most_steps: int
) -> Iterator[int | tuple[Gradients, Positions, int]]:
    """Yields the steps needed whenever it runs out of room, and last the outcome, if it has one."""
    size, room = roles.size, 2 * graph.operands.size
    # Entries that are edges take no step.
    tape, entries = np.empty((room, 3), np.uint32), np.empty((n + 2 * room, 2), np.uint32)
    starts = np.empty(size + 1, np.uint32)
    starts[: n + 1] = np.arange(n + 1)
    entries[:n, 0], entries[:n, 1] = starts[:n], layout.one
    slots, leaves = np.zeros(size, np.uint32), np.empty(size, np.uint32)
    stack, has_shared = np.empty((size, 2), np.uint32), bool((roles == SHARED).any())
    root, steps, free = n, 0, layout.one + 2
    while True:
        gradients, waiting = (
            Gradients(roles, starts, entries),
            np.zeros(size * has_shared, np.uint32),
        )
        root, steps, free, needed = _record(
            graph, n, layout.one, gradients, tape, root, steps, free, slots, leaves, stack, waiting
        )
        if not needed:
            yield gradients, tape[:steps], free
            return
        yield needed
        if needed > most_steps:
            return
        needed = min(needed, most_steps // 2 + 1)  # so the room stops just past the limit
        tape, entries = (
            enlarged(tape, steps, needed),
            enlarged(entries, starts[root], n + room + needed),
        )


@plain_kernel
def _assign_roles(graph: Graph, curvatures: Positions, roles: Codes, is_inside: Mask) -> None:
    for node in range(roles.size - 1, -1, -1):
        if roles[node] == UNUSED or not graph.has_slope[node]:
            continue
        start, end = graph.starts[node], graph.starts[node + 1]
        is_curved, is_nested = is_inside[node] or curvatures[node + 1] > curvatures[node], False
        for edge in range(start, end):
            operand = graph.operands[edge]
            if graph.has_slope[operand]:
                roles[operand] = INNER if roles[operand] == UNUSED else KEPT
                is_inside[operand] |= is_curved
                is_nested |= graph.starts[operand + 1] > graph.starts[operand]
        if is_inside[node] and is_nested and end - start > _FEW_TERMS:
            roles[node] = WIDE


@inlined_kernel
def _is_plain_sum(graph: Graph, n: int, node: int) -> bool:
    """Whether it adds variables in rising order, so that its weights are its gradient."""
    previous = signed(-1)
    for edge in range(graph.starts[node], graph.starts[node + 1]):
        if not previous < graph.operands[edge] < n:
            return False
        previous = signed(graph.operands[edge])
    return graph.operations[node] == SUM


@inlined_kernel
def _count_uses(graph: Graph, roles: Codes, root: int, pending: Positions, uses: Positions) -> None:
    """Of each shared node, in the sweep from `root`."""
    pending[0], depth = root, 1
    while depth:
        depth -= 1
        node = pending[depth]
        for edge in range(graph.starts[node], graph.starts[node + 1]):
            operand = graph.operands[edge]
            if graph.has_slope[operand] and roles[operand] < KEPT:
                uses[operand] += roles[operand] == SHARED
                if uses[operand] <= 1:
                    pending[depth] = operand
                    depth += 1


@plain_kernel
def _record(
    graph: Graph,
    n: int,
    one: int,
    gradients: Gradients,
    tape: Positions,
    first_root: int,
    steps: int,
    free: int,
    slots: Positions,
    leaves: Positions,
    stack: Positions,
    waiting: Positions,
) -> tuple[int, int, int, int]:
    """Go on from `first_root`. Gives the root, steps and slot reached, and the room it lacks or 0.

    `slots` holds the slot of the root's derivative by each leaf; older slots are other roots'.
    `waiting` counts the uses of each shared node that are still to come, and is empty without any.
    """
    roles, starts, entries = gradients
    for root in range(first_root, roles.size):
        steps_before, first_slot, filled = steps, free, signed(starts[root])
        leaf_count, depth = 0, 1 if roles[root] >= KEPT and graph.has_slope[root] else 0
        if depth and _is_plain_sum(graph, n, root):
            for edge in range(graph.starts[root], graph.starts[root + 1]):
                entries[filled, 0], entries[filled, 1] = graph.operands[edge], edge
                filled += 1
            depth = 0
        if depth and waiting.size:
            _count_uses(graph, roles, root, leaves, waiting)
        stack[0, 0], stack[0, 1] = root, one
        while depth:
            depth -= 1
            node, adjoint = stack[depth, 0], signed(stack[depth, 1])
            start, end = signed(graph.starts[node]), signed(graph.starts[node + 1])
            if steps + end - start > tape.shape[0]:
                return root, steps_before, free, steps + end - start
            for edge in range(start, end):
                operand = graph.operands[edge]
                if not graph.has_slope[operand]:
                    continue
                if roles[operand] == INNER:
                    if adjoint == one:
                        slot = edge
                    elif graph.operations[node] == SUM and graph.weights[edge] == 1:
                        slot = adjoint
                    else:
                        slot, free = free, free + 1
                        steps = record(tape, steps, slot, adjoint, edge)
                    stack[depth, 0], stack[depth, 1] = operand, slot
                    depth += 1
                    continue
                if slots[operand] < first_slot:
                    slots[operand], free = free, free + 1
                    if operand < n:
                        entries[filled, 0], entries[filled, 1] = operand, slots[operand]
                        filled += 1
                    elif roles[operand] != SHARED:
                        leaves[leaf_count] = operand
                        leaf_count += 1
                steps = record(tape, steps, signed(slots[operand]), adjoint, edge)
                if roles[operand] == SHARED:
                    waiting[operand] -= 1
                    if not waiting[operand]:
                        stack[depth, 0], stack[depth, 1] = operand, slots[operand]
                        depth += 1

        for leaf in leaves[:leaf_count]:
            start, end = signed(starts[leaf]), signed(starts[leaf + 1])
            if steps + end - start > tape.shape[0]:
                return root, steps_before, free, steps + end - start
            for entry in range(start, end):
                variable, slope = entries[entry, 0], signed(entries[entry, 1])
                if slots[variable] < first_slot:
                    slots[variable] = entries[filled, 1] = free
                    entries[filled, 0] = variable
                    free, filled = free + 1, filled + 1
                steps = record(tape, steps, signed(slots[variable]), signed(slots[leaf]), slope)
        starts[root + 1] = filled
    return roles.size, steps, free, 0
