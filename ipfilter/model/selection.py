"""The variables or rows that a method sees, and their scales."""

import numpy as np

from ipfilter.model.presolve import Presolve
from ipfilter.model.units import Units
from linsolve.sparse import Indices, Mask, Pattern, SparseMatrix, Vector


class Selection:
    """Some of a problem's variables or rows, each with a factor."""

    def __init__(self, keep: Mask, factors: Vector) -> None:
        self.keep = keep
        self.size = int(np.count_nonzero(keep))
        self.places = keep.nonzero()[0]
        self.indices: Indices | None = None if self.size == keep.size else self.places
        self.factors = self.pick(factors)

    def pick(self, vector: np.ndarray) -> np.ndarray:
        return vector if self.indices is None else vector[self.indices]

    def multiplied(self, vector: Vector) -> Vector:
        """The kept entries of a whole vector, times their factors."""
        return self.pick(vector) * self.factors

    def divided(self, vector: Vector) -> Vector:
        return self.pick(vector) / self.factors

    def spread(self, kept: Vector, others: Vector | None = None) -> Vector:
        """The transpose of `multiplied`: a whole vector, with `others` or zeros elsewhere."""
        kept = kept * self.factors
        if self.indices is None:
            return kept
        whole = np.zeros(self.keep.size) if others is None else others.copy()
        whole[self.indices] = kept
        return whole


class Submatrix:
    """Selected rows and columns of a matrix, times their factors."""

    def __init__(self, rows: Selection, columns: Selection) -> None:
        self._rows, self._columns = rows, columns
        self._source: Pattern | None = None

    def of(self, matrix: SparseMatrix) -> SparseMatrix:
        if matrix.pattern is not self._source:
            self._prepare(matrix.pattern)
        values = matrix.values if self._kept is None else matrix.values[self._kept]
        return SparseMatrix(self._pattern, values * self._factors)

    def _prepare(self, source: Pattern) -> None:
        rows, columns = self._rows, self._columns
        self._source = self._pattern = source
        self._kept: Indices | None = None
        if rows.indices is not None or columns.indices is not None:
            self._kept = np.flatnonzero(rows.keep[source.rows] & columns.keep[source.columns])
            self._pattern = Pattern(
                (rows.keep.cumsum() - 1)[source.rows[self._kept]],
                (columns.keep.cumsum() - 1)[source.columns[self._kept]],
                (rows.size, columns.size),
            )
        self._factors = rows.factors[self._pattern.rows] * columns.factors[self._pattern.columns]


class Selections:
    """The index work of a model. A later solve uses it again, for as long as it holds."""

    def __init__(self, presolve: Presolve, units: Units) -> None:
        self._made_for = self._key(presolve, units)
        self.variables = Selection(presolve.is_free, units.variables)
        self.rows = Selection(presolve.is_kept, 1 / units.rows)
        self.jacobian = Submatrix(self.rows, self.variables)
        self.hessian = Submatrix(self.variables, self.variables)

    def hold_for(self, presolve: Presolve, units: Units) -> bool:
        return self._made_for == self._key(presolve, units)

    @staticmethod
    def _key(presolve: Presolve, units: Units) -> list[bytes]:
        parts = presolve.is_free, presolve.is_kept, units.variables, units.rows
        return [part.tobytes() for part in parts]
