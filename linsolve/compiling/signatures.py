"""The Numba types that a kernel's annotations name."""

from collections.abc import Callable
from typing import Annotated, Any, get_args, get_origin, get_type_hints

import numba
import numpy as np


def declared_signature(function: Callable[..., Any]) -> tuple[Any, ...] | None:
    """None if an annotation leaves a type open."""
    code = function.__code__
    try:
        hints = get_type_hints(function, include_extras=True)
        names = code.co_varnames[: code.co_argcount]
        return tuple(numba.typeof(_example(hints[name])) for name in names)
    except (KeyError, NameError, TypeError):
        return None


def _example(hint: Any) -> Any:
    """A value of the annotated type. `Annotated[array, example]` gives an array's own example."""
    origin, parts = get_origin(hint), get_args(hint)
    if origin is Annotated:
        return parts[1]()
    if origin is tuple:
        return tuple(map(_example, parts))
    if origin is np.ndarray:
        return np.empty(0, type(_example(get_args(parts[1])[0])))
    if getattr(origin, "__name__", "") == "NDArray":  # an alias of its own from NumPy 2.5
        return np.empty(0, type(_example(parts[0])))
    if hasattr(hint, "_fields"):
        return hint(*map(_example, get_type_hints(hint, include_extras=True).values()))
    if hint in (bool, int, float) or (isinstance(hint, type) and issubclass(hint, np.generic)):
        return hint(0)
    raise TypeError(f"{hint} is no single type")
