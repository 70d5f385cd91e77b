"""Eliminating the first columns of a dense symmetric matrix.

The matrix is the lower triangle of a square of side `height`, stored by columns.
"""

from linsolve.backends.multifrontal.blas import subtract_product
from linsolve.compiled import kernel
from linsolve.sparse import Vector
from linsolve.vectors import subtract_multiple

PANEL = 96  # columns that are eliminated between updates of the rest
STRIP = 96  # columns of the rest in one product, which also writes above their diagonal
_BLOCK = 8  # columns of a panel that are eliminated without BLAS


@kernel(seldom=True)
def eliminate_panel(matrix: Vector, unscaled: Vector, height: int, first: int, last: int) -> None:
    """Turn some columns into those of L, with D on the diagonal. `unscaled` gets those of L D."""
    for block in range(first, last, _BLOCK):
        end = min(block + _BLOCK, last)
        if block > first:
            left, right = matrix[first * height + block :], unscaled[block:]
            target = matrix[block * height + block :]
            subtract_product(
                target, left, right, height - block, end - block, block - first, height
            )
        for column in range(block, end):
            own = matrix[column * height + column : (column + 1) * height]
            for earlier in range(block, column):
                weight = unscaled[(earlier - first) * height + column]
                subtract_multiple(own, matrix[earlier * height + column :], weight)
            copy, inverse = unscaled[(column - first) * height + column :], 1.0 / own[0]
            for row in range(1, own.size):
                copy[row] = own[row]
                own[row] *= inverse


@kernel(seldom=True)
def update_strip(
    matrix: Vector, unscaled: Vector, height: int, first: int, last: int, strip: int
) -> None:
    """Apply the panel from `first` to `last` to the columns that start at `strip`."""
    target, left = matrix[strip * height + strip :], matrix[first * height + strip :]
    rows = height - strip
    subtract_product(target, left, unscaled[strip:], rows, min(STRIP, rows), last - first, height)
