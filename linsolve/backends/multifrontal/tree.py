"""The elimination tree of an order, and the length of each column of the factor."""

from typing import NamedTuple

import numpy as np

from linsolve.backends.multifrontal.graph import NONE, Graph, Nodes, Offsets, inverse_of
from linsolve.compiled import kernel


class Tree(NamedTuple):
    """Column j of the factor is node `order[j]`. Children come before their parents."""

    order: Nodes
    parents: Nodes  # the first row below each diagonal entry, or NONE
    lengths: Nodes  # with the diagonal entry

    @property
    def work(self) -> float:
        """Multiplications in one factorisation."""
        return float(np.einsum("i,i", self.lengths, self.lengths, dtype=float)) / 2

    def renumbered(self, sequence: Nodes) -> "Tree":
        """The same tree with column `sequence[j]` as column j."""
        places = np.append(inverse_of(sequence), np.int32(NONE))
        order, parents, lengths = (field.take(sequence) for field in self)
        return Tree(order, places.take(parents), lengths)


def elimination_tree(graph: Graph, order: Nodes) -> Tree:
    """In postorder, which has the same fill as `order` and keeps each subtree together."""

    def filled(value: int) -> Nodes:
        return np.full(order.size, value, np.int32)

    parents, sizes, sequence = filled(NONE), filled(1), filled(0)
    _find_parents(*graph, order, inverse_of(order), parents, filled(NONE))
    _postorder(parents, sizes, filled(0), sequence)
    tree = Tree(order, parents, sizes).renumbered(sequence)
    lengths, columns = filled(0), inverse_of(tree.order)
    _count(*graph, tree.order, columns, tree.parents, lengths, filled(NONE), filled(NONE))
    return tree._replace(lengths=lengths)


@kernel
def _find_parents(
    starts: Offsets, neighbours: Nodes, order: Nodes, columns: Nodes, parents: Nodes, roots: Nodes
) -> None:
    """Liu's algorithm: each row adopts the subtrees in which it has an entry."""
    for row in range(order.size):
        for entry in range(starts[order[row]], starts[order[row] + 1]):
            column = columns[neighbours[entry]]
            while column != NONE and column < row:
                above, roots[column] = roots[column], row
                if above == NONE:
                    parents[column] = row
                column = above


@kernel
def _postorder(parents: Nodes, sizes: Nodes, ends: Nodes, sequence: Nodes) -> None:
    """Each subtree takes the last free places of its parent's range, so siblings keep order."""
    for column in range(parents.size):
        if parents[column] != NONE:
            sizes[parents[column]] += sizes[column]
    free = parents.size
    for column in range(parents.size - 1, -1, -1):
        parent = parents[column]
        if parent == NONE:
            ends[column] = free - 1
            free -= sizes[column]
        else:
            ends[column] = ends[parent] - 1
            ends[parent] -= sizes[column]
        sequence[ends[column]] = column


@kernel
def _count(
    starts: Offsets,
    neighbours: Nodes,
    order: Nodes,
    columns: Nodes,
    parents: Nodes,
    lengths: Nodes,
    latest: Nodes,
    links: Nodes,
) -> None:
    """Column lengths in nearly linear time, after Gilbert, Ng and Peyton (1994).

    A row of the factor is the union of the paths from its entries up to its diagonal. So add one
    at each entry, take one off where its path meets the last one and above the diagonal, and sum
    over subtrees.
    """
    for column in range(order.size):
        lengths[column] += latest[column] == NONE  # a row with nothing but its diagonal
        for entry in range(starts[order[column]], starts[order[column] + 1]):
            row = columns[neighbours[entry]]
            if row > column:
                lengths[column] += 1
                meeting, latest[row] = latest[row], column
                if meeting != NONE:
                    while links[meeting] != NONE:
                        above = links[meeting]
                        if links[above] != NONE:
                            links[meeting] = links[above]  # halves the path for later searches
                        meeting = links[meeting]
                    lengths[meeting] -= 1
        links[column] = parents[column]
        if parents[column] != NONE:
            lengths[parents[column]] += lengths[column] - 1
