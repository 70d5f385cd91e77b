"""Ufuncs of complex values, in terms of their real parts."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ipfilter.tracing.arrays import Complex, is_complex, parts_of
from ipfilter.tracing.dispatch import varies

_MOST_MULTIPLIED = 16  # whole powers up to this one are products, which are smooth at zero too


def bilinear(product: Callable[[Any, Any], Any], a: Any, b: Any) -> Complex:
    """A product of any kind, with one complex factor or two."""
    if not is_complex(a):
        return Complex(product(a, b.real), product(a, b.imag))
    if not is_complex(b):
        return Complex(product(a.real, b), product(a.imag, b))
    return Complex(
        product(a.real, b.real) - product(a.imag, b.imag),
        product(a.real, b.imag) + product(a.imag, b.real),
    )


def _by_parts(function: Any) -> Callable[..., Complex]:
    return lambda *values: Complex(*map(function, *map(parts_of, values)))


def _squared_length(z: Any) -> Any:
    return np.square(z.real) + np.square(z.imag)


def _divide(a: Any, b: Any) -> Any:
    if not is_complex(b):
        return Complex(a.real / b, a.imag / b)
    return a * np.conj(b) / _squared_length(b) if varies(b) else a * (1 / b)


def _polar(length: Any, angle: Any) -> Complex:
    return Complex(length * np.cos(angle), length * np.sin(angle))


def _power(z: Any, exponent: Any) -> Any:
    if varies(exponent) or exponent.ndim or exponent not in range(1, _MOST_MULTIPLIED + 1):
        return np.exp(exponent * np.log(z + 0j))
    result = z
    for _ in range(int(exponent.real) - 1):
        result = result * z
    return result


COMPLEX_RULES: dict[str, Callable[..., Any]] = {
    **{name: _by_parts(getattr(np, name)) for name in ("add", "subtract", "negative", "positive")},
    "multiply": lambda a, b: bilinear(np.multiply, a, b),
    "divide": _divide,
    "reciprocal": lambda z: 1 / z,
    "square": lambda z: z * z,
    "power": _power,
    "conjugate": lambda z: Complex(z.real.copy(), -z.imag),
    "absolute": lambda z: np.sqrt(_squared_length(z)),
    "exp": lambda z: _polar(np.exp(z.real), z.imag),
    "log": lambda z: Complex(np.log(_squared_length(z)) / 2, np.angle(z)),
    "log10": lambda z: np.log(z) / np.log(10),
    "sqrt": lambda z: _polar(_squared_length(z) ** 0.25, np.angle(z) / 2),
    "sinh": lambda z: (np.exp(z) - np.exp(-z)) / 2,
    "cosh": lambda z: (np.exp(z) + np.exp(-z)) / 2,
    "tanh": lambda z: np.sinh(z) / np.cosh(z),
    "sin": lambda z: -1j * np.sinh(1j * z),
    "cos": lambda z: np.cosh(1j * z),
    "tan": lambda z: np.sin(z) / np.cos(z),
    "equal": lambda a, b: (a.real == b.real) & (a.imag == b.imag),
    "not_equal": lambda a, b: ~(a == b),
    "isfinite": lambda z: np.isfinite(z.real) & np.isfinite(z.imag),
    "isnan": lambda z: np.isnan(z.real) | np.isnan(z.imag),
}
