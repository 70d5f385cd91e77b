"""Runs other libraries' tests and examples unchanged, with Ipopt and with ipfilter in its place.

    python -m cutest_bench.libraries [--show] [--exact-bounds] [-k WORDS] TARGET ...

A target is a script that uses CasADi or yapss, or an installed package of tests such as
aerosandbox.optimization. docs/replacing-ipopt.md says what is compared.
"""

import argparse
import importlib
import json
import math
import os
import random
import runpy
import subprocess
import sys
import tempfile
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from importlib.util import find_spec
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np

__all__: list[str] = []

_EXACT = "ipopt with exact bounds"
_CHOSEN = "not UNO"  # CVXPY runs each test with another solver too
_SAME_OBJECTIVE = 1e-4  # relative, above 1e-3


class Record:
    """What one run did. It is also the pytest plugin that watches a package of tests."""

    def __init__(self) -> None:
        self.passed: list[str] = []
        self.failed: list[str] = []
        self.solves: list[tuple[bool, float]] = []
        self.is_unreplaced = False  # whether ipfilter stood in, and no solve reached it
        self.solver_seconds, self._is_timing = 0.0, False

    def pytest_runtest_setup(self) -> None:
        _seed()

    def pytest_runtest_logreport(self, report: Any) -> None:
        if report.failed or (report.passed and report.when == "call"):
            (self.passed if report.passed else self.failed).append(report.nodeid)

    def watch_casadi(self) -> None:
        casadi = importlib.import_module("casadi")

        def note_call(found: Any, function: Any) -> None:
            if isinstance(found, dict) and isinstance(found.get("f"), casadi.DM):
                self.solves.append((function.stats()["success"], float(found["f"])))

        def note_opti(found: Any, opti: Any) -> None:
            objective = 0.0 if opti.f.is_empty() else float(found.value(opti.f))
            self.solves.append((found.stats()["success"], objective))

        def is_solver(function: Any, *_: Any) -> bool:
            return hasattr(function, "problem") or function.is_a("Nlpsol")

        self._watch(casadi.casadi._casadi, "nlpsol", lambda *_: None)
        self._watch(casadi.Function, "__call__", note_call, is_solver)
        self._watch(casadi.Opti, "solve", note_opti)
        self._watch(casadi.Opti, "solve_limited", note_opti)

    def watch_yapss(self) -> None:
        def note(found: Any, problem: Any) -> None:
            self.solves.append((found.nlp_info.ipopt_status in (0, 1), float(found.objective)))

        self._watch(importlib.import_module("yapss").Problem, "solve", note)

    def _watch(
        self, owner: Any, name: str, note: Callable[..., Any], applies: Any = lambda *_: True
    ) -> None:
        own = getattr(owner, name)

        def timed(*arguments: Any, **keywords: Any) -> Any:
            if self._is_timing or not applies(*arguments):
                return own(*arguments, **keywords)
            began, self._is_timing = perf_counter(), True
            try:
                found = own(*arguments, **keywords)
            finally:
                self.solver_seconds += perf_counter() - began
                self._is_timing = False
            note(found, arguments[0])
            return found

        setattr(owner, name, timed)


def run_here(target: str, solver: str, report: str, chosen: str) -> None:
    """One run, in a process of its own."""
    record = Record()
    replaces = solver == "ipfilter"
    standing = importlib.import_module("ipfilter").replace_ipopt() if replaces else nullcontext()
    with standing as made:
        try:
            if target.endswith(".py"):
                if not replaces:
                    _adjust_ipopt(solver == _EXACT)
                record.watch_casadi()
                if find_spec("yapss"):
                    record.watch_yapss()
                _run_script(Path(target))
                record.passed.append(target)
            else:
                arguments = ["-q", "-p", "no:cacheprovider", "-k", chosen, "--pyargs", target]
                arguments.append("--continue-on-collection-errors")  # a wheel may lack a data file
                importlib.import_module("pytest").main(arguments, [record])
        finally:
            record.is_unreplaced = made is not None and not made.statuses
            Path(report).write_text(json.dumps(vars(record)), encoding="utf-8")


