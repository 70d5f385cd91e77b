"""The upper triangle of [H J'; J D] on one fixed pattern, filled and equilibrated by kernels."""

from math import sqrt

import numpy as np
import scipy.sparse as sp

from linsolve.compiled import inner_kernel, kernel
from linsolve.sparse import Indices, Pattern, SparseMatrix, Unsigned, Vector, largest

EMPTY_ROW = 1e-100
MISSING_DIAGONAL = 1e-8  # stands in for a zero on the diagonal of H, relative to its largest entry


class Assembly:
    """`upper` is sorted CSC with every diagonal entry stored. Only its values ever change."""

    def __init__(self, hessian: Pattern, jacobian: Pattern) -> None:
        if hessian.shape != (jacobian.shape[1],) * 2:
            shapes = f"{hessian.shape}, the Jacobian {jacobian.shape}"
            raise ValueError(f"the Hessian has shape {shapes}")
        self.hessian, self.jacobian = hessian, jacobian
        order = sum(jacobian.shape)
        self._starts, self._rows, self._slots = _merged(hessian, jacobian)
        index = np.int32 if self._rows.itemsize == 4 else np.int64
        structure = self._rows.view(index), self._starts.view(index)
        self.upper = sp.csc_matrix((np.zeros(self._rows.size), *structure), (order, order))
        self._values = np.empty(self._rows.size)
        self._row_sums, self._diagonal = np.empty(hessian.shape[0]), np.empty(order)

    def fill(self, hessian: SparseMatrix, jacobian: SparseMatrix) -> None:
        self._values.fill(0.0)
        for block, first in (hessian, 0), (jacobian, self.hessian.size):
            if block.values.shape != (block.pattern.size,):
                raise ValueError(f"{block.values.size} values for {block.pattern.size} entries")
            _add(np.ascontiguousarray(block.values, float), self._slots[first:], self._values)
        scratch, greatest = np.empty(self._row_sums.size), largest(hessian.values)
        _sum_rows(self._starts, self._rows, self._values, greatest, scratch, self._row_sums)

    def scales(self, added_diagonal: Vector) -> Vector:
        """Symmetric scales under which entries are of order one.

        Primal rows are scaled first and the rows of J to suit, so that a static shift is small
        beside both the primal block and its Schur complement.
        """
        scales = np.empty(added_diagonal.size)
        _equilibrate(self._starts, self._rows, self._values, self._row_sums, added_diagonal, scales)
        return scales

    def scale(self, scales: Vector, added_diagonal: Vector) -> None:
        """Set `upper` to S (K + added_diagonal) S, once `shift` has written its diagonal."""
        outputs = self.upper.data, self._diagonal
        _scale(self._starts, self._rows, self._values, scales, added_diagonal, *outputs)

    def shift(self, primal_shift: float, dual_shift: float) -> None:
        """Set the static shifts, which `upper` has and products do not."""
        n = self._row_sums.size
        _shift(self._starts[1 : n + 1], self._diagonal[:n], primal_shift, self.upper.data)
        _shift(self._starts[n + 1 :], self._diagonal[n:], -dual_shift, self.upper.data)

    def multiply(self, vector: Vector) -> Vector:
        product, vector = np.empty(self._diagonal.size), np.ascontiguousarray(vector, float)
        _multiply(self._starts, self._rows, self.upper.data, self._diagonal, vector, product)
        return product


def _merged(hessian: Pattern, jacobian: Pattern) -> tuple[Unsigned, Unsigned, Unsigned]:
    """K's column starts and rows, and the slot of each entry of H and then of J."""
    order, given = sum(jacobian.shape), hessian.size + jacobian.size
    index: type[np.unsignedinteger] = np.uint32 if given + order < 2**31 else np.uint64
    rows, columns = np.empty(given + order, index), np.empty(given + order, index)
    for block, first, offset in (hessian, 0, 0), (jacobian, hessian.size, hessian.shape[0]):
        positions = np.ascontiguousarray(block.rows), np.ascontiguousarray(block.columns)
        if not _place(*positions, block.shape, offset, rows[first:], columns[first:]):
            raise ValueError(f"an entry lies outside a block of shape {block.shape}")
    rows[given:] = columns[given:] = np.arange(order, dtype=index)
    by_row, by_column = np.empty_like(rows), np.empty_like(rows)
    _sort(rows, np.arange(rows.size, dtype=index), np.zeros(order + 1, index), by_row)
    _sort(columns, by_row, np.zeros(order + 1, index), by_column)
    starts, distinct, slots = np.zeros(order + 1, index), np.empty_like(rows), by_row
    _merge_repeats(rows, columns, by_column, starts, distinct, slots)
    return starts, distinct[: starts[-1]].copy(), slots


