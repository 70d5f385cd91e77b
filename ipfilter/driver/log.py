"""The iteration table and the summary that `verbose=True` prints."""

from math import isnan

from ipfilter.driver.progress import Progress
from ipfilter.problem import Problem
from ipfilter.result import Result

_LINES_BETWEEN_HEADINGS = 25
_HEADINGS = {
    "primal_error": "primal",
    "dual_error": "dual",
    "mu": "mu",
    "radius": "radius",
    "penalty": "penalty",
    "step_size": "|step|",
    "primal_step": "taken",
    "shift": "shift",
}


class Log:
    def __init__(
        self, problem: Problem, method: str, columns: tuple[str, ...], origins: dict[str, str]
    ) -> None:
        self._problem, self._method, self._origins = problem, method, origins
        self._columns = ("primal_error", "dual_error", *columns)

    def iteration(self, number: int, objective: float, progress: Progress, news: str) -> None:
        if number == 0:
            problem = self._problem
            title = f"{problem.name}: " if problem.name else ""
            print(f"{title}{problem.n} variables, {problem.m} constraints, method {self._method}")
            if self._origins:
                print(", ".join(f"{name}: {origin}" for name, origin in self._origins.items()))
        if news:
            print(news)
        if number % _LINES_BETWEEN_HEADINGS == 0:
            headings = "".join(f"{_HEADINGS[column]:>10}" for column in self._columns)
            print(f"{'iter':>5} {'objective':>16}{headings}{'trials':>8}")
        cells = "".join(_cell(getattr(progress, column)) for column in self._columns)
        phase = "r" if progress.restoring else " "
        print(f"{number:5}{phase}{objective:16.8e}{cells}{progress.trials:8}", flush=True)

    def summary(self, result: Result) -> None:
        timing = result.timing
        linear = timing["analysis"] + timing["factorization"] + timing["solve"]
        lines = {
            "objective": f"{result.fun:.10g}",
            "violation": f"{result.violation:.2e}",
            "stationarity": f"{result.stationarity:.2e}",
            "iterations": f"{result.nit}",
            "evaluations": f"{result.nfev} objective, {result.njev} gradient, "
            f"{result.nhev} Hessian",
            "linear solver": f"{result.linear_solver or 'none'}, "
            f"{result.factorizations} factorisations",
            "seconds": f"{timing['total']:.3f}, of which {timing['functions']:.3f} in functions "
            f"and {linear:.3f} in linear algebra",
        }
        print(f"\n{result.status.name}: {result.message}")
        print("\n".join(f"  {name:14}{text}" for name, text in lines.items()), flush=True)


def _cell(value: float) -> str:
    return f"{'-':>10}" if isnan(value) else f"{value:10.2e}"
