"""What stands in, during a trace, for the functions that offer no hook.

A stand-in does what its original does unless it is given traced values, or makes an array that
the user may fill with them.
"""

import math
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np

from ipfilter.tracing.arrays import Array, operand, writable
from ipfilter.tracing.dispatch import Traced, is_live, plain, varies
from ipfilter.tracing.moves import converted, joined
from ipfilter.tracing.recording import THREAD, refuse
from ipfilter.tracing.scalars import FORWARD, Scalar

Maker = Callable[[Any], Any]  # from an original to its stand-in

# By the module and the name. Libraries get only those in `FOR_LIBRARIES`.
FOR_USERS: dict[str, dict[str, Maker]] = {"numpy": {}, "math": {}, "cmath": {}, "builtins": {}}
FOR_LIBRARIES: dict[str, dict[str, Maker]] = {"numpy": {}}
METHODS: dict[tuple[str, str, str], Maker] = {}  # by the module, the class and the name


def when_traced(rule: Callable[..., Any]) -> Maker:
    """The rule takes the calls in which something varies."""

    def make(original: Any) -> Any:
        def stand_in(*arguments: Any, **keywords: Any) -> Any:
            if THREAD.recording is None:
                return original(*arguments, **keywords)
            if varies((*arguments, *keywords.values())):
                return rule(*arguments, **keywords)
            return original(*plain(arguments), **{key: plain(keywords[key]) for key in keywords})

        return stand_in

    return make


def _conversion(is_wanted: Callable[[Any], bool], original: Any) -> Any:
    copies = original in (np.array, np.copy)

    def convert(*arguments: Any, **keywords: Any) -> Any:
        if not (arguments and THREAD.recording and is_wanted(arguments[0])):
            return original(*arguments, **keywords)
        value = converted(arguments[0], arguments[1] if arguments[1:] else keywords.get("dtype"))
        if keywords.get("copy", copies) is True:
            value = value.copy()
        missing = keywords.get("ndmin", original is np.ascontiguousarray) - value.ndim
        if missing > 0 or isinstance(value, Scalar):
            return np.reshape(value, (1,) * missing + value.shape)
        return value

    return convert


def _creation(original: Any) -> Any:
    function: Any = {np.empty: np.zeros, np.empty_like: np.zeros_like}.get(original, original)

    def create(*arguments: Any, **keywords: Any) -> Any:
        if THREAD.recording is None:
            return original(*arguments, **keywords)
        return writable(function(*arguments, **keywords))

    return create


def _filling(original: Any) -> Any:
    def create(shape: Any, fill_value: Any, *arguments: Any, **keywords: Any) -> Any:
        array = writable(original(shape, plain(fill_value), *arguments, **keywords))
        if varies(fill_value):
            array[...] = fill_value
        return array

    return create


def _from_iterable(original: Any) -> Any:
    def create(iterable: Any, dtype: Any, count: int = -1) -> Any:
        if THREAD.recording is None or count >= 0:
            return original(iterable, dtype, count)
        items = list(iterable)
        return converted(items, dtype) if varies(items) else original(items, dtype)

    return create


def _of_lists(original: Any) -> Any:
    """NumPy does not look for traced values inside lists, as in `np.sum([a, b])`."""

    def function(*arguments: Any, **keywords: Any) -> Any:
        given = (operand(a) if type(a) in (list, tuple) and is_live(a) else a for a in arguments)
        return original(*given, **keywords)

    return function


class _Unary:
    """A ufunc that takes lists too, and scalars by the shortest way."""

    def __init__(self, original: Any) -> None:
        self._original, self._general = original, _of_lists(original)
        self._quick = FORWARD.get(original, original)

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        if len(arguments) == 1 and type(arguments[0]) is Scalar and not keywords:
            return self._quick(arguments[0])
        return self._general(*arguments, **keywords)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._original, name)

    def __reduce__(self) -> Any:
        return _Unary, (self._original,)


def _vectorized(own: Any, *arguments: Any) -> Any:
    if own.excluded or own.signature:
        refuse("vectorize is not traced with a signature or excluded arguments")
    arrays = np.broadcast_arrays(*map(operand, arguments))
    results = operand(list(map(own.pyfunc, *map(np.ravel, arrays))))
    if results.ndim > 1:
        return tuple(each.reshape(arrays[0].shape)[()] for each in results.T)
    return results.reshape(arrays[0].shape)[()]


class _Joiner:
    def __init__(self, original: Any) -> None:
        self._original = original

    def __getitem__(self, items: Any) -> Any:
        return joined(self._original, items) if is_live(items) else self._original[items]


class _StandInType(type):
    """Of a stand-in for a class such as `float`, which may also be a dtype or in `isinstance`."""

    original: Any
    construct: Any

    def __call__(cls, *arguments: Any, **keywords: Any) -> Any:
        return cls.construct(*arguments, **keywords)

    def __getattr__(cls, name: str) -> Any:
        return getattr(cls.original, name)

    def __instancecheck__(cls, value: Any) -> bool:
        return isinstance(value, cls.original)

    def __subclasscheck__(cls, other: type) -> bool:
        return issubclass(other, cls.original)

    def __eq__(cls, other: object) -> bool:
        return other is cls or other == cls.original

    def __hash__(cls) -> int:
        return hash(cls.original)


