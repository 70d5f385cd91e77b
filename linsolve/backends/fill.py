"""Predicting the cost of a factorisation without paying for one."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import breadth_first_order, reverse_cuthill_mckee

from linsolve.backends.qdldl import QdldlBackend
from linsolve.backends.scipy import dense_rows

# Multiplications for each column from which dense kernels beat a column-by-column factorisation.
HEAVY_WORK = 1500.0
_SAMPLE_SHARE = 8
_LEAST_SAMPLE = 500


class Work(NamedTuple):
    """Multiplications for each column of a factorisation."""

    expected: float
    at_most: float

    @property
    def is_heavy(self) -> bool:
        return self.expected > HEAVY_WORK


def predicted_work(upper: sp.csc_matrix) -> Work:
    """Extrapolated from two neighbourhoods in the matrix's graph.

    On a plane mesh the work for a column grows with the square root of the order, in three
    dimensions faster, and on a band not at all: there the envelope bounds it.
    """
    order = upper.shape[0]
    graph = sp.csr_matrix((np.ones(upper.nnz), upper.indices, upper.indptr))
    graph = graph + graph.T
    dense = dense_rows(np.diff(graph.indptr))
    if dense.all():
        return Work(order**2 / 3, order**2 / 3)
    if dense.any():
        graph = graph[~dense][:, ~dense]
    border = float(np.count_nonzero(dense))

    sequence = _breadth_first(graph)
    envelope = _envelope_work(graph, sequence, border)
    if envelope <= HEAVY_WORK:
        return Work(envelope, envelope)
    size = min(sequence.size, max(_LEAST_SAMPLE, order // _SAMPLE_SHARE))
    smaller, larger = (_sample_work(graph, sequence[:count]) for count in (size // 4 + 1, size))
    exponent = np.clip(np.log((larger + 1) / (smaller + 1)) / np.log(4), 0.5, 1.0)
    extrapolated = larger * (sequence.size / size) ** exponent
    return Work(min(envelope, float(extrapolated) + border**2), envelope)


def _breadth_first(graph: sp.csr_matrix) -> np.ndarray:
    """Most of the nodes, each part of the graph level by level from a node near its edge."""
    degrees = np.diff(graph.indptr)
    start = np.where(degrees > 2, degrees, degrees.size).argmin()
    sequence = breadth_first_order(graph, start, return_predecessors=False)
    if 10 * sequence.size > 9 * degrees.size:
        return sequence
    return reverse_cuthill_mckee(graph, symmetric_mode=True)[::-1]  # slower, but reaches all parts


def _envelope_work(graph: sp.csr_matrix, sequence: np.ndarray, border: float) -> float:
    position = np.zeros(graph.shape[0], sequence.dtype)
    position[sequence] = np.arange(sequence.size)
    widths = position - np.minimum.reduceat(position[graph.indices], graph.indptr[:-1]) + border
    return float(widths @ widths) / position.size


def _sample_work(whole: sp.csr_matrix, nodes: np.ndarray) -> float:
    graph = whole[nodes][:, nodes]
    upper = sp.csc_matrix(sp.triu(graph), dtype=float)
    upper.setdiag(2.0 * np.diff(graph.indptr))  # diagonally dominant, so it cannot break down
    backend = QdldlBackend(upper, upper.shape[0])
    backend.factor(upper)
    return backend.work / upper.shape[0]
