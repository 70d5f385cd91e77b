"""ipyopt also takes functions written in C, as a capsule or a `scipy.LowLevelCallable`."""

import ctypes
from ctypes import c_bool, c_char_p, c_double, c_int, c_void_p, py_object
from typing import Any

import numpy as np
from scipy import LowLevelCallable

from linsolve.sparse import Vector

# The arguments before the last, which is the user's data.
_ARGUMENTS: dict[str, list[Any]] = {
    "objective": [c_int, c_void_p, c_void_p],
    "gradient": [c_int, c_void_p, c_void_p],
    "constraints": [c_int, c_void_p, c_int, c_void_p],
    "jacobian": [c_int, c_void_p, c_int, c_int, c_void_p],
    "hessian": [c_int, c_void_p, c_double, c_int, c_void_p, c_int, c_void_p],
    "intermediate": [c_int, c_int, *[c_double] * 8, c_int, c_void_p, c_void_p],
}


def as_python(function: Any, kind: str, m: int = 0) -> Any:
    """With the arguments of ipyopt's Python functions. Those come back as they are."""
    capsule = next(tuple.__iter__(function)) if isinstance(function, LowLevelCallable) else function
    if type(capsule).__name__ != "PyCapsule":
        return function
    name = _api("PyCapsule_GetName", c_char_p)(capsule)
    address = _api("PyCapsule_GetPointer", c_void_p, c_char_p)(capsule, name)
    data = _api("PyCapsule_GetContext", c_void_p)(capsule)
    compiled: Any = ctypes.CFUNCTYPE(c_bool, *_ARGUMENTS[kind], c_void_p)(address)
    compiled.owner = function  # which keeps the code loaded

    def call(x: Vector, *rest: Any) -> None:
        passed = (each.ctypes.data if isinstance(each, np.ndarray) else each for each in rest)
        if not compiled(x.size, x.ctypes.data, *passed, data):
            raise ArithmeticError("the compiled function returned false")

    def objective(x: Vector) -> float:
        call(x, value := np.zeros(1))
        return value[0]

    return {
        "objective": objective,
        "gradient": call,
        "constraints": lambda x, out: call(x, out.size, out),
        "jacobian": lambda x, out: call(x, m, out.size, out),
        "hessian": lambda x, y, weight, out: call(x, weight, y.size, y, out.size, out),
        "intermediate": lambda *figures: compiled(*figures, None, None, data),
    }[kind]


def _api(name: str, returned: Any, *arguments: Any) -> Any:
    return ctypes.PYFUNCTYPE(returned, py_object, *arguments)((name, ctypes.pythonapi))
