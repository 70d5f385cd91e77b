"""Approximate minimum degree (Amestoy, Davis and Duff, 1996), on a quotient graph.

Eliminating a variable turns it into an element: the list of the variables that it joins in a
clique. A variable lists its elements first, and then the variables that no element joins it to.
"""

from typing import Annotated, Any, TypeAlias

import numpy as np

from linsolve.backends.multifrontal.graph import NONE, Graph, Nodes, Offsets
from linsolve.compiled import inner_kernel, kernel
from linsolve.sparse import Mask

_FIELDS = np.dtype(
    [
        ("start", np.int64),  # of its list in the pool
        ("length", np.int32),
        ("elements", np.int32),  # how many of the list are elements
        ("weight", np.int32),  # the variables that it stands for; zero if it is no longer one
        ("degree", np.int32),  # of a variable; of an element, its variables' weight
        ("outside", np.int32),  # of an element, the weight that the newest element lacks
        ("visitor", np.int32),  # the last pivot to reach it
        ("next", np.int32),  # in the queue of its degree, or in a hash table
        ("previous", np.int32),
        ("follower", np.int32),  # a ring of the variables that are eliminated together
        ("checksum", np.int32),
        ("held", np.bool_),
        ("marked", np.bool_),
    ],
    align=True,
)
_NODE = np.dtype((np.record, _FIELDS))  # whose fields are attributes in uncompiled code too
Records: TypeAlias = Annotated[Any, lambda: np.empty(0, _NODE)]


def minimum_degree(graph: Graph, held: Mask, ignored: Mask) -> Nodes:
    """An order of the nodes that are neither `held` nor `ignored`, which the caller puts last.

    Held nodes count in their neighbours' degrees. Ignored nodes do not, and cost no time.
    """
    size, edges = held.size, graph.neighbours.size
    order = np.empty(size - np.count_nonzero(held | ignored), np.int32)
    room = 4 * (edges + size)  # only the part that is used takes up memory
    while True:
        nodes, pool = np.zeros(size, _NODE), np.empty(room, np.int32)
        pool[:edges] = graph.neighbours
        queues, table = np.full(size + 1, NONE, np.int32), np.empty(size, np.int32)
        _start(*graph, held, ignored, nodes, queues)
        if _eliminate(nodes, pool, edges, queues, table, order):
            return order
        room *= 4


@kernel
def _start(
    starts: Offsets, neighbours: Nodes, held: Mask, ignored: Mask, nodes: Records, queues: Nodes
) -> None:
    for index in range(nodes.size):
        node = nodes[index]
        node.start, node.visitor, node.follower = starts[index], NONE, index
        node.length = starts[index + 1] - starts[index]
        for neighbour in neighbours[starts[index] : starts[index + 1]]:
            node.degree += not ignored[neighbour]
        node.weight, node.held = not ignored[index], held[index]
        if node.weight and not node.held:
            _enqueue(nodes, queues, np.int32(index))


@kernel
def _eliminate(
    nodes: Records, pool: Nodes, used: int, queues: Nodes, table: Nodes, order: Nodes
) -> bool:
    """Fill in `order`. False if the pool proved too small."""
    done = least = 0
    while done < order.size:
        if used + nodes.size > pool.size:
            return False
        while queues[least] == NONE:
            least += 1
        pivot = queues[least]
        _dequeue(nodes, queues, pivot)
        members = pool[used : _form_element(nodes, pool, queues, pivot, used)]
        used += members.size
        _measure_elements(nodes, pool, pivot, members)
        for variable in members:
            _prune(nodes, pool, pivot, variable)
        _merge_twins(nodes, pool, members, table)
        variable = pivot
        while True:
            order[done] = variable
            done += 1
            variable = nodes[variable].follower
            if variable == pivot:
                break
        least = min(least, _requeue(nodes, queues, pivot, members, nodes.size - done))
    return True


@inner_kernel
def _form_element(nodes: Records, pool: Nodes, queues: Nodes, pivot: Any, start: int) -> int:
    """List the pivot's variables and those of its elements, which it absorbs. Returns the end."""
    own, end = nodes[pivot], start
    own.weight = own.degree = 0
    for place in range(own.elements + 1):
        first, last = own.start + own.elements, own.start + own.length
        if place < own.elements:
            element = nodes[pool[own.start + place]]
            first, last = element.start, element.start + element.length
            element.degree = element.length = 0
        for variable in pool[first:last]:
            node = nodes[variable]
            if node.weight and node.visitor != pivot:
                node.visitor = pivot
                own.degree += node.weight
                pool[end] = variable
                end += 1
                if not node.held:
                    _dequeue(nodes, queues, variable)
    own.start = start
    return end


