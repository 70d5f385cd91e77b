"""What a backend must do: analyse once, then factor and solve."""

from collections.abc import Callable
from math import isfinite
from typing import NamedTuple, Protocol, TypeAlias

import numpy as np
import scipy.sparse as sp

from linsolve.sparse import Vector, dot


class Inertia(NamedTuple):
    """How many eigenvalues are positive, negative and zero.

    Examples:
        >>> Inertia.of_pivots(np.array([2.0, -1.0, 5.0]))
        Inertia(positive=2, negative=1, zero=0)
    """

    positive: int
    negative: int
    zero: int = 0

    @classmethod
    def of_pivots(cls, pivots: Vector) -> "Inertia":
        """The signs of D in LDL'. A pivot that is not finite counts as zero."""
        if not isfinite(dot(pivots, pivots)):
            pivots = np.where(np.isfinite(pivots), pivots, 0.0)
        positive, negative = int(np.count_nonzero(pivots > 0)), int(np.count_nonzero(pivots < 0))
        return cls(positive, negative, pivots.size - positive - negative)

    @classmethod
    def breakdown(cls, order: int) -> "Inertia":
        """What a factorisation reports when it could not finish."""
        return cls(0, 0, order)


class Backend(Protocol):
    """A symmetric indefinite factorisation of one sparsity pattern.

    The class is called with the first upper triangle, and the order of the primal block.

    A backend may also have `name`, for results and logs; `pivots = True`, if it is stable without
    a static shift; and `sturdier()`, which returns True if it could change to safer settings.
    `note_slow_refinement()` is like it, but is called at the first sign of need.

    Examples:
        >>> class Diagonal:
        ...     def __init__(self, upper, primal_order): ...
        ...     def factor(self, upper):
        ...         self.pivots_found = upper.diagonal()
        ...         return Inertia.of_pivots(self.pivots_found)
        ...
        ...     def solve(self, right_side):
        ...         return right_side / self.pivots_found
        >>> system = KKTSystem(Diagonal)
        >>> system.update(np.diag([1.0, -1.0]), np.zeros((0, 2)))
        >>> system.factor()
        Inertia(positive=1, negative=1, zero=0)
    """

    def factor(self, upper: sp.csc_matrix) -> Inertia:
        """Factor the matrix whose upper triangle is given, on the pattern first seen."""

    def solve(self, right_side: Vector) -> Vector:
        """Solve with the latest factors, without refinement and without changing the argument."""


# Called once for each pattern, with the first upper triangle and the order of the primal block.
BackendFactory: TypeAlias = Callable[[sp.csc_matrix, int], Backend]


def column_of_entries(upper: sp.csc_matrix) -> np.ndarray:
    return np.repeat(np.arange(upper.shape[1]), np.diff(upper.indptr))
