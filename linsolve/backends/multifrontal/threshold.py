"""Threshold pivoting in a front, with 1-by-1 and 2-by-2 pivots (Duff and Reid, 1983).

A pivot is taken only if it leaves no entry of L above 1 / threshold. The front is stored as in
`dense`. Its candidates are the first columns, to which no later front adds anything.
"""

from typing import NamedTuple

from linsolve.backends.multifrontal.dense import (
    PANEL,
    STRIP,
    update_strip,
)
from linsolve.compiled import inner_kernel, kernel
from linsolve.sparse import Unsigned, Vector
from linsolve.vectors import subtract_multiple

_WINDOW = 32  # further candidates that are kept up to date in each round
_NO_PIVOT = -1


class Front(NamedTuple):
    matrix: Vector
    unscaled: Vector
    rows: Unsigned


class Pairs(NamedTuple):
    """For each row of D, the other row of its 2-by-2 block and the entry between them."""

    partners: Unsigned  # the row itself for a 1-by-1 pivot
    couplings: Vector


@kernel
def eliminate_stably(front: Front, candidates: int, threshold: float, pairs: Pairs) -> int:
    """Eliminate the candidates that pass the test, and move them first. Returns their count."""
    height, done, end = front.rows.size, 0, 0
    while done < candidates:
        first, end = done, min(end + _WINDOW, candidates)
        column, failures = done, 0
        while failures < end - done and done + 2 <= first + PANEL:
            column = column if done <= column < end else done
            partner = _partner(front, done, end, column, threshold)
            failures += 1
            if partner != _NO_PIVOT:
                _swap(front, done, min(column, partner))
                if partner == column:
                    _eliminate_one(front, first, done, end)
                else:
                    _swap(front, done + 1, max(column, partner))
                    _eliminate_two(front, first, done, end, pairs)
                done, failures = done + 1 + (partner != column), 0
            column += 1
        if done > first:
            for strip in range(end, height, STRIP):
                update_strip(front.matrix, front.unscaled, height, first, done, strip)
        elif end == candidates:
            break
    return done


@inner_kernel
def _position(front: Front, one: int, other: int) -> int:
    return min(one, other) * front.rows.size + max(one, other)


@inner_kernel
def _largest(front: Front, column: int, first: int, last: int, skipped: int) -> tuple[float, int]:
    """The size and row of a column's largest entry in some rows, off the diagonal."""
    largest, where = 0.0, column
    for row in range(first, last):
        size = abs(front.matrix[_position(front, row, column)])
        if size > largest and row != column and row != skipped:
            largest, where = size, row
    return largest, where


@inner_kernel
def _partner(front: Front, done: int, end: int, column: int, threshold: float) -> int:
    """The column itself if it is a stable pivot, or another with which it makes one."""
    matrix, height = front.matrix, front.rows.size
    own = matrix[_position(front, column, column)]
    if abs(own) > threshold * _largest(front, column, done, height, column)[0]:
        return column
    coupling, partner = _largest(front, column, done, end, column)
    other = matrix[_position(front, partner, partner)]
    own_rest = _largest(front, column, done, height, partner)[0]
    other_rest = _largest(front, partner, done, height, column)[0]
    growth = max(
        abs(other) * own_rest + coupling * other_rest,
        coupling * own_rest + abs(own) * other_rest,
    )
    determinant = abs(own * other - coupling * coupling)
    # A determinant that is the small difference of its terms has lost its digits.
    is_stable = determinant > max(threshold * growth, 0.5 * coupling * coupling)
    return partner if is_stable and partner != column else _NO_PIVOT


@inner_kernel
def _swap(front: Front, one: int, other: int) -> None:
    if one == other:
        return
    matrix, rows = front.matrix, front.rows
    rows[one], rows[other] = rows[other], rows[one]
    for row in range(rows.size):
        if row != other:
            here = _position(front, one, row)
            there = _position(front, other, other if row == one else row)
            matrix[here], matrix[there] = matrix[there], matrix[here]


@inner_kernel
def _eliminate_one(front: Front, first: int, pivot: int, end: int) -> None:
    height = front.rows.size
    own, copy = front.matrix[pivot * height :], front.unscaled[(pivot - first) * height :]
    for row in range(pivot + 1, height):
        copy[row] = own[row]
        own[row] /= own[pivot]
    _update_window(front, own, copy, pivot + 1, end)


@inner_kernel
def _eliminate_two(front: Front, first: int, pivot: int, end: int, pairs: Pairs) -> None:
    height = front.rows.size
    left, left_copy = front.matrix[pivot * height :], front.unscaled[(pivot - first) * height :]
    right, right_copy = left[height:], left_copy[height:]
    upper, coupling, lower = left[pivot], left[pivot + 1], right[pivot + 1]
    inverse = 1.0 / (upper * lower - coupling * coupling)
    for row in range(pivot + 2, height):
        left_copy[row], right_copy[row] = left[row], right[row]
        left[row] = (lower * left_copy[row] - coupling * right_copy[row]) * inverse
        right[row] = (upper * right_copy[row] - coupling * left_copy[row]) * inverse
    _update_window(front, left, left_copy, pivot + 2, end)
    _update_window(front, right, right_copy, pivot + 2, end)
    one, other = front.rows[pivot], front.rows[pivot + 1]
    pairs.partners[one], pairs.partners[other] = other, one
    pairs.couplings[one] = pairs.couplings[other] = coupling
    left[pivot + 1] = 0.0  # it belongs to D, not to L


@inner_kernel
def _update_window(front: Front, scaled: Vector, unscaled: Vector, start: int, end: int) -> None:
    height = front.rows.size
    for column in range(start, end):
        target = front.matrix[column * height + column : (column + 1) * height]
        subtract_multiple(target, scaled[column:], unscaled[column])
