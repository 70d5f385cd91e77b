"""Warm re-solves of a problem that changes a little, as in control or dispatch."""

import numpy as np

import cutest_bench
import ipfilter

from .common import solved

BUSES = 100
TICKS, STEP = 30, 0.04


class ResolveController:
    """A cart balances a pole in gusts. Each plan starts from the last, and is written in NumPy."""

    params = (("sqp", "ipm"), (20, 100))
    param_names = ("method", "horizon")
    timeout = 300

    def setup(self, method: str, horizon: int) -> None:
        self.limits = np.outer([2, np.inf, np.inf, np.inf, 8], np.ones(horizon + 1))
        self.problem = ipfilter.Problem(
            _plan_cost, np.zeros(self.limits.size), constraints=_defects, constraint_bounds=(0, 0)
        )
        self.solver = ipfilter.Solver(self.problem, method=method, tracing="always")
        self._measure(np.array([0.3, 0.2, 0.0, 0.0]))
        self.first = solved(self.solver.solve())
        ipfilter.warm_up()

    def _measure(self, state: np.ndarray) -> None:
        lower, upper = -self.limits, self.limits.copy()
        lower[:4, 0] = upper[:4, 0] = state
        self.problem.bounds = lower.ravel(), upper.ravel()

    def _closed_loop(self) -> list[ipfilter.Result]:
        results = [self.first]
        for gust in np.random.default_rng(0).normal(0, 2e-3, (TICKS, 4)):
            self._measure(results[-1].x.reshape(5, -1)[:4, 1] + gust)
            results.append(solved(self.solver.solve(start=results[-1])))
        return results[1:]

    def time_closed_loop(self, method: str, horizon: int) -> None:
        self._closed_loop()

    def track_iterations(self, method: str, horizon: int) -> int:
        return sum(result.nit for result in self._closed_loop())

    track_iterations.unit = "iterations"  # type: ignore[attr-defined]


def _plan_cost(plan: np.ndarray) -> float:
    return STEP * np.array([10, 10, 0.1, 0.1, 0.01]) @ (plan.reshape(5, -1) ** 2).sum(axis=1)


def _defects(plan: np.ndarray) -> np.ndarray:
    """Of Euler steps, for the cart's and the pole's positions and speeds under a force."""
    plan = plan.reshape(5, -1)
    _, angle, speed, turning, force = plan
    sine, cosine = np.sin(angle), np.cos(angle)
    push = (force + 0.08 * turning**2 * sine - 0.981 * sine * cosine) / (1 + 0.1 * sine**2)
    rates = np.stack([speed, turning, push, (9.81 * sine - push * cosine) / 0.8])
    return (np.diff(plan[:4]) - STEP * rates[:, :-1]).ravel()


class Resolve:
    """A grid whose demand swings by a few percent, each solve starting from the last."""

    params = ("sqp", "ipm")
    param_names = ("method",)

    def setup(self, method: str) -> None:
        ipfilter.warm_up()
        self.problem = cutest_bench.load("grid", size=BUSES)
        assert self.problem.constraint_names
        self.balances = np.char.startswith(list(self.problem.constraint_names), "p_balance")
        self.solver = ipfilter.Solver(self.problem, method=method)
        self.first = solved(self.solver.solve())

    def _resolves(self, is_warm: bool = True) -> list[ipfilter.Result]:
        results = [self.first]
        for extra_demand in 0.005 * np.sin(np.arange(1, 11)):
            lower, upper = (
                np.where(self.balances, extra_demand, side)
                for side in self.problem.constraint_bounds
            )
            self.problem.constraint_bounds = lower, upper
            results.append(solved(self.solver.solve(start=results[-1] if is_warm else None)))
        return results[1:]

    def time_resolves(self, method: str) -> None:
        self._resolves()

    def track_iterations(self, method: str) -> int:
        return sum(result.nit for result in self._resolves())

    track_iterations.unit = "iterations"  # type: ignore[attr-defined]

    def track_warm_over_cold(self, method: str) -> float:
        warm, cold = (sum(each.nit for each in self._resolves(way)) for way in (True, False))
        return warm / cold

    track_warm_over_cold.unit = "share of iterations"  # type: ignore[attr-defined]

    def track_factorizations(self, method: str) -> int:
        return sum(result.factorizations for result in self._resolves())

    track_factorizations.unit = "factorisations"  # type: ignore[attr-defined]
