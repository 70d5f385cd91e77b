"""scipy.sparse's products with traced values, and sparse matrices whose entries are traced."""

import math
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from ipfilter.tracing.arrays import cells_of, operand, writable
from ipfilter.tracing.dispatch import Traced, is_live, plain, rule, varies
from ipfilter.tracing.products import matmul, meeting
from ipfilter.tracing.recording import current, refuse
from ipfilter.tracing.stand_ins import FOR_USERS, METHODS, class_stand_in, when_traced
from ipfilter.tracing.ufuncs import sum_into


class Sparse(Traced):
    """Repeated entries add up. With `is_matrix`, `*` is the product of matrices."""

    __array_ufunc__ = None  # type: ignore[assignment]
    __hash__ = None  # type: ignore[assignment]

    def __init__(self, data: Any, rows: Any, columns: Any, shape: Any, is_matrix: bool) -> None:
        self.data, self.row, self.col = operand(data), np.asarray(rows), np.asarray(columns)
        self.shape, self.is_matrix, self.dtype = tuple(shape), is_matrix, self.data.dtype

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        return Sparse

    def plain(self) -> Any:
        kind = sp.csr_matrix if self.is_matrix else sp.csr_array
        return kind((plain(self.data), (self.row, self.col)), self.shape)

    def is_live(self) -> bool:
        return is_live(self.data)

    def varies(self) -> bool:
        return varies(self.data)

    def _with(self, data: Any) -> "Sparse":
        return Sparse(data, self.row, self.col, self.shape, self.is_matrix)

    @property
    def T(self) -> "Sparse":
        return Sparse(self.data, self.col, self.row, self.shape[::-1], self.is_matrix)

    def transpose(self, *axes: Any) -> "Sparse":
        return self.T

    def conj(self) -> "Sparse":
        return self._with(np.conj(self.data))

    def copy(self, *_: Any, **__: Any) -> "Sparse":
        return self._with(self.data.copy())

    tocsr = tocsc = tocoo = asformat = copy

    def toarray(self) -> Any:
        current().reserve(size := math.prod(self.shape))
        places = np.ravel_multi_index((self.row, self.col), self.shape)
        return sum_into(places, self.data, size).reshape(self.shape)

    def sum(self, axis: int | None = None) -> Any:
        if axis is None:
            return self.data.sum()
        totals = (self if axis % 2 else self.T) @ np.ones(self.shape[axis])
        return np.expand_dims(totals, axis) if self.is_matrix else totals

    def diagonal(self) -> Any:
        is_on = self.row == self.col
        return sum_into(self.row[is_on], self.data[is_on], min(self.shape))

    def multiply(self, other: Any) -> "Sparse":
        if _is_sparse(other):
            refuse("the product of two sparse matrices entry by entry is not traced")
        factors = np.broadcast_to(operand(other), self.shape)[self.row, self.col]
        return self._with(self.data * factors)

    def __getitem__(self, index: Any) -> Any:
        if type(index) is not tuple:
            index = index, slice(None)
        if all(np.ndim(part) == 1 for part in index):
            refuse("pairs of indices into a traced sparse matrix are not traced")
        left, right = (
            sp.eye_array(size, format="csr")[np.arange(size)[part].ravel()]
            for size, part in zip(self.shape, index, strict=True)
        )
        part = _entries(left) @ self @ right.T
        return part.sum() if all(map(np.isscalar, index)) else part

    def __matmul__(self, other: Any) -> Any:
        if _is_sparse(other):
            other = _entries(other)
            left, right = meeting(self.col, other.row, self.shape[1])
            shape, data = (self.shape[0], other.shape[1]), self.data[left] * other.data[right]
            return Sparse(data, self.row[left], other.col[right], shape, self.is_matrix)
        if (other := operand(other)).ndim == 2:
            return np.stack([self @ column for column in other.T], axis=1)
        return sum_into(self.row, self.data * other[self.col], self.shape[0])

    dot = __matmul__

    def __rmatmul__(self, other: Any) -> Any:
        return _entries(other) @ self if _is_sparse(other) else (self.T @ operand(other).T).T

    def __mul__(self, other: Any) -> Any:
        return self @ other if self.is_matrix and np.ndim(other) else self.multiply(other)

    def __rmul__(self, other: Any) -> Any:
        return (
            self.__rmatmul__(other) if self.is_matrix and np.ndim(other) else self.multiply(other)
        )

    def __truediv__(self, other: Any) -> "Sparse":
        return self.multiply(1 / other)

    def __neg__(self) -> "Sparse":
        return self._with(-self.data)

    def __add__(self, other: Any) -> Any:
        if not _is_sparse(other):
            return self.toarray() + other if np.ndim(other) or other != 0 else self
        pair = self, _entries(other)
        data, rows, columns = (
            np.concatenate([getattr(each, name) for each in pair])
            for name in ("data", "row", "col")
        )
        return Sparse(data, rows, columns, self.shape, self.is_matrix)

    __radd__ = __add__

    def __sub__(self, other: Any) -> Any:
        return self + -other

    def __rsub__(self, other: Any) -> Any:
        return -self + other


