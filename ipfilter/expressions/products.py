"""The part of a Hessian that passes through long sums, as products of matrices.

Let T hold the gradients of the sums u. Edge pushing leaves a quadratic form with blocks Lxx, Lux
and Luu, so the form in the variables alone is Lxx + T'(Lux + Luu T). For a fit to a table of data,
that is one call of BLAS in place of a step for each row and each pair of columns.
"""

from typing import Any

import numpy as np
import scipy.sparse as sp

from linsolve import LowRank
from linsolve.sparse import Indices, Vector

_DENSE_SHARE = 1 / 16  # of T's entries, from which BLAS is quicker than a sparse product
_MOST_SUMS, _LEAST_SIZE, _LEAST_WORK = 60, 1000, 10**6  # for a term of low rank
_NEGLIGIBLE = 1e-15  # of its largest eigenvalue
_WORK_PER_ENTRY = 32  # multiply-adds of a sparse product, for each entry that the Hessian may have


class _Block:
    """A sparse matrix whose values are gathered from a vector. The rows must come in order."""

    def __init__(self, rows: Indices, columns: Indices, places: Indices, shape: Any) -> None:
        starts = np.searchsorted(rows, np.arange(shape[0] + 1))
        self.ones = sp.csr_array((np.ones(rows.size), columns, starts), shape)
        self._places = places

    def of(self, values: Vector) -> sp.csr_array:
        ones = self.ones
        return sp.csr_array((values[self._places], ones.indices, ones.indptr), ones.shape)


class Products:
    """`variables` are those that the sums touch, and the columns of T and Lux count only them."""

    def __init__(
        self,
        n: int,
        form: tuple[Indices, Indices],
        variables: Indices,
        blocks: tuple[_Block, _Block, _Block],
        is_dense: bool,
    ) -> None:
        self._blocks, self._is_dense = blocks, is_dense
        self._last: tuple[Vector, Vector] | None = None  # T's values, and T as an array
        if is_dense:
            self._triangle = rows, columns = np.tril_indices(variables.size)
        else:
            slopes, mixed, inner = (block.ones for block in blocks)
            self._keys = np.unique(_lower_keys((slopes.T @ (mixed + inner @ slopes)).tocoo()))
            rows, columns = np.divmod(self._keys, variables.size)
        rows, columns = variables[rows], variables[columns]
        keys, self._direct = rows * n + columns, np.searchsorted(form[0], n)
        own_rows, own_columns = (part[: self._direct] for part in form)
        own_keys = own_rows * n + own_columns
        self._targets = np.searchsorted(keys, own_keys).clip(max=keys.size - 1)
        is_new = keys[self._targets] != own_keys
        self._targets[is_new] = keys.size + np.arange(is_new.sum())
        self.pattern = np.append(rows, own_rows[is_new]), np.append(columns, own_columns[is_new])

    def expand(self, form: Vector, work: Vector) -> Vector:
        """The lower triangle on `pattern`, with its diagonal halved."""
        slopes, mixed, inner = map(_Block.of, self._blocks, (work, form, form))
        values = np.zeros(self.pattern[0].size)
        if self._is_dense:
            rows, columns = self._triangle
            product = self._dense_product(slopes, mixed, inner)
            product += np.triu(product, 1).T
            values[: rows.size] = product[rows, columns]
        else:
            entries = (slopes.T @ (mixed + inner @ slopes)).tocoo()
            np.add.at(values, np.searchsorted(self._keys, _lower_keys(entries)), entries.data)
        values[self._targets] += form[: self._direct]
        return values

    def _dense_product(self, slopes: Any, mixed: Any, inner: Any) -> Vector:
        last = self._last
        if last is None or not np.array_equal(last[0], slopes.data):
            last = self._last = slopes.data, slopes.toarray()
        dense = last[1]
        product = dense.T @ (inner @ dense) if inner.nnz else 0.0
        return product + mixed.T @ dense if mixed.nnz else np.asarray(product)


