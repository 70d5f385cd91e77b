"""The backend: quick factors in a fixed order, and factors with pivoting when those fail."""

import scipy.sparse as sp

from linsolve.backends.multifrontal.graph import graph_of
from linsolve.backends.multifrontal.ordering import quickest_tree
from linsolve.backends.multifrontal.static import StaticFactors
from linsolve.backends.multifrontal.structure import structure_of
from linsolve.backends.protocol import Backend


class MultifrontalBackend:
    name = "multifrontal"

    def __init__(self, upper: sp.csc_matrix, primal_order: int) -> None:
        graph = graph_of(upper)
        self._upper, self._tree, self.pivots = upper, quickest_tree(graph), False
        self.work = 2 * self._tree.work  # as QDLDL counts it
        self._use(StaticFactors(structure_of(upper, graph, self._tree)))

    def _use(self, factors: Backend) -> None:
        self._factors, self.factor, self.solve = factors, factors.factor, factors.solve

    def sturdier(self) -> bool:
        # Few solves come here, and what is not imported is not compiled ahead.
        from linsolve.backends.multifrontal.pivoted import ThresholdFactors

        if self.pivots:
            return False
        self._use(ThresholdFactors(self._upper, self._tree))
        self.pivots = True
        return True