def _is_sparse(value: Any) -> bool:
    return type(value) is Sparse or sp.issparse(value)


def _entries(matrix: Any) -> Sparse:
    if type(matrix) is Sparse:
        return matrix
    entries = matrix.tocoo()
    return Sparse(entries.data, entries.row, entries.col, matrix.shape, sp.isspmatrix(matrix))


def _product(matrix: Any, other: Any) -> Any:
    if type(other) is Sparse:
        return _entries(matrix) @ other
    return matmul(matrix, other) if np.ndim(other) else _entries(matrix).multiply(other)


@rule("sparse")
def _of_ufunc(ufunc: Any, a: Any, b: Any) -> Any:
    """An operator with a traced array or scalar on its left."""
    matrix, other = (a, b) if _is_sparse(a) else (b, a)
    is_matrix = matrix.is_matrix if type(matrix) is Sparse else sp.isspmatrix(matrix)
    if ufunc is np.matmul or (ufunc is np.multiply and is_matrix and np.ndim(other)):
        return b.__rmatmul__(a) if type(b) is Sparse else writable(matmul(a, b))
    if ufunc is np.multiply:
        return _entries(matrix).multiply(other)
    return ufunc(*(each.toarray() if each is matrix else each for each in (a, b)))


def _made(
    original: Any, given: Any, shape: Any = None, dtype: Any = None, copy: bool = False
) -> Any:
    """By one of SciPy's classes."""
    is_matrix = original.__name__.endswith("matrix")
    if type(given) is Sparse:
        return Sparse(given.data, given.row, given.col, given.shape, is_matrix)
    if type(given) is not tuple:
        dense = np.atleast_2d(operand(given))
        rows, columns = np.nonzero(cells_of(dense))
        return Sparse(dense[rows, columns], rows, columns, dense.shape, is_matrix)
    data = operand(given[0])
    if len(given) == 2:
        rows, columns = given[1]
        shape = original((plain(data), (rows, columns)), shape).shape
        return Sparse(data, rows, columns, shape, is_matrix)
    numbered = original((np.arange(1, data.size + 1), *given[1:]), shape).tocoo()
    return Sparse(data[numbered.data - 1], numbered.row, numbered.col, numbered.shape, is_matrix)


def _diagonals(
    is_matrix: bool, diagonals: Any, offsets: Any = 0, shape: Any = None, **_: Any
) -> Any:
    """SciPy places the entries' numbers, which shows where each goes."""
    parts = [
        np.atleast_1d(operand(each)) for each in (diagonals if np.ndim(offsets) else [diagonals])
    ]
    ends = np.cumsum([part.size for part in parts])
    numbers = np.split(np.arange(1.0, ends[-1] + 1), ends[:-1])
    numbered = sp.diags_array(numbers, offsets=np.atleast_1d(offsets), shape=shape).tocoo()
    data = np.concatenate(parts)[numbered.data.astype(np.intp) - 1]
    return Sparse(data, numbered.row, numbered.col, numbered.shape, is_matrix)


def _solve(A: Any, b: Any, *_: Any, **__: Any) -> Any:
    current().reserve(math.prod(A.shape))
    return np.linalg.solve(A.toarray(), b)


METHODS["scipy.sparse._base", "_spbase", "_matmul_dispatch"] = when_traced(_product)
for _kind in "csr", "csc", "coo", "dia":
    _multiply = when_traced(lambda matrix, other: _entries(matrix).multiply(other))
    METHODS["scipy.sparse", f"{_kind}_array", "multiply"] = _multiply
    METHODS["scipy.sparse", f"{_kind}_matrix", "multiply"] = _multiply
FOR_USERS["scipy.sparse"] = {
    "diags": when_traced(partial(_diagonals, True)),
    "diags_array": when_traced(partial(_diagonals, False)),
    **{
        f"{kind}_{flavour}": lambda original: class_stand_in(partial(_made, original), original)
        for kind in ("csr", "csc", "coo")
        for flavour in ("array", "matrix")
    },
}
FOR_USERS["scipy.sparse.linalg"] = {"spsolve": when_traced(_solve)}
