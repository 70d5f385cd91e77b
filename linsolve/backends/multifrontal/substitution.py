"""Solving with L and with its transpose."""

from collections.abc import Callable
from typing import Any

import numpy as np

from linsolve.backends.multifrontal.structure import Fronts
from linsolve.compiled import inner_kernel, kernel
from linsolve.sparse import Unsigned, Vector


def solve_by(
    substitute: Callable[..., None], factors: tuple[Any, ...], right_side: Vector
) -> Vector:
    """Call a kernel that takes some factors, whose first item is their order, and both sides."""
    if right_side.shape != factors[0].shape:
        raise ValueError(f"the right side has shape {right_side.shape}, not {factors[0].shape}")
    middle, solution = np.empty(right_side.size), np.empty(right_side.size)
    substitute(*factors, np.ascontiguousarray(right_side, float), middle, solution)
    return solution


@kernel
def solve_static(
    order: Unsigned,
    fronts: Fronts,
    thin: int,
    values: Vector,
    inverse_pivots: Vector,
    right_side: Vector,
    middle: Vector,
    solution: Vector,
) -> None:
    """`middle` is numbered as the factor's rows are. `solution` is scratch until the end."""
    for row in range(order.size):
        middle[row] = right_side[order[row]]
    _forward_thin(fronts.row_starts[: thin + 1], fronts.rows, values, middle)
    for front in range(thin, fronts.columns.size - 1):
        forward_front(fronts, front, values, middle, solution)
    for row in range(order.size):
        middle[row] *= inverse_pivots[row]
    for front in range(fronts.columns.size - 2, thin - 1, -1):
        backward_front(fronts, front, values, middle, solution)
    _backward_thin(fronts.row_starts[: thin + 1], fronts.rows, values, middle)
    for row in range(order.size):
        solution[order[row]] = middle[row]


@inner_kernel
def _forward_thin(starts: Unsigned, rows: Unsigned, values: Vector, vector: Vector) -> None:
    for column in range(starts.size - 1):
        known = vector[column]
        entry, end = np.uint64(starts[column] + 1), np.uint64(starts[column + 1])
        while entry < end:
            vector[rows[entry]] -= values[entry] * known
            entry += np.uint64(1)


@inner_kernel
def _backward_thin(starts: Unsigned, rows: Unsigned, values: Vector, vector: Vector) -> None:
    for back in range(starts.size - 1):
        column = np.uint64(starts.size - 2 - back)
        total = vector[column]
        entry, end = np.uint64(starts[column + np.uint64(1)] - 1), np.uint64(starts[column])
        while entry > end:
            total -= values[entry] * vector[rows[entry]]
            entry -= np.uint64(1)
        vector[column] = total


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
