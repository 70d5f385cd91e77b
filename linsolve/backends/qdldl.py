"""QDLDL: up-looking LDL' in a fixed order. The quickest backend when there is little fill."""

import numpy as np
import qdldl
import scipy.sparse as sp

from linsolve.backends.protocol import Inertia
from linsolve.sparse import Vector


class QdldlBackend:
    name = "qdldl"

    def __init__(self, upper: sp.csc_matrix, primal_order: int) -> None:
        self._solver: qdldl.Solver | None = None
        self.work = 0.0  # multiplications in one factorisation, known after the first

    def factor(self, upper: sp.csc_matrix) -> Inertia:
        if self._solver is not None:
            self._solver.update(upper, upper=True)
        else:
            try:
                self._solver = qdldl.Solver(upper, upper=True)
            except RuntimeError:  # the constructor factors, and raises at a zero pivot
                return Inertia.breakdown(upper.shape[0])
        lower, pivots, _ = self._solver.factors()
        if not self.work:
            self.work = float(np.square(np.diff(lower.indptr), dtype=float).sum())
        inertia = Inertia.of_pivots(pivots)
        # `update` stops silently at a zero pivot, and leaves the later ones stale.
        return Inertia.breakdown(upper.shape[0]) if inertia.zero else inertia

    def solve(self, right_side: Vector) -> Vector:
        assert self._solver is not None
        return self._solver.solve(right_side)
