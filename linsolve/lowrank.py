"""Quasi-Newton terms of the primal block, handled by the Woodbury identity."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from linsolve.backends.protocol import Inertia
from linsolve.sparse import Vector


class LowRank(NamedTuple):
    """The matrix V' diag(signs) V, which `KKTSystem` handles by the Woodbury identity.

    Attributes:
        vectors: V, of a few long rows.
        signs: +1 or -1 for each row.

    Examples:
        >>> LowRank(np.array([[1.0, 2.0]]), np.array([-1.0])).times(np.ones(2))
        array([-3., -6.])
    """

    vectors: Vector
    signs: Vector

    def times(self, vector: Vector) -> Vector:
        return (self.signs * (self.vectors @ vector)) @ self.vectors


class Woodbury:
    """Solves with K + term, given solves with K."""

    def __init__(self, term: LowRank, solve: Callable[[Vector], Vector]) -> None:
        self._term, self._solve = term, solve
        self._images = np.array([solve(vector) for vector in term.vectors])
        capacitance = np.diag(term.signs) + term.vectors @ self._images.T
        capacitance = np.nan_to_num(capacitance + capacitance.T, posinf=0, neginf=0) / 2
        self._eigenvalues, self._eigenvectors = np.linalg.eigh(capacitance)

    def inertia(self, without_term: Inertia) -> Inertia:
        """By Haynsworth's additivity, applied to both Schur complements of the bordered matrix."""
        capacitance = Inertia.of_pivots(self._eigenvalues)
        signs = Inertia.of_pivots(self._term.signs)
        return Inertia(
            without_term.positive + capacitance.negative - signs.negative,
            without_term.negative + capacitance.positive - signs.positive,
            capacitance.zero,
        )

    def solve(self, right_side: Vector) -> Vector:
        plain = self._solve(right_side)
        coordinates = (self._term.vectors @ plain) @ self._eigenvectors / self._eigenvalues
        return plain - (self._eigenvectors @ coordinates) @ self._images
