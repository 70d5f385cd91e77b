"""A problem's functions as the solvers get them: counted, timed, and on plain patterns."""

import copy
import time
from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np

from ipfilter import Problem


class Meter:
    """`problem` is a copy of the given one whose function calls are counted and timed."""

    def __init__(self, problem: Problem) -> None:
        self.calls: Counter[str] = Counter()
        self.seconds = 0.0
        self.problem = copy.copy(problem)
        for name in ("objective", "gradient", "constraints", "jacobian", "hessian"):
            if (function := getattr(problem, name)) is not None:
                setattr(self.problem, name, self._metered(name, function))

    def _metered(self, name: str, function: Callable[..., Any]) -> Callable[..., Any]:
        def call(*arguments: Any) -> Any:
            self.calls[name] += 1
            start = time.perf_counter()
            try:
                return function(*arguments)
            finally:
                self.seconds += time.perf_counter() - start

        return call


def for_peers(problem: Problem) -> Problem:
    """A copy with every function present, and patterns that are sorted and free of repeats.

    The Jacobian is sorted by column and the Hessian is the lower triangle sorted by row, so both
    are also in CasADi's order.
    """
    plain, nothing = copy.copy(problem), np.empty(0, np.intp)
    if problem.m:
        assert problem.jacobian is not None and problem.jacobian_pattern is not None
        rows, columns = problem.jacobian_pattern
        (columns, rows), plain.jacobian = _merged(problem.jacobian, columns, rows, slice(None))
        plain.jacobian_pattern = rows, columns
    else:
        plain.constraints = plain.jacobian = lambda x: np.empty(0)
        plain.jacobian_pattern = nothing, nothing
    if problem.hessian is None or problem.hessian_pattern is None:
        raise ValueError("the peers are run with exact Hessians, and this problem has none")
    rows, columns = problem.hessian_pattern
    is_whole_matrix = (rows < columns).any() and (rows > columns).any()
    plain.hessian_pattern, plain.hessian = _merged(
        problem.hessian,
        np.maximum(rows, columns),
        np.minimum(rows, columns),
        rows >= columns if is_whole_matrix else slice(None),
    )
    return plain


def _merged(
    function: Callable[..., Any], major: np.ndarray, minor: np.ndarray, kept: np.ndarray | slice
) -> tuple[tuple[np.ndarray, np.ndarray], Callable[..., Any]]:
    width = int(minor.max(initial=0)) + 1
    keys, places = np.unique((major.astype(np.int64) * width + minor)[kept], return_inverse=True)

    def values(*arguments: Any) -> np.ndarray:
        return np.bincount(places, function(*arguments)[kept], keys.size).astype(float, copy=False)

    return np.divmod(keys, width), values
