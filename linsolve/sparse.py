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

Vector: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.intp]
Mask: TypeAlias = NDArray[np.bool_]
# Indices for compiled loops, which would test each signed one for counting from the end.
# They have 64 bits where 32 are too few, for which kernels are compiled apart.
Unsigned: TypeAlias = Annotated[NDArray[np.unsignedinteger], lambda: np.empty(0, np.uint32)]
Matrix: TypeAlias = Annotated[NDArray[np.float64], lambda: np.empty((2, 2))]
Operator: TypeAlias = Callable[[Vector], Vector]

# Below this many entries, calling scipy.sparse costs more than the product it computes.
FEW_ENTRIES = 1500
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
        self.rows: Indices = np.asarray(rows, np.intp)
        self.columns: Indices = np.asarray(columns, np.intp)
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

    @cached_property
    def _shell(self) -> sp.coo_array:
        index = np.int32 if max(self.shape) < 2**31 else np.int64
        positions = self.rows.astype(index), self.columns.astype(index)
        return sp.coo_array((np.empty(self.size), positions), shape=self.shape)

    def multiply(self, values: Vector, vector: Vector) -> Vector:
        """The product with `vector` of the matrix that has `values` on this pattern."""
        if self.size < FEW_ENTRIES:
            return sum_into(self.rows, values * vector[self.columns], self.shape[0])
        self._shell.data = values
        return np.atleast_1d(self._shell @ vector)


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
        halved = self.values.copy()
        halved[self.pattern.diagonal_entries] *= 0.5
        pattern = self.pattern
        return pattern.multiply(halved, vector) + pattern.transposed.multiply(halved, vector)

    def row_maxima(self) -> Vector:
        maxima = np.zeros(self.pattern.shape[0])
        np.maximum.at(maxima, self.pattern.rows, abs(self.values))
        return maxima

    def to_scipy(self) -> sp.csr_array:
        positions = self.pattern.rows, self.pattern.columns
        return sp.csr_array((self.values, positions), shape=self.pattern.shape)
