"""A log in Ipopt's layout, for the programs that parse it."""

from collections import Counter
from collections.abc import Mapping
from contextlib import suppress
from math import inf, isnan, log10, nan
from time import perf_counter, process_time
from typing import Any, TextIO

import numpy as np

import ipfilter
from ipfilter.derivatives.functions import Functions
from ipfilter.interop.differences import differenced
from ipfilter.interop.ipopt import preamble, table
from ipfilter.interop.ipopt.endings import Ending
from ipfilter.interop.ipopt.options import IpoptOptions
from ipfilter.model import EvaluationError
from ipfilter.problem import Problem
from ipfilter.progress import Iterate
from ipfilter.result import Result
from linsolve.sparse import Vector, largest

SUMMARY, ITERATIONS, _DETAILS, _VECTORS = 3, 5, 6, 8  # the print levels at which they appear
_HEADING = "iter    objective    inf_pr   inf_du lg(mu)  ||d||  lg(rg) alpha_du alpha_pr  ls"
_LINES_BETWEEN_HEADINGS = 10


class IpoptLog:
    """Of one solve. Each stream comes with its print level. `sign` is -1 for a negated objective.

    Parsers take any line that starts with a digit, and any of seven words inside the table, for an
    iteration. So sentences wait until the end.
    """

    def __init__(
        self,
        streams: list[tuple[TextIO, int]],
        problem: Problem,
        options: IpoptOptions,
        sign: float,
    ) -> None:
        self._streams, self._problem, self._sign = streams, problem, sign
        self._options, self._theirs = options, options.theirs
        self._last: Iterate | None = None
        self._first_row: str | None = None
        self._notes: list[str] = []
        self._rows, self._shown_at = 0, -inf
        self._has_table = any(level >= ITERATIONS for _, level in streams)
        self._cpu_began = process_time()

    def begin(self) -> None:
        backend = self._options.settings.linear_solver
        self._say(
            f"This is ipfilter {ipfilter.__version__} in the layout of Ipopt's log, "
            f"running with linear solver {getattr(backend, '__name__', backend)}.\n"
        )
        if self._theirs.get("print_options_documentation"):
            self._say(f"{table.listing()}\n")
        problem, options = self._problem, self._options
        level = SUMMARY if self._theirs.get("print_user_options") else _DETAILS
        self._say(preamble.options_set(options.ours | self._theirs), level)
        self._say(preamble.nonzeros(problem, options.uses_hessian), ITERATIONS)
        if self._theirs.get("nlp_scaling_method") == "user-scaling":
            for stream, level in self._streams:
                if level >= _DETAILS:
                    stream.write(preamble.scales_given(problem, self._sign, level >= _VECTORS))
        self._say(preamble.sizes(problem))

    def iteration(self, iterate: Iterate) -> None:
        """The first row waits for the second, since `end` may have to put one before it."""
        self._last = iterate
        if self._first_row is not None:
            self._show(self._first_row)
            self._first_row = None
        if iterate.new_attempt:
            self._notes.append(f"New attempt at iteration {iterate.nit}: {iterate.new_attempt}")
            self._say("New attempt, explained below.", ITERATIONS)
        if not self._has_table or iterate.nit % (self._theirs.get("print_frequency_iter") or 1):
            return
        if not (iterate.nit or self._rows):
            self._first_row = self._row(iterate)
        elif perf_counter() - self._shown_at >= self._theirs.get("print_frequency_time", 0.0):
            self._show(self._row(iterate))

    def end(self, result: Result, ending: Ending, calls: Mapping[str, int], bounds: Any) -> None:
        """`result` is of the problem that was minimised, and `calls` counts its functions.

        `bounds` are those of the variables before any option widened them.
        """
        cpu, counts = process_time() - self._cpu_began, Counter(calls)
        iterations, rows = result.nit, [self._first_row]
        if result.success and not iterations and not np.array_equal(result.x, self._problem.x0):
            # Programs divide by this count, which in Ipopt is zero only if the start is the answer.
            iterations, rows = 1, [self._row_of_start(counts), rows[0] and f"{1:4}{rows[0][4:]}"]
            self._notes.append("Preparing the start solved it, and counts as one iteration.")
        for row in filter(None, rows):
            self._show(row)
        parts = [f"\nNumber of Iterations....: {iterations}\n"]
        if self._last is not None:
            parts.append(self._errors(result, counts, bounds))
        for name, count in evaluation_counts(self._problem, counts).items():
            parts.append(f"{f'Number of {name} evaluations':53}= {count}")
        parts += _times(result.timing, cpu)
        if self._theirs.get("print_timing_statistics"):
            parts.append("\nTiming Statistics, in seconds by the clock:\n")
            parts += (f"{name:.<24}: {time:10.3f}" for name, time in result.timing.items())
        parts += f"\nEXIT: {ending.exit_line}", f"ipfilter: {result.status}. {result.message}"
        self._say("\n".join(parts + self._notes))

    def _say(self, text: str, level: int = SUMMARY) -> None:
        for stream, most in self._streams:
            if level <= most:
                print(text, file=stream, flush=True)

    def _show(self, row: str) -> None:
        self._say(f"{_HEADING}\n" * (self._rows % _LINES_BETWEEN_HEADINGS == 0) + row, ITERATIONS)
        self._rows, self._shown_at = self._rows + 1, perf_counter()

    def _row_of_start(self, counts: Counter[str]) -> str:
        problem, functions = self._problem, Functions(self._problem)
        x, objective, violation = np.clip(problem.x0, *problem.bounds), nan, nan
        with suppress(EvaluationError), np.errstate(all="ignore"):
            objective = self._sign * functions.objective(x)
            violation = largest(outside(functions.constraints(x), problem.constraint_bounds))
        counts.update(functions.calls)
        absent = f"{'-':>8}    - {'-':>9}    - {'-':>9} {'-':>8}"
        return f"{0:4} {objective:14.7e} {violation:8.2e} {absent} {0:3}"

    def _row(self, iterate: Iterate) -> str:
        step = iterate.progress
        try:
            objective = self._sign * iterate.fun
        except EvaluationError:  # restoration may pass where the objective is undefined
            objective = nan
        violation = step.primal_error
        if self._theirs.get("inf_pr_output") != "internal":
            violation = largest(outside(iterate.constraints, self._problem.constraint_bounds))
        value = f"{objective:14.7e}"
        if step.restoring and value[0] != " ":  # or it would join the r
            value = f" {objective:.6e}"
        length, dual, primal = (
            f"{'-':>8}" if isnan(each) and iterate.nit else f"{np.nan_to_num(each):8.2e}"
            for each in (step.step_size, step.dual_step, step.primal_step)
        )
        mu, shift = (f"{log10(v):5.1f}" if v > 0 else "   - " for v in (step.mu, step.shift))
        return (
            f"{iterate.nit:4}{'r' if step.restoring else ' '}{value} {violation:8.2e} "
            f"{step.dual_error:8.2e} {mu} {length} {shift} {dual} {primal} {step.trials:3}"
        )

    def _errors(self, result: Result, counts: Counter[str], stated_bounds: Any) -> str:
        problem, scale = self._problem, result.objective_scale
        dual = self._lagrangian_gradient(result, counts) - result.z_lower + result.z_upper
        rows = outside(result.constraints, problem.constraint_bounds)
        bounds = outside(result.x, stated_bounds)
        errors = {
            "Dual infeasibility": (dual * scale / result.variable_scales, dual),
            "Constraint violation": (rows * result.constraint_scales, rows),
            "Variable bound violation": (bounds * result.variable_scales, bounds),
            "Complementarity": (scale * result.complementarity, result.complementarity),
        }
        sizes = {name: [np.abs(v).max(initial=0.0) for v in pair] for name, pair in errors.items()}
        figures = {"Objective": [scale * result.fun, self._sign * result.fun], **sizes}
        figures["Overall NLP error"] = np.max([*sizes.values()], axis=0)
        lines = (f"{name:.<24}: {a:24.16e}  {b:24.16e}" for name, (a, b) in figures.items())
        return "\n".join([f"{'(scaled)':>43}{'(unscaled)':>27}", *lines, "\n"])

    def _lagrangian_gradient(self, result: Result, counts: Counter[str]) -> Vector:
        """If the result is not the last iterate, this takes evaluations, which are counted."""
        last, problem, x = self._last, self._problem, result.x
        assert last is not None
        functions = Functions(problem)
        try:
            with np.errstate(all="ignore"):
                if np.array_equal(last.x, x) and np.array_equal(last.y, result.y):
                    return last.errors.lagrangian_gradient
                return _lagrangian_gradient(functions, x, result.y)
        except EvaluationError:
            return np.full(x.size, nan)
        finally:
            counts.update(functions.calls)


