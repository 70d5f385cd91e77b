"""Factors in the planned order, without pivoting, on as many threads as are allowed."""

from concurrent.futures import FIRST_COMPLETED, Executor, Future, ThreadPoolExecutor, wait
from functools import partial
from graphlib import TopologicalSorter

import numpy as np
import scipy.sparse as sp

from linsolve.backends.multifrontal.dense import PANEL, STRIP, eliminate_panel, update_strip
from linsolve.backends.multifrontal.graph import Nodes
from linsolve.backends.multifrontal.numeric import (
    FrontStorage,
    assemble,
    factor_fronts,
    factor_thin_columns,
    invert_pivots,
    store,
)
from linsolve.backends.multifrontal.schedule import schedule_of
from linsolve.backends.multifrontal.structure import Structure
from linsolve.backends.multifrontal.substitution import checked, solve_fronts, solve_thin
from linsolve.backends.multifrontal.threads import allowed_threads, serial_blas, share_out
from linsolve.backends.protocol import Inertia
from linsolve.sparse import Vector


class StaticFactors:
    def __init__(self, structure: Structure) -> None:
        self._structure, order = structure, structure.order.size
        self._values = np.empty(structure.fronts.value_starts[-1])
        self._pivots = np.empty(order)
        self._tasks, self._updates, self.threads = schedule_of(structure, allowed_threads())
        self._workspaces = [FrontStorage.of(order, task.height) for task in self._tasks]
        fronts, thin, outputs = structure.fronts, structure.thin, (self._values, self._pivots)
        self._thin = structure.slots, fronts.value_starts[: thin + 1], structure.targets, *outputs
        starts, middle = fronts.row_starts[: thin + 1], np.empty(order)
        self._thin_factors = structure.order, starts, fronts.rows, *outputs, middle
        self._wide_factors = fronts, thin, *outputs, middle

    def factor(self, upper: sp.csc_matrix) -> Inertia:
        factor_thin_columns(upper.data, *self._thin)
        if self._tasks:
            with serial_blas:
                if self.threads > 1:
                    self._factor_on_threads()
                else:
                    self._factor_alone(self._tasks[0].fronts, self._workspaces[0])
        (positive, negative), order = invert_pivots(self._pivots), self._pivots.size
        return (
            Inertia(positive, negative)
            if positive + negative == order
            else Inertia.breakdown(order)
        )

    def _factor_alone(self, chosen: Nodes, work: FrontStorage) -> None:
        fronts = self._structure.fronts
        factor_fronts(chosen, fronts, self._updates, work, self._values, self._pivots)

    def _factor_on_threads(self) -> None:
        """The threads end with the factorisation, so that a fork finds none missing."""
        remaining = TopologicalSorter({index: task.needs for index, task in enumerate(self._tasks)})
        remaining.prepare()
        running: dict[Future[None], int] = {}
        with ThreadPoolExecutor(self.threads) as pool:
            while remaining.is_active():
                for index in remaining.get_ready():
                    running[pool.submit(self._run_task, index, pool)] = index
                for finished in wait(running, return_when=FIRST_COMPLETED).done:
                    finished.result()
                    remaining.done(running.pop(finished))

    def _run_task(self, index: int, pool: Executor) -> None:
        task, work, done = self._tasks[index], self._workspaces[index], 0
        for place in task.large:
            self._factor_alone(task.fronts[done:place], work)
            self._factor_with_help(task.fronts[place], work, pool)
            done = place + 1
        self._factor_alone(task.fronts[done:], work)

    def _factor_with_help(self, front: np.int32, work: FrontStorage, pool: Executor) -> None:
        """The steps of `factor_fronts` on one front, whose strips idle threads may take."""
        fronts = self._structure.fronts
        width, height = assemble(front, fronts, self._updates, work, self._values)
        for first in range(0, width, PANEL):
            panel = work.matrix, work.unscaled, height, first, min(first + PANEL, width)
            eliminate_panel(*panel)
            strips = range(panel[-1], height, STRIP)
            share_out(partial(update_strip, *panel), strips, pool, self.threads - 1)
        store(front, fronts, self._updates, work.matrix, self._values, self._pivots)

    def solve(self, right_side: Vector) -> Vector:
        right_side = checked(right_side, self._structure.order)
        solution = np.empty(right_side.size)
        solve_thin(*self._thin_factors, True, not self._tasks, right_side, solution)
        if self._tasks:
            solve_fronts(*self._wide_factors, solution)
            solve_thin(*self._thin_factors, False, True, right_side, solution)
        return solution
