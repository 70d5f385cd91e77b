"""sIPOPT's protocol: suffixes name new values of parameters, and bring back the solution there.

A parameter is a variable with the suffix `sens_state_K`, held by an equality with the suffix
`sens_init_constr`. Estimate K moves it to `sens_state_value_K`, to first order.
"""

import numpy as np

from ipfilter.interop.ampl.model import NlModel
from ipfilter.interop.ipopt.driver import IpoptDriver
from ipfilter.interop.warning import warn
from ipfilter.problem import Problem
from ipfilter.result import Result
from ipfilter.sensitivity import Change, Sensitivity
from linsolve.sparse import Vector, largest, sum_into

Suffixes = dict[str, dict[str, Vector]]  # by kind and name

_BOUND_EPS = 1e-3  # sIPOPT's default
_MISSED = 1e-6  # of a parameter's move


def wanted_suffixes(steps: int) -> tuple[str, ...]:
    names = (f"sens_state{part}_{k}" for k in range(1, steps + 1) for part in ("", "_value"))
    return "sens_init_constr", *names


def estimates(driver: IpoptDriver, problem: Problem, model: NlModel, result: Result) -> Suffixes:
    """As in sIPOPT, multipliers are those of the problem that is minimised. A failure warns."""
    found: Suffixes = {"variables": {}, "constraints": {}}
    try:
        if not result.success:
            raise ValueError(f"the solve ended {result.status}")
        problem.x0 = result.x
        sensitivity = driver.sensitivity(problem, (result.y, result.z_upper - result.z_lower))
        for step in range(1, driver.options.theirs.get("n_sens_steps", 1) + 1):
            change = _change(driver, sensitivity, problem, *_moves(model, problem, step))
            name = f"sens_sol_state_{step}"
            found["variables"] |= {
                name: result.x + change.x,
                f"{name}_z_L": driver.sign * result.z_lower + change.z_lower,
                f"{name}_z_U": -driver.sign * result.z_upper - change.z_upper,
            }
            found["constraints"][name] = driver.sign * result.y + change.y
    except ValueError as error:
        warn(f"run_sens gives no estimate: {error}")
    return found


def _moves(model: NlModel, problem: Problem, step: int) -> tuple[Vector, Vector]:
    """Of the parameters, with NaN for other variables; and of the rows that hold them."""
    on_variables, on_rows = model.suffixes["variables"], model.suffixes["constraints"]
    if f"sens_state_{step}" not in on_variables or "sens_init_constr" not in on_rows:
        raise ValueError(f"the model lacks the suffix sens_state_{step} or sens_init_constr")
    values = on_variables.get(f"sens_state_value_{step}", 0.0)
    moves = np.where(on_variables[f"sens_state_{step}"] != 0, values - problem.x0, np.nan)
    assert problem.jacobian is not None and problem.jacobian_pattern is not None
    rows, columns = problem.jacobian_pattern
    shifts = sum_into(rows, problem.jacobian(problem.x0) * np.nan_to_num(moves)[columns], problem.m)
    return moves, shifts * (on_rows["sens_init_constr"] != 0)


def _change(
    driver: IpoptDriver, sensitivity: Sensitivity, problem: Problem, moves: Vector, shifts: Vector
) -> Change:
    none, theirs = np.zeros(problem.n), driver.options.theirs
    change = sensitivity.to_shifts(none, shifts, none)
    if largest(np.nan_to_num(change.x - moves)) > _MISSED * largest(np.nan_to_num(moves)):
        raise ValueError("the rows marked sens_init_constr do not alone decide the parameters")
    if theirs.get("sens_boundcheck"):
        return _within_bounds(
            sensitivity, problem, shifts, theirs.get("sens_bound_eps", _BOUND_EPS)
        )
    return change


def _within_bounds(
    sensitivity: Sensitivity, problem: Problem, shifts: Vector, eps: float
) -> Change:
    """Hold the variable that is farthest outside on its bound, by a multiplier, until none is."""
    none, (lower, upper) = np.zeros(problem.n), problem.bounds
    change = free = sensitivity.to_shifts(none, shifts, none)
    z, responses = none.copy(), []
    targets: dict[int, float] = {}  # the move that each held variable needs
    while True:
        x = problem.x0 + change.x
        gaps = np.clip(x, lower, upper) - x
        gaps[[*targets]] = 0.0
        if abs(gaps[worst := int(abs(gaps).argmax())]) <= eps:
            return change._replace(
                z_lower=change.z_lower + np.maximum(-z, 0),
                z_upper=change.z_upper + np.maximum(z, 0),
            )
        targets[worst] = change.x[worst] + gaps[worst] - free.x[worst]
        unit = np.arange(problem.n) == worst
        responses.append(sensitivity.to_shifts(unit, np.zeros(problem.m), none).x)
        held = [*targets]
        z[held] = np.linalg.lstsq(np.transpose(responses)[held], [*targets.values()], rcond=None)[0]
        change = sensitivity.to_shifts(z, shifts, none)
