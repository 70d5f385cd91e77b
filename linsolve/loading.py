"""Paying for libraries and compiled code before a clock starts."""

import importlib

import numpy as np
import scipy.sparse as sp

from linsolve.compiled import load_kernels
from linsolve.extras import can_compile
from linsolve.kkt import KKTSystem

_ORDER = 120  # past the order up to which a backend turns to dense factors


def warm_up(backend: str = "auto") -> None:
    """Load all that a later solve may need, and compile what is not cached.

    That covers the backend's libraries and every kernel that has been imported.

    Args:
        backend: The name of a linear solver.

    Raises:
        ValueError: The name is unknown.
        ImportError: The backend is not installed.

    Examples:
        >>> import linsolve
        >>> linsolve.warm_up()
    """
    system = KKTSystem(backend)
    if backend.lower() in ("auto", "multifrontal") and can_compile():
        importlib.import_module("linsolve.backends.multifrontal.pivoted")
        importlib.import_module("linsolve.backends.multifrontal.threads").allowed_threads()
    load_kernels()
    system.update(sp.eye_array(_ORDER), sp.eye_array(1, _ORDER))
    system.factor()
    system.solve(np.ones(_ORDER), np.ones(1))
