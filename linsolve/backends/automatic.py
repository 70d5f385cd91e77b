"""The backend `auto`: the quickest one installed for this pattern, and a sturdier one on demand."""

import scipy.sparse as sp

from linsolve.backends.cholmod import SupernodalBackend, condenses_well
from linsolve.backends.fill import HEAVY_WORK, has_heavy_fill
from linsolve.backends.pardiso import PardisoBackend
from linsolve.backends.protocol import Backend, BackendFactory, Inertia
from linsolve.backends.qdldl import QdldlBackend
from linsolve.backends.scipy import DenseBackend, is_small_or_dense
from linsolve.extras import install_command, is_installed
from linsolve.sparse import Vector

_LARGEST_DENSE_FALLBACK = 1000
_SLOW_FACTORIZATION = 2e7  # multiplications; below this, loading another library costs more


class AutomaticBackend:
    def __init__(self, upper: sp.csc_matrix, primal_order: int) -> None:
        self._upper, self._primal_order = upper, primal_order
        self.advice = ""
        self._use(self._quickest())

    def _quickest(self) -> BackendFactory:
        if is_small_or_dense(self._upper):
            return DenseBackend
        could_be_slow = self._upper.shape[0] ** 3 / 3 > 10 * _SLOW_FACTORIZATION
        supernodal = self._supernodal() if could_be_slow else None
        return supernodal if supernodal and has_heavy_fill(self._upper) else QdldlBackend

    def _supernodal(self) -> BackendFactory | None:
        if is_installed("pypardiso"):
            return PardisoBackend
        if is_installed("sksparse") and condenses_well(self._upper, self._primal_order):
            return SupernodalBackend
        return None

    def _use(self, factory: BackendFactory) -> None:
        try:
            self._backend: Backend = factory(self._upper, self._primal_order)
        except ImportError:  # installed but broken, and the user did not ask for it
            self._backend = QdldlBackend(self._upper, self._primal_order)
        self.name: str = getattr(self._backend, "name", "")
        self.pivots: bool = getattr(self._backend, "pivots", False)

    def factor(self, upper: sp.csc_matrix) -> Inertia:
        if not self.advice and self._proved_slow():
            self.advice = (
                "The factors are heavily filled, and the PARDISO backend would be several times "
                f"quicker: {install_command('pardiso')}."
            )
            if supernodal := self._supernodal():
                self._use(supernodal)
        return self._backend.factor(upper)

    def _proved_slow(self) -> bool:
        heavy = max(_SLOW_FACTORIZATION, 2 * HEAVY_WORK * self._upper.shape[0])
        return isinstance(self._backend, QdldlBackend) and self._backend.work > heavy

    def solve(self, right_side: Vector) -> Vector:
        return self._backend.solve(right_side)

    def sturdier(self) -> bool:
        """Move to a backend with true pivoting, if there is one that can take this matrix."""
        if not self.pivots and self._upper.shape[0] <= _LARGEST_DENSE_FALLBACK:
            self._use(DenseBackend)
            return True
        return False
