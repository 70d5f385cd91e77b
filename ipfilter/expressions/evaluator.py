"""An objective and constraints on one graph, with the functions that a `Problem` takes."""

import numpy as np
from numpy.typing import ArrayLike

from ipfilter.expressions.calls import Calls, empty_calls
from ipfilter.expressions.gradients import CUT, MOST_STEPS, record_gradients
from ipfilter.expressions.graph import Graph
from ipfilter.expressions.hessian import record_hessian
from ipfilter.expressions.operations import IS_CURVED, Positions
from ipfilter.expressions.products import FewProducts, products_of
from ipfilter.expressions.sweeps import Layout, find_adjoints, find_partials, find_values
from ipfilter.expressions.tape import play
from linsolve import LowRank
from linsolve.sparse import Indices, Vector


class Evaluator:
    """`outputs` are the nodes of the constraints, and then that of the objective.

    Values and first derivatives are kept for the last point, so one evaluator serves one thread at
    a time. `hessian_pattern` is None if no Hessian was wanted, or if it is too large.
    `most_steps` limits the tape of the first derivatives, and that of the second.
    With `most_entries`, long sums inside curved operations are multiplied out as matrices, if that
    adds no more entries to the Hessian. With `allows_low_rank`, a few such sums stay apart instead:
    `hessian` then leaves their part in `low_rank`.
    """

    def __init__(
        self,
        graph: Graph,
        n: int,
        outputs: Positions,
        calls: Calls | None = None,
        wants_hessian: bool = True,
        most_steps: tuple[int, int] = (MOST_STEPS, MOST_STEPS),
        most_entries: int | None = None,
        allows_low_rank: bool = False,
    ) -> None:
        self._graph, self._n, self._calls = graph, n, calls or empty_calls()
        self._outputs = outputs.astype(np.intp)
        self.linear_constraints = graph.is_linear[self._outputs[:-1]]
        self._layout = layout = _lay_out(graph)

        cuts = wants_hessian and most_entries is not None
        gradients, self._tape, free = record_gradients(
            graph, n, outputs, layout, most_steps[0], cuts
        )
        rows, columns, self._jacobian_slots = gradients.of(outputs[:-1])
        self.jacobian_pattern = rows, columns
        _, self._gradient_columns, self._gradient_slots = gradients.of(outputs[-1:])
        self._first_free = free

        self._hessian = self._products = None
        self.hessian_pattern: tuple[Indices, Indices] | None = None
        if wants_hessian:
            self._hessian = record_hessian(graph, n, gradients, layout, free, most_steps[1])
        if self._hessian is not None:
            _, rows, columns, first_slot = self._hessian
            self.hessian_pattern, free = (rows, columns), first_slot + rows.size
            if most_entries is not None and rows.size and rows[-1] >= n:
                slopes = gradients.of(np.flatnonzero(gradients.roles == CUT).astype(np.uint32))
                self._products = products_of(
                    n, rows, columns, slopes, most_entries, allows_low_rank
                )
                self.hessian_pattern = self._products.pattern if self._products else None
        if self.hessian_pattern is None:
            self._hessian, free = None, self._first_free
        else:
            self._diagonal = np.flatnonzero(np.equal(*self.hessian_pattern))

        self._work = np.zeros(free)
        self._work[: graph.weights.size] = graph.weights
        self._work[layout.one : layout.one + 2] = 1, 2
        self._values = np.empty(graph.operations.size)
        self._point: bytes | None = None  # at which the values hold
        self._has_slopes = False
        self._load_kernels()

    def _load_kernels(self) -> None:
        """Run each over no nodes, so that compiling them does not count against a time limit."""
        graph, calls, values, work = self._graph, self._calls, self._values, self._work
        find_values(graph, values.size, calls, values)
        find_partials(graph, values.size, calls, values, np.zeros(0, bool), self._layout, work)
        find_adjoints(graph, values.size, work, values)
        play(self._tape[:0], work)

    def objective(self, x: ArrayLike) -> float:
        self._evaluate(x)
        return self._values.item(self._outputs[-1])

    def constraints(self, x: ArrayLike) -> Vector:
        self._evaluate(x)
        return self._values[self._outputs[:-1]]

    def gradient(self, x: ArrayLike) -> Vector:
        self._differentiate(x)
        gradient = np.zeros(self._n)
        gradient[self._gradient_columns] = self._work[self._gradient_slots]
        return gradient

    def jacobian(self, x: ArrayLike) -> Vector:
        self._differentiate(x)
        return self._work[self._jacobian_slots]

    def hessian(self, x: ArrayLike, y: ArrayLike, objective_weight: float) -> Vector:
        assert self._hessian is not None
        self._differentiate(x)
        work, layout = self._work, self._layout
        adjoints = work[layout.adjoints : layout.one]
        adjoints[:] = 0
        np.add.at(adjoints, self._outputs, np.append(y, objective_weight))
        find_adjoints(self._graph, self._n, work, adjoints)
        work[self._first_free :] = 0
        play(self._hessian.tape, work)
        form = work[self._hessian.first_slot :]
        values = form.copy() if self._products is None else self._products.expand(form, work)
        values[self._diagonal] *= 2
        return values

    @property
    def has_low_rank(self) -> bool:
        return isinstance(self._products, FewProducts)

    @property
    def low_rank(self) -> LowRank | None:
        return self._products.low_rank if isinstance(self._products, FewProducts) else None

    def _evaluate(self, x: ArrayLike) -> None:
        x = np.asarray(x, float)
        if (point := x.tobytes()) != self._point:
            if x.size != self._n:
                raise ValueError(f"x has {x.size} entries, expected {self._n}")
            self._point, self._has_slopes = None, False
            self._values[: self._n] = x.reshape(-1)
            find_values(self._graph, self._n, self._calls, self._values)
            self._point = point

    def _differentiate(self, x: ArrayLike) -> None:
        self._evaluate(x)
        if not self._has_slopes:
            work, layout = self._work, self._layout
            counts = np.zeros(self._values.size, bool)
            counts[self._outputs] = True
            find_partials(self._graph, self._n, self._calls, self._values, counts, layout, work)
            self._accumulate()

    def _accumulate(self) -> None:
        self._work[self._layout.one + 2 : self._first_free] = 0
        play(self._tape, self._work)
        self._has_slopes = True


def _lay_out(graph: Graph) -> Layout:
    counts = np.diff(graph.starts) * IS_CURVED[graph.operations]
    sizes = np.append(graph.operands.size, counts.astype(np.int64) * (counts + 1) // 2).cumsum()
    adjoints = int(sizes[-1])
    return Layout(sizes.astype(np.uint32), adjoints, adjoints + counts.size)
