"""A traced number. Loops over scalars spend their time here, so each operator is written out."""

import math
import operator
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ipfilter.expressions import operations as op
from ipfilter.tracing.dispatch import COMPARISONS, RULES, Traced
from ipfilter.tracing.recording import Recording

REALS = frozenset({float, int, bool, np.float64, np.int64, np.int32, np.bool_})
# A ufunc's name, its operation, and the function of `math` that agrees with it.
UNARY: dict[str, tuple[int, Callable[[float], float]]] = {
    "sqrt": (op.SQRT, math.sqrt),
    "exp": (op.EXP, math.exp),
    "expm1": (op.EXPM1, math.expm1),
    "log": (op.LOG, math.log),
    "log10": (op.LOG10, math.log10),
    "log1p": (op.LOG1P, math.log1p),
    "sin": (op.SIN, math.sin),
    "cos": (op.COS, math.cos),
    "tan": (op.TAN, math.tan),
    "arcsin": (op.ASIN, math.asin),
    "arccos": (op.ACOS, math.acos),
    "arctan": (op.ATAN, math.atan),
    "sinh": (op.SINH, math.sinh),
    "cosh": (op.COSH, math.cosh),
    "tanh": (op.TANH, math.tanh),
    "arcsinh": (op.ASINH, math.asinh),
    "arccosh": (op.ACOSH, math.acosh),
    "arctanh": (op.ATANH, math.atanh),
    "absolute": (op.ABS, math.fabs),
    "square": (op.SQUARE, lambda value: value * value),
}
COMPARING = {
    "less": op.LESS,
    "less_equal": op.LESS_OR_EQUAL,
    "equal": op.EQUAL,
    "not_equal": op.NOT_EQUAL,
    "greater_equal": op.GREATER_OR_EQUAL,
    "greater": op.GREATER,
}
_General: Any = Traced  # whose operators take every other case


class Scalar(Traced):
    __slots__ = ("node", "recording", "value")
    shape, size, dtype = (), 1, np.dtype(float)

    def __init__(self, recording: Recording, value: float, node: int) -> None:
        self.recording = recording
        self.value = value
        self.node = node

    def plain(self) -> Any:
        return np.float64(self.value)

    def is_live(self) -> bool:
        return self.recording.is_open

    varies = is_live

    @property
    def real(self) -> Any:
        return self

    @property
    def imag(self) -> Any:
        return np.float64(0)

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **keywords: Any) -> Any:
        if type(self) is Scalar and method == "__call__" and not keywords:
            first = inputs[0]
            if first is self and ufunc in FORWARD and self.recording.is_open:
                if len(inputs) == 1 or type(inputs[1]) is Scalar or type(inputs[1]) in REALS:
                    return FORWARD[ufunc](*inputs)
            elif ufunc in REFLECTED and self.recording.is_open:
                # NumPy hands over the scalar on the left of an operator as an array.
                first = first[()] if type(first) is np.ndarray and not first.ndim else first
                if type(first) in REALS:
                    return REFLECTED[ufunc](self, first)
        return super().__array_ufunc__(ufunc, method, *inputs, **keywords)

    def __array__(self, dtype: Any = None, copy: Any = None) -> Any:
        if not self.is_live() or (dtype is not None and np.dtype(dtype) != object):
            return np.array(self.escaped("a traced value becomes a plain number"), dtype)
        holder = np.empty(1, object)
        holder[0] = self
        return holder.reshape(())

    def __getattr__(self, name: str) -> Any:
        """A ufunc on an array of objects looks for a method of its own name."""
        if name in RULES and isinstance(ufunc := getattr(np, name, None), np.ufunc):
            return partial(ufunc, self)
        return super().__getattr__(name)

    def __getitem__(self, index: Any) -> Any:
        return np.reshape(self, 1).reshape(())[index] if index != () else self  # type: ignore[call-overload]

    __iter__ = None

    def __hash__(self) -> int:
        return hash(self.value)

    def decided(self) -> Any:
        """The value, on the condition that it stays the same. For those that move in steps."""
        if self.recording.is_open:
            self.recording.guards.append(self.node)
        return self.plain()

    def __bool__(self) -> bool:
        return bool(self != 0)

    def __int__(self) -> int:
        return _whole(np.trunc(self))

    __trunc__ = __int__

    def __floor__(self) -> int:
        return _whole(np.floor(self))

    def __ceil__(self) -> int:
        return _whole(np.ceil(self))

    def __round__(self, digits: int | None = None) -> Any:
        return _whole(np.rint(self)) if digits is None else np.round(self, digits)  # type: ignore[call-overload]

    def __add__(self, other: Any) -> Any:
        recording, kind = self.recording, type(other)
        if recording.is_open:
            if kind is Scalar and other.recording is recording:
                value = self.value + other.value
                node = recording.scalar(value, op.SUM, self.node, other.node)
                return Scalar(recording, value, node)
            if kind in REALS:
                value = self.value + (other := float(other))
                node = recording.scalar(value, op.SUM, self.node, 0, 1.0, 0.0, other)
                return Scalar(recording, value, node)
        return _General.__add__(self, other)

    def __radd__(self, other: Any) -> Any:
        return self + other if type(other) in REALS else _General.__radd__(self, other)

    def __sub__(self, other: Any) -> Any:
        recording, kind = self.recording, type(other)
        if kind is Scalar and other.recording is recording and recording.is_open:
            value = self.value - other.value
            node = recording.scalar(value, op.SUM, self.node, other.node, 1.0, -1.0)
            return Scalar(recording, value, node)
        return self + -float(other) if kind in REALS else _General.__sub__(self, other)

    def __rsub__(self, other: Any) -> Any:
        recording = self.recording
        if type(other) in REALS and recording.is_open:
            value = (other := float(other)) - self.value
            node = recording.scalar(value, op.SUM, self.node, 0, -1.0, 0.0, other)
            return Scalar(recording, value, node)
        return _General.__rsub__(self, other)

    def __mul__(self, other: Any) -> Any:
        recording, kind = self.recording, type(other)
        if recording.is_open:
            if kind in REALS:
                value = self.value * (other := float(other))
                node = recording.scalar(value, op.SUM, self.node, 0, other)
                return Scalar(recording, value, node)
            if kind is Scalar and other.recording is recording:
                value = self.value * other.value
                node = recording.scalar(value, op.MULTIPLY, self.node, other.node)
                return Scalar(recording, value, node)
        return _General.__mul__(self, other)

    def __rmul__(self, other: Any) -> Any:
        recording = self.recording
        if type(other) in REALS and recording.is_open:
            value = self.value * (other := float(other))
            return Scalar(recording, value, recording.scalar(value, op.SUM, self.node, 0, other))
        return _General.__rmul__(self, other)

    def __neg__(self) -> Any:
        return self * -1.0

    def __truediv__(self, other: Any) -> Any:
        recording, kind = self.recording, type(other)
        if recording.is_open:
            if kind in REALS and other:
                value = self.value / (other := float(other))
                node = recording.scalar(value, op.SUM, self.node, 0, 1 / other)
                return Scalar(recording, value, node)
            if kind is Scalar and other.recording is recording and other.value:
                value = self.value / other.value
                node = recording.scalar(value, op.DIVIDE, self.node, other.node)
                return Scalar(recording, value, node)
        return _General.__truediv__(self, other)

    def __rtruediv__(self, other: Any) -> Any:
        recording = self.recording
        if type(other) in REALS and recording.is_open and self.value:
            value = float(other) / self.value
            node = recording.scalar(value, op.DIVIDE, self._node_of(other), self.node)
            return Scalar(recording, value, node)
        return _General.__rtruediv__(self, other)

    def __pow__(self, other: Any) -> Any:
        recording = self.recording
        if type(other) in REALS and recording.is_open and other not in (0, 1):
            try:
                value = math.pow(self.value, other := float(other))
            except (ValueError, OverflowError):
                return _General.__pow__(self, other)
            operation = op.SQUARE if other == 2 else op.SQRT if other == 0.5 else op.CONSTANT_POWER
            constant = other if operation == op.CONSTANT_POWER else 0.0
            node = recording.scalar(value, operation, self.node, 0, 1.0, 0.0, constant)
            return Scalar(recording, value, node)
        return _General.__pow__(self, other)

    def _node_of(self, other: Any) -> int:
        """Of a real number or a scalar of the same trace, and otherwise 0."""
        if type(other) in REALS:
            return self.recording.scalar(float(other), op.SUM, 0, constant=float(other))
        return other.node if type(other) is Scalar and other.recording is self.recording else 0


