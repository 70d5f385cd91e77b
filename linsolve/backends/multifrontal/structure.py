"""Where each entry of the factor lies.

The factor is stored by columns, each from its diagonal entry down. A front is a run of columns
that share their rows. The short columns at the bottom of the tree come first, each as a front of
its own: these thin columns are too short to repay the assembly of a dense matrix.
"""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from linsolve.backends.multifrontal.graph import NONE, Graph, Nodes, Offsets, inverse_of, offsets_of
from linsolve.backends.multifrontal.grouping import grouping_of
from linsolve.backends.multifrontal.tree import Tree
from linsolve.compiled import inner_kernel, kernel
from linsolve.sparse import Unsigned

_THIN_LENGTH = 12  # a longer column has so many updates that listing them does not pay
_LITTLE_WORK = 5e4  # multiplications, up to which all columns are best treated as thin
_NARROW_POSITIONS = 2**32


class Fronts(NamedTuple):
    """Front f has the columns from `columns[f]` to `columns[f + 1]`, and likewise the rest."""

    columns: Unsigned
    row_starts: Unsigned
    value_starts: Unsigned
    rows: Unsigned  # rising, so its own columns come first


class Structure(NamedTuple):
    order: Unsigned  # the matrix's row for each row of the factor
    fronts: Fronts
    parents: Nodes  # of the fronts
    thin: int  # how many columns are thin
    slots: Unsigned  # where each entry of the matrix goes
    targets: Unsigned  # the entries that the thin columns update, in turn


def structure_of(
    upper: sp.csc_matrix, graph: Graph, tree: Tree, thin_length: int = _THIN_LENGTH
) -> Structure:
    is_light = thin_length > 0 and tree.work <= _LITTLE_WORK
    grouping = grouping_of(tree, tree.order.size if is_light else thin_length)
    tree, thin, columns, front_of, parents = grouping
    places, widths = inverse_of(tree.order), np.diff(columns).astype(np.int64)
    walk = *graph, tree.order, places, front_of, parents, np.empty_like(parents)
    heights = np.zeros_like(widths)
    _list_rows(*walk, heights, np.empty(0, np.uint32))

    row_starts = offsets_of(heights)
    value_starts = offsets_of(widths * (2 * heights - widths + 1) >> 1)
    position = np.uint32 if value_starts[-1] < _NARROW_POSITIONS else np.uint64
    rows = np.empty(row_starts[-1], np.uint32)
    fronts = Fronts(columns, row_starts.astype(position), value_starts.astype(position), rows)
    _list_rows(*walk, row_starts, rows)

    slots = np.empty(upper.nnz, position)
    targets = np.empty((heights[:thin] * (heights[:thin] - 1)).sum() // 2, position)
    _find_slots(upper.indptr, upper.indices, places, fronts, front_of, slots)
    _find_targets(fronts, front_of, thin, targets)
    return Structure(tree.order.view(np.uint32), fronts, parents, thin, slots, targets)


@kernel
def _list_rows(
    starts: Offsets,
    neighbours: Nodes,
    order: Nodes,
    places: Nodes,
    front_of: Nodes,
    parents: Nodes,
    latest: Nodes,
    ends: Offsets,
    rows: Unsigned,
) -> None:
    """Append each row to its own front, and to those on the way up to it from the row's entries.

    With no room in `rows`, this only counts.
    """
    for each in range(latest.size):
        latest[each] = NONE
    for row in range(order.size):
        first = starts[order[row]]
        for entry in range(first - 1, starts[order[row] + 1]):
            column = row if entry < first else places[neighbours[entry]]
            front = np.uint32(front_of[column])
            while column <= row and latest[front] != row:
                if rows.size:
                    rows[ends[front]] = row
                latest[front] = row
                ends[front] += 1
                if column < row:
                    front = np.uint32(parents[front])


@inner_kernel
def shape_of(fronts: Fronts, front: Any) -> tuple[Any, Any]:
    """How many columns a front eliminates, and how many rows it has."""
    width = fronts.columns[front + 1] - fronts.columns[front]
    return np.int64(width), np.int64(fronts.row_starts[front + 1] - fronts.row_starts[front])


@inner_kernel
def _column(fronts: Fronts, front: Any, column: Any) -> tuple[np.int64, np.int64, np.int64]:
    """The range of a column's rows, and the position of its diagonal entry."""
    start, end = np.int64(fronts.row_starts[front]), np.int64(fronts.row_starts[front + 1])
    before = np.int64(column) - np.int64(fronts.columns[front])
    skipped = before * (2 * (end - start) - before + 1) >> 1
    return start + before, end, np.int64(fronts.value_starts[front]) + skipped


@inner_kernel
def _bisect(rows: Unsigned, row: Any) -> int:
    low, count = 0, rows.size
    while count > 1:
        half = count >> 1
        low += half if rows[np.uint32(low + half)] <= row else 0
        count -= half
    return low


@kernel
def _find_slots(
    starts: Nodes, indices: Nodes, places: Nodes, fronts: Fronts, front_of: Nodes, slots: Unsigned
) -> None:
    for node in range(places.size):
        for entry in range(starts[node], starts[node + 1]):
            one, other = places[node], places[indices[entry]]
            column = min(one, other)
            start, end, diagonal = _column(fronts, front_of[column], column)
            slots[entry] = diagonal + _bisect(fronts.rows[start:end], max(one, other))


@kernel
def _find_targets(fronts: Fronts, front_of: Nodes, thin: int, targets: Unsigned) -> None:
    count = 0
    for source in range(thin):
        below = fronts.rows[fronts.row_starts[source] + 1 : fronts.row_starts[source + 1]]
        for first in range(below.size):
            start, end, diagonal = _column(fronts, front_of[below[first]], below[first])
            rows, place = fronts.rows[start:end], 0
            for row in below[first:]:
                if rows[place] != row:
                    place = _bisect(rows, row)
                targets[count] = diagonal + place
                count, place = count + 1, place + 1
