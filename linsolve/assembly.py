"""The upper triangle of [H J'; J D] on one fixed pattern, filled and equilibrated by kernels."""

from math import sqrt

import numpy as np
import scipy.sparse as sp

from linsolve.compiled import inner_kernel, kernel
from linsolve.sparse import Indices, Pattern, SparseMatrix, Unsigned, Vector

_EMPTY_ROW = 1e-100
_MISSING_DIAGONAL = 1e-8  # stands in for a zero on the diagonal of H, relative to its largest entry


class Assembly:
    """`upper` is sorted CSC with every diagonal entry stored. Only its values ever change.

    The diagonal of K gets `primal_diagonal` and the negative of `dual_diagonal` when it is scaled.
    """

    def __init__(self, hessian: Pattern, jacobian: Pattern) -> None:
        if hessian.shape != (jacobian.shape[1],) * 2:
            shapes = f"{hessian.shape}, the Jacobian {jacobian.shape}"
            raise ValueError(f"the Hessian has shape {shapes}")
        self.hessian, self.jacobian = hessian, jacobian
        (m, n), order = jacobian.shape, sum(jacobian.shape)
        starts, rows, self._slots = _merged(hessian, jacobian)
        index = np.int32 if rows.itemsize == 4 else np.int64
        structure = rows.view(index), starts.view(index)
        self.upper = sp.csc_matrix((np.zeros(rows.size), *structure), (order, order))
        self.scales, self._added, self._diagonal = np.empty((3, order))
        self.primal_diagonal, self.dual_diagonal = self._added[:n], self._added[n : n + m]
        self._unscaled = starts, rows, np.empty(rows.size), np.empty(n)
        self._scaled = starts, rows, self.upper.data, self._diagonal

    def fill(self, hessian: SparseMatrix, jacobian: SparseMatrix) -> None:
        _fill(*self._unscaled, _values(hessian), _values(jacobian), self._slots, self._diagonal)

    def scale(self, shifts: tuple[float, float], static_shifts: tuple[float, float]) -> None:
        """Set `scales` to S, and `upper` to S K S, whose entries are of order one.

        Each pair of shifts is primal and dual. The first primal one is in the units of H, and the
        others are in those of `upper`. Products leave the static shifts out.
        """
        outputs = self.scales, self.upper.data, self._diagonal
        _scale(*self._unscaled, self._added, *shifts, *static_shifts, *outputs)

    def multiply(self, vector: Vector) -> Vector:
        if vector.shape != self.scales.shape:
            raise ValueError(f"a vector has shape {vector.shape}, not {self.scales.shape}")
        product = np.empty(vector.size)
        _multiply(*self._scaled, vector, product)
        return product


def _values(block: SparseMatrix) -> Vector:
    pattern, values = block
    if values.shape != (pattern.size,):
        raise ValueError(f"{values.size} values for {pattern.size} entries")
    return np.ascontiguousarray(values, float)


def _merged(hessian: Pattern, jacobian: Pattern) -> tuple[Unsigned, Unsigned, Unsigned]:
    """K's column starts and rows, and the slot of each entry of H and then of J."""
    order, given = sum(jacobian.shape), hessian.size + jacobian.size
    index: type[np.unsignedinteger] = np.uint32 if given + order < 2**31 else np.uint64
    rows, columns = np.empty(given + order, index), np.empty(given + order, index)
    for block, first, offset in (hessian, 0, 0), (jacobian, hessian.size, hessian.shape[0]):
        positions = np.ascontiguousarray(block.rows), np.ascontiguousarray(block.columns)
        if not _place(*positions, *block.shape, offset, rows[first:], columns[first:]):
            raise ValueError(f"an entry lies outside a block of shape {block.shape}")
    rows[given:] = columns[given:] = np.arange(order, dtype=index)
    by_row, by_column = np.empty_like(rows), np.arange(rows.size, dtype=index)
    _sort(rows, by_column, np.zeros(order + 1, index), by_row)
    _sort(columns, by_row, np.zeros(order + 1, index), by_column)
    starts, distinct, slots = np.zeros(order + 1, index), np.empty_like(rows), by_row
    _merge_repeats(rows, columns, by_column, starts, distinct, slots)
    return starts, distinct[: starts[-1]].copy(), slots


