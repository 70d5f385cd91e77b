"""A supernodal multifrontal LDL' factorisation."""

import scipy.sparse as sp

from linsolve.backends.protocol import Backend
from linsolve.extras import require_numba


def multifrontal_backend(upper: sp.csc_matrix, primal_order: int) -> Backend:
    require_numba()
    from linsolve.backends.multifrontal.backend import MultifrontalBackend

    return MultifrontalBackend(upper, primal_order)
