"""The rules of scipy.special, and of the distributions of scipy.stats, which are built on it."""

import math
from functools import partial
from typing import Any

import numpy as np
from scipy import special

from ipfilter.expressions import operations as op
from ipfilter.tracing.arrays import operand
from ipfilter.tracing.dispatch import RULES, plain, varies
from ipfilter.tracing.nodes import elementwise
from ipfilter.tracing.recording import refuse
from ipfilter.tracing.stand_ins import FOR_LIBRARIES, FOR_USERS, METHODS, of_math, when_traced

_ROOT_2, _ROOT_PI = math.sqrt(2), math.sqrt(math.pi)
_NEWTON_STEPS, _LEAST_POINTS = 4, 24
_FAR_TAIL, _TAIL_TERMS = 10.0, 12  # from where an asymptotic series gives erfc to rounding


def _x_log(log: Any, x: Any, y: Any) -> Any:
    """Zero where x is. If x varies, it is so only at a point, where it must keep its slope."""
    logarithm = log(y)
    if not varies(x):
        return np.where(plain(x) == 0, 0.0, x * logarithm)
    return np.where((x == 0) & (logarithm == -np.inf), _undefined_slope(x), x * logarithm)


def _undefined_slope(x: Any) -> Any:
    """Zero at zero, with an infinite slope there, as x log x has."""
    return -np.sqrt(x)


def _scaled_erfc(x: Any) -> Any:
    u, series = 0.5 / (x * x), 1.0
    for odd in range(2 * _TAIL_TERMS - 1, 0, -2):
        series = 1 - odd * u * series
    return np.where(x > _FAR_TAIL, series / (x * _ROOT_PI), np.exp(x * x) * special.erfc(x))


def _log_normal_cdf(x: Any) -> Any:
    z = x / _ROOT_2
    return np.where(x > 0, np.log1p(-special.erfc(z) / 2), np.log(_scaled_erfc(-z) / 2) - z * z)


def _polygamma(order: Any, x: Any) -> Any:
    function = special.gammaln if np.all(order < 0) else partial(special.polygamma, order)
    return elementwise(op.POLYGAMMA, function, x, constant=order)


def _gamma(x: Any) -> Any:
    sign = np.where((x > 0) | (np.floor(x) % 2 == 0), 1.0, -1.0)
    return sign * np.exp(special.gammaln(x))


def _huber(delta: Any, r: Any) -> Any:
    return np.where(abs(r) <= delta, r * r / 2, delta * (abs(r) - delta / 2))


def _relative_entropy(x: Any, y: Any) -> Any:
    return special.xlogy(x, x) - special.xlogy(x, y)


def _box_cox(logarithm: Any, power: Any) -> Any:
    return logarithm * special.exprel(power * logarithm)


def _relative_exp(x: Any) -> Any:
    series = 1 + x / 2 * (1 + x / 3 * (1 + x / 4 * (1 + x / 5 * (1 + x / 6 * (1 + x / 7)))))
    return np.where(abs(x) < 1e-2, series, np.expm1(x) / x)


def _normal_quantile(p: Any) -> Any:
    """Newton's method from formula 26.2.23 of Abramowitz and Stegun, in the nearer tail."""
    log_tail = np.log(np.minimum(p, 1 - p))
    t = np.sqrt(-2 * log_tail)
    z = np.polyval([0.010328, 0.802853, 2.515517], t)
    z = z / np.polyval([0.001308, 0.189269, 1.432788, 1.0], t) - t
    for _ in range(_NEWTON_STEPS):
        logarithm = special.log_ndtr(z)
        z = z - (logarithm - log_tail) * np.exp(logarithm + z * z / 2) * _ROOT_2 * _ROOT_PI
    return np.where(p <= 0.5, z, -z)


def _lambert(z: Any) -> Any:
    """The real principal branch, by Newton's method from Winitzki's approximation."""
    z, w = operand(z), np.log1p(z)
    w = w * (1 - np.log1p(w) / (2 + w))
    for _ in range(2 * _NEWTON_STEPS):
        w = w - (w - z * np.exp(-w)) / (1 + w)
    return w + 0j


def _bessel(is_modified: bool, order: Any, x: Any) -> Any:
    """Bessel's integral by the midpoint rule, with points enough for twice the argument."""
    if varies(order) or np.any(np.mod(order, 1)):
        refuse("Bessel functions are traced only for whole orders")
    count = int(2 * np.max(abs(plain(x))) + np.max(np.abs(order))) + _LEAST_POINTS
    angles = (np.arange(count) + 0.5) * np.pi / count
    turns = np.multiply.outer(order, angles)
    if is_modified:
        return np.mean(np.exp(np.multiply.outer(x, np.cos(angles))) * np.cos(turns), axis=-1)
    return np.mean(np.cos(turns - np.multiply.outer(x, np.sin(angles))), axis=-1)


