"""Factors with pivoting. A column with no stable pivot is delayed to its parent's front."""

from math import sqrt
from typing import Any

import numpy as np
import scipy.sparse as sp

from linsolve.backends.multifrontal.graph import NONE, Nodes, graph_of
from linsolve.backends.multifrontal.numeric import FrontStorage, Updates, assemble, store
from linsolve.backends.multifrontal.schedule import schedule_of
from linsolve.backends.multifrontal.structure import Fronts, shape_of, structure_of
from linsolve.backends.multifrontal.substitution import backward_front, checked, forward_front
from linsolve.backends.multifrontal.threads import serial_blas
from linsolve.backends.multifrontal.threshold import Front, Pairs, eliminate_stably
from linsolve.backends.multifrontal.tree import Tree
from linsolve.backends.protocol import Inertia
from linsolve.compiled import inner_kernel, kernel
from linsolve.sparse import Unsigned, Vector

_THRESHOLD = 0.01  # the usual one; with 1e-4, PDE models lose most of their digits
_LEAST_THRESHOLD = 1e-16
_MOST_ROOM = 8  # times what the factors take without delays
_SPARE_HEIGHT = 100


class ThresholdFactors:
    """Delays enlarge the factors. Past a limit the threshold is lowered, so that fewer happen."""

    def __init__(self, upper: sp.csc_matrix, tree: Tree) -> None:
        self._plan = structure_of(upper, graph_of(upper), tree, thin_length=0)
        (self._task,), self._planned_updates, _ = schedule_of(self._plan, threads=1)
        self._entries = np.zeros(self._plan.fronts.value_starts[-1])
        self._threshold = _THRESHOLD
        self._allocate(room=2)

    def _allocate(self, room: int) -> None:
        planned, updates = self._plan.fronts, self._planned_updates
        height = int(sqrt(room) * (self._task.height + _SPARE_HEIGHT))
        self._room, spare = room, height * height
        self._values = np.empty(room * self._entries.size + spare)
        position = planned.value_starts.dtype if self._values.size < 2**32 else np.uint64
        starts = (np.zeros(planned.columns.size, position) for _ in range(2))
        rows = np.empty(room * planned.rows.size + spare, np.uint32)
        self._fronts = Fronts(np.zeros_like(planned.columns), next(starts), next(starts), rows)
        self._updates = updates._replace(values=np.empty(room * updates.values.size + spare))
        self._workspace = FrontStorage.of(self._plan.order.size, height)

    def factor(self, upper: sp.csc_matrix) -> Inertia:
        order = upper.shape[0]
        if not np.isfinite(upper.data).all():
            return Inertia.breakdown(order)
        self._entries[self._plan.slots] = upper.data
        while not self._fits():
            if self._room < _MOST_ROOM:
                self._allocate(2 * self._room)
            elif self._threshold > _LEAST_THRESHOLD:
                self._threshold /= 100
            else:
                return Inertia.breakdown(order)
        return self._invert_diagonal()

    def _fits(self) -> bool:
        order = self._plan.order.size
        self._pivots = np.zeros(order)  # and so they stay for a column that finds no pivot
        self._pairs = Pairs(np.arange(order, dtype=np.uint32), np.zeros(order))
        source = self._task.fronts, self._plan.fronts, self._entries
        target = self._fronts, self._values
        outputs = self._pivots, self._pairs
        with serial_blas:
            return _factor(
                *source, *target, self._updates, self._workspace, self._threshold, *outputs
            )

    def _invert_diagonal(self) -> Inertia:
        (partners, couplings), order = self._pairs, self._pivots.size
        others = self._pivots[partners]
        determinants = self._pivots * others - couplings * couplings
        if not determinants.all():
            return Inertia.breakdown(order)
        self._own_weights, self._partner_weights = others / determinants, couplings / determinants
        # A block with a negative determinant has one eigenvalue of each sign.
        opposite = partners - np.arange(order, dtype=float)
        return Inertia.of_pivots(np.where(determinants < 0, opposite, self._pivots))

    def solve(self, right_side: Vector) -> Vector:
        inverse = self._own_weights, self._partner_weights, self._pairs.partners
        order = self._plan.order
        sides = checked(right_side, order), np.empty(order.size), np.empty(order.size)
        _solve(order, self._fronts, self._values, *inverse, *sides)
        return sides[-1]


