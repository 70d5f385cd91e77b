"""The solver that `pyomo.contrib.solver` gives."""

import datetime
import io
import time
from collections.abc import Sequence
from typing import Any

from pyomo.common.timing import HierarchicalTimer
from pyomo.contrib.solver.common import solution_loader
from pyomo.contrib.solver.common.base import Availability, SolverBase
from pyomo.contrib.solver.common.config import SolverConfig
from pyomo.contrib.solver.common.results import Results, SolutionStatus, TerminationCondition
from pyomo.contrib.solver.common.util import NoOptimalSolutionError, NoSolutionError

from ipfilter.interop.pyomo.components import pyomo
from ipfilter.interop.pyomo.engine import Engine, with_time_limit
from ipfilter.interop.pyomo.outcome import Outcome, Values, load_values
from ipfilter.interop.pyomo.solver import VERSION, writer_config
from ipfilter.result import Result, Status

# In earlier releases the base class has the second name, and `get_vars` is `get_primals`.
_LoaderBase: Any = (
    getattr(solution_loader, "SolutionLoader", None) or solution_loader.SolutionLoaderBase
)
_ENDINGS = {
    Status.OPTIMAL: ("convergenceCriteriaSatisfied", "optimal"),
    Status.ACCEPTABLE: ("convergenceCriteriaSatisfied", "optimal"),
    Status.INFEASIBLE: ("locallyInfeasible", "infeasible"),
    Status.UNBOUNDED: ("unbounded", "unknown"),
    Status.ITERATION_LIMIT: ("iterationLimit", "unknown"),
    Status.TIME_LIMIT: ("maxTimeLimit", "unknown"),
    Status.STOPPED: ("interrupted", "unknown"),
    Status.STALLED: ("minStepLength", "unknown"),
    Status.EVALUATION_ERROR: ("error", "unknown"),
}


class _Config(SolverConfig):
    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        self.declare("writer_config", writer_config())


class ContribSolver(SolverBase):
    """`config.solver_options` takes ours and Ipopt's. `result` is the last `ipfilter.Result`."""

    CONFIG = _Config()

    def __init__(self, **keywords: Any) -> None:
        super().__init__(**keywords)
        self._engine = Engine()

    @property
    def result(self) -> Result | None:
        return self._engine.result

    def available(self) -> Any:
        return Availability.FullLicense

    def version(self) -> tuple[int, ...]:
        return VERSION

    def solve(self, model: Any, **keywords: Any) -> Any:
        return _solve(self._engine, model, self.config(value=keywords, preserve_implicit=True))


def _solve(engine: Engine, model: Any, config: Any) -> Any:
    results, log, began = Results(), io.StringIO(), time.perf_counter()
    results.timing_info.start_timestamp = datetime.datetime.now(datetime.UTC)
    options = with_time_limit(config.solver_options.value(), config.time_limit)
    outcome = engine.solve(model, options, config.writer_config, [log, *config.tee])

    result = outcome.result
    condition, status = _ENDINGS[result.status]
    if not outcome.has_point:
        status = "noSolution"
        condition = "provenInfeasible" if result.status is Status.INFEASIBLE else condition
    results.termination_condition = TerminationCondition[condition]
    results.solution_status = SolutionStatus.__members__.get(status, SolutionStatus.noSolution)
    results.solver_name, results.solver_version = "ipfilter", VERSION
    results.solver_config, results.solver_log = config, log.getvalue()
    results.solution_loader = _Loader(outcome)
    results.extra_info.iteration_count = result.nit
    results.extra_info.solver_message = result.message
    if result.success and outcome.objectives:
        results.incumbent_objective = outcome.objective
    results.timing_info.timer = config.timer or HierarchicalTimer()
    results.timing_info.wall_time = time.perf_counter() - began
    if config.raise_exception_on_nonoptimal_result and not result.success:
        raise NoOptimalSolutionError
    if config.load_solutions:
        results.solution_loader.load_vars()
        results.solution_loader.load_import_suffixes()
    return results


class _Loader(_LoaderBase):
    def __init__(self, outcome: Outcome) -> None:
        self._outcome = outcome

    def get_number_of_solutions(self) -> int:
        return int(self._outcome.has_point)

    def load_vars(self, vars_to_load: Sequence[Any] | None = None) -> None:
        load_values(self.get_vars(vars_to_load).items())

    def get_vars(self, vars_to_load: Sequence[Any] | None = None) -> Any:
        return self._chosen(self._outcome.values(), vars_to_load)

    get_primals = get_vars

    def get_duals(self, cons_to_load: Sequence[Any] | None = None) -> Any:
        return dict(self._chosen(self._outcome.suffix("dual"), cons_to_load).items())

    def get_reduced_costs(self, vars_to_load: Sequence[Any] | None = None) -> Any:
        return self._chosen(self._outcome.suffix("rc"), vars_to_load)

    def load_import_suffixes(self) -> None:
        if self._outcome.has_point:
            self._outcome.load_suffixes()

    def _chosen(self, values: Values, components: Sequence[Any] | None) -> Any:
        if not self._outcome.has_point:
            raise NoSolutionError
        known = pyomo.ComponentMap(values)
        if components is None:
            return known
        return pyomo.ComponentMap((each, known[each]) for each in components if each in known)
