"""Sharing the fronts among threads. Who computes a front changes none of its arithmetic."""

from typing import NamedTuple

import numpy as np

from linsolve.backends.multifrontal.graph import NONE, Nodes, Offsets
from linsolve.backends.multifrontal.numeric import Updates
from linsolve.backends.multifrontal.structure import Structure
from linsolve.compiled import kernel
from linsolve.sparse import Vector

_TASKS_FOR_EACH_THREAD = 4
_ASSEMBLY_COST = 30.0  # of an entry of a front, in multiplications by BLAS
_WORTH_THREADS = 5e7  # multiplications in all: a few milliseconds
_MOST_STACKED = 2  # times the memory of one task: past it, threads only share the large fronts
_WORTH_SHARING = 1e7  # multiplications in one front


class Task(NamedTuple):
    fronts: Nodes
    needs: list[int]  # other tasks
    large: list[int]  # where in `fronts` those stand that are worth sharing
    height: int  # of its tallest front


class Schedule(NamedTuple):
    tasks: list[Task]
    updates: Updates
    threads: int


def schedule_of(structure: Structure, threads: int) -> Schedule:
    """Tasks that hold the fronts after the thin columns, and room for their updates."""
    fronts, thin = structure.fronts, structure.thin
    heights = np.diff(fronts.row_starts[thin:]).astype(np.int64)
    below = heights - np.diff(fronts.columns[thin:])
    parents = np.maximum(structure.parents[thin:] - thin, NONE)
    work = (heights**3.0 - below**3.0) / 6 + _ASSEMBLY_COST * heights**2.0 / 2
    sizes = below * (below + 1) // 2
    task_of = np.zeros(heights.size, np.int32)
    updates = _updates_of(structure, task_of, sizes)
    threads = threads if work.sum() > _WORTH_THREADS else 1
    if threads > 1:
        divided = _divide(parents, work, work.sum() / (_TASKS_FOR_EACH_THREAD * threads))
        apart = _updates_of(structure, divided, sizes)
        if apart[0] <= _MOST_STACKED * (int(fronts.value_starts[-1]) + updates[0]):
            task_of, updates = divided, apart

    receivers = np.where(parents == NONE, task_of, task_of[parents])
    tasks = []
    for task in range(task_of.max(initial=NONE) + 1):
        own = np.flatnonzero(task_of == task)
        needs = np.unique(task_of[(receivers == task) & (task_of != task)]).tolist()
        large = np.flatnonzero(work[own] > _WORTH_SHARING).tolist()
        tasks.append(Task((own + thin).astype(np.int32), needs, large, int(heights[own].max())))
    return Schedule(tasks, Updates(np.empty(updates[0]), *updates[1:]), threads)


def _updates_of(
    structure: Structure, task_of: Nodes, sizes: Offsets
) -> tuple[int, Offsets, Nodes, Nodes]:
    """The room for all tasks' stacks, and the other fields of `Updates`."""
    starts = np.zeros(structure.parents.size, np.int64)
    peaks = np.zeros(task_of.max(initial=NONE) + 1, np.int64)
    first_child, next_sibling = np.zeros((2, starts.size), np.int32)
    first_child[structure.thin :] = next_sibling[structure.thin :] = NONE
    if sizes.size:
        tops = peaks.copy()
        _stack(structure.parents, task_of, sizes, first_child, next_sibling, starts, tops, peaks)
    starts[structure.thin :] += (peaks.cumsum() - peaks)[task_of]
    return int(peaks.sum()), starts, first_child, next_sibling


def _divide(parents: Nodes, work: Vector, share: float) -> Nodes:
    """Bundles of subtrees with about `share` of work, and then the unbranched paths above them."""
    task_of, forks = np.zeros(parents.size, np.int32), np.zeros(parents.size, np.int32)
    _label(parents, work.copy(), share, forks, task_of)
    return np.unique(task_of, return_inverse=True)[1].astype(np.int32)


@kernel(seldom=True)
def _label(parents: Nodes, work: Vector, share: float, forks: Nodes, task_of: Nodes) -> None:
    """Bundles count from zero, and a path is labelled past them by its top front."""
    for front in range(parents.size):
        if parents[front] != NONE:
            work[parents[front]] += work[front]
            forks[parents[front]] += work[front] > share
    bundle, load = 0, 0.0
    for front in range(parents.size - 1, -1, -1):
        parent = parents[front]
        if parent != NONE and (
            work[parent] <= share or (work[front] > share and forks[parent] == 1)
        ):
            task_of[front] = task_of[parent]
        elif work[front] > share:
            task_of[front] = parents.size + front
        else:
            if load + work[front] > share:
                bundle, load = bundle + 1, 0.0
            task_of[front], load = bundle, load + work[front]


@kernel(seldom=True)
def _stack(
    parents: Nodes,
    task_of: Nodes,
    sizes: Offsets,
    first_child: Nodes,
    next_sibling: Nodes,
    starts: Offsets,
    tops: Offsets,
    peaks: Offsets,
) -> None:
    """Link the children, and place each update on its task's stack, over those it consumed."""
    thin = parents.size - task_of.size
    for front in range(thin, parents.size):
        task, child = task_of[front - thin], first_child[front]
        while child != NONE:
            if task_of[child - thin] == task:
                tops[task] -= sizes[child - thin]
            child = next_sibling[child]
        starts[front] = tops[task]
        tops[task] += sizes[front - thin]
        peaks[task] = max(peaks[task], tops[task])
        if parents[front] != NONE:
            next_sibling[front], first_child[parents[front]] = first_child[parents[front]], front
