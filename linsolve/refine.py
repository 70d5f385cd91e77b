"""The one refinement loop."""

from math import inf, sqrt
from typing import NamedTuple

import numpy as np

from linsolve.compiled import kernel
from linsolve.sparse import Operator, Vector
from linsolve.vectors import inner_product, subtract_multiple

PASS_MARK = 1e-5  # residual over right side with which a solution is used if it gets no better
ROUNDOFF = 1e-15  # the residual, over the solution, that rounding alone leaves
MOST_STEPS = 10
_MOST_REMEMBERED = 6_000_000  # entries of earlier corrections: 100 MB with their effects
_TERMS_SHARE = 1e-2  # how much a block's terms count beside its right side
_SQUARE_TERMS_SHARE = 1e-8
_LEAST_BLOCK = 1e-12  # of the whole right side


class Refined(NamedTuple):
    solution: Vector
    error: float  # residual over right side
    accurate: bool
    solves: int
    block_error: float  # the error of the worse block, by that block's own size


def refine(
    multiply: Operator,
    approximate: Operator,
    right: Vector,
    target: float,
    primal_order: int | None = None,
    is_square: bool = False,
) -> Refined:
    """Solve with an approximate inverse, and correct the answer against the true matrix.

    Each correction is made orthogonal to the earlier ones in its effect on the residual (the
    generalised conjugate residual method). That removes the few directions in which a static
    shift dominates, where plain refinement would crawl. `multiply` returns a new array.

    With `primal_order`, each block of the residual is measured by its own size. Otherwise huge
    multipliers would hide a step that misses the rows altogether. If the system `is_square`, or
    nearly, the rows decide the step, so its length excuses no more than rounding.
    """
    n = right.size if primal_order is None else primal_order
    solution = np.ascontiguousarray(approximate(right), float)
    residual = multiply(solution)
    share = _SQUARE_TERMS_SHARE if is_square else _TERMS_SHARE
    size, solution_size, remaining, on_primal, on_dual = _begin(right, solution, residual, n, share)
    began_badly = remaining > size
    history: list[tuple[Vector, Vector, float]] = []
    steps = 0
    while remaining > target * size and remaining > ROUNDOFF * solution_size:
        correction = np.ascontiguousarray(approximate(residual), float)
        effect = multiply(correction)
        for earlier in history:
            _subtract_overlap(correction, effect, *earlier, n, on_primal, on_dual)
        reach, left, length = _correct(
            correction, effect, solution, residual, n, on_primal, on_dual
        )
        if not reach:
            break  # a null vector: following it would only amplify rounding errors
        history.append((correction, effect, reach))
        previous, remaining, solution_size = remaining, left, length
        steps += 1
        if steps == MOST_STEPS or (remaining > 0.9 * previous and steps > 2):
            break
        if len(history) > max(2, _MOST_REMEMBERED // right.size):
            del history[0]
    if steps > 1 or began_badly:  # the updated residual drifts from the true one
        residual = multiply(solution)
        remaining = _find_residual(right, residual, n, on_primal, on_dual)
    block_error, pass_mark = remaining / (size or 1.0), max(target, PASS_MARK)
    if block_error > pass_mark:
        remaining = sqrt(_weighted_product(residual, residual, n, 1.0, 1.0))
    accurate = remaining <= pass_mark * size or remaining <= min(
        ROUNDOFF * solution_size, 0.1 * size
    )
    return Refined(solution, remaining / (size or 1.0), accurate, steps + 1, block_error)


@kernel
def _weighted_product(
    first: Vector, second: Vector, n: int, on_primal: float, on_dual: float
) -> float:
    primal, dual = inner_product(first[:n], second[:n]), inner_product(first[n:], second[n:])
    return on_primal * primal + on_dual * dual


@kernel
def _find_residual(
    right: Vector, product: Vector, n: int, on_primal: float, on_dual: float
) -> float:
    """Turn `product` into the residual, and return its weighted length."""
    for row in range(right.size):
        product[row] = right[row] - product[row]
    return sqrt(_weighted_product(product, product, n, on_primal, on_dual))


@kernel
def _begin(
    right: Vector, solution: Vector, product: Vector, n: int, share: float
) -> tuple[float, float, float, float, float]:
    """The lengths of the right side, the solution and the residual, and the blocks' weights.

    The weights bring the smaller block of the right side to the size of the whole.
    """
    primal, dual = inner_product(right[:n], right[:n]), inner_product(right[n:], right[n:])
    step = inner_product(solution[:n], solution[:n])
    size = sqrt(primal + dual)
    solution_size = sqrt(step + inner_product(solution[n:], solution[n:]))
    # Entries are at most one, so the solution bounds each block's terms.
    primal = max(sqrt(primal), _TERMS_SHARE * solution_size)
    dual = max(sqrt(dual), share * sqrt(step))
    weight = 1.0
    if n < right.size and 0 < size < inf and min(primal, dual) < size / 2:
        weight = size / max(min(primal, dual), _LEAST_BLOCK * size)
    on_primal, on_dual = (weight * weight, 1.0) if primal < dual else (1.0, weight * weight)
    remaining = _find_residual(right, product, n, on_primal, on_dual)
    return size, solution_size, remaining, on_primal, on_dual


@kernel
def _subtract_overlap(
    correction: Vector,
    effect: Vector,
    earlier_correction: Vector,
    earlier_effect: Vector,
    earlier_reach: float,
    n: int,
    on_primal: float,
    on_dual: float,
) -> None:
    overlap = _weighted_product(effect, earlier_effect, n, on_primal, on_dual) / earlier_reach
    subtract_multiple(effect, earlier_effect, overlap)
    subtract_multiple(correction, earlier_correction, overlap)


@kernel
def _correct(
    correction: Vector,
    effect: Vector,
    solution: Vector,
    residual: Vector,
    n: int,
    on_primal: float,
    on_dual: float,
) -> tuple[float, float, float]:
    """Add the best multiple of a correction, unless rounding swamps its effect.

    Returns the effect's squared length, or zero, and the lengths of the residual and the solution.
    """
    reach = _weighted_product(effect, effect, n, on_primal, on_dual)
    if not sqrt(reach) > ROUNDOFF * sqrt(inner_product(correction, correction)):
        return 0.0, np.nan, np.nan
    weight = _weighted_product(effect, residual, n, on_primal, on_dual) / reach
    subtract_multiple(solution, correction, -weight)
    subtract_multiple(residual, effect, weight)
    remaining = sqrt(_weighted_product(residual, residual, n, on_primal, on_dual))
    return reach, remaining, sqrt(inner_product(solution, solution))
