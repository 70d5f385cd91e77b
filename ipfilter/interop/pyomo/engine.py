"""A solve of a Pyomo model, which both of Pyomo's interfaces share."""

import sys
from collections.abc import Mapping, Sequence
from numbers import Real
from operator import is_
from typing import Any

import numpy as np

from ipfilter.interop.ampl.estimates import wanted_suffixes
from ipfilter.interop.ampl.options import apply_options
from ipfilter.interop.ampl.solver import AmplSolver, log_to, unsolved
from ipfilter.interop.ipopt.option_text import typed
from ipfilter.interop.ipopt.options import DEFAULT_FILE
from ipfilter.interop.pyomo.components import suffixes_of
from ipfilter.interop.pyomo.outcome import Outcome
from ipfilter.interop.pyomo.writing import Unsolvable, WrittenModel
from ipfilter.result import Result, Status
from linsolve.sparse import Vector

_HOW_TO_RELAX = "Fix them, or relax them with the option relax_integers=True."


class Engine:
    """Keeps the analysis and the result of the last solve. A copy keeps the result alone.

    If it `is_ipopt`, it reads `ipopt.opt`, relaxes integers, and holds fixed variables to bounds.
    """

    def __init__(self, is_ipopt: bool = False) -> None:
        self.result: Result | None = None
        self._is_ipopt, self._solver = is_ipopt, AmplSolver()
        self._solved: list[Any] = []  # the variables and constraints of `result`

    def __reduce__(self) -> tuple[Any, ...]:
        return Engine, (self._is_ipopt,), {"result": self.result}

    def forget(self) -> None:
        self._solver.forget()
        self._solved = []

    def solve(
        self,
        model: Any,
        options: Mapping[str, Any],
        writer_config: Any,
        streams: Sequence[Any],
        logfile: Any = None,
        warmstart: bool = False,
    ) -> Outcome:
        """As with Ipopt under Pyomo, nothing is printed but to `streams` and to files."""
        driver = self._solver.driver
        chosen = [pair for pair in options.items() if not is_default_of_idaes(*pair)]
        apply_options(driver.options, chosen, DEFAULT_FILE if self._is_ipopt else "")
        driver.has_console = bool(streams or logfile)
        driver.always_scales = writer_config.scale_model
        theirs = driver.options.theirs
        suffixes = ("scaling_factor",) * driver.uses_scales
        if theirs.get("run_sens"):
            suffixes += wanted_suffixes(theirs.get("n_sens_steps", 1))
        try:
            written = WrittenModel(
                model, writer_config, checks_fixed=self._is_ipopt, suffixes=suffixes
            )
        except Unsolvable as reason:
            status = Status.INFEASIBLE if reason.is_infeasible else Status.EVALUATION_ERROR
            self.result, self._solved = unsolved(np.zeros(0), 0, status, reason.message), []
            return Outcome(model, None, self.result, driver.ending(self.result), {})

        nl = written.nl
        self._solver.check_continuous(nl, self._is_ipopt, _HOW_TO_RELAX)
        parts, multipliers = written.variables + written.constraints, None
        is_same = len(parts) == len(self._solved) and all(map(is_, parts, self._solved))
        if warmstart and is_same and self.result is not None:
            multipliers = self.result.y, self.result.z_upper - self.result.z_lower
        elif self._solver.driver.wants_warm_start:
            multipliers = _suffix_multipliers(model, written)
        with log_to(() if list(streams) == [sys.stdout] and not logfile else streams, [logfile]):
            result = self._solver.solve(nl, model.name or "", written.libraries, multipliers)
        self.result, self._solved = result, parts
        return Outcome(model, written, result, driver.ending(result), self._solver.estimates)


def is_default_of_idaes(name: str, value: Any) -> bool:
    """IDAES gives each solver `gradient-based`, which is Ipopt's default and no user's choice.

    A user who writes the same word passes another object than the one that IDAES declares.
    """
    if name != "nlp_scaling_method" or not (config := getattr(sys.modules.get("idaes"), "cfg", {})):
        return False
    entries = (config[key].options.get(name) for key in ("ipopt", "ipopt_v2") if key in config)
    return any(value is getattr(entry, "_default", None) for entry in entries)


def with_time_limit(options: Mapping[str, Any], seconds: float | None) -> dict[str, Any]:
    """The tighter of two limits holds. A bad one is left for the options to refuse."""
    limited = dict(options)
    if seconds is not None:
        names = [name for name in options if name.lower().endswith("max_wall_time")]
        for name in names or ["max_wall_time"]:
            given = typed("max_wall_time", options.get(name, seconds))
            limited[name] = min(float(given), seconds) if isinstance(given, Real) else given
    return limited


def _suffix_multipliers(model: Any, written: WrittenModel) -> tuple[Vector, Vector]:
    suffixes = {suffix.local_name: suffix for suffix in suffixes_of(model, descend=False)}

    def read(name: str, components: list[Any]) -> Vector:
        given = suffixes.get(name)
        values = [0.0 if given is None else given.get(each, 0.0) for each in components]
        return (1 if written.nl.maximize else -1) * np.array(values, float)

    z = read("ipopt_zL_in", written.variables) + read("ipopt_zU_in", written.variables)
    return read("dual", written.constraints), z if z.size else np.zeros(1)
