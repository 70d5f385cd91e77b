"""Fortran's arithmetic on a tape: its types, its integer division and its intrinsic functions."""

from __future__ import annotations

import operator
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from cutest_bench.sif.errors import SifError
from cutest_bench.sif.expression import Term
from cutest_bench.sif.tape import Tape

REAL, INTEGER, LOGICAL = "real", "integer", "logical"


class Value(NamedTuple):
    """A register and its Fortran type. Integers are held as whole floats."""

    register: int
    type: str = REAL


class _Operation(NamedTuple):
    function: Callable[..., Any]
    operands: int = 1
    result: str | None = REAL  # None: an integer if all the operands are.
    logical_operands: bool = False


def _round(x: Any) -> Any:
    return np.trunc(x + np.copysign(0.5, x))


def _transfer_sign(magnitude: Any, sign: Any) -> Any:
    return np.copysign(magnitude, sign + 0.0)  # Adding zero makes -0.0 count as positive.


def _positive_difference(x: Any, y: Any) -> Any:
    return np.maximum(x - y, 0.0)


def _pair(first: Any, second: Any) -> Any:
    return first, second


def _choose(condition: Any, pair: Any) -> Any:
    return np.where(condition, *pair)[()]


_OPERATORS = {
    ("+", 2): _Operation(operator.add, 2, None),
    ("-", 2): _Operation(operator.sub, 2, None),
    ("*", 2): _Operation(operator.mul, 2, None),
    ("/", 2): _Operation(operator.truediv, 2, None),
    ("**", 2): _Operation(operator.pow, 2, None),
    ("-", 1): _Operation(operator.neg, 1, None),
    (".LT.", 2): _Operation(operator.lt, 2, LOGICAL),
    (".LE.", 2): _Operation(operator.le, 2, LOGICAL),
    (".GT.", 2): _Operation(operator.gt, 2, LOGICAL),
    (".GE.", 2): _Operation(operator.ge, 2, LOGICAL),
    (".EQ.", 2): _Operation(operator.eq, 2, LOGICAL),
    (".NE.", 2): _Operation(operator.ne, 2, LOGICAL),
    (".NOT.", 1): _Operation(np.logical_not, 1, LOGICAL, True),
    (".AND.", 2): _Operation(np.logical_and, 2, LOGICAL, True),
    (".OR.", 2): _Operation(np.logical_or, 2, LOGICAL, True),
    (".EQV.", 2): _Operation(operator.eq, 2, LOGICAL, True),
    (".NEQV.", 2): _Operation(operator.ne, 2, LOGICAL, True),
}
INTRINSICS = {
    name: operation
    for names, operation in {
        "SQRT DSQRT": _Operation(np.sqrt),
        "EXP DEXP": _Operation(np.exp),
        "LOG ALOG DLOG": _Operation(np.log),
        "LOG10 ALOG10 DLOG10": _Operation(np.log10),
        "SIN DSIN": _Operation(np.sin),
        "COS DCOS": _Operation(np.cos),
        "TAN DTAN": _Operation(np.tan),
        "ASIN DASIN": _Operation(np.arcsin),
        "ACOS DACOS": _Operation(np.arccos),
        "ATAN DATAN": _Operation(np.arctan),
        "ATAN2 DATAN2": _Operation(np.arctan2, 2),
        "SINH DSINH": _Operation(np.sinh),
        "COSH DCOSH": _Operation(np.cosh),
        "TANH DTANH": _Operation(np.tanh),
        "ABS DABS IABS": _Operation(operator.abs, 1, None),
        "SIGN DSIGN ISIGN": _Operation(_transfer_sign, 2, None),
        "DIM DDIM IDIM": _Operation(_positive_difference, 2, None),
        "MOD AMOD DMOD": _Operation(np.fmod, 2, None),
        "MAX MAX0 AMAX1 DMAX1": _Operation(np.maximum, 2, None),
        "MIN MIN0 AMIN1 DMIN1": _Operation(np.minimum, 2, None),
        "REAL FLOAT DFLOAT DBLE SNGL": _Operation(operator.pos),
        "INT IFIX IDINT": _Operation(np.trunc, 1, INTEGER),
        "AINT DINT": _Operation(np.trunc),
        "NINT IDNINT": _Operation(_round, 1, INTEGER),
        "ANINT DNINT": _Operation(_round),
    }.items()
    for name in names.split()
}


def record(tape: Tape, terms: list[Term], names: Mapping[str, Value]) -> Value:
    """Record a parsed expression, and return where its result will be."""
    stack: list[Value] = []
    for term in terms:
        if term.kind == "name":
            if term.text not in names:
                raise SifError(f"{term.text} is used before it has a value")
            stack.append(names[term.text])
        elif term.kind == LOGICAL:
            stack.append(Value(tape.constant(np.bool_(term.text == ".TRUE.")), LOGICAL))
        elif term.kind in (REAL, INTEGER):
            stack.append(Value(tape.constant(np.float64(term.text.replace("D", "E"))), term.kind))
        else:
            stack[-term.operands :] = [_operate(tape, term, stack[-term.operands :])]
    return stack[0]


def convert(tape: Tape, value: Value, target: str) -> Value:
    """The value as an assignment to a variable of the target type leaves it."""
    if (value.type == LOGICAL) != (target == LOGICAL):
        raise SifError(f"the value is {value.type} where it must be {target}")
    if (value.type, target) == (REAL, INTEGER):
        return Value(tape.apply(np.trunc, value.register), INTEGER)
    return Value(value.register, target)


def choose(tape: Tape, condition: Value, if_true: Value, if_false: Value) -> Value:
    """Each element or group takes its own branch."""
    test, known = condition.register, tape.value(condition.register)
    if known is not None and np.ndim(known) == 0:
        return if_true if known else if_false
    pair = tape.apply(_pair, if_true.register, if_false.register)
    return Value(tape.apply(_choose, test, pair), if_true.type)


def _operate(tape: Tape, term: Term, operands: list[Value]) -> Value:
    is_call = term.kind == "call"
    operation = INTRINSICS[term.text] if is_call else _OPERATORS[term.text, term.operands]
    function, registers = operation.function, [operand.register for operand in operands]
    if any((operand.type == LOGICAL) != operation.logical_operands for operand in operands):
        wanted = "logical values" if operation.logical_operands else "numbers"
        raise SifError(f"{term.text} works on {wanted} only")
    while function in (np.maximum, np.minimum) and len(registers) > 2:
        registers[:2] = [tape.apply(function, *registers[:2])]
    if len(registers) != operation.operands:
        raise SifError(f"{term.text} takes {operation.operands} argument(s), not {len(operands)}")
    if function is operator.pow:
        register = _power(tape, *registers)
    else:
        register = tape.apply(function, *registers)
    whole = all(operand.type == INTEGER for operand in operands)
    if whole and function in (operator.truediv, operator.pow):
        register = tape.apply(np.trunc, register)
    return Value(register, operation.result or (INTEGER if whole else REAL))


def _power(tape: Tape, base: int, exponent: int) -> int:
    """Small whole powers become products, which are many times faster than pow."""
    power = tape.value(exponent)
    if power is None or np.ndim(power) or power not in range(1, 9):
        return tape.apply(operator.pow, base, exponent)
    result = base
    for bit in f"{int(power):b}"[1:]:
        result = tape.apply(operator.mul, result, result)
        if bit == "1":
            result = tape.apply(operator.mul, result, base)
    return result
