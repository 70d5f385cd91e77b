"""The upper triangle of [H J'; J D] on one fixed pattern, filled through index maps."""

import numpy as np
import scipy.sparse as sp

from linsolve.sparse import Indices, Pattern, Vector, sum_into

_LARGEST_SMALL = 1500  # entries; below this, calling scipy.sparse costs more than the product


class Assembly:
    """`upper` is sorted CSC with every diagonal entry stored. Only its values ever change."""

    def __init__(self, hessian: Pattern, jacobian: Pattern) -> None:
        self.hessian, self.jacobian = hessian, jacobian
        m, n = jacobian.shape
        if hessian.shape != (n, n):
            raise ValueError(f"the Hessian has shape {hessian.shape}, the Jacobian {(m, n)}")
        order = n + m
        every = np.arange(order)
        rows = np.concatenate([np.minimum(hessian.rows, hessian.columns), jacobian.columns, every])
        columns = np.concatenate(
            [np.maximum(hessian.rows, hessian.columns), jacobian.rows + n, every]
        )
        distinct, slots = _merge_repeats(columns * order + rows)
        self._rows, self._columns = rows[distinct], columns[distinct]
        self._slots, self._diagonal_slots = slots[:-order], slots[-order:].copy()
        starts = np.concatenate([[0], self._diagonal_slots + 1])
        self.upper = sp.csc_matrix((np.zeros(distinct.size), self._rows, starts), (order, order))
        self._lower = self.upper.T if distinct.size > _LARGEST_SMALL else None

    def fill(self, hessian: Vector, jacobian: Vector) -> None:
        self._values = sum_into(self._slots, np.concatenate([hessian, jacobian]), self._rows.size)
        self._own_diagonal = self._values[self._diagonal_slots]

    def scale(
        self, scales: Vector, added_diagonal: Vector, primal_shift: float, dual_shift: float
    ) -> None:
        """Set `upper` to S (K + added_diagonal) S, with the static shifts."""
        values = scales[self._rows]
        values *= self._values
        values *= scales[self._columns]
        diagonal = (self._own_diagonal + added_diagonal) * scales * scales
        stored = diagonal.copy()
        n = self.hessian.shape[0]
        stored[:n] += primal_shift
        stored[n:] -= dual_shift
        values[self._diagonal_slots] = stored
        self.upper.data = values
        # Both triangles count the stored diagonal, so a product takes this much off again.
        self._excess = stored + stored - diagonal

    def multiply(self, vector: Vector) -> Vector:
        """The product with the whole scaled matrix, without the static shifts."""
        values = self.upper.data
        if self._lower is None:
            product = sum_into(self._rows, values * vector[self._columns], vector.size)
            product += sum_into(self._columns, values * vector[self._rows], vector.size)
        else:
            self._lower.data = values
            product = self.upper @ vector
            product += self._lower @ vector
        product -= self._excess * vector
        return product


def _merge_repeats(keys: Indices) -> tuple[Indices, Indices]:
    """Where each distinct key stands, in rising order, and the rank of every key among them."""
    sequence = keys.argsort(kind="stable")  # quick on patterns, which come in sorted runs
    ordered = keys[sequence]
    is_new = np.empty(keys.size, bool)
    is_new[0] = True
    np.not_equal(ordered[1:], ordered[:-1], out=is_new[1:])
    ranks = np.empty_like(sequence)
    ranks[sequence] = is_new.cumsum() - 1
    return sequence[is_new], ranks
