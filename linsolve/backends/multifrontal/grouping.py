"""Grouping the columns of the factor into fronts, so that the work is quick and its stack small."""

from typing import NamedTuple

import numpy as np

from linsolve.backends.multifrontal.graph import NONE, Nodes, Offsets, inverse_of
from linsolve.backends.multifrontal.tree import Tree
from linsolve.compiled import kernel
from linsolve.sparse import Mask, Unsigned

_PADDING = 0.1  # the share of a front's entries that may be zeros, stored to widen it
_FREE_PADDING = 32  # zeros that cost less than another front does
_SIBLINGS_WIDTH = 48  # columns that are enough to keep BLAS busy
_WAITING_UPDATES = 2  # times the size of their parent: what its children may leave on the stack


class Grouping(NamedTuple):
    tree: Tree
    thin: int
    columns: Unsigned  # the first of each front, and then the order
    front_of: Nodes
    parents: Nodes  # of the fronts


def grouping_of(tree: Tree, thin_length: int) -> Grouping:
    is_wide, is_first = tree.lengths > thin_length, np.ones(tree.order.size, bool)
    if not is_wide.any():
        return _grouping(tree, is_wide.size, is_first)
    _mark_ancestors(tree.parents, is_wide)
    tree = tree.renumbered(is_wide.argsort(kind="stable").astype(np.int32))
    thin = int(np.count_nonzero(~is_wide))
    _join_chains(tree.parents, tree.lengths, thin, is_first)
    sequence = _largest_subtrees_first(_grouping(tree, thin, is_first))
    tree, is_first = tree.renumbered(sequence), is_first.take(sequence)
    front_of = is_first.cumsum(dtype=np.int32)
    _join_siblings(tree.parents, tree.lengths, thin, front_of, is_first)

    grouping = _grouping(tree, thin, is_first)
    below = tree.lengths.take(grouping.columns[1:] - 1).astype(np.int64) - 1
    heights, collectors = below + np.diff(grouping.columns), np.arange(below.size, dtype=np.int32)
    _chain_siblings(grouping.parents, thin, below, heights, collectors, np.zeros_like(below))
    return grouping


def _grouping(tree: Tree, thin: int, is_first: Mask) -> Grouping:
    columns = np.append(is_first, True).nonzero()[0].astype(np.uint32)
    front_of = is_first.cumsum(dtype=np.int32) - 1
    parents = np.append(front_of, np.int32(NONE)).take(tree.parents.take(columns[1:] - 1))
    return Grouping(tree, thin, columns, front_of, parents)


def _largest_subtrees_first(grouping: Grouping) -> Nodes:
    """An order of the columns in which few updates wait for long (Liu, 1986)."""
    thin, widths = grouping.thin, np.diff(grouping.columns).astype(np.int64)
    sizes, firsts = widths.copy(), grouping.columns[:-1].astype(np.int64)
    _sum_subtrees(grouping.parents, thin, sizes)
    moved = np.append(firsts, thin)
    _lay_out(thin + (-sizes[thin:]).argsort(kind="stable"), grouping.parents, sizes, moved)
    places = np.arange(grouping.front_of.size) + (moved[:-1] - firsts).repeat(widths)
    return inverse_of(places.astype(np.int32))


@kernel(seldom=True)
def _sum_subtrees(parents: Nodes, thin: int, sizes: Offsets) -> None:
    for front in range(thin, parents.size):
        if parents[front] != NONE:
            sizes[parents[front]] += sizes[front]


@kernel(seldom=True)
def _lay_out(fronts: Offsets, parents: Nodes, sizes: Offsets, places: Offsets) -> None:
    """Each subtree takes its parent's next free places. The last of `places` serves the roots."""
    for front in fronts:
        places[front] = places[parents[front]]
        places[parents[front]] += sizes[front]


@kernel(seldom=True)
def _mark_ancestors(parents: Nodes, marks: Mask) -> None:
    for column in range(parents.size):
        if marks[column] and parents[column] != NONE:
            marks[parents[column]] = True


@kernel(seldom=True)
def _join_chains(parents: Nodes, lengths: Nodes, thin: int, is_first: Mask) -> None:
    """Join each column to the front of its last child, if that pads little."""
    width = entries = 0
    for column in range(thin, parents.size):
        width, entries = width + 1, entries + lengths[column]
        stored = width * lengths[column] + width * (width - 1) // 2
        is_cheap = stored - entries <= _FREE_PADDING + _PADDING * stored
        if column > thin and parents[column - 1] == column and is_cheap:
            is_first[column] = False
        else:
            width, entries = 1, lengths[column]


@kernel(seldom=True)
def _join_siblings(
    parents: Nodes, lengths: Nodes, thin: int, front_of: Nodes, is_first: Mask
) -> None:
    """Join single columns with much the same rows, as those of a dense block of J have."""
    width = entries = height = 0
    for column in range(thin, parents.size):
        parent = parents[column]
        if parent == NONE or not is_first[column] or front_of[parent] == front_of[column]:
            width = 0
            continue
        width, entries = width + 1, entries + lengths[column]
        height = max(height, lengths[parent])  # a parent has all its children's rows
        is_cheap = width <= _SIBLINGS_WIDTH and 2 * width * (height + width) <= 3 * entries
        if width > 1 and front_of[parent] == front_of[parents[column - 1]] and is_cheap:
            is_first[column] = False
        else:
            width, entries, height = 1, lengths[column], lengths[parent]


@kernel(seldom=True)
def _chain_siblings(
    parents: Nodes, thin: int, below: Offsets, heights: Offsets, collectors: Nodes, loads: Offsets
) -> None:
    """Where very many updates would wait for one parent, let a sibling sum those before it."""
    for front in range(parents.size - 1, thin - 1, -1):
        parent = parents[front]
        if parent != NONE:
            parents[front] = collectors[parent]
            loads[parent] += below[front] * below[front]
            if loads[parent] > _WAITING_UPDATES * heights[parent] * heights[parent]:
                collectors[parent], loads[parent] = front, 0
