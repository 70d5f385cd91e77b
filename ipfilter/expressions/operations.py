"""The operations, and which of their derivatives can differ from zero."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from linsolve.compiled import kernel

Codes: TypeAlias = NDArray[np.uint8]
Positions: TypeAlias = NDArray[np.uint32]  # unsigned, so that Numba tests none for wrap-around

# These rely on how compiled code widens its integers, and some call C.
plain_kernel = kernel(always_compiled=True)
helper_kernel = kernel(no_cpython_wrapper=True)
# For a step in a hot loop, to which passing tuples of arrays would cost more than its work.
inlined_kernel = kernel(no_cpython_wrapper=True, forceinline=True)
# Numba compiles a kernel anew for each type of integer, and for each literal, that it is given.
signed: Callable[[Any], int] = np.int64  # type: ignore[assignment]

# Plain numbers, which Numba compiles much sooner than an enumeration.
VARIABLE, SUM, MULTIPLY, DIVIDE, POWER, SIGNED_POWER, ATAN2, REMAINDER, EXCESS = range(9)
# One operand. The power, the exponential and polygamma keep their constant in the node.
SQUARE, CONSTANT_POWER, EXPONENTIAL, SQRT, EXP, LOG, LOG10, LOGISTIC = range(9, 17)
SIN, COS, TAN, ASIN, ACOS, ATAN, SINH, COSH, TANH, ASINH, ACOSH, ATANH = range(17, 29)
LOG1P, EXPM1, ERF, ERFC, POLYGAMMA, ABS = range(29, 35)
# Any number of operands.
CALL, IF, MIN, MAX, PIECEWISE_LINEAR = range(35, 40)
# Constant piece by piece.
FLOOR, CEIL, NOT, QUOTIENT, ROUND, TRUNCATE, PRECISION = range(40, 47)
LESS, LESS_OR_EQUAL, EQUAL, GREATER_OR_EQUAL, GREATER, NOT_EQUAL = range(47, 53)
AND, OR, NUMBER_OF, ALL_DIFFERENT, SOME_SAME, STRING = range(53, 59)
# The node's constant says where its table starts in `Graph.tables`.
SEARCH, LOOK_UP = range(59, 61)
# In formulas only, never in a graph.
CONSTANT, NEGATE, SUBTRACT, END = range(61, 65)

FIRST_UNARY, LAST_UNARY, FIRST_STEPWISE = SQUARE, ABS, FLOOR

IS_CURVED = np.zeros(END + 1, bool)
IS_CURVED[[MULTIPLY, DIVIDE, POWER, SIGNED_POWER, ATAN2, CALL, *range(FIRST_UNARY, ABS)]] = True


@helper_kernel
def has_second_derivative(operation: int, first: int, second: int) -> bool:
    """Whether a curved operation has one in two of its operands, first <= second."""
    if operation == MULTIPLY:
        return first != second
    return operation != DIVIDE or second == 1