@kernel
def _place(
    rows: Indices,
    columns: Indices,
    height: int,
    width: int,
    offset: int,
    upper_rows: Unsigned,
    upper_columns: Unsigned,
) -> bool:
    """Mirror a block that starts at row `offset` into the upper triangle. False if it is amiss."""
    for entry in range(rows.size):
        if not (0 <= rows[entry] < height and 0 <= columns[entry] < width):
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
    return np.uint64(starts[np.uint64(column)]), np.uint64(starts[np.uint64(column + 1)] - 1)


@kernel
def _fill(
    starts: Unsigned,
    rows: Unsigned,
    values: Vector,
    sums: Vector,
    hessian: Vector,
    jacobian: Vector,
    slots: Unsigned,
    inverse_roots: Vector,
) -> None:
    """Set `values`, and `sums` to the row sums of |H| plus the column sums of |J|.

    An off-diagonal entry of H is charged mostly to the row with the larger diagonal entry. Plain
    sums would bury a small diagonal entry that is coupled to a huge one.
    """
    n, greatest = sums.size, 0.0
    for entry in range(values.size):
        values[entry] = 0.0
    for entry in range(hessian.size):
        values[slots[entry]] += hessian[entry]
        greatest = max(greatest, abs(hessian[entry]))
    for entry in range(jacobian.size):
        values[slots[np.uint64(hessian.size + entry)]] += jacobian[entry]
    for column in range(n):
        first, diagonal = _off_diagonal(starts, column)
        inverse = 1.0 / sqrt(abs(values[diagonal]) or _MISSING_DIAGONAL * greatest + _EMPTY_ROW)
        total = 0.0
        for entry in range(first, diagonal):
            total += abs(values[entry]) * inverse_roots[rows[entry]]
            sums[rows[entry]] += abs(values[entry]) * inverse
        inverse_roots[column], sums[column] = inverse, total
    for column in range(n):
        own = abs(values[_off_diagonal(starts, column)[1]])
        sums[column] = min(own + sums[column] / inverse_roots[column], max(own, n * greatest))
    for entry in range(np.uint64(starts[n]), np.uint64(values.size)):
        if rows[entry] < n:
            sums[rows[entry]] += abs(values[entry])


@kernel
def _scale(
    starts: Unsigned,
    rows: Unsigned,
    values: Vector,
    sums: Vector,
    added: Vector,
    primal_shift: float,
    dual_shift: float,
    static_primal: float,
    static_dual: float,
    scales: Vector,
    scaled: Vector,
    scaled_diagonal: Vector,
) -> None:
    """Primal rows are scaled first and the rows of J to suit, so that a static shift is small
    beside both the primal block and its Schur complement.
    """
    for column in range(sums.size):
        size = sqrt(abs(added[column] + primal_shift) + sums[column])
        scales[column] = 1.0 / (1.0 if size <= _EMPTY_ROW else size)  # an empty row keeps its units
    for column in range(scales.size):
        first, diagonal = _off_diagonal(starts, column)
        if column < sums.size:
            scale, static = scales[column], static_primal
            own = (values[diagonal] + (added[column] + primal_shift)) * scale * scale
        else:
            size = sqrt(abs(added[column]))
            for entry in range(first, diagonal):
                size += abs(values[entry]) * scales[rows[entry]]
            scale, static = 1.0 / (1.0 if size <= _EMPTY_ROW else size), -static_dual
            scales[column], own = scale, -added[column] * scale * scale - dual_shift
        for entry in range(first, diagonal):
            scaled[entry] = scales[rows[entry]] * values[entry] * scale
        scaled_diagonal[column], scaled[diagonal] = own, own + static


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
        first, last = _off_diagonal(starts, column)
        for entry in range(first, last):
            total += values[entry] * vector[rows[entry]]
            product[rows[entry]] += values[entry] * own
        product[column] = total
