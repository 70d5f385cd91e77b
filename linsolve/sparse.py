"""Sparse matrices as values on a shared pattern, so that new values cost no index work."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from math import sqrt
from typing import Annotated, Any, NamedTuple, TypeAlias

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike, NDArray
from scipy.linalg.blas import dasum

from linsolve.compiled import kernel

Vector: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.intp]
Mask: TypeAlias = NDArray[np.bool_]
# Indices for compiled loops, which would test each signed one for counting from the end.
# They have 64 bits where 32 are too few, for which kernels are compiled apart.
Unsigned: TypeAlias = Annotated[NDArray[np.unsignedinteger], lambda: np.empty(0, np.uint32)]
Matrix: TypeAlias = Annotated[NDArray[np.float64], lambda: np.empty((2, 2))]
Operator: TypeAlias = Callable[[Vector], Vector]

# From these lengths BLAS wakes its threads, which then spin on the cores that a backend needs.
_THREADED_DOT, _THREADED_SUM = 10_000, 100_000
_PIECE = 8192


def largest(values: Vector) -> float:
    """The max-norm: zero for an empty vector, NaN if any entry is NaN."""
    if not values.size:
        return 0.0
    if values.size > _PIECE:
        return float(max(values.max(), -values.min()))
    sizes = abs(values)
    return sizes.item(sizes.argmax())  # argmax is several times quicker to call than max


def total_size(values: Vector) -> float:
    """The l1 norm."""
    return dasum(values) if 0 < values.size < _THREADED_SUM else float(abs(values).sum())


def dot(first: Vector, second: Vector) -> float:
    if first.size < _THREADED_DOT:
        return float(first.dot(second))
    end = first.size - first.size % _PIECE
    pieces = first[:end].reshape(-1, 1, _PIECE) @ second[:end].reshape(-1, _PIECE, 1)
    return float(pieces.sum() + first[end:].dot(second[end:]))


def length(vector: Vector) -> float:
    return sqrt(dot(vector, vector))


def reach(values: Vector, changes: Vector) -> float:
    """How far positive `values` can move along `changes` before one of them is zero."""
    if not values.size:
        return np.inf
    rates = changes / values
    steepest = rates.item(rates.argmin())
    return -1.0 / steepest if steepest < 0 else np.inf


def sum_into(slots: Indices, values: Vector, size: int) -> Vector:
    """A vector of `size` in which each value has been added to its slot."""
    return np.bincount(slots, values, size) if slots.size else np.zeros(size)  # type: ignore[return-value]


class Pattern:
    """Positions of a matrix's entries, in any order. Entries at one position add up."""

    def __init__(self, rows: ArrayLike, columns: ArrayLike, shape: tuple[int, int]) -> None:
        self.rows: Indices = np.ascontiguousarray(rows, np.intp)
        self.columns: Indices = np.ascontiguousarray(columns, np.intp)
        self.shape = shape
        self.size = self.rows.size

    def matches(self, other: Pattern) -> bool:
        return self is other or (
            self.shape == other.shape
            and np.array_equal(self.rows, other.rows)
            and np.array_equal(self.columns, other.columns)
        )

    @cached_property
    def transposed(self) -> Pattern:
        return Pattern(self.columns, self.rows, self.shape[::-1])

    @cached_property
    def diagonal_entries(self) -> Indices:
        return (self.rows == self.columns).nonzero()[0]

    @cached_property
    def diagonal_rows(self) -> Indices:
        return self.rows[self.diagonal_entries]

    def multiply(self, values: Vector, vector: Vector, is_triangle: bool = False) -> Vector:
        """The product with `vector` of the matrix that has `values` on this pattern."""
        product = np.zeros(self.shape[0])
        values, vector = np.ascontiguousarray(values, float), np.ascontiguousarray(vector, float)
        if vector.size != self.shape[1] or not _add_product(
            self.rows, self.columns, values, is_triangle, vector, product
        ):
            sizes = f"{values.size} values on {self.size} entries, and a vector of {vector.size}"
            raise ValueError(f"{sizes}, do not fit a matrix of shape {self.shape}")
        return product


@kernel
def _add_product(
    rows: Indices,
    columns: Indices,
    values: Vector,
    is_triangle: bool,
    vector: Vector,
    product: Vector,
) -> bool:
    """False if the sizes or positions are amiss."""
    if not rows.size == columns.size == values.size or (
        is_triangle and vector.size != product.size
    ):
        return False
    for entry in range(values.size):
        if not (0 <= rows[entry] < product.size and 0 <= columns[entry] < vector.size):
            return False
        row, column = np.uint64(rows[entry]), np.uint64(columns[entry])
        product[row] += values[entry] * vector[column]
        if is_triangle and row != column:
            product[column] += values[entry] * vector[row]
    return True


class SparseMatrix(NamedTuple):
    """Values on a pattern. A symmetric matrix stores each off-diagonal pair once."""

    pattern: Pattern
    values: Vector

    @classmethod
    def of(cls, matrix: Any) -> SparseMatrix:
        """From a dense array or any scipy.sparse matrix."""
        if isinstance(matrix, cls):
            return matrix
        entries = sp.coo_array(matrix)
        return cls(Pattern(entries.row, entries.col, entries.shape), entries.data.astype(float))

    def times(self, vector: Vector) -> Vector:
        return self.pattern.multiply(self.values, vector)

    def transposed_times(self, vector: Vector) -> Vector:
        return self.pattern.transposed.multiply(self.values, vector)

    def symmetric_times(self, vector: Vector) -> Vector:
        """The product with the symmetric matrix of which this is a triangle."""
        return self.pattern.multiply(self.values, vector, is_triangle=True)

    def row_maxima(self) -> Vector:
        maxima = np.zeros(self.pattern.shape[0])
        np.maximum.at(maxima, self.pattern.rows, abs(self.values))
        return maxima

    def to_scipy(self) -> sp.csr_array:
        positions = self.pattern.rows, self.pattern.columns
        return sp.csr_array((self.values, positions), shape=self.pattern.shape)