def run(
    target: str, solver: str, shows_output: bool = False, chosen: str = _CHOSEN
) -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as folder:
        report = Path(folder, "report.json")
        # By path, so that Ipopt's run does not import this package and with it ipfilter.
        call = f"import runpy, sys; runpy.run_path({__file__!r})['run_here'](*sys.argv[1:])"
        paths = os.pathsep.join([str(Path(__file__).parents[1]), os.environ.get("PYTHONPATH", "")])
        began = perf_counter()
        subprocess.run(
            [sys.executable, "-c", call, target, solver, report, chosen],
            cwd=folder,
            env=os.environ | {"MPLBACKEND": "Agg", "PYTHONPATH": paths},
            input=b"\n" * 10,  # some examples wait for a key
            capture_output=not shows_output,
            check=False,
        )
        seconds = perf_counter() - began
        found = json.loads(report.read_text("utf-8")) if report.exists() else vars(Record())
    return found | {"seconds": seconds}


def misses(ours: dict[str, Any], theirs: dict[str, Any]) -> list[str]:
    """What Ipopt passes and we do not, and the first solve that ends otherwise."""
    found = [f"fails: {name}" for name in theirs["passed"] if name not in ours["passed"]]
    found += ["no solve reached ipfilter"] * ours["is_unreplaced"]
    for index, (a, b) in enumerate(zip(ours["solves"], theirs["solves"], strict=False)):
        is_close = math.isclose(a[1], b[1], rel_tol=_SAME_OBJECTIVE, abs_tol=1e-3 * _SAME_OBJECTIVE)
        if b[0] and not (a[0] and is_close):
            ending = f"{a[1]:.7g}" if a[0] else "no success"
            return [*found, f"solve {index}: {ending}, where Ipopt has {b[1]:.7g}"]
    return found


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(
        prog="python -m cutest_bench.libraries", description=__doc__.splitlines()[0]
    )
    parser.add_argument("targets", nargs="+", metavar="TARGET")
    parser.add_argument("--show", action="store_true", help="let the runs print")
    parser.add_argument(
        "--exact-bounds", action="store_true", help="keep nlpsol's Ipopt from relaxing bounds"
    )
    parser.add_argument("-k", default=_CHOSEN, metavar="WORDS", help="which tests, as for pytest")
    options = parser.parse_args(arguments)
    print(f"{'ipfilter / Ipopt':40}{'passed':>12}{'solved':>12}{'whole, s':>16}{'solver, s':>16}")
    has_misses, peer = False, _EXACT if options.exact_bounds else "ipopt"
    for name in options.targets:
        target = os.path.abspath(name) if name.endswith(".py") else name
        both = [run(target, solver, options.show, options.k) for solver in ("ipfilter", peer)]
        passed = " / ".join(str(len(each["passed"])) for each in both)
        solved = " / ".join(str(sum(solve[0] for solve in each["solves"])) for each in both)
        whole, inside = (
            " / ".join(f"{each[key]:.2f}" for each in both) for key in ("seconds", "solver_seconds")
        )
        if not target.endswith(".py"):
            solved = inside = "-"
        print(f"{name[-40:]:40}{passed:>12}{solved:>12}{whole:>16}{inside:>16}", flush=True)
        for miss in misses(*both) if both[1]["passed"] else ["does not run with Ipopt"]:
            print(f"    {miss}")
            has_misses = True
    return int(has_misses)


def _adjust_ipopt(has_exact_bounds: bool) -> None:
    """Some examples ask for MA27, which CasADi's Ipopt does not ship. They get its default."""
    extension = importlib.import_module("casadi").casadi._casadi
    own = extension.nlpsol

    def nlpsol(name: str, plugin: str, nlp: Any, opts: Any = None) -> Any:
        kept = {key: value for key, value in (opts or {}).items() if key != "ipopt.linear_solver"}
        if has_exact_bounds and plugin == "ipopt":
            kept["ipopt.bound_relax_factor"] = 0.0
        return own(name, plugin, nlp, kept)

    extension.nlpsol = nlpsol


def _run_script(path: Path) -> None:
    os.chdir(path.parent)
    sys.argv, sys.path[0] = [str(path)], str(path.parent)
    _seed()
    runpy.run_path(str(path), run_name="__main__")


def _seed() -> None:
    """So that both solvers meet the same random data."""
    random.seed(0)
    np.random.seed(0)  # noqa: NPY002


if __name__ == "__main__":
    sys.exit(main())
