"""Records the Hessian of a weighted sum of the outputs, by edge pushing (Gower and Mello, 2012).

The Hessian is held as a quadratic form in the nodes. From the last node to the first, each adds its
own curvature, and is then replaced in the form by its linearisation, until only variables are left.
The work follows the terms that really interact, so partial separability needs no search.
Cut sums stay in the form as if they were variables, and `products.py` multiplies them out.
"""

from typing import NamedTuple

import numpy as np

from ipfilter.expressions.gradients import CUT, UNUSED, WIDE, Gradients
from ipfilter.expressions.graph import Graph
from ipfilter.expressions.operations import (
    Positions,
    has_second_derivative,
    inlined_kernel,
    plain_kernel,
    signed,
)
from ipfilter.expressions.sweeps import Layout
from ipfilter.expressions.tape import enlarged, record
from linsolve.sparse import Indices

_VARIABLES_PER_TERM = 4  # up to here a wide sum is replaced by its gradient, not by its terms
# The first guess at the length of the tape. Pages that are never used cost nothing.
_STEPS_PER_EDGE, _AMPLE_STEPS = 512, 2**23


class Hessian(NamedTuple):
    """The lower triangle, with its diagonal halved, is in the slots from `first_slot` on.

    Its rows and columns from n on are those of the cut sums.
    """

    tape: Positions
    rows: Indices
    columns: Indices
    first_slot: int


class _Form(NamedTuple):
    """Each step of the tape adds to the product of two nodes, and waits in the later one's list."""

    tape: Positions
    links: Positions  # for each step, the earlier node, and 1 + the next step in the list or 0
    heads: Positions  # for each node, 1 + the first step in its list, or 0
    slots: Positions  # for each node, the slot of its product with the node in hand
    ranks: Positions  # variables come first, then cut sums, and then the other nodes


