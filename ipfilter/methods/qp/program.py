"""A quadratic program, what counts as its solution, and its elastic form."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ipfilter.lazy import lazy
from ipfilter.model import Hessian, Point
from linsolve import LowRank
from linsolve.compiled import inner_kernel, kernel
from linsolve.sparse import Indices, Mask, Pattern, SparseMatrix, Vector

ROUNDING = 1e-13  # of a sum, over the sizes of its terms
_NO_SIZES = np.empty(0)


class Candidate(NamedTuple):
    """A point with its multipliers and active set, each listing the variables and then the rows.

    A side is -1 at a lower bound, +1 at an upper one and 0 if inactive. At a solution, multipliers
    have the signs of their sides, but for those of equalities.
    """

    x: Vector
    multipliers: Vector
    sides: Vector


@dataclass(frozen=True)
class Program:
    """Minimise gradient'x + x'Hx/2 with `lower <= (x, Jx) <= upper`. No variable is fixed."""

    hessian: Hessian
    gradient: Vector
    jacobian: SparseMatrix
    lower: Vector
    upper: Vector
    tolerance: float  # on residuals, beyond what rounding explains
    looseness: float = 0.0  # added to the tolerance on gradients
    length: float = 1.0  # a guess at the size of x
    damping: Vector | float = 0.0  # added to the diagonal of H
    start: Vector | float = 0.0  # of the central path

    @classmethod
    def at(cls, point: Point, hessian: Hessian, tolerance: float) -> "Program":
        """The model of a step from `point`."""
        lower, upper = point.model.room_around(point)
        return cls(hessian, point.gradient, point.jacobian, lower, upper, tolerance)

    @lazy
    def n(self) -> int:
        return self.gradient.size

    @lazy
    def is_equality(self) -> Mask:
        return self.lower == self.upper

    @lazy
    def norms(self) -> Vector:
        """How fast each variable and row can change with one entry of x."""
        norms = np.zeros(self.lower.size)
        _find_norms(self.jacobian.pattern.rows, self.jacobian.values, self.n, norms)
        return norms

    @property
    def dual_tolerance(self) -> float:
        return self.tolerance + self.looseness

    def values(self, x: Vector) -> Vector:
        return np.concatenate([x, self.jacobian.times(x)])

    def objective(self, x: Vector) -> float:
        return float(x.dot(self.gradient + 0.5 * self.hessian_times(x)))

    def hessian_times(self, x: Vector) -> Vector:
        """The product Hx."""
        return self.hessian.times(x) + self.damping * x

    def lagrangian_gradient(self, x: Vector, y: Vector) -> Vector:
        """The gradient of the Lagrangian, without the bounds on x."""
        return self.gradient + self.hessian_times(x) + self.jacobian.transposed_times(y)

    def excess(self, values: Vector) -> Vector:
        """How far each value is above (+) or below (-) its bounds."""
        return values - np.minimum(np.maximum(values, self.lower), self.upper)

    def violation(self, x: Vector) -> float:
        return float(abs(self.excess(self.values(x))).sum())

    def clipped(self, x: Vector) -> Vector:
        return np.minimum(np.maximum(x, self.lower[: self.n]), self.upper[: self.n])

    def multiply(self, point: Vector, product: Vector, sizes: Vector = _NO_SIZES) -> None:
        """Set `product` to (Hx + J'y, Jx) for `point` = (x, y), and `sizes` to its terms' sizes."""
        _multiply(*self._arrays, point, product, sizes)
        if term := self.hessian.low_rank:
            x = point[: self.n]
            product[: self.n] += term.times(x)
            if sizes.size:
                sizes[: self.n] += LowRank(abs(term.vectors), abs(term.signs)).times(abs(x))

    def value_tolerances(self, x: Vector) -> Vector:
        sizes, (pattern, slopes) = abs(x), self.jacobian
        return self.tolerance + ROUNDING * np.concatenate(
            [sizes, pattern.multiply(abs(slopes), sizes)]
        )

    @lazy
    def _arrays(self) -> tuple[Indices, Indices, Vector, Indices, Indices, Vector, Vector]:
        (square, curvatures), (wide, slopes) = self.hessian.sparse, self.jacobian
        damping = np.empty(self.n)
        damping[:] = self.damping
        return square.rows, square.columns, curvatures, wide.rows, wide.columns, slopes, damping

    @lazy
    def is_linear(self) -> bool:
        sparse, term = self.hessian
        return term is None and not (sparse.values.any() or np.any(self.damping))

    def without_curvature(self) -> "Program":
        pattern = self.hessian.sparse.pattern
        return replace(self, hessian=Hessian(SparseMatrix(pattern, np.zeros(pattern.size))))

    def elastic(self, is_elastic: Mask | None = None) -> "Program":
        """Minimise x'Hx/2 + sum(p + n) over (x, p, n), with Jx - p + n for rows and p, n >= 0.

        Rows that are not marked elastic keep their p and n, and so the pattern, but as zeros.
        """
        m, n = self.jacobian.pattern.shape
        size, every = n + 2 * m, np.arange(m)
        (pattern, values), term = self.hessian
        curvature = SparseMatrix(Pattern(pattern.rows, pattern.columns, (size, size)), values)
        term = term and LowRank(np.pad(term.vectors, ((0, 0), (0, 2 * m))), term.signs)
        pattern, values = self.jacobian
        rows = np.concatenate([pattern.rows, every, every])
        columns = np.concatenate([pattern.columns, np.arange(n, size)])
        ones = np.ones(m) if is_elastic is None else 1.0 * is_elastic
        return replace(
            self,
            hessian=Hessian(curvature, term),
            gradient=np.concatenate([np.zeros(n), np.ones(2 * m)]),
            damping=np.concatenate([np.zeros(n) + self.damping, np.zeros(2 * m)]),
            start=np.concatenate(
                [np.zeros(n), np.maximum(-self.upper[n:], 0.0), np.maximum(self.lower[n:], 0.0)]
            ),
            jacobian=SparseMatrix(
                Pattern(rows, columns, (m, size)), np.concatenate([values, -ones, ones])
            ),
            lower=np.concatenate([self.lower[:n], np.zeros(2 * m), self.lower[n:]]),
            upper=np.concatenate([self.upper[:n], np.full(2 * m, np.inf), self.upper[n:]]),
        )

    def without_elastics(self, elastic: Candidate) -> Candidate:
        """The part of a candidate for `elastic()` that belongs to this program."""
        added = slice(self.n, elastic.x.size)
        return Candidate(*(np.delete(part, added) for part in elastic))


@kernel
def _find_norms(rows: Indices, slopes: Vector, n: int, norms: Vector) -> None:
    for entry in range(rows.size):
        row = np.uint64(n + rows[entry])
        norms[row] = max(norms[row], abs(slopes[entry]))
    for index in range(norms.size):
        norms[index] = norms[index] or 1.0


@kernel
def _multiply(
    hessian_rows: Indices,
    hessian_columns: Indices,
    curvatures: Vector,
    rows: Indices,
    columns: Indices,
    slopes: Vector,
    damping: Vector,
    point: Vector,
    product: Vector,
    sizes: Vector,
) -> None:
    for index in range(point.size):
        product[index] = damping[index] * point[index] if index < damping.size else 0.0
    for index in range(sizes.size):
        sizes[index] = 0.0
    _add_symmetric(hessian_rows, hessian_columns, curvatures, np.int64(0), point, product, sizes)
    _add_symmetric(rows, columns, slopes, damping.size, point, product, sizes)


@inner_kernel
def _add_symmetric(
    rows: Indices,
    columns: Indices,
    values: Vector,
    first_row: Any,
    point: Vector,
    product: Vector,
    sizes: Vector,
) -> None:
    for entry in range(values.size):
        row, column = np.uint64(first_row + rows[entry]), np.uint64(columns[entry])
        down = values[entry] * point[column]
        across = values[entry] * point[row] if row != column else 0.0
        product[row] += down
        product[column] += across
        if sizes.size:
            sizes[row] += abs(down)
            sizes[column] += abs(across)


def guess_from(program: Program, multipliers: Vector) -> Candidate:
    """Hold the bounds that are nearer than their multipliers are large, exact or not."""
    sides = np.where(multipliers > np.maximum(program.upper, 0.0), 1.0, 0.0)
    sides -= multipliers < np.minimum(program.lower, 0.0)
    return Candidate(np.zeros(program.n), multipliers, sides)


def point_after(point: Point, step: Candidate) -> Point:
    """`point` moved by `step`. Variables that reach a bound land on it exactly."""
    model = point.model
    x = np.empty(model.n)
    _land(point.x, step.x, model.lower, model.upper, x)
    return model.point(x)


@kernel
def _land(start: Vector, step: Vector, lower: Vector, upper: Vector, x: Vector) -> None:
    for index in range(x.size):
        x[index] = min(max(start[index] + step[index], lower[index]), upper[index])
        if step[index] <= lower[index] - start[index]:
            x[index] = lower[index]
        if step[index] >= upper[index] - start[index]:
            x[index] = upper[index]