def outside(values: Vector, bounds: tuple[Vector, Vector]) -> Vector:
    return np.maximum(np.maximum(bounds[0] - values, values - bounds[1]), 0.0)


def _lagrangian_gradient(functions: Functions, x: Vector, y: Vector) -> Vector:
    problem = functions.problem
    if problem.gradient is None:
        total = differenced("objective", functions.objective, x, problem.bounds).toarray()[0]
    else:
        total = functions.gradient(x)
    if not y.any():
        return total
    if problem.jacobian is None:
        return total + differenced("constraints", functions.constraints, x, problem.bounds).T @ y
    return total + functions.jacobian(x).transposed_times(y)


def evaluation_counts(problem: Problem, counted: Mapping[str, int]) -> dict[str, int]:
    calls = Counter(counted)
    is_equality = np.equal(*problem.constraint_bounds)
    has_equalities, has_inequalities = bool(is_equality.any()), not is_equality.all()
    return {
        "objective function": calls["objective"],
        "objective gradient": calls["gradient"],
        "equality constraint": calls["constraints"] * has_equalities,
        "inequality constraint": calls["constraints"] * has_inequalities,
        "equality constraint Jacobian": calls["jacobian"] * has_equalities,
        "inequality constraint Jacobian": calls["jacobian"] * has_inequalities,
        "Lagrangian Hessian": calls["hessian"] + calls["hessp"],
    }


def _times(timing: Mapping[str, float], cpu: float) -> list[str]:
    """The line of Ipopt 3.14, and the two of 3.13 that IDAES and parmest read."""
    own = min(cpu, timing["total"] - timing["functions"])  # only a function can wait
    times = {
        "Total seconds in IPOPT": timing["total"],
        "Total CPU secs in IPOPT (w/o function evaluations)": own,
        "Total CPU secs in NLP function evaluations": cpu - own,
    }
    return [f"{name:53}= {seconds:10.3f}" for name, seconds in times.items()]