def record_hessian(
    graph: Graph, n: int, gradients: Gradients, layout: Layout, free: int, most_steps: int
) -> Hessian | None:
    """Uses the slots from `free` on. None if the tape would be longer than `most_steps`."""
    size, edges = graph.operations.size, graph.operands.size
    room = min(_STEPS_PER_EDGE * edges, _AMPLE_STEPS + edges)
    tape, links = np.empty((room, 3), np.uint32), np.empty((room, 2), np.uint32)
    leaves = np.append(np.arange(n), np.flatnonzero(gradients.roles == CUT))
    ranks = np.arange(leaves.size, leaves.size + size, dtype=np.uint32)
    ranks[leaves] = np.arange(leaves.size)
    heads, slots = np.zeros((2, size), np.uint32)
    form = _Form(tape, links, heads, slots, ranks)
    partners, terms = np.empty(size, np.uint32), np.empty((max(n, edges), 2), np.uint32)
    node, steps = size - 1, 0
    while True:
        node, steps, free, needed = _push(
            graph, n, gradients, layout, form, node, steps, free, partners, terms
        )
        if not needed:
            break
        if needed > most_steps:
            return None
        needed = min(needed, most_steps // 2 + 1)  # so the room stops just past the limit
        tape, links = (enlarged(part, steps, needed) for part in (form.tape, form.links))
        form = form._replace(tape=tape, links=links)
    counts, columns = np.empty(leaves.size, np.intp), np.empty(steps, np.uint32)
    _collect(form, free, leaves, counts, columns)
    rows = np.repeat(np.arange(leaves.size), counts)
    return Hessian(form.tape[:steps], rows, ranks[columns[: rows.size]].astype(np.intp), free)


@inlined_kernel
def _add(form: _Form, step: int, node: int, other: int, first: int, second: int) -> int:
    """Record that the product of two slots adds to the coefficient of `node` times `other`."""
    later, earlier = (node, other) if form.ranks[node] > form.ranks[other] else (other, node)
    form.links[step, 0], form.links[step, 1] = earlier, form.heads[later]
    form.heads[later] = step + 1
    form.tape[step, 1], form.tape[step, 2] = first, second
    return step + 1


@inlined_kernel
def _merge(form: _Form, node: int, free: int, partners: Positions) -> int:
    """List the nodes that multiply `node`, give them the slots from `free` on, and count them."""
    count, link = 0, signed(form.heads[node])
    while link:
        partner = form.links[link - 1, 0]
        if form.slots[partner] < free:
            form.slots[partner], partners[count] = free + count, partner
            count += 1
        form.tape[link - 1, 0] = form.slots[partner]
        link = signed(form.links[link - 1, 1])
    return count


@inlined_kernel
def _linearise(graph: Graph, gradients: Gradients, node: int, terms: Positions) -> int:
    """Write the terms of a node's linearisation as (node, slot), and count them."""
    start, end = graph.starts[node], graph.starts[node + 1]
    first, last = gradients.starts[node], gradients.starts[node + 1]
    count = 0
    # Many terms in few variables, as in the root of a sum of squares, would fill the form.
    if gradients.roles[node] == WIDE and last - first <= _VARIABLES_PER_TERM * (end - start):
        for entry in range(first, last):
            terms[count, 0] = gradients.entries[entry, 0]
            terms[count, 1] = gradients.entries[entry, 1]
            count += 1
    else:
        for edge in range(start, end):
            if graph.has_slope[graph.operands[edge]]:
                terms[count, 0], terms[count, 1] = graph.operands[edge], edge
                count += 1
    return count


@plain_kernel
def _push(
    graph: Graph,
    n: int,
    gradients: Gradients,
    layout: Layout,
    form: _Form,
    last_node: int,
    steps: int,
    free: int,
    partners: Positions,
    terms: Positions,
) -> tuple[int, int, int, int]:
    """Go on from `last_node`. Gives the node, step and slot reached, and room it lacks or 0."""
    for node in range(last_node, n - 1, -1):
        role = gradients.roles[node]
        if role == UNUSED or role == CUT or not graph.has_slope[node]:  # noqa: SIM109
            continue
        first_slot, partner_count = free, _merge(form, node, free, partners)
        free += partner_count
        term_count = _linearise(graph, gradients, node, terms) if partner_count else 0
        curvature = signed(layout.curvatures[node])
        curvature_count = layout.curvatures[node + 1] - curvature
        needed = steps + curvature_count + partner_count * term_count
        if form.slots[node] >= first_slot:
            needed += term_count * (term_count + 3) // 2
        if needed > form.tape.shape[0]:
            return node, steps, free, needed

        for place in range(partner_count):
            partner, coefficient = signed(partners[place]), first_slot + place
            for j in range(term_count):
                operand, slope = signed(terms[j, 0]), signed(terms[j, 1])
                if partner != node:
                    steps = _add(form, steps, operand, partner, coefficient, slope)
                    continue
                # The square of a sum: each term's square, and twice its product with those before.
                steps = record(form.tape, steps, free, coefficient, slope)
                steps = _add(form, steps, operand, operand, free, slope)
                if j:
                    steps = record(form.tape, steps, free + 1, free, layout.one + 1)
                for i in range(j):
                    other, other_slope = signed(terms[i, 0]), signed(terms[i, 1])
                    steps = _add(form, steps, operand, other, free + 1, other_slope)
                free += 2 if j else 1

        start, operation = graph.starts[node], graph.operations[node]
        for j in range(graph.starts[node + 1] - start if curvature_count else 0):
            for i in range(signed(j) + 1):
                operand = signed(graph.operands[start + j])
                other = signed(graph.operands[start + i])
                both_vary = graph.has_slope[operand] and graph.has_slope[other]
                if both_vary and has_second_derivative(operation, i, signed(j)):
                    steps = _add(form, steps, operand, other, layout.adjoints + node, curvature)
                curvature += 1
    return n - 1, steps, free, 0


@plain_kernel
def _collect(form: _Form, free: int, leaves: Indices, counts: Indices, columns: Positions) -> None:
    filled = 0
    for row in range(counts.size):
        counts[row] = _merge(form, leaves[row], free + filled, columns[filled:])
        filled += counts[row]
