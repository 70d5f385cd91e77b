"""The rules of NumPy's ufuncs, and of its other functions that work entry by entry."""

import math
from functools import partial
from typing import Any

import numpy as np

from ipfilter.expressions import operations as op
from ipfilter.tracing.arrays import (
    Complex,
    cells_of,
    common_type,
    decided,
    is_complex,
    operand,
    parts_of,
    wrap,
)
from ipfilter.tracing.dispatch import RULES, plain, rule, varies
from ipfilter.tracing.nodes import BOOL, broadcast, elementwise, sums
from ipfilter.tracing.scalars import COMPARING, UNARY

_LN2 = math.log(2)
_OPERATIONS = {name: operation for name, (operation, _) in UNARY.items()}
_OPERATIONS |= {"floor": op.FLOOR, "ceil": op.CEIL, "arctan2": op.ATAN2, "fmod": op.REMAINDER}
_OPERATIONS |= {"maximum": op.MAX, "minimum": op.MIN}
_LOGICAL = COMPARING | {"logical_and": op.AND, "logical_or": op.OR, "logical_not": op.NOT}

for _name, _operation in _OPERATIONS.items():
    RULES[_name] = partial(elementwise, _operation, getattr(np, _name))
for _name, _operation in _LOGICAL.items():
    RULES[_name] = partial(elementwise, _operation, getattr(np, _name), dtype=BOOL)


def _signed_sum(a: Any, b: Any, sign: float) -> Any:
    first, second = broadcast(a, b)
    values = first.real + second.real if sign > 0 else first.real - second.real
    if second.dtype != complex:
        return sums(values, first[..., None], 1.0, sign * second)
    if first.dtype != complex:
        return sums(values, second[..., None], sign, first)
    return sums(values, np.stack([first, second], axis=-1), np.array([1.0, sign]))


@rule("add")
def _add(a: Any, b: Any) -> Any:
    return np.logical_or(a, b) if common_type((a, b)) is BOOL else _signed_sum(a, b, 1.0)


@rule("multiply")
def _multiply(a: Any, b: Any) -> Any:
    if common_type((a, b)) is BOOL:
        return np.logical_and(a, b)
    if varies(a) and varies(b):
        return elementwise(op.MULTIPLY, np.multiply, a, b)
    cells, factors = broadcast(a, b) if varies(a) else broadcast(b, a)
    return sums(cells.real * factors.real, cells[..., None], factors.real[..., None])


@rule("divide")
def _divide(a: Any, b: Any) -> Any:
    if varies(b):
        return elementwise(op.DIVIDE, np.divide, a, b)
    cells, divisors = broadcast(a, b)
    return sums(cells.real / divisors.real, cells[..., None], 1 / divisors.real[..., None])


@rule("power", "float_power")
def _power(a: Any, b: Any) -> Any:
    if varies(a) and varies(b):
        return elementwise(op.POWER, np.power, a, b)
    base, exponent = broadcast(a, b)
    values = base.real**exponent.real
    if varies(b):
        return elementwise(op.EXPONENTIAL, lambda _: values, wrap(exponent), constant=base.real)
    exponent, a = exponent.real, wrap(base)
    for special, function in (2, np.square), (0.5, np.sqrt), (1, np.positive):
        if (exponent == special).all():
            return function(a)
    powers = elementwise(op.CONSTANT_POWER, lambda _: values, a, constant=exponent)
    is_linear = (exponent == 0) | (exponent == 1)
    return (
        np.where(is_linear, np.where(exponent == 0, 1.0, a), powers) if is_linear.any() else powers
    )


@rule(np.where)
def _where(condition: Any, *branches: Any) -> Any:
    condition = operand(condition)
    if not branches:
        return np.nonzero(condition)
    branches = tuple(map(operand, branches))
    if any(map(is_complex, branches)):
        pairs = zip(*map(parts_of, branches), strict=True)
        return Complex(*(np.where(condition, *pair) for pair in pairs))
    dtype = common_type(branches)
    if varies(condition):
        return elementwise(op.IF, np.where, condition, *branches, dtype=dtype)
    return wrap(np.where(plain(condition), *map(cells_of, branches)), dtype)


@rule(np.select)
def _select(condlist: Any, choicelist: Any, default: Any = 0) -> Any:
    for condition, choice in reversed(list(zip(condlist, choicelist, strict=True))):
        default = np.where(condition, choice, default)
    return default


@rule(np.piecewise)
def _piecewise(x: Any, condlist: Any, funclist: Any, *arguments: Any, **keywords: Any) -> Any:
    x, conditions = operand(x), condlist if type(condlist) in (list, tuple) else [condlist]
    pieces = [piece(x, *arguments, **keywords) if callable(piece) else piece for piece in funclist]
    default = pieces.pop() if len(pieces) > len(conditions) else 0.0
    return _select(conditions[::-1], pieces[::-1], default)


