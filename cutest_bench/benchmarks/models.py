"""Whole solves: each model family on each backend."""

import ipfilter

from .common import BACKENDS, SIZES, load_backend, model, solved


class Solve:
    params = (list(SIZES), BACKENDS)
    param_names = ("model", "backend")
    timeout = 300

    def setup(self, name: str, backend: str) -> None:
        load_backend(backend)
        self.problem = model(name)

    def _solve(self, backend: str) -> ipfilter.Result:
        return solved(ipfilter.solve(self.problem, linear_solver=backend))

    def time_solve(self, name: str, backend: str) -> None:
        self._solve(backend)

    def peakmem_solve(self, name: str, backend: str) -> None:
        self._solve(backend)

    def track_iterations(self, name: str, backend: str) -> int:
        return int(self._solve(backend).nit)

    def track_factorizations(self, name: str, backend: str) -> int:
        return int(self._solve(backend).factorizations)

    track_iterations.unit = "iterations"  # type: ignore[attr-defined]
    track_factorizations.unit = "factorizations"  # type: ignore[attr-defined]
