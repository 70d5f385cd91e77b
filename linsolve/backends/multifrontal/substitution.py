"""Solving with L and with its transpose."""

import numpy as np

from linsolve.backends.multifrontal.structure import Fronts
from linsolve.compiled import inner_kernel, kernel
from linsolve.sparse import Unsigned, Vector


def checked(right_side: Vector, order: Unsigned) -> Vector:
    """A right side that a kernel can read safely."""
    if right_side.shape != order.shape:
        raise ValueError(f"the right side has shape {right_side.shape}, not {order.shape}")
    return np.ascontiguousarray(right_side, float)


@kernel
def solve_thin(
    order: Unsigned,
    starts: Unsigned,
    rows: Unsigned,
    values: Vector,
    inverse_pivots: Vector,
    middle: Vector,
    forward: bool,
    backward: bool,
    right_side: Vector,
    solution: Vector,
) -> None:
    """The thin columns' part of a solve, before the fronts' part, after it, or both if none.

    `middle` is numbered as the factor's rows are.
    """
    if forward:
        for row in range(order.size):
            middle[row] = right_side[order[row]]
        for row in range(starts.size - 1):
            known = middle[row]
            middle[row] = known * inverse_pivots[row]
            entry, end = np.uint64(starts[row] + 1), np.uint64(starts[row + 1])
            while entry < end:
                middle[rows[entry]] -= values[entry] * known
                entry += np.uint64(1)
    if backward:
        for back in range(starts.size - 1):
            column = np.uint64(starts.size - 2 - back)
            total = middle[column]
            entry, end = np.uint64(starts[column + np.uint64(1)] - 1), np.uint64(starts[column])
            while entry > end:
                total -= values[entry] * middle[rows[entry]]
                entry -= np.uint64(1)
            middle[column] = total
        for row in range(order.size):
            solution[order[row]] = middle[row]


@kernel(seldom=True)
def solve_fronts(
    fronts: Fronts, thin: int, values: Vector, inverse_pivots: Vector, middle: Vector, spare: Vector
) -> None:
    for front in range(thin, fronts.columns.size - 1):
        forward_front(fronts, front, values, middle, spare)
    for row in range(thin, middle.size):
        middle[row] *= inverse_pivots[row]
    for front in range(fronts.columns.size - 2, thin - 1, -1):
        backward_front(fronts, front, values, middle, spare)


@inner_kernel
def forward_front(
    fronts: Fronts, front: int, values: Vector, vector: Vector, local: Vector
) -> None:
    rows = fronts.rows[fronts.row_starts[front] : fronts.row_starts[front + 1]]
    for row in range(rows.size):
        local[row] = vector[rows[row]]
    own = values[fronts.value_starts[front] :]
    for column in range(np.int64(fronts.columns[front + 1] - fronts.columns[front])):
        known, below, own = local[column], local[column + 1 : rows.size], own[1:]
        for row in range(below.size):
            below[row] -= own[row] * known
        own = own[below.size :]
    for row in range(rows.size):
        vector[rows[row]] = local[row]


@inner_kernel
def backward_front(
    fronts: Fronts, front: int, values: Vector, vector: Vector, local: Vector
) -> None:
    rows = fronts.rows[fronts.row_starts[front] : fronts.row_starts[front + 1]]
    for row in range(rows.size):
        local[row] = vector[rows[row]]
    end = np.int64(fronts.value_starts[front + 1])
    for column in range(np.int64(fronts.columns[front + 1] - fronts.columns[front]) - 1, -1, -1):
        below = local[column + 1 : rows.size]
        local[column] -= _dot(values[end - below.size : end], below)
        vector[rows[column]] = local[column]
        end -= below.size + 1


@inner_kernel
def _dot(first: Vector, second: Vector) -> float:
    """From the end, so that the factor is read as one falling stream, which is fetched ahead."""
    a = b = c = d = 0.0  # four sums, so that no addition waits for the last
    for back in range(first.size >> 2):
        row = first.size - 4 - 4 * back
        a += first[np.uint64(row + 3)] * second[np.uint64(row + 3)]
        b += first[np.uint64(row + 2)] * second[np.uint64(row + 2)]
        c += first[np.uint64(row + 1)] * second[np.uint64(row + 1)]
        d += first[np.uint64(row)] * second[np.uint64(row)]
    for row in range(first.size & 3):
        a += first[row] * second[row]
    return (a + b) + (c + d)
