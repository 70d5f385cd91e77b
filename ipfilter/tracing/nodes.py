"""The few ways in which rules add nodes, each for a whole array at once."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from ipfilter.expressions import operations as op
from ipfilter.tracing.arrays import cells_of, wrap
from ipfilter.tracing.dispatch import plain, varies
from ipfilter.tracing.recording import Cells, current

FLOAT, BOOL = np.dtype(float), np.dtype(bool)


def broadcast(*values: Any) -> list[Cells]:
    """The cells of each, in one shape."""
    cells = [cells_of(value) for value in values]
    if all(part.shape == cells[0].shape for part in cells):
        return cells
    current().reserve(np.broadcast(*cells).size * len(cells))
    return list(np.broadcast_arrays(*cells))


def nodes_of(cells: Cells) -> Any:
    """Each constant among them gets a node too."""
    nodes = cells.imag
    if nodes.all():
        return nodes
    is_constant, nodes = nodes == 0, nodes.copy()
    constants = cells.real[is_constant]
    if (constants == constants[0]).all():
        constants = constants[:1]
    nodes[is_constant] = current().add(op.SUM, constants, 0, np.zeros(0), 1.0, constants).imag
    return nodes


def _finished(cells: Cells, operands: Any, dtype: Any = FLOAT) -> Any:
    """What has only constant operands is a constant."""
    if not operands[..., :1].all():
        cells.imag *= operands.any(axis=-1)
    return wrap(cells, dtype)


def of_last_axis(
    operation: int, values: Any, cells: Cells, constant: Any = 0.0, dtype: Any = FLOAT
) -> Any:
    """Nodes whose operands lie along the last axis of `cells`."""
    made = current().add(operation, values, cells.shape[-1], nodes_of(cells), 1.0, constant)
    return _finished(made, cells.imag, dtype)


def elementwise(
    operation: int, function: Any, *operands: Any, constant: Any = 0.0, dtype: Any = FLOAT
) -> Any:
    """`function` gives the values of the operation."""
    cells = broadcast(*operands)
    values = function(*(part.real for part in cells))
    if len(cells) == 1:
        return of_last_axis(operation, values, cells[0][..., None], constant, dtype)
    nodes = np.stack([nodes_of(part) for part in cells], axis=-1)
    made = current().add(operation, values, len(cells), nodes, 1.0, constant)
    return _finished(made, np.stack([part.imag for part in cells], axis=-1), dtype)


def sums(values: Any, terms: Cells, weights: Any = 1.0, constants: Any = 0.0) -> Any:
    """Weighted sums along the last axis of `terms`."""
    nodes = terms.imag
    if not nodes.all():
        constants = constants + np.where(nodes == 0, terms.real * weights, 0.0).sum(axis=-1)
        weights = np.where(nodes == 0, 0.0, weights)
    made = current().add(op.SUM, values, terms.shape[-1], nodes, weights, constants)
    return _finished(made, nodes)


def matrix_times(matrix: Any, cells: Cells) -> Cells:
    """A constant matrix, dense or sparse, times cells with one axis or two."""
    recording, values = current(), np.asarray(matrix @ cells.real)
    is_constant = cells.imag == 0
    constants = matrix @ np.where(is_constant, cells.real, 0.0) if is_constant.any() else 0.0
    if cells.size == len(cells) and not is_constant.any():
        nodes = cells.imag.ravel().astype(np.uint32)
        if not sp.issparse(matrix):
            recording.reserve(count := int(np.count_nonzero(matrix)))
            if 2 * count > matrix.size:
                operands = np.broadcast_to(nodes, matrix.shape)
                return recording.add(op.SUM, values, nodes.size, operands, matrix)
        rows = sp.csr_array(matrix)
    else:
        # Each entry that varies adds a column of the matrix to a column of the product.
        width, columns = cells.size // len(cells), sp.csc_array(matrix)
        inner, outer = np.divmod(np.flatnonzero(~is_constant), width)
        recording.reserve(np.diff(columns.indptr)[inner].sum())
        picked, nodes = columns[:, inner].tocoo(), cells.imag[~is_constant]
        places = picked.row.astype(np.intp) * width + outer[picked.col], picked.col
        rows = sp.csr_array((picked.data, places), (values.size, nodes.size))
    counts = np.diff(rows.indptr).reshape(values.shape)
    made = recording.add(op.SUM, values, counts, nodes[rows.indices], rows.data, constants)
    made.imag *= counts > 0
    return made


def scattered(places: Any, terms: Any, size: int) -> Any:
    """The sums of the terms that have each of `size` places."""
    count = np.size(places)
    matrix = sp.csr_array((np.ones(count), (np.ravel(places), np.arange(count))), (size, count))
    return wrap(matrix_times(matrix, cells_of(terms).ravel())) if count else np.zeros(size)


def looked_up(table: Any, index: Any) -> Any:
    """`table[index]` for an index that is traced, and so needs no guard."""
    if not varies(index):
        return np.take(table, np.asarray(plain(index), np.intp))
    start = current().table(table)

    def entries(places: Any) -> Any:
        return np.take(table, np.nan_to_num(places).astype(int), mode="clip")

    return elementwise(op.LOOK_UP, entries, index, constant=start)


def searched(table: Any, value: Any) -> Any:
    """How many entries of a sorted table are at most the value."""
    if not varies(value):
        return np.searchsorted(table, plain(value), "right")
    start = current().table(table)
    return elementwise(
        op.SEARCH, lambda v: np.searchsorted(table, v, "right"), value, constant=start
    )
