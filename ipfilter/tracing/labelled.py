"""What comes of traced values and the tables of pandas. Labels are dropped, and not aligned."""

from typing import Any

import numpy as np

from ipfilter.tracing.arrays import operand
from ipfilter.tracing.dispatch import HOOKS, Traced, is_live, plain, varies
from ipfilter.tracing.stand_ins import METHODS, when_traced

_BY_COLUMN = frozenset({"sum", "prod", "mean", "min", "max", "cumsum", "cumprod", "std", "var"})


class Labelled(Traced):
    """An array whose methods have the defaults of a Series or a DataFrame."""

    __hash__ = None  # type: ignore[assignment]

    def __init__(self, values: Any) -> None:
        self.values = self.iloc = values
        self.shape, self.size, self.dtype = values.shape, values.size, values.dtype

    def plain(self) -> Any:
        return plain(self.values)

    def is_live(self) -> bool:
        return is_live(self.values)

    def varies(self) -> bool:
        return varies(self.values)

    def unwrapped(self) -> Any:
        return operand(self.values)

    to_numpy = unwrapped

    def __getattr__(self, name: str) -> Any:
        if name not in _BY_COLUMN:
            return super().__getattr__(name)
        defaults = {"ddof": 1} if name in ("std", "var") else {}
        return lambda axis=0, **named: _labelled(
            getattr(np, name)(self.values, axis, **(defaults | named))
        )

    def abs(self) -> Any:
        return _labelled(abs(self.values))

    def pow(self, exponent: Any) -> Any:
        return _labelled(self.values**exponent)

    def __array__(self, dtype: Any = None, copy: Any = None) -> Any:
        return np.asarray(self.values, dtype)

    def __len__(self) -> int:
        return len(self.values)

    def __iter__(self) -> Any:
        return iter(self.values)

    def __getitem__(self, index: Any) -> Any:
        return _labelled(self.values[operand(index) if type(index) is Labelled else index])


def _labelled(values: Any) -> Any:
    return Labelled(values) if np.ndim(values) else values


HOOKS["labelled"] = _labelled
for _class in "Series", "DataFrame":
    METHODS["pandas", _class, "dot"] = when_traced(lambda a, b: _labelled(operand(a) @ operand(b)))