class Truth(Scalar):
    """The outcome of a comparison. Branching on it makes it a guard."""

    __slots__ = ()
    dtype = np.dtype(bool)  # type: ignore[assignment]

    def plain(self) -> Any:
        return np.bool_(self.value)

    def __bool__(self) -> bool:
        return bool(self.decided())

    def __add__(self, other: Any) -> Any:
        return _General.__add__(self, other)


def _whole(value: Any) -> int:
    return int(value.decided() if isinstance(value, Scalar) else value)


def _unary(name: str) -> Callable[[Scalar], Any]:
    (operation, function), ufunc = UNARY[name], getattr(np, name)

    def apply(self: Scalar) -> Any:
        recording = self.recording
        if not recording.is_open:
            return ufunc(self.value)
        try:
            value = function(self.value)
        except (ValueError, OverflowError):
            value = float(ufunc(self.value))
        return Scalar(recording, value, recording.scalar(value, operation, self.node))

    return apply


def _binary(ufunc: Any, operation: int, function: Any, kind: type) -> Callable[..., Any]:
    def apply(self: Scalar, other: Any) -> Any:
        recording = self.recording
        if not (recording.is_open and (second := self._node_of(other))):
            if other is None or isinstance(other, str):
                return NotImplemented
            return Traced.__array_ufunc__(self, ufunc, "__call__", self, other)
        value = float(function(self.value, other.value if type(other) is Scalar else other))
        return kind(recording, value, recording.scalar(value, operation, self.node, second))

    return apply


# The quick way to apply a ufunc whose first, or else whose second, input is a `Scalar`.
FORWARD: dict[Any, Callable[..., Any]] = {getattr(np, name): _unary(name) for name in UNARY}
FORWARD |= {
    np.add: Scalar.__add__,
    np.subtract: Scalar.__sub__,
    np.multiply: Scalar.__mul__,
    np.divide: Scalar.__truediv__,
    np.power: Scalar.__pow__,
    np.negative: Scalar.__neg__,
    np.maximum: _binary(np.maximum, op.MAX, max, Scalar),
    np.minimum: _binary(np.minimum, op.MIN, min, Scalar),
    np.arctan2: _binary(np.arctan2, op.ATAN2, math.atan2, Scalar),
}
REFLECTED: dict[Any, Callable[..., Any]] = {
    np.add: Scalar.__add__,
    np.subtract: Scalar.__rsub__,
    np.multiply: Scalar.__mul__,
    np.divide: Scalar.__rtruediv__,
    np.maximum: FORWARD[np.maximum],
    np.minimum: FORWARD[np.minimum],
}
Scalar.__abs__ = FORWARD[np.absolute]  # type: ignore[attr-defined]
for _name, _ufunc in COMPARISONS.items():
    _compare = _binary(_ufunc, COMPARING[_ufunc.__name__], getattr(operator, _name), Truth)
    setattr(Scalar, f"__{_name}__", _compare)
