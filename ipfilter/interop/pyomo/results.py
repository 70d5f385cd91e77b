"""The `SolverResults` of Pyomo's first interface, and the loading of its solution."""

from typing import Any

from ipfilter.interop.ampl.solution import RESULT_CODES
from ipfilter.interop.pyomo.components import is_kernel, pyomo
from ipfilter.interop.pyomo.outcome import Outcome, load_values
from ipfilter.result import Status
from linsolve.extras import require

_opt = require("pyomo.opt", "pyomo")
_ModelSolution = require("pyomo.core.base.PyomoModel", "pyomo").ModelSolution
# Pyomo's solver status, termination condition and solution status.
_ENDINGS = {
    Status.OPTIMAL: ("ok", "optimal", "optimal"),
    Status.ACCEPTABLE: ("ok", "optimal", "optimal"),
    Status.INFEASIBLE: ("warning", "infeasible", "infeasible"),
    Status.UNBOUNDED: ("warning", "unbounded", "unbounded"),
    Status.ITERATION_LIMIT: ("warning", "maxIterations", "stoppedByLimit"),
    Status.TIME_LIMIT: ("warning", "maxTimeLimit", "stoppedByLimit"),
    Status.STOPPED: ("aborted", "userInterrupt", "stoppedByLimit"),
    Status.STALLED: ("warning", "minStepLength", "other"),
    Status.EVALUATION_ERROR: ("error", "error", "error"),
}


def solver_results(outcome: Outcome, load_solutions: bool) -> Any:
    result, results = outcome.result, _opt.SolverResults()
    status, condition, solution_status = _ENDINGS[result.status]
    solver, problem = results.solver, results.problem
    solver.name, solver.time = "ipfilter", result.timing["total"]
    solver.message = f"{outcome.ending.ampl_message}. {result.message}"
    solver.status = _opt.SolverStatus[status]
    solver.termination_condition = _opt.TerminationCondition[condition]
    solver.iterations, solver.id, solver.error_rc = result.nit, RESULT_CODES[result.status], 0
    problem.name = outcome.model.name
    problem.sense = pyomo.maximize if outcome.maximize else pyomo.minimize
    problem.number_of_objectives = len(outcome.objectives)
    problem.number_of_variables = len(outcome.variables)
    problem.number_of_constraints = len(outcome.constraints)
    if not load_solutions:
        results.solution.insert(_named_solution(outcome, _opt.SolutionStatus[solution_status]))
    elif outcome.has_point:
        _load(outcome, _opt.SolutionStatus[solution_status])
    return results


def _load(outcome: Outcome, status: Any) -> None:
    load_values(values := outcome.values())
    outcome.load_suffixes()
    # For `solutions.store_to`. `solutions.load_from` would do this too, but in far more time.
    solutions: Any = getattr(outcome.model, "solutions", None)
    if hasattr(solutions, "store_to"):
        solution = _ModelSolution()
        solution._metadata.update(status=status, message=outcome.result.message)
        names = [suffix.local_name for suffix in outcome.import_suffixes()]
        solution._entry["variable"], solution._entry["constraint"] = _entries(
            outcome, values, names
        )
        solutions.clear(clear_symbol_maps=False)
        solutions.solutions.append(solution)
        solutions.index = 0


def _named_solution(outcome: Outcome, status: Any) -> Any:
    """For `solutions.load_from`, which goes by names, and a kernel model's `load_solution`."""
    solution = _opt.Solution()
    solution.status, solution._cuid = status, False
    variables, constraints = _entries(outcome, outcome.values(), outcome.suffix_names)
    objectives = {id(each): (each, {"Value": outcome.objective}) for each in outcome.objectives}
    symbols = pyomo.SymbolMap()
    for table, entries in (
        (solution.variable, variables),
        (solution.constraint, constraints),
        (solution.objective, objectives),
    ):
        for component, entry in entries.values():
            table[name := component.name] = entry
            if is_kernel(outcome.model):
                symbols.addSymbol(component, name)
    if is_kernel(outcome.model):
        solution.symbol_map = symbols
    return solution


def _entries(outcome: Outcome, values: Any, suffixes: Any) -> tuple[dict[int, Any], dict[int, Any]]:
    """For the variables and for the constraints, by id: the component and its numbers."""
    variables = {id(variable): (variable, {"Value": value}) for variable, value in values}
    constraints: dict[int, Any] = {}
    for name in suffixes:
        for component, value in outcome.suffix(name):
            table = variables if id(component) in variables else constraints
            entry = table.setdefault(id(component), (component, {}))[1]
            entry["Dual" if name == "dual" else name] = value
    return variables, constraints
