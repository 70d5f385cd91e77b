"""The five backends by name, and the automatic choice among those installed."""

from difflib import get_close_matches

from linsolve.backends.automatic import automatic_backend
from linsolve.backends.cholmod import cholmod_backend
from linsolve.backends.multifrontal import multifrontal_backend
from linsolve.backends.pardiso import PardisoBackend
from linsolve.backends.protocol import BackendFactory
from linsolve.backends.qdldl import QdldlBackend
from linsolve.backends.scipy import scipy_backend
from linsolve.extras import is_installed, require, require_numba

_FACTORIES: dict[str, BackendFactory] = {
    "auto": automatic_backend,
    "multifrontal": multifrontal_backend,
    "qdldl": QdldlBackend,
    "cholmod": cholmod_backend,
    "pardiso": PardisoBackend,
    "scipy": scipy_backend,
}
_PACKAGES = {
    "multifrontal": "numba",
    "qdldl": "qdldl",
    "cholmod": "sksparse",
    "pardiso": "pypardiso",
    "scipy": "scipy",
}


def available_backends() -> list[str]:
    """Find the backends that are installed.

    Returns:
        Their names.

    Examples:
        >>> "qdldl" in available_backends()
        True
    """
    return [name for name, package in _PACKAGES.items() if is_installed(package)]


def find_factory(backend: str | BackendFactory) -> BackendFactory:
    """The factory for a name, or the user's own. A missing library gives its install command."""
    if callable(backend):
        return backend
    if not isinstance(backend, str):
        raise TypeError(f"a linear solver is a name or a backend class, not {backend!r}")
    name = backend.lower()
    if name not in _FACTORIES:
        nearest = "".join(f" Did you mean {n!r}?" for n in get_close_matches(name, _FACTORIES, 1))
        raise ValueError(
            f"unknown linear solver {backend!r}: choose from {', '.join(_FACTORIES)}.{nearest}"
        )
    if name == "multifrontal":
        require_numba()
    elif name in _PACKAGES and not is_installed(_PACKAGES[name]):
        require(_PACKAGES[name], name)
    return _FACTORIES[name]
