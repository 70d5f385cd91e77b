"""What Ipopt's log says of a problem before the first iteration."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ipfilter.problem import Problem
from linsolve.sparse import Mask, Vector


def options_set(values: Mapping[str, Any]) -> str:
    lines = (f"{name:>40} = {_as_given(values[name])}" for name in sorted(values))
    return "\n".join(["List of user-set options:\n", *lines, ""])


def nonzeros(problem: Problem, uses_hessian: bool) -> str:
    """As Ipopt counts them, without fixed variables. One that no pattern states is left out."""
    is_free, is_equality = _kinds(problem)
    text, start = "", "Number of nonzeros in"
    if problem.jacobian_pattern is not None or not problem.m:
        rows, columns = problem.jacobian_pattern or np.zeros((2, 0), int)
        of_equalities = is_equality[rows[is_free[columns]]]
        text += _count(f"{start} equality constraint Jacobian", of_equalities.sum())
        text += _count(f"{start} inequality constraint Jacobian", (~of_equalities).sum())
    if problem.hessian is None or not uses_hessian:
        text += _count(f"{start} Lagrangian Hessian", 0)
    elif problem.hessian_pattern is not None:
        rows, columns = problem.hessian_pattern
        text += _count(f"{start} Lagrangian Hessian", (is_free[rows] & is_free[columns]).sum())
    return text


def sizes(problem: Problem) -> str:
    is_free, is_equality = _kinds(problem)

    def by_sides(kind: str, bounds: tuple[Vector, Vector], counted: Mask) -> str:
        lower, upper = (np.isfinite(side[counted]) for side in bounds)
        sides = {"only lower": lower & ~upper, "lower and upper": lower & upper}
        sides["only upper"] = upper & ~lower
        return "".join(
            _count(f"{kind} with {name} bounds".rjust(53), has.sum()) for name, has in sides.items()
        )

    return (
        _count("Total number of variables", is_free.sum())
        + by_sides("variables", problem.bounds, is_free)
        + _count("Total number of equality constraints", is_equality.sum())
        + _count("Total number of inequality constraints", (~is_equality).sum())
        + by_sides("inequality constraints", problem.constraint_bounds, ~is_equality)
    )


def scales_given(problem: Problem, sign: float, has_vectors: bool) -> str:
    """x stands for the free variables, c for the equalities and d for the inequalities."""
    is_free, is_equality = _kinds(problem)
    lines = [f"objective scaling factor = {sign * (problem.objective_scale or 1.0):g}"]
    for name, scales, is_shown in (
        ("x", problem.variable_scales, is_free),
        ("c", problem.constraint_scales, is_equality),
        ("d", problem.constraint_scales, ~is_equality),
    ):
        lines.append(f"{'No ' * (scales is None)}{name} scaling provided")
        if scales is not None and has_vectors:
            values = np.nan_to_num(np.asarray(scales)[is_shown], nan=1.0).tolist()
            lines.append(f'DenseVector "{name} scaling vector" with {len(values)} elements:')
            lines += (f"{name} scaling vector[{k:5}]={v:23.16e}" for k, v in enumerate(values, 1))
    return "\n".join([*lines, ""])


def _kinds(problem: Problem) -> tuple[Mask, Mask]:
    return np.less(*problem.bounds), np.equal(*problem.constraint_bounds)


def _as_given(value: Any) -> Any:
    return ("no", "yes")[value] if isinstance(value, bool) else value


def _count(label: str, count: Any) -> str:
    return f"{label:.<53}:{int(count):9}\n"
