"""Values and derivatives of the operations with one or two operands. NaN means undefined."""

import math

import numpy as np

from ipfilter.expressions import operations as op
from ipfilter.expressions.operations import helper_kernel

_LOG10_OF_E = 1 / math.log(10)
_MOST_MULTIPLIED = 8  # whole powers up to this one are quicker by multiplication
_SLOPE_OF_ERF = 2 / math.sqrt(math.pi)
_BERNOULLI = 1 / 6, -1 / 30, 1 / 42, -1 / 30, 5 / 66, -691 / 2730  # B2, B4 and so on
_ASYMPTOTIC = 20.0  # from here on those terms give polygamma to rounding
_LEAST_SHIFTED = -1e4  # of polygamma's argument, since each unit below zero costs a step


@helper_kernel
def power(base: float, exponent: float) -> float:
    if 0 <= exponent <= _MOST_MULTIPLIED and exponent == int(exponent):
        result = 1.0
        for _ in range(int(exponent)):
            result *= base
        return result
    return base**exponent


@helper_kernel
def polygamma(order: float, a: float) -> float:
    """Derivative number `order + 1` of log gamma, by recurrence and then its asymptotic series."""
    if order < 0:
        return math.lgamma(a)
    if a < _LEAST_SHIFTED:
        return math.nan
    total, factorial = 0.0, math.exp(math.lgamma(order + 1))
    while a < _ASYMPTOTIC + order:
        total, a = total + a ** (-order - 1), a + 1
    term, degree = a**-order, 0.0
    total += term / (2 * a) + (term / order if order else -math.log(a))
    for number in _BERNOULLI:
        degree += 2
        term *= (degree + order - 1) * (degree + order - 2 if degree > 2 else 1.0)
        term /= a * a * degree * (degree - 1)
        total += number * term
    return factorial * total * (1 if order % 2 else -1)


@helper_kernel
def unary_value(operation: int, a: float, constant: float) -> float:
    if operation == op.CONSTANT_POWER:
        return power(a, constant)
    if operation == op.EXPONENTIAL:
        return constant**a
    if operation == op.SQRT:
        return math.sqrt(a)
    if operation == op.EXP:
        return math.exp(a)
    if operation == op.LOG:
        return math.log(a)
    if operation == op.LOG10:
        return math.log10(a)
    if operation == op.LOGISTIC:
        return 1 / (1 + math.exp(-a))
    if operation == op.SIN:
        return math.sin(a)
    if operation == op.COS:
        return math.cos(a)
    if operation == op.TAN:
        return math.tan(a)
    if operation == op.ASIN:
        return math.asin(a)
    if operation == op.ACOS:
        return math.acos(a)
    if operation == op.ATAN:
        return math.atan(a)
    if operation == op.SINH:
        return math.sinh(a)
    if operation == op.COSH:
        return math.cosh(a)
    if operation == op.TANH:
        return math.tanh(a)
    if operation == op.ASINH:
        return math.asinh(a)
    if operation == op.ACOSH:
        return math.acosh(a)
    if operation == op.ATANH:
        return math.atanh(a)
    if operation == op.LOG1P:
        return math.log1p(a)
    if operation == op.EXPM1:
        return math.expm1(a)
    if operation == op.ERF:
        return math.erf(a)
    if operation == op.ERFC:
        return math.erfc(a)
    if operation == op.POLYGAMMA:
        return polygamma(constant, a)
    return abs(a)


@helper_kernel
def unary_derivatives(
    operation: int, a: float, constant: float, value: float
) -> tuple[float, float]:
    """The first and the second."""
    if operation == op.CONSTANT_POWER:
        return _power_derivatives(a, constant, value)
    if operation == op.EXPONENTIAL:
        rate = math.log(constant) if value != 0 else 0.0
        return rate * value, rate * rate * value
    if operation == op.SQRT:
        return 0.5 / value, -0.25 / (a * value)
    if operation == op.EXP:
        return value, value
    if operation == op.LOG or operation == op.LOG10:
        slope = (1.0 if operation == op.LOG else _LOG10_OF_E) / a
        return slope, -slope / a
    if operation == op.LOGISTIC:
        slope = value / (1 + math.exp(a))
        return slope, slope * (1 - 2 * value)
    if operation == op.SIN:
        return math.cos(a), -value
    if operation == op.COS:
        return -math.sin(a), -value
    if operation == op.TAN:
        slope = 1 + value * value
        return slope, 2 * value * slope
    if operation == op.ASIN or operation == op.ACOS:
        slope = (1 if operation == op.ASIN else -1) / math.sqrt((1 - a) * (1 + a))
        return slope, a * slope * slope * slope
    if operation == op.ATAN:
        slope = 1 / (1 + a * a)
        return slope, -2 * a * slope * slope
    if operation == op.SINH:
        return math.cosh(a), value
    if operation == op.COSH:
        return math.sinh(a), value
    if operation == op.TANH:
        slope = 1 / math.cosh(a)
        return slope * slope, -2 * value * slope * slope
    if operation == op.ASINH or operation == op.ACOSH:
        slope = 1 / math.sqrt(a * a + 1 if operation == op.ASINH else (a - 1) * (a + 1))
        return slope, -a * slope * slope * slope
    if operation == op.ATANH:
        slope = 1 / ((1 - a) * (1 + a))
        return slope, 2 * a * slope * slope
    if operation == op.LOG1P:
        slope = 1 / (1 + a)
        return slope, -slope * slope
    if operation == op.EXPM1:
        slope = math.exp(a)
        return slope, slope
    if operation == op.ERF or operation == op.ERFC:
        slope = (_SLOPE_OF_ERF if operation == op.ERF else -_SLOPE_OF_ERF) * math.exp(-a * a)
        return slope, -2 * a * slope
    if operation == op.POLYGAMMA:
        return polygamma(constant + 1, a), polygamma(constant + 2, a)
    return -1.0 if a < 0 else 1.0, 0.0


