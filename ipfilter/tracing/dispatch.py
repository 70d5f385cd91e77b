"""How an operation on traced values finds its rule."""

import operator
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import numpy as np

from ipfilter.tracing.recording import THREAD, current, refuse

Function = TypeVar("Function", bound=Callable[..., Any])

RULES: dict[Any, Callable[..., Any]] = {}  # by NumPy's function, or by a ufunc's name
# The rules that also run on constants, since they return a view or write in place.
ALWAYS: set[Any] = set()
# Set by modules that import this one, for the steps of a call that need them.
HOOKS: dict[str, Callable[..., Any]] = {}

_METHODS = frozenset(
    """all any argmax argmin argsort choose conj conjugate cumprod cumsum diagonal dot max mean
    min nonzero prod ravel repeat round searchsorted squeeze std sum swapaxes take trace var
    put""".split()  # noqa: SIM905
)
_BINARY = {
    "add": np.add,
    "sub": np.subtract,
    "mul": np.multiply,
    "truediv": np.divide,
    "floordiv": np.floor_divide,
    "mod": np.remainder,
    "pow": np.power,
    "matmul": np.matmul,
    "and": np.bitwise_and,
    "or": np.bitwise_or,
    "xor": np.bitwise_xor,
}
COMPARISONS = {
    "lt": np.less,
    "le": np.less_equal,
    "eq": np.equal,
    "ne": np.not_equal,
    "ge": np.greater_equal,
    "gt": np.greater,
}
_UNARY = {"neg": np.negative, "pos": np.positive, "abs": np.absolute, "invert": np.invert}


def rule(*keys: Any, always: bool = False) -> Callable[[Function], Function]:
    """Register a rule. A key that this NumPy lacks is given as None."""

    def register(function: Function) -> Function:
        RULES.update(dict.fromkeys(keys, function))
        ALWAYS.update(keys if always else ())
        return function

    return register


class Traced:
    """What traced scalars, arrays and complex numbers share. They pass for NumPy's own."""

    __slots__ = ()
    __array_priority__ = __pandas_priority__ = 10_000
    shape: tuple[int, ...]

    def plain(self) -> Any:
        """The value, as NumPy would hold it."""
        raise NotImplementedError

    def is_live(self) -> bool:
        """Whether its trace is still running."""
        raise NotImplementedError

    def varies(self) -> bool:
        """Whether it is live, and depends on the variables."""
        raise NotImplementedError

    def unwrapped(self) -> Any:
        """As rules take it."""
        return self if self.is_live() else self.plain()

    def escaped(self, how: str) -> Any:
        """The value, for a use that the trace cannot follow."""
        if self.varies():
            current().suspect(how)
        return self.plain()

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **keywords: Any) -> Any:
        return HOOKS["ufunc"](ufunc, method, inputs, keywords)

    def __array_function__(self, function: Any, types: Any, arguments: Any, keywords: Any) -> Any:
        return call(function, RULES.get(function), arguments, keywords)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        if name in _METHODS and self.is_live():
            return partial(getattr(np, name), self)
        found = getattr(self.plain(), name)
        if callable(found) and self.varies():
            current().suspect(f"the method {name} takes numbers out of the trace")
        return found

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        return type(self.plain())

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def T(self) -> Any:
        return np.transpose(self)  # type: ignore[call-overload]

    def transpose(self, *axes: Any) -> Any:
        return np.transpose(self, axes[0] if len(axes) == 1 else axes or None)  # type: ignore[call-overload]

    def reshape(self, *shape: Any, **keywords: Any) -> Any:
        return np.reshape(self, shape[0] if len(shape) == 1 else shape, **keywords)  # type: ignore[call-overload]

    def clip(self, min: Any = None, max: Any = None, **keywords: Any) -> Any:
        return np.clip(self, min, max, **keywords)  # type: ignore[call-overload]

    def compress(self, condition: Any, axis: int | None = None) -> Any:
        return np.compress(condition, self, axis)  # type: ignore[call-overload]

    def flatten(self, order: Any = "C") -> Any:
        return np.ravel(self, order).copy()  # type: ignore[call-overload]

    def copy(self, order: Any = "C") -> Any:
        return np.copy(self, order)[()] if self.shape else self  # type: ignore[call-overload]

    def astype(self, dtype: Any, *_: Any, copy: bool = True, **__: Any) -> Any:
        if not self.is_live():
            return self.plain().astype(dtype)
        return RULES[np.asarray](self.copy() if copy else self, dtype)

    def item(self, *index: Any) -> Any:
        if not self.varies():
            return self.plain().item(*index)
        self.plain().item(*index)  # for NumPy's errors
        return self[index] if len(index) > 1 else self.ravel()[index or 0]  # type: ignore[index]

    def tolist(self) -> Any:
        if not self.varies():
            return self.plain().tolist()
        return [part.tolist() for part in self] if self.shape else self  # type: ignore[attr-defined]

    def __copy__(self) -> Any:
        return self.copy()

    def __deepcopy__(self, memo: Any) -> Any:
        return self.copy()

    def __reduce_ex__(self, protocol: Any) -> Any:
        return self.escaped("pickling takes numbers out of the trace").__reduce__()

    def __float__(self) -> float:
        return float(self.escaped("a traced value becomes a plain number"))

    def __complex__(self) -> complex:
        return complex(self.escaped("a traced value becomes a plain number"))

    def __divmod__(self, other: Any) -> Any:
        return self // other, self % other  # type: ignore[operator]

    def _shown(self) -> Any:
        if THREAD.recording is not None:
            THREAD.recording.was_shown = True
        return self.plain()

    def __repr__(self) -> str:
        return repr(self._shown())

    def __str__(self) -> str:
        return str(self._shown())

    def __format__(self, form: str) -> str:
        return format(self._shown(), form)


