"""Plain NumPy models with no derivatives, from the functions to the answer."""

import math
from typing import Any

import numpy as np

import ipfilter

from .common import load_backend, solved


def _slices() -> ipfilter.Problem:
    return ipfilter.Problem(
        lambda x: np.sum(100 * (x[:-1] ** 2 - x[1:]) ** 2 + (x[:-1] - 1) ** 2),
        np.full(20_000, 0.9),
        constraints=lambda x: np.sin(x[:-1]) + x[1:],
        constraint_bounds=(None, 1.8),
    )


def _loops(steps: int = 2000) -> ipfilter.Problem:
    def defects(z: Any) -> Any:
        out = np.zeros(steps)
        for k in range(steps):
            before = z[k - 1] if k else 0.0
            out[k] = z[k] - before - (z[steps + k] - math.sin(before)) / steps
        return out

    return ipfilter.Problem(
        lambda z: z[steps:] @ z[steps:] / steps + 10 * (z[steps - 1] - 2) ** 2,
        np.zeros(2 * steps),
        constraints=defects,
        constraint_bounds=(0, 0),
    )


def _table() -> ipfilter.Problem:
    data = np.random.default_rng(0).normal(size=(2000, 200))
    return ipfilter.Problem(lambda w: np.logaddexp(0, data @ w).mean(), np.zeros(200))


_MODELS: dict[str, Any] = {"slices": _slices, "loops": _loops, "table": _table}


class Traced:
    params = tuple(_MODELS)
    param_names = ("idiom",)

    def setup(self, idiom: str) -> None:
        ipfilter.solve(_loops(5), tracing="always")  # loads the kernels
        load_backend("auto")

    def _solve(self, idiom: str, **options: Any) -> ipfilter.Result:
        result = ipfilter.solve(_MODELS[idiom](), **options)
        if set(result.derivatives.values()) != {"traced"}:
            raise RuntimeError(f"the derivatives are {result.derivatives}")
        return result

    def time_solve(self, idiom: str) -> None:
        solved(self._solve(idiom))

    def time_trace_and_first_point(self, idiom: str) -> None:
        self._solve(idiom, max_iter=0)

    def peakmem_solve(self, idiom: str) -> None:
        solved(self._solve(idiom))
