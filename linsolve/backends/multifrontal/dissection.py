"""Nested dissection by level structures (George and Liu, 1978), for graphs like meshes."""

from typing import Any

import numpy as np

from linsolve.backends.multifrontal.graph import NONE, Graph, Nodes, Offsets
from linsolve.compiled import inner_kernel, kernel
from linsolve.sparse import Mask

_SMALLEST_PART = 200  # smaller parts are left to minimum degree
_CUT = -2


def separators(graph: Graph, ignored: Mask) -> Nodes:
    """The nodes that cut the graph into small parts, each separator before those that led to it."""
    parts = np.where(ignored, np.int32(_CUT), np.int32(0))
    levels, queue, found = (np.empty(parts.size, np.int32) for _ in range(3))
    return found[: _dissect(*graph, parts, levels, queue, found)][::-1]


@kernel(seldom=True)
def _dissect(
    starts: Offsets, neighbours: Nodes, parts: Nodes, levels: Nodes, queue: Nodes, found: Nodes
) -> int:
    """Cut the part of each node in turn until it is small. Returns the count of `found`."""
    count = searches = 0
    for node in range(parts.size):
        while parts[node] >= 0:
            searches += 1
            reached = queue[
                : _search(starts, neighbours, parts, levels, queue, np.int32(node), searches)
            ]
            if reached.size > _SMALLEST_PART:
                for _ in range(2):  # start again from the far end, for more and thinner levels
                    searches += 1
                    _search(starts, neighbours, parts, levels, queue, reached[-1], searches)
                cut = _cut(starts, neighbours, parts, levels, reached, found[count:])
                count += cut
                if cut:
                    continue
            for member in reached:
                parts[member] = NONE
    return count


@inner_kernel
def _search(
    starts: Offsets,
    neighbours: Nodes,
    parts: Nodes,
    levels: Nodes,
    queue: Nodes,
    root: Any,
    label: int,
) -> int:
    """Label the root's part breadth first, queue it level by level, and return its size."""
    queue[0], parts[root], levels[root] = root, label, 0
    head, tail = 0, 1
    while head < tail:
        node = queue[head]
        head += 1
        for neighbour in neighbours[starts[node] : starts[node + 1]]:
            if 0 <= parts[neighbour] < label:
                queue[tail], parts[neighbour], levels[neighbour] = (
                    neighbour,
                    label,
                    levels[node] + 1,
                )
                tail += 1
    return tail


@inner_kernel
def _cut(
    starts: Offsets, neighbours: Nodes, parts: Nodes, levels: Nodes, reached: Nodes, found: Nodes
) -> int:
    """Take out the level that is smallest beside the two sides it leaves. Returns its size."""
    best, best_first, best_last, first = np.inf, 0, 0, 0
    for last in range(1, reached.size):
        if levels[reached[last]] != levels[reached[first]]:
            ratio = (last - first) / (float(first) * (reached.size - last))
            if ratio < best:
                best, best_first, best_last = ratio, first, last
            first = last
    if 20 * min(best_first, reached.size - best_last) < reached.size:
        return 0
    count = 0
    for node in reached[best_first:best_last]:
        for neighbour in neighbours[starts[node] : starts[node + 1]]:
            if parts[neighbour] >= 0 and levels[neighbour] > levels[node]:
                parts[node], found[count] = _CUT, node
                count += 1
                break
    return count