@helper_kernel
def _power_derivatives(base: float, exponent: float, value: float) -> tuple[float, float]:
    """With respect to the base."""
    if exponent == 0 or exponent == 1:
        return exponent, 0.0
    if value != 0:
        slope = exponent * value / base
        return slope, (exponent - 1) * slope / base
    slope = exponent * power(base, exponent - 1)
    return slope, exponent * (exponent - 1) * power(base, exponent - 2)


@helper_kernel
def binary_value(operation: int, a: float, b: float) -> float:
    if operation == op.POWER:
        return a**b
    if operation == op.SIGNED_POWER:
        return math.copysign(abs(a) ** b, a)
    if operation == op.ATAN2:
        return math.atan2(a, b)
    if operation == op.REMAINDER:
        return np.fmod(a, b)
    return 0.0 if a < b else a - b


@helper_kernel
def binary_derivatives(
    operation: int, a: float, b: float, value: float
) -> tuple[float, float, float, float, float]:
    """With respect to a, b, a twice, a and b, and b twice."""
    if operation == op.DIVIDE:
        inverse = 1 / b
        return inverse, -value * inverse, 0.0, -inverse * inverse, 2 * value * inverse * inverse
    if operation == op.POWER or operation == op.SIGNED_POWER:
        sign = -1.0 if operation == op.SIGNED_POWER and a < 0 else 1.0
        slope, curvature = _power_derivatives(sign * a, b, sign * value)
        if a == 0 and b > 0:  # the limits from the side on which the power is defined
            return slope, 0.0, curvature, 0.0 if b > 1 else -math.inf, 0.0
        rate = math.log(sign * a)
        return slope, rate * value, sign * curvature, value / a + rate * slope, rate * rate * value
    if operation == op.ATAN2:
        by_a, by_b = b / (a * a + b * b), -a / (a * a + b * b)
        return by_a, by_b, 2 * by_a * by_b, by_b * by_b - by_a * by_a, -2 * by_a * by_b
    if operation == op.REMAINDER:
        return 1.0, -np.rint((a - value) / b), 0.0, 0.0, 0.0
    slope = 0.0 if a < b else 1.0
    return slope, -slope, 0.0, 0.0, 0.0


@helper_kernel
def stepwise_value(operation: int, a: float, b: float) -> float:
    """Roundings and comparisons. Those with one operand get it twice."""
    if math.isnan(a) or math.isnan(b):
        return math.nan
    if operation == op.FLOOR:
        return np.floor(a)
    if operation == op.CEIL:
        return np.ceil(a)
    if operation == op.QUOTIENT:
        return np.trunc(a / b)
    if operation == op.ROUND or operation == op.TRUNCATE or operation == op.PRECISION:
        places = np.trunc(b)
        if operation == op.PRECISION and a != 0:
            places -= np.floor(math.log10(abs(a))) + 1
        scale = 10.0 ** abs(places)
        shifted = a * scale if places >= 0 else a / scale
        whole = np.trunc(shifted) if operation == op.TRUNCATE else np.rint(shifted)
        return whole / scale if places >= 0 else whole * scale
    if operation == op.NOT:
        holds = a == 0
    elif a < b:
        holds = operation == op.LESS or operation == op.LESS_OR_EQUAL or operation == op.NOT_EQUAL
    elif a > b:
        holds = operation >= op.GREATER_OR_EQUAL
    else:
        holds = op.LESS_OR_EQUAL <= operation <= op.GREATER_OR_EQUAL
    return 1.0 if holds else 0.0