@rule(np.clip, "clip")
def _clip(a: Any, a_min: Any = None, a_max: Any = None, **named: Any) -> Any:
    lower, upper = named.get("min", a_min), named.get("max", a_max)
    a = a if lower is None else np.maximum(a, lower)
    return a if upper is None else np.minimum(a, upper)


@rule(np.round, np.around)
def _round(a: Any, decimals: int = 0) -> Any:
    return elementwise(op.ROUND, lambda values, _: np.round(values, decimals), a, decimals)


@rule("isnan")
def _is_nan(a: Any) -> Any:
    """A comparison with NaN is NaN in the graph, so it can only be a guard."""
    return ~np.equal(decided(a <= np.inf), True)


@rule("isfinite")
def _is_finite(a: Any) -> Any:
    return decided(abs(a) < np.inf)


@rule(np.nan_to_num)
def _nan_to_num(
    x: Any, copy: bool = True, nan: float = 0.0, posinf: Any = None, neginf: Any = None
) -> Any:
    x = operand(x)
    return np.where(np.isfinite(x), x, np.nan_to_num(plain(x), True, nan, posinf, neginf))


@rule(np.isclose)
def _is_close(a: Any, b: Any, rtol: Any = 1e-5, atol: Any = 1e-8, equal_nan: bool = False) -> Any:
    return abs(np.subtract(a, b)) <= atol + rtol * np.abs(b)


@rule(np.sinc)
def _sinc(x: Any) -> Any:
    angle = np.pi * operand(x)
    square = angle * angle
    series = 1 - square / 6 * (1 - square / 20 * (1 - square / 42 * (1 - square / 72)))
    return np.where(square < 1e-3, series, np.sin(angle) / angle)


@rule("logaddexp")
def _log_add_exp(a: Any, b: Any) -> Any:
    """Each branch is the whole smooth function, so the derivatives hold at a tie too."""
    gap = a - b
    is_first = gap > 0
    return np.where(is_first, a, b) + np.log1p(np.exp(np.where(is_first, -gap, gap)))


def _sign(a: Any) -> Any:
    return np.where(a > 0, 1.0, np.where(a < 0, -1.0, 0.0))


def _truncate(a: Any) -> Any:
    return elementwise(op.TRUNCATE, lambda values, _: np.trunc(values), a, 0.0)


RULES.update(
    subtract=lambda a, b: _signed_sum(a, b, -1.0),
    negative=lambda a: a * -1.0,
    positive=lambda a: a.copy(),
    conjugate=lambda a: a.copy(),
    reciprocal=lambda a: 1.0 / a,
    fabs=np.absolute,
    fmax=np.maximum,
    fmin=np.minimum,
    exp2=lambda a: 2.0**a,
    log2=lambda a: np.log(a) / _LN2,
    logaddexp2=lambda a, b: np.logaddexp(a * _LN2, b * _LN2) / _LN2,
    cbrt=lambda a: elementwise(op.SIGNED_POWER, lambda values, _: np.cbrt(values), a, 1 / 3),
    hypot=lambda a, b: np.sqrt(np.square(a) + np.square(b)),
    deg2rad=lambda a: a * (math.pi / 180),
    radians=np.deg2rad,
    rad2deg=lambda a: a * (180 / math.pi),
    degrees=np.rad2deg,
    sign=_sign,
    signbit=lambda a: a < 0,
    copysign=lambda a, b: np.where(np.signbit(b), -1.0, 1.0) * abs(a),
    heaviside=lambda a, at_zero: np.where(a == 0, at_zero, np.where(a > 0, 1.0, 0.0)),
    rint=_round,
    trunc=_truncate,
    floor_divide=lambda a, b: np.floor(a / b),
    remainder=lambda a, b: a - b * np.floor(a / b),
    divmod=lambda a, b: (a // b, a % b),
    modf=lambda a: (a - np.trunc(a), np.trunc(a)),
    ldexp=lambda a, b: a * 2.0**b,
    isinf=lambda a: decided(abs(a) == np.inf),
    logical_xor=lambda a, b: (a != 0) != (b != 0),
    bitwise_and=np.logical_and,
    bitwise_or=np.logical_or,
    bitwise_xor=np.logical_xor,
    invert=np.logical_not,
)
RULES.update(
    {
        np.fix: _truncate,
        np.real: lambda val: operand(val).real,
        np.imag: lambda val: operand(val).imag,
        np.angle: lambda z, deg=False: np.arctan2(*parts_of(z)[::-1]) * (180 / np.pi if deg else 1),
        np.allclose: lambda *given, **named: bool(np.all(_is_close(*given, **named))),
        np.array_equal: lambda a, b, **_: np.shape(a) == np.shape(b) and bool(np.equal(a, b).all()),
    }
)