@inner_kernel
def _measure_elements(nodes: Records, pool: Nodes, pivot: Any, members: Nodes) -> None:
    """Set `outside` for each element that shares a variable with the new one."""
    for variable in members:
        node = nodes[variable]
        for place in range(node.start, node.start + node.elements):
            element = nodes[pool[place]]
            before = element.outside if element.visitor == pivot else element.degree
            element.visitor, element.outside = pivot, before - node.weight


@inner_kernel
def _prune(nodes: Records, pool: Nodes, pivot: Any, variable: Any) -> None:
    """Replace all that the new element covers in a variable's list, and weigh the rest."""
    node = nodes[variable]
    entries = pool[node.start : node.start + node.length]
    kept = outside = checksum = 0
    for place in range(node.elements):
        entry = entries[place]
        if nodes[entry].outside > 0:
            outside += nodes[entry].outside
            entries[kept], kept, checksum = entry, kept + 1, checksum + entry
    elements = kept
    for place in range(node.elements, node.length):
        entry = entries[place]
        if nodes[entry].weight and nodes[entry].visitor != pivot:
            outside += nodes[entry].weight
            entries[kept], kept, checksum = entry, kept + 1, checksum + entry
    if not outside and not node.held:  # eliminating it with the pivot fills nothing
        nodes[pivot].degree -= node.weight
        _follow(nodes, pivot, variable)
        return
    entries[kept] = entries[elements]
    entries[elements] = pivot
    node.elements, node.length = elements + 1, kept + 1
    node.degree, node.checksum = min(node.degree, outside), checksum & 0x7FFFFFFF


@inner_kernel
def _merge_twins(nodes: Records, pool: Nodes, members: Nodes, table: Nodes) -> None:
    """Let one variable stand for all that have the same list. A hash table finds them."""
    for place in range(members.size):
        table[place] = NONE
    for variable in members:
        node = nodes[variable]
        if not node.weight:
            continue
        slot = np.uint32(node.checksum) % np.uint32(members.size)
        twin = table[slot]
        while twin != NONE and not _are_twins(pool, nodes, node, nodes[twin]):
            twin = nodes[twin].next
        if twin == NONE:
            node.next, table[slot] = table[slot], variable
        else:
            nodes[twin].weight += node.weight
            _follow(nodes, twin, variable)


@inner_kernel
def _are_twins(pool: Nodes, nodes: Records, one: Any, other: Any) -> bool:
    if one.checksum != other.checksum or one.length != other.length or one.held != other.held:
        return False
    shared = 0
    for place in range(one.length):
        nodes[pool[one.start + place]].marked = True
    for place in range(one.length):
        shared += nodes[pool[other.start + place]].marked
    for place in range(one.length):
        nodes[pool[one.start + place]].marked = False
    return shared == one.length


@inner_kernel
def _follow(nodes: Records, leader: Any, variable: Any) -> None:
    one, other = nodes[leader], nodes[variable]
    one.follower, other.follower = other.follower, one.follower  # which joins their rings
    other.weight = 0


@inner_kernel
def _requeue(nodes: Records, queues: Nodes, pivot: Any, members: Nodes, remaining: int) -> int:
    """Queue the new element's variables by their new degrees, and return the least of these."""
    element, least = nodes[pivot], remaining
    element.length = 0
    for variable in members:
        node = nodes[variable]
        if node.weight:
            members[element.length] = variable
            element.length += 1
            node.degree = min(node.degree + element.degree, remaining) - node.weight
            if not node.held:
                least = min(least, node.degree)
                _enqueue(nodes, queues, variable)
    return least


@inner_kernel
def _enqueue(nodes: Records, queues: Nodes, variable: Any) -> None:
    node = nodes[variable]
    node.previous, node.next = NONE, queues[node.degree]
    if node.next != NONE:
        nodes[node.next].previous = variable
    queues[node.degree] = variable


@inner_kernel
def _dequeue(nodes: Records, queues: Nodes, variable: Any) -> None:
    node = nodes[variable]
    if node.next != NONE:
        nodes[node.next].previous = node.previous
    if node.previous != NONE:
        nodes[node.previous].next = node.next
    else:
        queues[node.degree] = node.next