@kernel
def _place(
    rows: Indices,
    columns: Indices,
    shape: tuple[int, int],
    offset: int,
    upper_rows: Unsigned,
    upper_columns: Unsigned,
) -> bool:
    """Mirror a block that starts at row `offset` into the upper triangle. False if it is amiss."""
    for entry in range(rows.size):
        if not (0 <= rows[entry] < shape[0] and 0 <= columns[entry] < shape[1]):
            return False
        upper_rows[entry] = min(rows[entry] + offset, columns[entry])
        upper_columns[entry] = max(rows[entry] + offset, columns[entry])
    return True


@kernel
def _sort(keys: Unsigned, entries: Unsigned, places: Unsigned, ordered: Unsigned) -> None:
    """A stable counting sort of the entries by their keys."""
    for key in keys:
        places[key + 1] += 1
    for key in range(places.size - 1):
        places[key + 1] += places[key]
    for entry in entries:
        ordered[places[keys[entry]]] = entry
        places[keys[entry]] += 1


@kernel
def _merge_repeats(
    rows: Unsigned,
    columns: Unsigned,
    ordered: Unsigned,
    starts: Unsigned,
    distinct: Unsigned,
    slots: Unsigned,
) -> None:
    count, last = 0, ordered[0]
    for entry in ordered:
        count += (rows[entry] != rows[last]) | (columns[entry] != columns[last])
        distinct[count], slots[entry], last = rows[entry], count, entry
        starts[columns[entry] + 1] = count + 1


@inner_kernel
def _off_diagonal(starts: Unsigned, column: int) -> tuple[np.uint64, np.uint64]:
    """The range of a column's entries before its diagonal entry, which is its last."""
    return np.uint64(starts[column]), np.uint64(starts[column + 1] - 1)


@kernel
def _add(entries: Vector, slots: Unsigned, values: Vector) -> None:
    for entry in range(entries.size):
        values[slots[entry]] += entries[entry]


@kernel
def _sum_rows(
    starts: Unsigned,
    rows: Unsigned,
    values: Vector,
    greatest: float,
    inverse_roots: Vector,
    sums: Vector,
) -> None:
    """The balanced row sums of |H|, plus the column sums of |J|."""
    n = sums.size
    for column in range(n):
        first, diagonal = _off_diagonal(starts, column)
        inverse = 1.0 / sqrt(abs(values[diagonal]) or MISSING_DIAGONAL * greatest + EMPTY_ROW)
        total = 0.0
        for entry in range(first, diagonal):
            total += abs(values[entry]) * inverse_roots[rows[entry]]
            sums[rows[entry]] += abs(values[entry]) * inverse
        inverse_roots[column], sums[column] = inverse, total
    for column in range(n):
        own = abs(values[_off_diagonal(starts, column)[1]])
        sums[column] = min(own + sums[column] / inverse_roots[column], max(own, n * greatest))
    for column in range(n, starts.size - 1):
        for entry in range(*_off_diagonal(starts, column)):
            sums[rows[entry]] += abs(values[entry])


@kernel
def _equilibrate(
    starts: Unsigned, rows: Unsigned, values: Vector, sums: Vector, added: Vector, scales: Vector
) -> None:
    for column in range(sums.size):
        scales[column] = _inverse(sqrt(abs(added[column]) + sums[column]))
    for column in range(sums.size, scales.size):
        size = sqrt(abs(added[column]))
        for entry in range(*_off_diagonal(starts, column)):
            size += abs(values[entry]) * scales[rows[entry]]
        scales[column] = _inverse(size)


@inner_kernel
def _inverse(size: float) -> float:
    return 1.0 / (1.0 if size <= EMPTY_ROW else size)


@kernel
def _scale(
    starts: Unsigned,
    rows: Unsigned,
    values: Vector,
    scales: Vector,
    added: Vector,
    scaled: Vector,
    scaled_diagonal: Vector,
) -> None:
    for column in range(scales.size):
        first, diagonal = _off_diagonal(starts, column)
        scale = scales[column]
        for entry in range(first, diagonal):
            scaled[entry] = scales[rows[entry]] * values[entry] * scale
        scaled_diagonal[column] = (values[diagonal] + added[column]) * scale * scale


@kernel
def _shift(ends: Unsigned, diagonal: Vector, shift: float, values: Vector) -> None:
    for column in range(ends.size):
        values[np.uint64(ends[column] - 1)] = diagonal[column] + shift


@kernel
def _multiply(
    starts: Unsigned,
    rows: Unsigned,
    values: Vector,
    diagonal: Vector,
    vector: Vector,
    product: Vector,
) -> None:
    for column in range(vector.size):
        own = vector[column]
        total = diagonal[column] * own
        for entry in range(*_off_diagonal(starts, column)):
            total += values[entry] * vector[rows[entry]]
            product[rows[entry]] += values[entry] * own
        product[column] = total
