"""What Ipopt's options change in a problem itself: its sign, derivatives and bounds."""

from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, nullcontext
from operator import attrgetter, is_
from typing import Any

import numpy as np

from ipfilter import inputs
from ipfilter.derivatives.colouring import Colouring
from ipfilter.interop.differences import Step, differenced
from ipfilter.interop.ipopt.options import IPOPT_VIOLATION_TOL
from ipfilter.interop.ipopt.table import BY_DIFFERENCES
from ipfilter.problem import Problem
from linsolve.sparse import Pattern, Vector

_CHANGED = ("objective", "gradient", "jacobian", "hessian", "hessp", "linear_constraints")
_parts = attrgetter(*_CHANGED)
_ON_BOUNDS = {"nlp_lower_bound_inf", "nlp_upper_bound_inf", "bound_relax_factor"}


class Restatement:
    """Remembers a problem as its bridge stated it, since options may change between solves."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._stated: dict[str, Any] = {}
        self._changes: dict[str, Any] = {}
        self._applied: tuple[Any, ...] = (None, 0.0)  # the options, the sign, and what they made

    def apply(self, theirs: Mapping[str, Any], sign: float) -> None:
        problem, applied = self._problem, self._applied
        if (
            theirs is applied[0]
            and sign == applied[1]
            and all(map(is_, _parts(problem), applied[2]))
        ):
            return
        for name, value in self._changes.items():
            if getattr(problem, name) is value:  # or else the bridge has set another since
                setattr(problem, name, self._stated[name])
        self._stated = {name: getattr(problem, name) for name in _CHANGED}
        if theirs.get("gradient_approximation") == BY_DIFFERENCES:
            self._difference_objective(theirs.get("findiff_perturbation"))
        if theirs.get("jacobian_approximation") == BY_DIFFERENCES and problem.m:
            self._difference_constraints(theirs.get("findiff_perturbation"))
        constant = [theirs.get(name, False) for name in ("jac_c_constant", "jac_d_constant")]
        if any(constant):
            lower, upper = problem.constraint_bounds
            known = inputs.as_mask(problem.linear_constraints, "linear_constraints", problem.m)
            problem.linear_constraints = known | np.where(lower == upper, *constant)
        if sign < 0:
            self._negate_objective()
        self._applied = theirs, sign, _parts(problem)
        now = {name: getattr(problem, name) for name in _CHANGED}
        self._changes = {name: now[name] for name in now if now[name] is not self._stated[name]}

    def _difference_objective(self, length: float | None) -> None:
        problem, objective = self._problem, self._problem.objective

        def gradient(x: Any) -> Any:
            step = Step(length, is_relative=True)
            return differenced("objective", objective, x, problem.bounds, step).toarray()[0]

        problem.gradient = None if length is None else gradient

    def _difference_constraints(self, length: float | None) -> None:
        problem, rows = self._problem, self._problem.constraints
        problem.jacobian = None
        if length is None or rows is None:
            return
        step, colouring = Step(length, is_relative=True), None
        if (positions := problem.jacobian_pattern) is not None:
            unique = np.divmod(np.unique(positions[0] * problem.n + positions[1]), problem.n)
            colouring = Colouring(Pattern(*unique, (problem.m, problem.n)))
        problem.jacobian = lambda x: differenced(
            "constraints", rows, x, problem.bounds, step, colouring=colouring
        )

    def _negate_objective(self) -> None:
        problem = self._problem
        objective, gradient = problem.objective, problem.gradient
        hessian, hessp = problem.hessian, problem.hessp
        problem.objective = lambda x: np.negative(objective(x))
        if gradient is not None:
            problem.gradient = lambda x: np.negative(gradient(x))
        if hessian is not None:
            problem.hessian = lambda x, y, weight: hessian(x, y, -weight)
        if hessp is not None:
            problem.hessp = lambda x, y, weight, vector: hessp(x, y, -weight, vector)


def with_ipopts_bounds(problem: Problem, theirs: Mapping[str, Any]) -> AbstractContextManager[Any]:
    """For one solve, after which the problem has its stated bounds again."""
    return nullcontext() if _ON_BOUNDS.isdisjoint(theirs) else _other_bounds(problem, theirs)


@contextmanager
def _other_bounds(problem: Problem, theirs: Mapping[str, Any]) -> Iterator[None]:
    stated = problem.bounds, problem.constraint_bounds
    problem.bounds, problem.constraint_bounds = (_as_ipopt_sees(pair, theirs) for pair in stated)
    try:
        yield
    finally:
        problem.bounds, problem.constraint_bounds = stated


def _as_ipopt_sees(bounds: tuple[Vector, Vector], theirs: Mapping[str, Any]) -> tuple[Vector, ...]:
    """Far bounds are absent, and unequal ones widened, as by (35) in Waechter and Biegler."""
    lower, upper = bounds
    factor = theirs.get("bound_relax_factor", 0.0)
    most = theirs.get("constr_viol_tol", IPOPT_VIOLATION_TOL)
    sides = []
    for side, outwards, name in (
        (lower, -1, "nlp_lower_bound_inf"),
        (upper, 1, "nlp_upper_bound_inf"),
    ):
        widening = np.minimum(factor * abs(side).clip(1.0, inputs.NO_BOUND), most)
        is_absent = outwards * side >= outwards * theirs.get(name, outwards * np.inf)
        moved = side + outwards * np.where(is_absent, np.inf, widening)
        sides.append(np.where(lower < upper, moved, side))
    return tuple(sides)