@kernel
def _solve(
    order: Unsigned,
    fronts: Fronts,
    values: Vector,
    own_weights: Vector,
    partner_weights: Vector,
    partners: Unsigned,
    right_side: Vector,
    middle: Vector,
    solution: Vector,
) -> None:
    for row in range(order.size):
        solution[row] = right_side[order[row]]
    for front in range(fronts.columns.size - 1):
        forward_front(fronts, front, values, solution, middle)
    for row in range(order.size):
        middle[row] = own_weights[row] * solution[row]
        middle[row] -= partner_weights[row] * solution[partners[row]]
    for front in range(fronts.columns.size - 2, -1, -1):
        backward_front(fronts, front, values, middle, solution)
    for row in range(order.size):
        solution[order[row]] = middle[row]


@kernel
def _factor(
    every: Nodes,
    planned: Fronts,
    entries: Vector,
    fronts: Fronts,
    values: Vector,
    updates: Updates,
    work: FrontStorage,
    threshold: float,
    pivots: Vector,
    pairs: Pairs,
) -> bool:
    """Lay out `fronts` as the pivots come, and fill `values`. False if there is too little room."""
    top = 0
    for front in every:
        delayed, child = 0, updates.first_child[front]
        while child != NONE:
            delayed, top = delayed + _delayed(planned, fronts, child), updates.starts[child]
            child = updates.next_sibling[child]
        height = delayed + shape_of(planned, front)[1]
        triangle = height * (height + 1) // 2
        if (
            height > work.child_places.size
            or fronts.row_starts[front] + height > fronts.rows.size
            or fronts.value_starts[front] + triangle > values.size
            or top + triangle > updates.values.size
        ):
            return False
        _lay_out(planned, entries, fronts, values, updates, front, delayed)
        candidates, _ = assemble(front, fronts, updates, work, values)
        rows = fronts.rows[fronts.row_starts[front] : fronts.row_starts[front + 1]]
        width = eliminate_stably(
            Front(work.matrix, work.unscaled, rows), candidates, threshold, pairs
        )
        rest = (height - width) * (height - width + 1) // 2
        fronts.columns[front + 1] = fronts.columns[front] + width
        fronts.value_starts[front + 1] = fronts.value_starts[front] + triangle - rest
        updates.starts[front], top = top, top + rest
        store(front, fronts, updates, work.matrix, values, pivots)
    return True


@inner_kernel
def _delayed(planned: Fronts, fronts: Fronts, front: Any) -> int:
    """How many columns a finished front left to its parent."""
    planned_width, planned_height = shape_of(planned, front)
    width, height = shape_of(fronts, front)
    return (height - width) - (planned_height - planned_width)


@inner_kernel
def _lay_out(
    planned: Fronts,
    entries: Vector,
    fronts: Fronts,
    values: Vector,
    updates: Updates,
    front: Any,
    delayed: int,
) -> None:
    """The planned front, after one empty column for each that its children delayed."""
    rows, count, child = fronts.rows[fronts.row_starts[front] :], 0, updates.first_child[front]
    while child != NONE:
        left = fronts.rows[fronts.row_starts[child] + shape_of(fronts, child)[0] :]
        for place in range(_delayed(planned, fronts, child)):
            rows[count], count = left[place], count + 1
        child = updates.next_sibling[child]
    for row in planned.rows[planned.row_starts[front] : planned.row_starts[front + 1]]:
        rows[count], count = row, count + 1
    fronts.row_starts[front + 1] = fronts.row_starts[front] + count
    fronts.columns[front + 1] = fronts.columns[front] + delayed + shape_of(planned, front)[0]

    target, empty = values[fronts.value_starts[front] :], delayed * (2 * count - delayed + 1) // 2
    own = entries[planned.value_starts[front] : planned.value_starts[front + 1]]
    for position in range(empty + own.size):
        target[position] = 0.0 if position < empty else own[position - empty]
