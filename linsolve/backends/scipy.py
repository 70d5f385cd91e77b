"""SciPy alone: LAPACK's Bunch-Kaufman for small or dense systems, SuperLU for the others."""

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray
from scipy.linalg import lapack
from scipy.sparse.linalg import SuperLU, splu

from linsolve.backends.protocol import Backend, Inertia, column_of_entries
from linsolve.compiled import kernel
from linsolve.sparse import Indices, Vector

SMALL_ORDER = 100
DENSE_SHARE = 0.15  # of the triangle's entries; the factor of such a matrix is all but full


def is_small_or_dense(upper: sp.csc_matrix, small_order: int = SMALL_ORDER) -> bool:
    order = upper.shape[0]
    return order <= small_order or upper.nnz >= DENSE_SHARE * order * order / 2


def scipy_backend(upper: sp.csc_matrix, primal_order: int) -> Backend:
    backend = DenseBackend if is_small_or_dense(upper) else SuperLUBackend
    return backend(upper, primal_order)


class DenseBackend:
    name = "scipy"
    pivots = True

    def __init__(self, upper: sp.csc_matrix, primal_order: int) -> None:
        order = upper.shape[0]
        # The transpose goes into the lower triangle, so that primal pivots are tried first.
        self._positions = upper.indices.astype(np.intp) * order + column_of_entries(upper)
        self._storage = np.zeros(order * order)
        self._factors = self._storage.reshape((order, order), order="F")
        self._workspace = 32 * order if order > 64 else order

    def factor(self, upper: sp.csc_matrix) -> Inertia:
        _scatter(upper.data, self._positions, self._storage)
        # In the lower triangle, and in place. Positional arguments are the quicker.
        _, self._swaps, zero_pivot = lapack.dsytrf(self._factors, 1, self._workspace, 1)
        if zero_pivot:
            return Inertia.breakdown(self._swaps.size)
        negative = _count_negative(self._storage, self._swaps)
        return Inertia(self._swaps.size - negative, negative)

    def solve(self, right_side: Vector) -> Vector:
        return lapack.dsytrs(self._factors, self._swaps, right_side, 1)[0]


@kernel(seldom=True)
def _scatter(values: Vector, positions: Indices, storage: Vector) -> None:
    for position in range(storage.size):
        storage[position] = 0.0
    for entry in range(values.size):
        storage[positions[entry]] = values[entry]


@kernel(seldom=True)
def _count_negative(factors: Vector, swaps: NDArray[np.int32]) -> int:
    """A 2-by-2 pivot is marked by two negative swaps, and has one eigenvalue of each sign."""
    halves = 0
    for row in range(swaps.size):
        halves += 1 if swaps[row] < 0 else 2 * (factors[row * swaps.size + row] < 0)
    return halves >> 1


class SuperLUBackend:
    """LU held to diagonal pivots is LDL', so the diagonal of U gives the inertia."""

    name = "scipy"

    def __init__(self, upper: sp.csc_matrix, primal_order: int) -> None:
        # Entries carry their own position, counted from one so that none is dropped as zero.
        numbered = sp.csc_matrix((np.arange(1.0, upper.nnz + 1), upper.indices, upper.indptr))
        whole = (numbered + sp.triu(numbered, 1).T).tocsc()
        self._order = _fill_reducing_order(whole)
        self._whole = whole[self._order][:, self._order].tocsc().sorted_indices()
        self._source = self._whole.data.astype(np.intp) - 1

    def factor(self, upper: sp.csc_matrix) -> Inertia:
        self._whole.data = upper.data[self._source]
        try:
            self._factors = _diagonal_lu(self._whole, "NATURAL")
        except RuntimeError:  # exactly singular
            return Inertia.breakdown(upper.shape[0])
        if not np.array_equal(self._factors.perm_r, self._factors.perm_c):
            return Inertia.breakdown(upper.shape[0])  # it swapped rows at a zero pivot
        return Inertia.of_pivots(self._factors.U.diagonal())

    def solve(self, right_side: Vector) -> Vector:
        solution = np.empty_like(right_side)
        solution[self._order] = self._factors.solve(right_side[self._order])
        return solution


def _diagonal_lu(matrix: sp.csc_matrix, ordering: str) -> SuperLU:
    options = {"SymmetricMode": True, "Equil": False}
    return splu(matrix, ordering, diag_pivot_thresh=0.0, relax=1, panel_size=4, options=options)


def dense_rows(degrees: np.ndarray) -> np.ndarray:
    """Rows so long that a minimum-degree ordering should leave them for last."""
    return degrees > 10 * np.sqrt(degrees.size)


def _fill_reducing_order(whole: sp.csc_matrix) -> np.ndarray:
    """SuperLU's minimum degree, which SciPy offers only as part of a factorisation."""
    dense = dense_rows(np.diff(whole.indptr))
    kept = np.flatnonzero(~dense)
    if not kept.size:
        return np.flatnonzero(dense)
    graph = whole[kept][:, kept].tocsc()
    graph.data[:] = 1.0
    graph.setdiag(np.diff(graph.indptr) + 1.0)  # diagonally dominant, so it cannot break down
    order = np.argsort(_diagonal_lu(graph, "MMD_AT_PLUS_A").perm_c)
    return np.concatenate([kept[order], np.flatnonzero(dense)])