class FewProducts:
    """Where few sums touch many variables, their part stays apart, as a term of low rank.

    `expand` gives Lxx alone, and leaves the rest in `low_rank`.
    """

    def __init__(
        self, n: int, form: tuple[Indices, Indices], variables: Indices, blocks: tuple[_Block, ...]
    ) -> None:
        self._n, self._variables, self._blocks = n, variables, blocks
        direct = np.searchsorted(form[0], n)
        self.pattern = form[0][:direct], form[1][:direct]
        self.low_rank: LowRank | None = None

    def expand(self, form: Vector, work: Vector) -> Vector:
        slopes, mixed, inner = (
            block.of(values).toarray()
            for block, values in zip(self._blocks, (work, form, form), strict=True)
        )
        is_mixed = mixed.any(axis=1)
        basis, links = np.vstack([slopes, mixed[is_mixed]]), np.eye(len(inner))[:, is_mixed]
        middle = np.block([[inner + inner.T, links], [links.T, np.zeros((is_mixed.sum(),) * 2)]])
        if not (np.isfinite(basis).all() and np.isfinite(middle).all()):
            self.low_rank = LowRank(np.full((1, self._n), np.nan), np.ones(1))
            return np.full(self.pattern[0].size, np.nan)
        # Orthogonal vectors, so that no two of them cancel.
        orthogonal, triangle = np.linalg.qr(basis.T)
        sizes, directions = np.linalg.eigh(triangle @ middle @ triangle.T)
        is_kept = abs(sizes) > _NEGLIGIBLE * abs(sizes).max()
        vectors = np.zeros((is_kept.sum(), self._n))
        vectors[:, self._variables] = (
            orthogonal @ (directions * np.sqrt(abs(sizes)))[:, is_kept]
        ).T
        self.low_rank = LowRank(vectors, np.sign(sizes[is_kept])) if is_kept.any() else None
        return form[: self.pattern[0].size].copy()


def products_of(
    n: int,
    rows: Indices,
    columns: Indices,
    gradients: tuple[Indices, Indices, Indices],
    most_entries: int,
    allows_low_rank: bool,
) -> Products | FewProducts | None:
    """For the form at (rows, columns), and the rows, columns and slots of T. None if too large."""
    is_mixed, is_inner = (rows >= n) & (columns < n), columns >= n
    is_used = np.zeros(n + gradients[0][-1] + 1, bool)
    is_used[rows[rows >= n]] = is_used[columns[rows >= n]] = True
    is_kept = is_used[n:][gradients[0]]
    sums, touched, slots = gradients if is_kept.all() else (part[is_kept] for part in gradients)
    is_used[touched] = True
    variables, count = np.flatnonzero(is_used[:n]), int(is_used[n:].sum())
    places = np.append(is_used[:n].cumsum(), is_used[n:].cumsum()) - 1

    def block(is_inside: Any, width: int) -> _Block:
        entries = np.flatnonzero(is_inside)
        return _Block(places[rows[entries]], places[columns[entries]], entries, (count, width))

    size = variables.size
    slopes = _Block(places[n:][sums], places[touched], slots, (count, size))
    mixed, inner = block(is_mixed, size), block(is_inner, count)
    lengths = np.diff(slopes.ones.indptr).astype(float)
    partners = np.minimum(np.diff(mixed.ones.indptr) + inner.ones @ lengths, size)
    work, triangle = lengths @ partners, size * (size + 1) // 2
    is_dense = sums.size >= _DENSE_SHARE * count * size and work >= triangle / 2
    if allows_low_rank and count <= _MOST_SUMS and work >= _LEAST_WORK and size >= _LEAST_SIZE:
        return FewProducts(n, (rows, columns), variables, (slopes, mixed, inner))
    if is_dense:
        fits = triangle <= most_entries
    else:
        entries = min(triangle, np.minimum(slopes.ones.T @ partners, size).sum() / 2)
        fits = entries <= 4 * most_entries and work <= _WORK_PER_ENTRY * most_entries
    if not fits:
        return None
    return Products(n, (rows, columns), variables, (slopes, mixed, inner), bool(is_dense))


def _lower_keys(entries: Any) -> Indices:
    rows, columns = entries.row.astype(np.intp), entries.col.astype(np.intp)
    return np.maximum(rows, columns) * entries.shape[1] + np.minimum(rows, columns)
