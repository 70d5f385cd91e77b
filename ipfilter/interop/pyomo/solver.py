"""The solver that `pyomo.environ.SolverFactory` gives."""

import sys
from collections.abc import Mapping
from typing import Any

from ipfilter import __version__
from ipfilter.interop.ipopt.option_text import pairs_from_text
from ipfilter.interop.pyomo.engine import Engine, with_time_limit
from ipfilter.interop.pyomo.results import solver_results
from ipfilter.result import Result
from linsolve.extras import require

_Bunch = require("pyomo.common.collections", "pyomo").Bunch
_ConfigDict = require("pyomo.common.config", "pyomo").ConfigDict
_Writer = require("pyomo.repn.plugins.nl_writer", "pyomo").NLWriter

VERSION = tuple(int(part) for part in __version__.split(".") if part.isdigit())
# No file is written, and all suffixes are filled.
_FILE_KEYWORDS = ("keepfiles", "report_timing", "solnfile", "solver_io", "suffixes")
_CAPABILITIES = ("linear", "quadratic_objective", "quadratic_constraint")


def writer_config() -> Any:
    """The writer's settings, such that it hands over the whole model as it is."""
    config = _Writer.CONFIG()
    for name in ("linear_presolve", "scale_model", "skip_trivial_constraints"):
        config.get(name).set_default_value(False)
        config[name] = False
    return config


class PyomoSolver:
    """What `SolverFactory("ipfilter")` makes. It keeps its analysis while the structure holds.

    Args:
        options: Ours or Ipopt's, for every solve.
        solver_io: Accepted, with no effect.
        **config: `writer_config`, the settings of Pyomo's NL writer.

    Attributes:
        result: The last `ipfilter.Result`, in the order of declaration and for the objective that
            was minimised.

    Examples:
        >>> import pyomo.environ as pyo
        >>> model = pyo.ConcreteModel()
        >>> model.x = pyo.Var(bounds=(3, None))
        >>> model.cost = pyo.Objective(expr=model.x**2)
        >>> pyo.assert_optimal_termination(PyomoSolver().solve(model))
        >>> round(model.x.value, 4)
        3.0
    """

    name = type = "ipfilter"

    def __init__(
        self,
        options: Mapping[str, Any] | None = None,
        solver_io: Any = None,
        **config: Any,
    ) -> None:
        self.options = _Bunch(**(options or {}))
        self.config = _ConfigDict()
        self.config.declare("writer_config", writer_config())
        self.config.set_value(config)
        self._engine = Engine()

    @property
    def result(self) -> Result | None:
        return self._engine.result

    @result.setter
    def result(self, result: Result | None) -> None:
        self._engine.result = result

    def available(self, exception_flag: bool = True) -> bool:
        return True

    def license_is_valid(self) -> bool:
        return True

    def warm_start_capable(self) -> bool:
        return True

    def has_capability(self, capability: str) -> bool:
        return capability in _CAPABILITIES

    def version(self) -> tuple[int, ...]:
        return VERSION

    def set_options(self, options: str | Mapping[str, Any]) -> None:
        given = pairs_from_text(options) if isinstance(options, str) else options.items()
        for name, value in given:
            if value is not None:
                self.options[name] = value

    def __enter__(self) -> "PyomoSolver":
        return self

    def __exit__(self, *exception: object) -> None:
        self._engine.forget()

    def solve(self, model: Any, **keywords: Any) -> Any:
        """Solve from the variables' values, and load the solution into the model.

        Args:
            model: A model or block, of `pyomo.environ` or `pyomo.kernel`.
            **keywords: Pyomo's usual ones, such as `options`, `tee` and `warmstart`. The page on
                Pyomo lists them.

        Returns:
            Pyomo's `SolverResults`.

        Raises:
            TypeError: A keyword or an option is unknown.
            ValueError: The model has a part that cannot be taken, such as an integer variable.
        """
        return solve(self._engine, model, self.options, self.config.writer_config, **keywords)


def solve(
    engine: Engine,
    model: Any,
    standing_options: Mapping[str, Any],
    standing_config: Any,
    /,
    *,
    options: Mapping[str, Any] | None = None,
    options_string: str = "",
    tee: bool = False,
    logfile: Any = None,
    timelimit: float | None = None,
    load_solutions: bool = True,
    warmstart: bool = False,
    writer_config: Mapping[str, Any] | None = None,
    **others: Any,
) -> Any:
    for_writer = {name: value for name, value in others.items() if name not in _FILE_KEYWORDS}
    if unknown := sorted(set(for_writer) - set(standing_config)):
        raise TypeError(f"solve got the unknown keyword {unknown[0]!r}: options go in options=")
    config = standing_config
    if for_writer or writer_config:
        config = standing_config({**(writer_config or {}), **for_writer})
    given = {**standing_options, **(options or {}), **dict(pairs_from_text(options_string))}
    given.pop("solver", None)  # where Pyomo keeps the name of an executable
    given = with_time_limit(given, timelimit or None)
    outcome = engine.solve(model, given, config, [sys.stdout] if tee else [], logfile, warmstart)
    outcome.restore_constants()
    return solver_results(outcome, load_solutions)