def class_stand_in(rule: Callable[..., Any], original: Any) -> Any:
    names = {"original": original, "construct": staticmethod(when_traced(rule)(original))}
    if issubclass(original, float | complex):
        names["dtype"] = np.dtype(original)
    return _StandInType(original.__name__, (), names)


def _number(value: Any) -> Any:
    return value if type(value) is Scalar else converted(operand(value).item(), float)


def of_math(ufunc: Any, original: Any) -> Any:
    quick, general = FORWARD.get(ufunc, ufunc), when_traced(ufunc)(original)

    def function(*arguments: Any, **keywords: Any) -> Any:
        if len(arguments) == 1 and type(arguments[0]) is Scalar:
            return quick(arguments[0])
        result = general(*arguments, **keywords)
        return result.item() if type(result) is Array else result

    return function


def _of_iterable(rule: Callable[..., Any], original: Any) -> Any:
    def function(items: Any, *arguments: Any, **keywords: Any) -> Any:
        if THREAD.recording is not None:
            items = items if isinstance(items, Traced) else list(items)
            if varies(items) and not (arguments or keywords):
                return rule(operand(items), axis=0)
        return original(items, *arguments, **keywords)

    return function


def _sum(original: Any) -> Any:
    def function(items: Any, /, start: Any = 0) -> Any:
        if type(items) is Array and items.size:
            return start + np.sum(items, axis=0)
        return original(items, start)

    return function


def _extreme(ufunc: Any, original: Any) -> Any:
    """As a node, so that no new trace is needed when another entry takes the lead."""

    def function(*arguments: Any, **keywords: Any) -> Any:
        if THREAD.recording is None or keywords or not arguments:
            return original(*arguments, **keywords)
        items = arguments if len(arguments) > 1 else arguments[0]
        if type(items) is Array and items.ndim == 1 and items.size:
            return ufunc.reduce(items)
        items = list(items)
        if varies(items) and all(
            isinstance(item, Traced | float | int | np.number) for item in items
        ):
            return reduce(ufunc, items)
        return original(items)

    return function


def _polar(z: Any) -> Any:
    return abs(z), np.angle(z)


_numpy = FOR_USERS["numpy"]
for _name in "array", "asarray", "asanyarray", "ascontiguousarray", "asarray_chkfinite":
    _numpy[_name] = partial(_conversion, is_live)
    FOR_LIBRARIES["numpy"][_name] = partial(_conversion, varies)
for _name in "zeros", "ones", "empty":
    _numpy |= {_name: _creation, f"{_name}_like": _creation}
_OF_LISTS = """sum prod mean max min amax amin std var cumsum diff diag ravel interp dot median
    average trace clip where cross"""
_numpy |= dict.fromkeys(_OF_LISTS.split(), _of_lists)
_numpy |= dict.fromkeys(("exp", "log", "sqrt", "sin", "cos", "tan", "tanh"), _Unary)
FOR_USERS["numpy.linalg"] = dict.fromkeys(("norm", "solve", "inv", "det", "cholesky"), _of_lists)
METHODS["numpy", "vectorize", "__call__"] = when_traced(_vectorized)
_numpy["ndenumerate"] = when_traced(lambda a: zip(np.ndindex(a.shape), a.ravel(), strict=True))
_numpy["require"] = when_traced(lambda a, dtype=None, *_, **__: converted(a, dtype))
_numpy |= {"full": _filling, "full_like": _filling, "fromiter": _from_iterable}
_numpy |= {"r_": _Joiner, "c_": _Joiner}
_numpy["float64"] = _numpy["double"] = partial(
    class_stand_in, lambda value: converted(value, float)
)

_RENAMED = {f"a{name}": f"arc{name}" for name in "sin cos tan tan2 sinh cosh tanh".split()}  # noqa: SIM905
_RENAMED |= {"pow": "power", "fabs": "absolute"}
_SAME = """sqrt cbrt exp exp2 expm1 log2 log10 log1p sin cos tan sinh cosh tanh degrees radians
    copysign fmod isnan isinf isfinite"""
for _name, _numpys in ({name: name for name in _SAME.split()} | _RENAMED).items():
    FOR_USERS["math"][_name] = partial(of_math, getattr(np, _numpys))
FOR_USERS["math"] |= {
    "log": partial(of_math, lambda x, base=math.e: np.log(x) / np.log(base)),
    "hypot": when_traced(lambda *parts: np.linalg.norm(operand(parts))),
    "dist": when_traced(lambda p, q: np.linalg.norm(operand(p) - operand(q))),
    "sumprod": when_traced(lambda p, q: operand(p) @ operand(q)),
    "fsum": partial(_of_iterable, np.sum),
}
FOR_USERS["cmath"] = {
    name: when_traced(lambda z, name=name: getattr(np, name)(z + 0j))
    for name in ("exp", "log", "sqrt", "sin", "cos", "tan", "sinh", "cosh", "tanh")
}
FOR_USERS["cmath"] |= {
    "phase": when_traced(np.angle),
    "polar": when_traced(_polar),
    "rect": when_traced(lambda length, angle: length * np.exp(1j * angle)),
}
FOR_USERS["builtins"] = {
    "float": partial(class_stand_in, _number),
    "complex": partial(class_stand_in, lambda real, imag=0.0: real + 1j * imag),
    "sum": _sum,
    "max": partial(_extreme, np.maximum),
    "min": partial(_extreme, np.minimum),
}