def _add_operators() -> None:
    def method(ufunc: Any, name: str, is_reflected: bool = False) -> Callable[..., Any]:
        on_plain = getattr(operator, f"__{name}__")

        def operate(self: Traced, *others: Any) -> Any:
            inputs = (*others, self) if is_reflected else (self, *others)
            if not (self.is_live() or is_live(others)):
                return on_plain(*plain(inputs))
            if others and (others[0] is None or isinstance(others[0], str)):
                return on_plain(*plain(inputs))
            if others and type(others[0]) is np.matrix:  # whose `*` has its own meaning
                return on_plain(*map(np.asanyarray, inputs))
            return HOOKS["ufunc"](ufunc, "__call__", inputs, {})

        return operate

    for name, ufunc in (_BINARY | COMPARISONS | _UNARY).items():
        setattr(Traced, f"__{name}__", method(ufunc, name))
    for name, ufunc in _BINARY.items():
        setattr(Traced, f"__r{name}__", method(ufunc, name, is_reflected=True))


_add_operators()


def add_operators_in_place(owner: type) -> None:
    def method(name: str) -> Callable[..., Any]:
        anew, on_plain = getattr(operator, f"__{name}__"), getattr(operator, f"__i{name}__")

        def operate(self: Any, other: Any) -> Any:
            if not self.shape:
                return anew(self, other)
            if not self.is_live():
                return on_plain(self.plain(), other)
            self[...] = anew(self, other)
            return self

        return operate

    for name in _BINARY:
        setattr(owner, f"__i{name}__", method(name))


def _anywhere(question: str) -> Callable[[Any], bool]:
    def holds(value: Any) -> bool:
        kind = type(value)
        if issubclass(kind, Traced):
            return getattr(value, question)()
        if issubclass(kind, list | tuple):
            return any(map(holds, value))
        if kind is np.ndarray or kind is np.matrix:
            if value.dtype.hasobject:
                return any(map(holds, value.flat))
            return (shadow := HOOKS["shadow"](value)) is not None and holds(shadow)
        if kind.__name__ in ("Series", "DataFrame") and hasattr(value, "to_numpy"):
            return holds(value.to_numpy())
        return False

    return holds


# Of a value, or of any in a list, a tuple or an array of objects.
varies, is_live = _anywhere("varies"), _anywhere("is_live")


def plain(value: Any) -> Any:
    kind = type(value)
    if issubclass(kind, Traced):
        return value.plain()
    if kind is list or kind is tuple:
        return kind(map(plain, value))
    if kind is np.ndarray and (shadow := HOOKS["shadow"](value)) is not None:
        return shadow.plain()
    return value


def call(function: Any, found: Any, arguments: Any, keywords: dict[str, Any]) -> Any:
    """By the rule `found`, or by the function itself if nothing varies."""
    everything = (*arguments, *keywords.values())
    if not (is_live(everything) if function in ALWAYS else varies(everything)):
        result = function(*plain(arguments), **{key: plain(keywords[key]) for key in keywords})
        return HOOKS["writable"](result) if is_live(everything) else result
    if found is None:
        return HOOKS["unknown"](function, arguments, keywords)
    if (out := keywords.get("out")) is None:
        keywords.pop("out", None)
        return found(*arguments, **keywords)
    out = HOOKS["target"](keywords.pop("out"))
    out[...] = found(*arguments, **keywords)
    return out


def unsupported(name: str, **given: Any) -> None:
    """Refuse the arguments of a function that its rule cannot honour."""
    for key, value in given.items():
        if value is not None:
            refuse(f"{name} is not traced with the argument {key}")