RULES.update(
    ndtri=_normal_quantile,
    erfinv=lambda y: _normal_quantile((1 + y) / 2) / _ROOT_2,
    erfcinv=lambda y: -_normal_quantile(y / 2) / _ROOT_2,
    jv=partial(_bessel, False),
    iv=partial(_bessel, True),
    **{f"{kind}{n}": partial(_bessel, kind == "i", n) for kind in "ji" for n in (0, 1)},
    expit=partial(elementwise, op.LOGISTIC, special.expit),
    erf=partial(elementwise, op.ERF, special.erf),
    erfc=partial(elementwise, op.ERFC, special.erfc),
    erfcx=_scaled_erfc,
    logit=lambda p: np.log(p / (1 - p)),
    log_expit=lambda x: -np.logaddexp(0.0, -x),
    ndtr=lambda x: special.erfc(-x / _ROOT_2) / 2,
    log_ndtr=_log_normal_cdf,
    gammaln=partial(_polygamma, -1),
    loggamma=partial(_polygamma, -1),
    psi=partial(_polygamma, 0),
    gamma=_gamma,
    rgamma=lambda x: 1 / _gamma(x),
    betaln=lambda a, b: special.gammaln(a) + special.gammaln(b) - special.gammaln(a + b),
    beta=lambda a, b: special.gamma(a) * special.gamma(b) / special.gamma(a + b),
    poch=lambda a, m: special.gamma(a + m) / special.gamma(a),
    xlogy=partial(_x_log, np.log),
    xlog1py=partial(_x_log, np.log1p),
    entr=lambda x: -special.xlogy(x, x),
    rel_entr=_relative_entropy,
    kl_div=lambda x, y: _relative_entropy(x, y) - x + y,
    huber=_huber,
    pseudo_huber=lambda delta, r: r * r / (np.sqrt(1 + (r / delta) ** 2) + 1),
    boxcox=lambda x, power: _box_cox(np.log(x), power),
    boxcox1p=lambda x, power: _box_cox(np.log1p(x), power),
    binom=lambda n, k: 1 / ((n + 1) * special.beta(n - k + 1, k + 1)),
    exprel=_relative_exp,
    exp10=lambda x: 10.0**x,
    cosm1=lambda x: -2 * np.sin(x / 2) ** 2,
    sindg=lambda x: np.sin(np.deg2rad(x)),
    cosdg=lambda x: np.cos(np.deg2rad(x)),
    tandg=lambda x: np.tan(np.deg2rad(x)),
)


def _shift(a: Any, axis: Any) -> Any:
    """Any number would do in exact arithmetic, so it needs no derivative."""
    return np.floor(np.max(a, axis, keepdims=True))


def _log_sum_exp(a: Any, axis: Any = None, b: Any = None, keepdims: bool = False) -> Any:
    shift = _shift(a := operand(a), axis)
    terms = np.exp(a - shift) if b is None else operand(b) * np.exp(a - shift)
    result = np.log(np.sum(terms, axis, keepdims=True)) + shift
    return result if keepdims else np.squeeze(result, axis)[()]


def _softmax(x: Any, axis: Any = None) -> Any:
    terms = np.exp(operand(x) - _shift(operand(x), axis))
    return terms / np.sum(terms, axis, keepdims=True)


FOR_USERS["scipy.special"] = FOR_LIBRARIES["scipy.special"] = {
    "logsumexp": when_traced(_log_sum_exp),
    "softmax": when_traced(_softmax),
    "log_softmax": when_traced(lambda x, axis=None: x - _log_sum_exp(x, axis, keepdims=True)),
    "softplus": when_traced(lambda x: np.logaddexp(0.0, x)),
    "lambertw": when_traced(_lambert),
    "polygamma": when_traced(_polygamma),
}
for _name, _ufunc in {"erf": "erf", "erfc": "erfc", "gamma": "gamma", "lgamma": "gammaln"}.items():
    FOR_USERS["math"][_name] = partial(of_math, getattr(special, _ufunc))


def _log_student(z: Any, freedom: Any) -> Any:
    half = (freedom + 1) / 2
    constant = special.gammaln(half) - special.gammaln(freedom / 2) - np.log(freedom * np.pi) / 2
    return constant - half * np.log1p(z * z / freedom)


# Where SciPy's own formula cannot be traced.
_LOG_DENSITIES: dict[str, Any] = {
    "t": _log_student,
    "lognorm": lambda z, s: -((np.log(z) / s) ** 2) / 2 - np.log(s * z * _ROOT_2 * _ROOT_PI),
}


def _of_distribution(name: str, outside: Any, own: Any, x: Any, *given: Any, **named: Any) -> Any:
    """By the distribution's own formula for its standard form. `outside` is below and above it."""
    shapes, location, scale = own._parse_args(*given, **named)
    shapes, z = list(map(operand, shapes)), (operand(x) - location) / scale
    if name.endswith("pdf") and own.name in _LOG_DENSITIES:
        value = _LOG_DENSITIES[own.name](z, *shapes)
        value = np.exp(value) if name == "pdf" else value
    else:
        value = getattr(own, f"_{name}")(z, *shapes)
    for is_beyond, end, fill in zip(
        (np.less, np.greater), own._get_support(*shapes), outside, strict=True
    ):
        if varies(end) or np.isfinite(end).any():
            value = np.where(is_beyond(z, end), fill, value)
    return value / scale if name == "pdf" else value - np.log(scale) if name == "logpdf" else value


def _quantile(own: Any, q: Any, *given: Any, **named: Any) -> Any:
    shapes, location, scale = own._parse_args(*given, **named)
    return location + scale * own._ppf(operand(q), *map(operand, shapes))


_DISTRIBUTIONS = "scipy.stats._distn_infrastructure"
METHODS[_DISTRIBUTIONS, "rv_continuous", "ppf"] = when_traced(_quantile)
for _name, _outside in {"pdf": (0.0, 0.0), "cdf": (0.0, 1.0), "sf": (1.0, 0.0)}.items():
    _logarithms = [math.log(each) if each else -math.inf for each in _outside]
    for _method, _fills in (_name, _outside), (f"log{_name}", _logarithms):
        _rule = when_traced(partial(_of_distribution, _method, _fills))
        METHODS[_DISTRIBUTIONS, "rv_continuous", _method] = _rule
for _method, _fill in ("pmf", 0.0), ("logpmf", -math.inf):
    _rule = when_traced(partial(_of_distribution, _method, (_fill, _fill)))
    METHODS[_DISTRIBUTIONS, "rv_discrete", _method] = _rule
