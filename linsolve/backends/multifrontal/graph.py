"""The graph of a symmetric matrix, which the orderings and the symbolic analysis read."""

from typing import NamedTuple, TypeAlias

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from linsolve.compiled import kernel

# Rows and columns are numbered in 32 bits, and entries in 64.
Nodes: TypeAlias = NDArray[np.int32]
Offsets: TypeAlias = NDArray[np.int64]
NONE = -1


class Graph(NamedTuple):
    """Node i has `neighbours[starts[i] : starts[i + 1]]`, and is not among them."""

    starts: Offsets
    neighbours: Nodes


def graph_of(upper: sp.csc_matrix) -> Graph:
    """From an upper triangle in which each column ends with its diagonal entry."""
    order = upper.shape[0]
    graph = Graph(np.zeros(order + 1, np.int64), np.empty(2 * (upper.nnz - order), np.int32))
    _link(upper.indptr, upper.indices, *graph)
    return graph


def offsets_of(sizes: NDArray[np.integer]) -> Offsets:
    """Where each of some lists starts if they are laid end to end, and then their total."""
    offsets = np.zeros(sizes.size + 1, np.int64)
    np.cumsum(sizes, dtype=np.int64, out=offsets[1:])
    return offsets


def inverse_of(permutation: Nodes) -> Nodes:
    inverse = np.empty_like(permutation)
    inverse[permutation] = np.arange(permutation.size, dtype=np.int32)
    return inverse


@kernel
def _link(column_starts: Nodes, rows: Nodes, starts: Offsets, neighbours: Nodes) -> None:
    order = column_starts.size - 1
    for column in range(order):
        starts[column] += column_starts[column + 1] - column_starts[column] - 1
        for entry in range(column_starts[column], column_starts[column + 1] - 1):
            starts[rows[entry]] += 1
    for node in range(order):
        starts[node + 1] += starts[node]
    # Each list fills from its end, which leaves it sorted and its start in place.
    for column in range(order - 1, -1, -1):
        for entry in range(column_starts[column + 1] - 2, column_starts[column] - 1, -1):
            row = rows[entry]
            starts[row] -= 1
            neighbours[starts[row]] = column
            starts[column] -= 1
            neighbours[starts[column]] = row
