"""The solves of one `nlpsol`, from numbers to numbers."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from math import copysign, nan
from threading import RLock
from time import perf_counter, process_time
from typing import Any

import numpy as np

from ipfilter.interop.casadi.expansion import expanded_if_quicker
from ipfilter.interop.casadi.library import InputError, casadi
from ipfilter.interop.casadi.model import SIGNATURES, CasadiProblem
from ipfilter.interop.casadi.options import read_options
from ipfilter.interop.casadi.statistics import statistics, time_table
from ipfilter.interop.ipopt.driver import IpoptDriver
from ipfilter.interop.ipopt.options import IPOPT_VIOLATION_TOL
from ipfilter.interop.warning import warn
from ipfilter.lazy import lazy
from ipfilter.model import EvaluationError
from ipfilter.progress import Iterate, Progress
from ipfilter.result import Result
from ipfilter.sensitivity import Sensitivity
from linsolve.sparse import Vector

Numbers = dict[str, Any]

DEFAULTS = {
    "x0": 0.0,
    "p": 0.0,
    "lbx": -np.inf,
    "ubx": np.inf,
    "lbg": -np.inf,
    "ubg": np.inf,
    "lam_x0": 0.0,
    "lam_g0": 0.0,
}
OUTPUTS = ("x", "f", "g", "lam_x", "lam_g", "lam_p")


class NumericSolver:
    """Keeps the derivatives and one `Solver`, and so its analysis, for every call.

    `watcher`, if set, is called with each iteration's number and outputs.
    """

    def __init__(self, name: str, oracle: Any, opts: Mapping[str, Any]) -> None:
        self.name, self.driver = name, IpoptDriver(is_file_first=True)
        self.options = options = read_options(opts, self.driver.options)
        self.driver.options.read_file()
        if "expand" not in options:
            oracle = expanded_if_quicker(oracle)
        elif options["expand"] and oracle.is_a("MXFunction") and not options.get("postpone_expand"):
            oracle = oracle.expand()
        self.model = CasadiProblem(oracle, self.driver.options.uses_hessian, options)
        self.model.problem.name = name
        n, m = oracle.nnz_in(0), oracle.nnz_out(1)
        self.sizes = dict(zip(DEFAULTS, (n, oracle.nnz_in(1), n, n, m, m, n, m), strict=True))
        self.result: Result | None = None
        self.watcher: Callable[[int, Numbers], Any] | None = None
        self.lock = RLock()  # a `map` may call from several threads
        self.clocks: dict[str, tuple[int, float, float]] = {}
        self._seen: list[tuple[float, ...]] | None = None  # while a watched solve runs
        self._check_callback()

    @property
    def has_lam_p(self) -> bool:
        return bool(self.sizes["p"] and self.options.get("calc_lam_p", True))

    @property
    def sign(self) -> float:
        """-1 where the objective is maximised."""
        return copysign(1.0, self.driver.options.theirs.get("obj_scaling_factor", 1.0))

    def solve(self, given: Mapping[str, Vector]) -> Numbers:
        """Multipliers that are not all zero make it a warm start."""
        if not self.sizes["x0"]:  # the variable that stands in is fixed at zero
            given = {**given, **dict.fromkeys(("x0", "lbx", "ubx", "lam_x0"), np.zeros(1))}
        with self.lock:
            began = process_time(), perf_counter()
            _assign(self.model, given)
            problem, model = self.model.problem, self.model
            if self.options.get("warn_initial_bounds") and (
                (problem.x0 < given["lbx"]).any() or (problem.x0 > given["ubx"]).any()
            ):
                warn("x0 lies outside lbx and ubx")
            for evaluator in model.evaluators.values():
                evaluator.calls, evaluator.seconds = 0, 0.0
            self.clocks = dict.fromkeys(["callback_fun", *SIGNATURES], (0, 0.0, 0.0))
            is_watched = self.watcher is not None or "iteration_callback" in self.options
            self._seen = [] if is_watched else None
            try:
                self.result = result = self.driver.solve(
                    problem, (given["lam_g0"], given["lam_x0"]), self._show if is_watched else None
                )
            finally:
                self._seen = None
            outputs = self._outputs(result)
            self._stop_clocks(*began)
        if self.options.get("error_on_fail") and not result.success:
            raise RuntimeError(f"{result.status.name}: {result.message}")
        return outputs if self.sizes["x0"] else outputs | dict.fromkeys(("x", "lam_x"), np.zeros(0))

    def sensitivity(self, given: Mapping[str, Vector]) -> Sensitivity:
        """At the solution that `given` has for its start."""
        model, driver = self._with_hessian
        try:
            _assign(model, given)
            return driver.sensitivity(model.problem, (given["lam_g0"], given["lam_x0"]))
        except ValueError as error:
            raise RuntimeError(
                f"{self.name} has no derivative here, as after a solve that failed ({error})"
            ) from None

    @lazy
    def _with_hessian(self) -> tuple[CasadiProblem, IpoptDriver]:
        if self.model.problem.hessian is not None:
            return self.model, self.driver
        driver = IpoptDriver(is_file_first=True)
        driver.options.take_values(self.driver.options)
        return CasadiProblem(self.model.oracle, True, self.options), driver

    def stats(self) -> dict[str, Any]:
        if self._seen:
            names = ("objective", *Progress._fields)
            history = dict(zip(names, np.transpose(self._seen), strict=True))
            return statistics(None, "Unset", len(self._seen) - 1, history, self.clocks)
        if (result := self.result) is None:
            raise RuntimeError("there are no statistics before the first solve")
        name = self.driver.status(result)[1]
        return statistics(result.status, name, result.nit, result.history, self.clocks)

    def _outputs(self, result: Result) -> Numbers:
        outputs = _named(result, result.fun, 1.0, self.sizes["p"])
        if self.options.get("clip_inactive_lam"):
            problem, margin = self.model.problem, self.options.get("inactive_lam_value", 10.0)
            if self.options.get("inactive_lam_strategy", "reltol") == "reltol":
                margin *= self.driver.options.theirs.get("constr_viol_tol", IPOPT_VIOLATION_TOL)
            for key, (lower, upper) in ("x", problem.bounds), ("g", problem.constraint_bounds):
                values, multipliers = outputs[key], outputs[f"lam_{key}"]
                gaps = np.where(self.sign * multipliers < 0, values - lower, upper - values)
                outputs[f"lam_{key}"] = np.where(gaps > margin, 0.0, multipliers)
        if self.has_lam_p:
            outputs["lam_p"] += nan
            with suppress(ArithmeticError):
                outputs["lam_p"] = -self.model.parameter_slopes.weighted(
                    result.x, outputs["lam_g"], 1.0
                )
        return outputs

    def _stop_clocks(self, cpu: float, wall: float) -> None:
        # Reading the CPU clock would cost more than many an evaluation.
        for name, evaluator in self.model.evaluators.items():
            self.clocks[name] = evaluator.calls, evaluator.seconds, evaluator.seconds
        self.clocks["total"] = 1, process_time() - cpu, perf_counter() - wall
        if self.options.get("print_time"):
            print(time_table(self.name, self.clocks))

    def _check_callback(self) -> None:
        if (callback := self.options.get("iteration_callback")) is None:
            self.options.pop("iteration_callback", None)
        elif not isinstance(callback, casadi.Function) or (
            (callback.n_in(), callback.n_out()) != (len(OUTPUTS), 1)
        ):
            raise InputError(
                f"iteration_callback must be a casadi.Function from {OUTPUTS} to one number"
            )

    def _show(self, iterate: Iterate) -> bool:
        """Call the user's callbacks, and say whether to stop."""
        assert self._seen is not None
        began, objective, sign = perf_counter(), nan, self.sign
        with suppress(EvaluationError):  # restoration may pass where the objective is undefined
            objective = sign * iterate.fun
        self._seen.append((objective, *iterate.progress))
        stops = False
        if iterate.nit % self.options.get("iteration_callback_step", 1) == 0:
            try:
                stops = self._call_back(
                    iterate.nit, _named(iterate, objective, sign, self.sizes["p"])
                )
            except Exception as error:
                if "KeyboardInterrupt" in str(error):
                    raise KeyboardInterrupt from None
                # As with Ipopt, the point reached is kept: raising is how a callback of Opti stops.
                stops = not self.options.get("iteration_callback_ignore_errors")
                warn(f"the iteration callback raised {type(error).__name__}: {error}")
            calls, _, seconds = self.clocks["callback_fun"]
            seconds += perf_counter() - began
            self.clocks["callback_fun"] = calls + 1, seconds, seconds
        return stops or self.driver.call_back(iterate)

    def _call_back(self, number: int, outputs: Numbers) -> bool:
        if self.watcher is not None:
            self.watcher(number, outputs)
        if (callback := self.options.get("iteration_callback")) is None:
            return False
        arguments = [
            casadi.DM(callback.sparsity_in(i), outputs[key] if callback.nnz_in(i) else [])
            for i, key in enumerate(OUTPUTS)
        ]
        return bool(float(callback.call(arguments)[0]))


def _assign(model: CasadiProblem, given: Mapping[str, Vector]) -> None:
    problem = model.problem
    model.parameters[:] = given["p"]
    try:
        problem.x0 = given["x0"]
        if _differ(problem.bounds, bounds := (given["lbx"], given["ubx"])):
            problem.bounds = bounds
        if _differ(problem.constraint_bounds, bounds := (given["lbg"], given["ubg"])):
            problem.constraint_bounds = bounds
    except ValueError as error:
        raise InputError(str(error)) from None


def _differ(old: tuple[Vector, Vector], new: tuple[Vector, Vector]) -> bool:
    """Quicker than checking the new bounds, which in a loop are mostly the old ones."""
    return old[0].tobytes() != new[0].tobytes() or old[1].tobytes() != new[1].tobytes()


def _named(point: Result | Iterate, objective: float, sign: float, parameters: int) -> Numbers:
    return {
        "x": point.x,
        "f": objective,
        "g": point.constraints,
        "lam_x": sign * (point.z_upper - point.z_lower),
        "lam_g": sign * point.y,
        "lam_p": np.zeros(parameters),
    }
