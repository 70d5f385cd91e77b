"""Equilibration, and the one refinement loop."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from linsolve.sparse import SparseMatrix, Vector, dot, largest, length, sum_into

PASS_MARK = 1e-5  # residual over right side with which a solution is used if it gets no better
ROUNDOFF = 1e-15  # the residual, over the solution, that rounding alone leaves
MOST_STEPS = 10


class Equilibration:
    """Symmetric scales for [H + shift I, J'; J, -D] under which no entry exceeds one.

    Primal rows are scaled first and the rows of J to suit, so that a static shift is small beside
    both the primal block and its Schur complement.
    """

    def __init__(self, hessian: SparseMatrix, jacobian: SparseMatrix) -> None:
        self._pattern, self._sizes = jacobian.pattern, abs(jacobian.values)
        self._row_sums = _balanced_row_sums(hessian)
        self._row_sums += sum_into(self._pattern.columns, self._sizes, self._row_sums.size)

    def scales(self, diagonal: Vector) -> Vector:
        """For the matrix with `diagonal` added."""
        scales, n = abs(diagonal), self._row_sums.size
        primal, dual = scales[:n], scales[n:]
        primal += self._row_sums
        np.sqrt(scales, out=scales)
        _invert(primal)
        if dual.size:
            dual += self._pattern.multiply(self._sizes, primal)
            _invert(dual)
        return scales


def _balanced_row_sums(triangle: SparseMatrix) -> Vector:
    """Row sums of |H|, with each off-diagonal entry charged mostly to the stiffer of its two rows.

    Plain sums would bury a small diagonal entry that is coupled to a huge one.
    """
    pattern, n = triangle.pattern, triangle.pattern.shape[0]
    sizes, on_diagonal = abs(triangle.values), pattern.diagonal_entries
    diagonal = sum_into(pattern.diagonal_rows, sizes[on_diagonal], n)
    if on_diagonal.size == pattern.size:
        return diagonal
    greatest = largest(sizes)
    roots = np.sqrt(np.where(diagonal, diagonal, 1e-8 * greatest + 1e-100))
    inverse = 1.0 / roots
    scaled = pattern.multiply(sizes, inverse) + pattern.transposed.multiply(sizes, inverse)
    return np.minimum(roots * scaled - diagonal, n * greatest)


def _invert(sizes: Vector) -> None:
    if not sizes.item(sizes.argmin()) > 1e-100:
        sizes[sizes <= 1e-100] = 1.0  # an empty row keeps its units
    np.reciprocal(sizes, out=sizes)


class Refined(NamedTuple):
    solution: Vector
    error: float  # residual over right side
    accurate: bool
    solves: int


def refine(
    multiply: Callable[[Vector], Vector],
    approximate: Callable[[Vector], Vector],
    right: Vector,
    target: float,
) -> Refined:
    """Solve with an approximate inverse, and correct the answer against the true matrix.

    Each correction is made orthogonal to the earlier ones in its effect on the residual (the
    generalised conjugate residual method). That removes the few directions in which a static
    shift dominates, where plain refinement would crawl.
    """
    size = length(right)
    solution = approximate(right)
    residual = right - multiply(solution)
    remaining = length(residual)
    began_badly = remaining > size
    history: list[tuple[Vector, Vector]] = []
    while remaining > target * size and len(history) < MOST_STEPS:
        if remaining <= ROUNDOFF * length(solution):
            break
        correction = approximate(residual)
        effect = multiply(correction)
        for earlier_correction, earlier_effect in history:
            overlap = dot(effect, earlier_effect)
            effect -= overlap * earlier_effect
            correction -= overlap * earlier_correction
        reach = length(effect)
        if not reach > ROUNDOFF * length(correction):
            break  # a null vector: following it would only amplify rounding errors
        effect /= reach
        correction /= reach
        history.append((correction, effect))
        weight = dot(effect, residual)
        solution += weight * correction
        residual -= weight * effect
        previous, remaining = remaining, length(residual)
        if remaining > 0.9 * previous and len(history) > 2:
            break
    if len(history) > 1 or began_badly:  # the updated residual drifts from the true one
        residual = right - multiply(solution)
        remaining = length(residual)
    accurate = remaining <= max(target, PASS_MARK) * size or remaining <= min(
        ROUNDOFF * length(solution), 0.1 * size
    )
    return Refined(solution, remaining / (size or 1.0), accurate, len(history) + 1)
