"""Fixed sparsity patterns, and the index maps that fill them."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from cutest_bench.sif.batches import Floats, Indices
from cutest_bench.sif.errors import SifError

MAX_TERMS = 60_000_000

# Rows longer than this are worth a dense matrix product, if they overlap enough.
LONG_ROW = 12
DENSE_SPEEDUP = 50


def refuse_too_many(terms: float) -> None:
    if terms > MAX_TERMS:
        limit = f"the limit of {MAX_TERMS:,}"
        raise SifError(f"the derivatives would have {terms:,.0f} terms, over {limit}")


def merge(
    width: int, *parts: tuple[Indices, Indices]
) -> tuple[tuple[Indices, Indices], list[Indices]]:
    """The sorted union of (rows, columns) lists, and where each list's entries lie in it."""
    keys = [rows.astype(np.int64) * width + columns for rows, columns in parts]
    unique, places = np.unique(np.concatenate(keys), return_inverse=True)
    return np.divmod(unique, width), np.split(places, np.cumsum([len(k) for k in keys[:-1]]))


def runs(lengths: Indices) -> tuple[Indices, Indices]:
    """For runs of these lengths laid end to end: each item's run, and its offset in the run."""
    refuse_too_many(lengths.sum(dtype=float))
    run = np.repeat(np.arange(len(lengths)), lengths)
    return run, np.arange(len(run)) - (np.cumsum(lengths) - lengths)[run]


def row_entries(starts: Indices, rows: Indices) -> tuple[Indices, Indices]:
    """All entries in these rows of a CSR matrix: their index in `rows`, and their position."""
    run, offset = runs(starts[rows + 1] - starts[rows])
    return run, starts[rows][run] + offset


def congruence(
    matrix: sp.csr_array, first: Indices, second: Indices
) -> tuple[tuple[Indices, Indices], Indices, Floats]:
    """The lower triangle of M'DM, for a symmetric D with entry k at (first[k], second[k]).

    Returns its terms: their (rows, columns), the entry of D in each, and that entry's factor.
    """
    entry, left = row_entries(matrix.indptr, first)
    pair, right = row_entries(matrix.indptr, second[entry])
    entry, left = entry[pair], left[pair]
    rows, columns = matrix.indices[left], matrix.indices[right]
    diagonal = (first == second)[entry]
    # An entry off D's diagonal stands for its mirror image as well.
    factors = matrix.data[left] * matrix.data[right] * np.where(~diagonal & (rows == columns), 2, 1)
    keep = ~diagonal | (rows >= columns)
    at = np.maximum(rows, columns)[keep], np.minimum(rows, columns)[keep]
    return at, entry[keep], factors[keep]


class OuterProducts:
    """Terms of the lower triangle of the sum of w_k b_k b_k', where b_k is row `rows[k]` of a
    CSR matrix whose values change. `pattern` says where each term goes.
    """

    def __init__(self, starts: Indices, columns: Indices, rows: Indices) -> None:
        lengths = starts[rows + 1] - starts[rows]
        in_block = _worth_a_dense_block(starts, columns, rows, lengths)

        owner, entry = row_entries(starts, rows[~in_block])
        run, offset = runs(entry - starts[rows[~in_block]][owner] + 1)
        self._owner = np.flatnonzero(~in_block)[owner[run]]
        self._left = entry[run]
        self._right = self._left - offset

        self._block_rows = np.flatnonzero(in_block)
        owner, self._block_entries = row_entries(starts, rows[in_block])
        used, local = np.unique(columns[self._block_entries], return_inverse=True)
        refuse_too_many(len(used) * max(len(used) / 2, len(self._block_rows)))
        self._block = np.zeros((len(self._block_rows), len(used)))
        self._block_places = owner * len(used) + local
        self._block.ravel()[self._block_places] = 1.0
        self._product_places = np.flatnonzero(np.tril(self._block.T @ self._block > 0))
        below, beside = np.divmod(self._product_places, max(len(used), 1))

        self.pattern = (
            np.concatenate([columns[self._left], used[below]]),
            np.concatenate([columns[self._right], used[beside]]),
        )

    def terms(self, values: Floats, weights: Floats) -> Floats:
        terms = values[self._left] * values[self._right] * weights[self._owner]
        if not self._block.size:
            return terms
        self._block.ravel()[self._block_places] = values[self._block_entries]
        product = (self._block.T * weights[self._block_rows]) @ self._block
        return np.concatenate([terms, product.ravel()[self._product_places]])


def _worth_a_dense_block(
    starts: Indices, columns: Indices, rows: Indices, lengths: Indices
) -> np.ndarray:
    """Which rows to multiply densely. A data fit has thousands of rows over the same columns."""
    long = lengths > LONG_ROW
    width = len(np.unique(columns[row_entries(starts, rows[long])[1]]))
    pairs = np.square(lengths[long], dtype=float).sum()
    return long & (width**2 <= pairs and float(long.sum()) * width**2 <= DENSE_SPEEDUP * pairs)
