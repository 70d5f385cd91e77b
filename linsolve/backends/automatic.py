"""The backend `auto`: the quickest one installed for this pattern, and a sturdier one on demand."""

import platform
import warnings

import scipy.sparse as sp

from linsolve.backends.cholmod import SimplicialBackend, SupernodalBackend, condenses_well
from linsolve.backends.fill import HEAVY_WORK, predicted_work
from linsolve.backends.pardiso import PardisoBackend
from linsolve.backends.protocol import Backend, BackendFactory, Inertia
from linsolve.backends.qdldl import QdldlBackend
from linsolve.backends.scipy import DenseBackend, is_small_or_dense
from linsolve.extras import install_command, is_installed
from linsolve.sparse import Vector

_LARGEST_DENSE_FALLBACK = 1000
_SLOW_FACTORIZATION = 2e7  # multiplications; below this, loading another library costs more
_WORTH_A_WARNING = 4e9  # seconds an iteration: too long to wait for the result's message


def automatic_backend(upper: sp.csc_matrix, primal_order: int) -> Backend:
    backend = DenseBackend if is_small_or_dense(upper) else ChangingBackend
    return backend(upper, primal_order)


class ChangingBackend:
    """A sparse backend that is replaced if it proves slow or inaccurate."""

    def __init__(self, upper: sp.csc_matrix, primal_order: int) -> None:
        self._upper, self._primal_order = upper, primal_order
        self.advice = ""
        self._use(self._quickest())

    def _quickest(self) -> BackendFactory:
        has_cholmod, supernodal = is_installed("sksparse"), self._supernodal()
        if self._upper.shape[0] ** 3 / 3 <= 10 * _SLOW_FACTORIZATION:
            return SimplicialBackend if has_cholmod else QdldlBackend
        if not (has_cholmod or supernodal):
            return QdldlBackend
        work = predicted_work(self._upper)
        if supernodal and work.is_heavy:
            return supernodal
        # On a band, QDLDL's copy of its factors costs as much as computing them.
        return SimplicialBackend if has_cholmod and work.at_most <= HEAVY_WORK else QdldlBackend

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

    @property
    def pivots(self) -> bool:
        return getattr(self._backend, "pivots", False)

    def factor(self, upper: sp.csc_matrix) -> Inertia:
        if self._proved_slow():
            self._leave_qdldl()
        return self._backend.factor(upper)

    def _proved_slow(self) -> bool:
        heavy = max(_SLOW_FACTORIZATION, 2 * HEAVY_WORK * self._upper.shape[0])
        is_slow = isinstance(self._backend, QdldlBackend) and self._backend.work > heavy
        return is_slow and not self.advice

    def _leave_qdldl(self) -> None:
        """The fill was heavier than predicted, or there was nothing else to choose."""
        if supernodal := self._supernodal():
            self._use(supernodal)
        if isinstance(self._backend, QdldlBackend):
            extra = "pardiso" if platform.machine() in ("x86_64", "AMD64") else "cholmod"
            self.advice = (
                f"The factors are heavily filled, so the {extra} backend would be quicker: "
                f"{install_command(extra)}."
            )
            if self._backend.work > _WORTH_A_WARNING:
                warnings.warn(self.advice, RuntimeWarning, stacklevel=2)

    def solve(self, right_side: Vector) -> Vector:
        return self._backend.solve(right_side)

    def sturdier(self) -> bool:
        """Move to a backend that pivots: throughout if the matrix is small, else in blocks."""
        if isinstance(self._backend, DenseBackend):
            return False
        if self._upper.shape[0] <= _LARGEST_DENSE_FALLBACK:
            self._use(DenseBackend)
            return True
        if is_installed("pypardiso") and not isinstance(self._backend, PardisoBackend):
            self._use(PardisoBackend)
        return isinstance(self._backend, PardisoBackend) and self._backend.sturdier()
