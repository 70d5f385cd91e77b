"""Running a kernel's source uncompiled, with the arithmetic of its compiled form.

Every float is NumPy's, which divides by zero without raising. Elementary functions are the C
library's, as Numba's are, since NumPy's own may differ in the last bit.
"""

import math
from collections.abc import Callable
from functools import cache
from types import FunctionType, ModuleType
from typing import Any

import numpy as np

_ELEMENTARY = "sqrt exp expm1 log log1p log2 log10 sin cos tan sinh cosh tanh"
_RENAMED = {f"a{name}": f"arc{name}" for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")}
_RENAMED |= {"atan2": "arctan2", "pow": "power", "fmod": "fmod"}


def run(kernel: Any, *arguments: Any) -> Any:
    with np.errstate(all="ignore"):
        return _mapped(_as_python, _uncompiled(kernel)(*_mapped(_as_numpy, arguments)))


@cache
def _uncompiled(kernel: Any) -> Callable[..., Any]:
    if kernel.uncompiled is not None:
        return kernel.uncompiled
    function, code = kernel.function, kernel.function.__code__
    used = {
        name: function.__globals__[name] for name in function.__globals__.keys() & code.co_names
    }
    names = function.__globals__ | _BUILTINS | {key: _replaced(each) for key, each in used.items()}
    code = code.replace(co_consts=_mapped(_as_numpy, code.co_consts))
    return FunctionType(code, names, None, function.__defaults__, function.__closure__)


def _replaced(value: Any) -> Any:
    if hasattr(value, "uncompiled"):
        return lambda *arguments, **named: _uncompiled(value)(*arguments, **named)
    if isinstance(value, ModuleType):
        return _Module(value)
    return _FUNCTIONS.get(id(value)) or _mapped(_as_numpy, value)


class _Module:
    def __init__(self, module: ModuleType) -> None:
        self.__module = module

    def __getattr__(self, name: str) -> Any:
        vars(self)[name] = value = _replaced(getattr(self.__module, name))
        return value


def _mapped(change: Callable[[Any], Any], value: Any) -> Any:
    if not isinstance(value, tuple):
        return change(value)
    return getattr(value, "_make", tuple)([_mapped(change, item) for item in value])


def _as_numpy(value: Any) -> Any:
    return np.float64(value) if type(value) is float else value


def _as_python(value: Any) -> Any:
    return value.item() if isinstance(value, np.generic) else value


def _never_raising(exact: Callable[..., float], general: Callable[..., Any]) -> Callable[..., Any]:
    def function(*arguments: Any) -> Any:
        if isinstance(arguments[0], np.ndarray):
            return general(*arguments)
        try:
            return np.float64(exact(*arguments))
        except (ValueError, OverflowError):
            return general(*arguments)

    return function


def _functions() -> dict[int, Callable[..., Any]]:
    # Python's integers neither wrap around nor turn into floats when signs are mixed.
    table: dict[int, Callable[..., Any]] = {id(np.uint64): int, id(np.int64): int}
    for own, numpys in ({name: name for name in _ELEMENTARY.split()} | _RENAMED).items():
        exact, general = getattr(math, own), getattr(np, numpys)
        table[id(exact)] = table[id(general)] = _never_raising(exact, general)
    return table | {id(math.hypot): np.hypot, id(math.copysign): np.copysign}


_FUNCTIONS = _functions()
_BUILTINS = {"float": np.float64}
