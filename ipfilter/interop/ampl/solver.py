"""Solves .nl models as Ipopt's executable would, for the command and for Pyomo."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, redirect_stdout
from io import TextIOBase
from math import nan
from typing import Any

import numpy as np

from ipfilter import inputs
from ipfilter.interop.ampl.estimates import Suffixes, estimates
from ipfilter.interop.ampl.model import NlModel
from ipfilter.interop.ampl.problem import functions, refuse_discrete, scales
from ipfilter.interop.ipopt.driver import IpoptDriver
from ipfilter.interop.ipopt.log import ITERATIONS
from ipfilter.problem import Problem
from ipfilter.result import FORMAT_VERSION, Result, Status
from linsolve.sparse import Vector


class AmplSolver:
    """Keeps its analysis while each model's derivatives fit the patterns of the one before."""

    def __init__(self) -> None:
        self.driver = IpoptDriver()
        self.driver.default_print_level = ITERATIONS
        self.estimates: Suffixes = {}  # of the last solve, under `run_sens`
        self._problem: Problem | None = None

    def forget(self) -> None:
        self._problem = self.driver.solver = None

    def check_continuous(self, model: NlModel, is_ipopt: bool, remedy: str) -> None:
        """By default Ipopt relaxes integers with a warning, and ipfilter refuses them."""
        options, count = self.driver.options, model.header.integers.size
        refuse_discrete(model, options.theirs.get("relax_integers", is_ipopt), remedy)
        if count and "relax_integers" not in options.theirs:
            options.warn_ignored("integers", f"Integrality, of {count} variables,")

    def solve(
        self,
        model: NlModel,
        name: str,
        libraries: Sequence[str] = (),
        multipliers: tuple[Vector, Vector] | None = None,
    ) -> Result:
        """`multipliers`, ours, give a warm start. So do the model's own, if the options say so."""
        self.estimates = {}
        if crossed := _crossed_bounds(model):
            return unsolved(model.x0, model.header.m, Status.INFEASIBLE, crossed)
        driver = self.driver
        stated = functions(model, driver.options.uses_hessian, libraries)
        problem = self._problem
        if problem is None or not _restate(problem, model, stated):
            problem = Problem(x0=model.x0, constraint_bounds=model.constraint_bounds, **stated)
            self._problem = problem
        problem.name, problem.x0 = name, model.x0
        problem.variable_names = model.variable_names
        problem.constraint_names = model.constraint_names
        problem.bounds, problem.constraint_bounds = model.bounds, model.constraint_bounds
        objective_scale, *others = scales(model)
        driver.user_scales = objective_scale or 1.0, others[0], others[1]
        if multipliers is None and driver.wants_warm_start:
            multipliers = _stated_multipliers(model)
        result = driver.solve(problem, multipliers)
        if driver.options.theirs.get("run_sens"):
            self.estimates = estimates(driver, problem, model, result)
        return result


def unsolved(x: Vector, m: int, status: Status, message: str) -> Result:
    """The result for a model that cannot be given to the solver."""
    return Result(
        message=message,
        success=False,
        status=status,
        x=x,
        constraints=np.full(m, nan),
        y=np.zeros(m),
        z_lower=np.zeros(x.size),
        z_upper=np.zeros(x.size),
        objective_scale=nan,
        variable_scales=np.full(x.size, nan),
        constraint_scales=np.full(m, nan),
        format_version=FORMAT_VERSION,
        history={"objective": np.zeros(0)},
        timing={"total": 0.0},
        **dict.fromkeys(("fun", "violation", "stationarity", "complementarity"), nan),
        **dict.fromkeys(("nit", "nfev", "njev", "nhev", "analyses", "factorizations"), 0),
    )


def ampl_multipliers(result: Result, maximize: bool) -> dict[str, Vector]:
    """By suffix. Each is the derivative of the optimum with respect to a bound."""
    sign = -1.0 if maximize else 1.0
    return {
        "dual": -sign * result.y,
        "rc": sign * (result.z_lower - result.z_upper),
        "ipopt_zL_out": sign * result.z_lower,
        "ipopt_zU_out": -sign * result.z_upper,
    }


def _stated_multipliers(model: NlModel) -> tuple[Vector, Vector]:
    sign, suffixes = 1.0 if model.maximize else -1.0, model.suffixes["variables"]
    z = np.zeros(model.header.n) + suffixes.get("ipopt_zL_in", 0) + suffixes.get("ipopt_zU_in", 0)
    return sign * (np.zeros(model.header.m) if model.duals is None else model.duals), sign * z


def _crossed_bounds(model: NlModel) -> str:
    for kind, (lower, upper), names in (
        ("variable", model.bounds, model.variable_names),
        ("constraint", model.constraint_bounds, model.constraint_names),
    ):
        crossed = (lower > upper) | (lower >= inputs.NO_BOUND) | (upper <= -inputs.NO_BOUND)
        for index in np.flatnonzero(crossed).tolist():
            label = inputs.label(kind, index, names)
            return f"The bounds {lower[index]} and {upper[index]} leave no value for {label}."
    return ""


def _restate(problem: Problem, model: NlModel, stated: dict[str, Any]) -> bool:
    """Give a problem the functions of a new model, if they fit its patterns."""
    if (problem.n, problem.m) != (model.header.n, model.header.m):
        return False
    if (problem.linear_constraints & ~stated["linear_constraints"]).any():
        return False
    fitted = {name: stated[name] for name in ("objective", "gradient", "constraints")}
    for name in ("jacobian", "hessian"):
        old, new = getattr(problem, f"{name}_pattern"), stated[f"{name}_pattern"]
        if new is None:
            fitted[name] = None
        elif old is None or (function := _on_pattern(stated[name], new, old, problem.n)) is None:
            return False
        else:
            fitted[name] = function
    vars(problem).update(fitted)
    return True


def _on_pattern(
    function: Callable[..., Vector], pattern: Any, wider: Any, width: int
) -> Callable[..., Vector] | None:
    """`function`, with its values placed on a wider pattern. None if they do not all lie on it."""
    keys, known = (rows * width + columns for rows, columns in (pattern, wider))
    if np.array_equal(keys, known):
        return function
    if keys.size > known.size:
        return None
    order = known.argsort()
    places = order[np.searchsorted(known, keys, sorter=order).clip(max=known.size - 1)]
    if (known[places] != keys).any():
        return None

    def placed(*arguments: Any) -> Vector:
        values = np.zeros(known.size)
        values[places] = function(*arguments)
        return values

    return placed


class _Tee(TextIOBase):
    def __init__(self, streams: Sequence[Any]) -> None:
        self._streams = streams

    def write(self, text: str) -> int:
        for stream in self._streams:
            stream.write(text)
        return len(text)

    def flush(self) -> None:
        for stream in self._streams:
            stream.flush()


@contextmanager
def log_to(streams: Sequence[Any], paths: Sequence[Any]) -> Iterator[None]:
    """Send what is printed to some streams, and to the files among `paths` that are named."""
    with ExitStack() as stack:
        files = [stack.enter_context(open(path, "w", encoding="utf-8")) for path in paths if path]
        if streams or files:
            stack.enter_context(redirect_stdout(stack.enter_context(_Tee([*streams, *files]))))
        yield
