"""Being ready before a loop that must not pause."""

import importlib
import pkgutil

import linsolve

_PACKAGES = "derivatives", "model", "driver", "methods"


def warm_up(linear_solver: str = "auto") -> None:
    """Load all the code that a later solve may need, and compile what is not cached.

    Call it after building the problem, so that it also covers the kernels of a modelling bridge.

    Args:
        linear_solver: The backend that the solves will use.

    Raises:
        ValueError: The backend's name is unknown.
        ImportError: The backend is not installed.

    Examples:
        >>> import ipfilter
        >>> ipfilter.warm_up()
    """
    for name in _PACKAGES:
        package = importlib.import_module(f"ipfilter.{name}")
        for module in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
            importlib.import_module(module.name)
    linsolve.warm_up(linear_solver)
