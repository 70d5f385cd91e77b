"""Operations on lists of operands: branches, extremes, piecewise-linear terms, logic, tables."""

import math

from ipfilter.expressions import operations as op
from ipfilter.expressions.operations import Positions, helper_kernel
from linsolve.sparse import Vector


@helper_kernel
def chosen(operation: int, operands: Positions, values: Vector) -> int:
    """Which operand is the value of an `IF`, `MIN` or `MAX`. An undefined one is not skipped."""
    if operation == op.IF:
        condition = values[operands[0]]
        return 0 if math.isnan(condition) else 1 if condition != 0 else 2
    best, sign = 0, 1.0 if operation == op.MAX else -1.0
    for place in range(operands.size):
        value = values[operands[place]]
        if sign * value > sign * values[operands[best]] or math.isnan(value):
            best = place
    return best


@helper_kernel
def piecewise_linear(operands: Positions, values: Vector) -> tuple[float, float]:
    """Value and slope of the function that is zero at zero.

    The operands are slopes with the breakpoints between them, and then the argument. At a
    breakpoint, the slope is that on the side of zero.
    """
    last = operands.size - 2
    argument, total, slope = values[operands[last + 1]], 0.0, math.nan
    low, high = min(argument, 0.0), max(argument, 0.0)
    for place in range(0, last + 1, 2):
        left = values[operands[place - 1]] if place else -math.inf
        right = values[operands[place + 1]] if place < last else math.inf
        total += values[operands[place]] * max(min(right, high) - max(left, low), 0.0)
        if left < argument <= right if argument > 0 else left <= argument < right:
            slope = values[operands[place]]
    return math.nan if math.isnan(slope) else total if argument >= 0 else -total, slope


@helper_kernel
def logical_value(operation: int, operands: Positions, values: Vector) -> float:
    """`AND` and `OR` stop at the first operand that settles them, which may guard the rest."""
    matches = 0
    for place in range(operands.size):
        value = values[operands[place]]
        if math.isnan(value):
            return value
        if operation == op.AND or operation == op.OR:
            if (value != 0) == (operation == op.OR):
                return 1.0 if value != 0 else 0.0
        else:
            for earlier in range(min(place, 1) if operation == op.NUMBER_OF else place):
                matches += value == values[operands[earlier]]
    if operation == op.NUMBER_OF:
        return float(matches)
    return 1.0 if (matches == 0) == (operation == op.AND or operation == op.ALL_DIFFERENT) else 0.0


@helper_kernel
def table_value(operation: int, tables: Vector, start: int, argument: float) -> float:
    """`SEARCH` counts the entries up to its argument. `LOOK_UP` gives the entry at that index.

    A table is its length, and then its entries.
    """
    low, high = 0, int(tables[start])
    if operation == op.LOOK_UP:
        return tables[start + 1 + int(argument)] if 0 <= argument < high else math.nan
    while low < high:
        middle = (low + high) // 2
        if tables[start + 1 + middle] <= argument:
            low = middle + 1
        else:
            high = middle
    return math.nan if math.isnan(argument) else float(low)
