"""The backend `auto`: the quickest one for this pattern, and a sturdier one on demand."""

import scipy.sparse as sp

from linsolve.backends.multifrontal import multifrontal_backend
from linsolve.backends.protocol import Backend
from linsolve.backends.qdldl import QdldlBackend
from linsolve.backends.scipy import SMALL_ORDER, DenseBackend, is_small_or_dense
from linsolve.extras import can_compile

_TINY_ORDER = 40  # past it, LAPACK takes several times as long as sparse factors do
_MOST_DENSE_ENTRIES = 20_000  # past these, factors without pivoting are much the quicker
_SMALL_FALLBACK = 300  # up to this order a dense factorisation takes under a millisecond
_LARGEST_DENSE_FALLBACK = 1000  # if Numba does not load
_ADVICE = "Numba did not load, so the solver's loops ran uncompiled: pip install --upgrade numba."


def automatic_backend(upper: sp.csc_matrix, primal_order: int) -> Backend:
    is_dense = is_small_or_dense(upper, _TINY_ORDER)
    if is_dense and (upper.nnz < _MOST_DENSE_ENTRIES or not can_compile()):
        return DenseBackend(upper, primal_order)
    return ChangingBackend(upper, primal_order)


class ChangingBackend:
    """A sparse backend that is replaced if it proves inaccurate."""

    def __init__(self, upper: sp.csc_matrix, primal_order: int) -> None:
        self._upper, self._primal_order = upper, primal_order
        self.advice = "" if can_compile() else _ADVICE
        self._use((multifrontal_backend if can_compile() else QdldlBackend)(upper, primal_order))

    def _use(self, backend: Backend) -> None:
        self._backend = backend
        self.factor, self.solve = backend.factor, backend.solve
        self.name: str = getattr(backend, "name", "")
        self.pivots: bool = getattr(backend, "pivots", False)

    @property
    def work(self) -> float:
        return getattr(self._backend, "work", 0.0)

    def note_slow_refinement(self) -> bool:
        """Where pivoting costs little, the first sign of need is enough. True if it changed."""
        return self._upper.shape[0] <= SMALL_ORDER and self.sturdier()

    def sturdier(self) -> bool:
        """Move to a factorisation that pivots."""
        if self.pivots:
            return False
        largest_dense = _SMALL_FALLBACK if can_compile() else _LARGEST_DENSE_FALLBACK
        if is_small_or_dense(self._upper) or self._upper.shape[0] <= largest_dense:
            self._use(DenseBackend(self._upper, self._primal_order))
        elif (sturdier := getattr(self._backend, "sturdier", None)) and sturdier():
            self._use(self._backend)
        return self.pivots
