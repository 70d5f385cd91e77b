"""The arithmetic of a factorisation: the thin columns in place, and then front by front."""

from typing import NamedTuple

import numpy as np

from linsolve.backends.multifrontal.dense import PANEL, STRIP, eliminate_panel, update_strip
from linsolve.backends.multifrontal.graph import NONE, Nodes, Offsets
from linsolve.backends.multifrontal.structure import Fronts, shape_of
from linsolve.compiled import inner_kernel, kernel
from linsolve.sparse import Unsigned, Vector


class Updates(NamedTuple):
    """What each front leaves for its parent: a lower triangle, packed by columns."""

    values: Vector
    starts: Offsets
    first_child: Nodes
    next_sibling: Nodes


class FrontStorage(NamedTuple):
    """One task's room for the front in hand."""

    matrix: Vector
    unscaled: Vector
    places: Unsigned  # in the front, of each row of the factor
    child_places: Unsigned

    @classmethod
    def of(cls, order: int, height: int) -> "FrontStorage":
        places = np.empty(order, np.uint32), np.empty(height, np.uint32)
        return cls(np.zeros(height * height), np.zeros(height * PANEL), *places)


@kernel
def factor_thin_columns(
    entries: Vector,
    slots: Unsigned,
    starts: Unsigned,
    targets: Unsigned,
    values: Vector,
    pivots: Vector,
) -> None:
    """Load the matrix into `values`, and eliminate the columns that `starts` delimits."""
    for position in range(values.size):
        values[position] = 0.0
    for entry in range(slots.size):
        values[slots[entry]] = entries[entry]
    count = np.uint64(0)
    for column in range(starts.size - 1):
        diagonal, end = np.uint64(starts[column]), np.uint64(starts[column + 1])
        pivots[column] = values[diagonal]
        inverse = 1.0 / values[diagonal]
        first = diagonal + np.uint64(1)
        while first < end:
            multiplier = values[first] * inverse
            second = first
            while second < end:
                values[targets[count]] -= multiplier * values[second]
                count += np.uint64(1)
                second += np.uint64(1)
            values[first] = multiplier
            first += np.uint64(1)


@kernel
def invert_pivots(pivots: Vector) -> tuple[int, int]:
    """Returns how many are positive and negative. Neither count has those that are not finite."""
    positive = negative = 0
    for row in range(pivots.size):
        inverse = pivots[row] = 1.0 / pivots[row]
        positive += (inverse > 0) & (inverse < np.inf)
        negative += (inverse < 0) & (inverse > -np.inf)
    return positive, negative


@kernel(seldom=True)
def factor_fronts(
    chosen: Nodes,
    fronts: Fronts,
    updates: Updates,
    work: FrontStorage,
    values: Vector,
    pivots: Vector,
) -> None:
    for front in chosen:
        width, height = assemble(front, fronts, updates, work, values)
        for first in range(0, width, PANEL):
            last = min(first + PANEL, width)
            eliminate_panel(work.matrix, work.unscaled, height, first, last)
            for strip in range(last, height, STRIP):
                update_strip(work.matrix, work.unscaled, height, first, last, strip)
        store(front, fronts, updates, work.matrix, values, pivots)


@kernel(seldom=True)
def assemble(
    front: np.int32, fronts: Fronts, updates: Updates, work: FrontStorage, values: Vector
) -> tuple[int, int]:
    """Sum a front's own columns and its children's updates. Returns its width and height."""
    width, height = shape_of(fronts, front)
    rows = fronts.rows[fronts.row_starts[front] :]
    own = values[fronts.value_starts[front] :]
    for column in range(height):
        work.places[rows[column]] = column
        target = work.matrix[column * height + column : (column + 1) * height]
        if column < width:
            _copy(own[: target.size], target)
            own = own[target.size :]
        else:
            for row in range(target.size):
                target[row] = 0.0
    child = updates.first_child[front]
    while child != NONE:
        child_width, child_height = shape_of(fronts, child)
        rows = fronts.rows[fronts.row_starts[child] + child_width :]
        places = work.child_places[: child_height - child_width]
        for row in range(places.size):
            places[row] = work.places[rows[row]]
        _extend_add(work.matrix, height, places, updates.values[updates.starts[child] :])
        child = updates.next_sibling[child]
    return width, height


@kernel(seldom=True)
def store(
    front: np.int32,
    fronts: Fronts,
    updates: Updates,
    matrix: Vector,
    values: Vector,
    pivots: Vector,
) -> None:
    """Pack the eliminated columns into the factor, and the rest into the front's update."""
    width, height = shape_of(fronts, front)
    rows = fronts.rows[fronts.row_starts[front] :]
    target = values[fronts.value_starts[front] :]
    for column in range(height):
        source = matrix[column * height + column : (column + 1) * height]
        if column < width:
            pivots[rows[column]] = source[0]
        elif column == width:
            target = updates.values[updates.starts[front] :]
        _copy(source, target)
        target = target[source.size :]


@inner_kernel
def _copy(source: Vector, target: Vector) -> None:
    for row in range(source.size):
        target[row] = source[row]


@inner_kernel
def _extend_add(matrix: Vector, height: int, places: Unsigned, update: Vector) -> None:
    for column in range(places.size):
        target, rows = matrix[np.int64(places[column]) * height :], places[column:]
        for row in range(rows.size):
            target[rows[row]] += update[row]
        update = update[rows.size :]
