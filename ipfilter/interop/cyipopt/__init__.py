"""A drop-in for cyipopt: `from ipfilter.interop import cyipopt`."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

import ipfilter
from ipfilter.interop.cyipopt.iterate import intermediate_arguments, vectors, violations
from ipfilter.interop.cyipopt.scipy_style import minimize_ipopt
from ipfilter.interop.cyipopt.wrapper import (
    INF,
    IpoptProblemWrapper,
    get_bounds,
    get_constraint_bounds,
    get_constraint_dimensions,
)
from ipfilter.interop.differences import UNDEFINED
from ipfilter.interop.ipopt import IPOPT_VERSION
from ipfilter.interop.ipopt.driver import IpoptDriver
from ipfilter.interop.ipopt.endings import ENDINGS
from ipfilter.progress import Iterate
from linsolve.sparse import Indices, Vector

__all__ = [
    "INF",
    "IPOPT_VERSION",
    "CyIpoptEvaluationError",
    "IpoptProblemWrapper",
    "Problem",
    "get_bounds",
    "get_constraint_bounds",
    "get_constraint_dimensions",
    "minimize_ipopt",
    "set_logging_level",
]

# The release whose interface this follows, for code that checks it.
__version__ = "1.7.0"
STATUS_MESSAGES = {ending.number: ending.exit_line.encode() for ending in ENDINGS}
_CALLBACKS = ("objective", "gradient", "constraints", "jacobian", "hessian", "intermediate")
_STRUCTURES = ("jacobianstructure", "hessianstructure")
_MOST_DENSE_VARIABLES = 2**16

Positions = tuple[Indices, Indices] | None


class CyIpoptEvaluationError(ArithmeticError):
    """Raise this in a callback where the function is undefined. The solver shortens its step.

    Examples:
        >>> def undefined(x):
        ...     raise CyIpoptEvaluationError
        >>> minimize_ipopt(undefined, [1.0]).status
        -13
    """


class _Halt(Exception):
    """Carries an error past the solver, which would take it to mean that a value is undefined."""


class Problem:
    """cyipopt's `Problem`.

    Args:
        n: The number of variables.
        m: The number of constraints.
        problem_obj: Its methods are the callbacks: `objective`, `gradient`, `constraints`,
            `jacobian`, `hessian`, the two structures and `intermediate`. Without it they are the
            methods of a subclass.
        lb: The variables' lower bounds.
        ub: Their upper bounds.
        cl: The constraints' lower bounds.
        cu: Their upper bounds.

    Raises:
        TypeError: `n` or `m` is not a count.
        ValueError: A callback that is needed is missing, or bounds have the wrong length.

    Examples:
        >>> class Nearest:  # the point of the unit circle that is nearest to (3, 4)
        ...     def objective(self, x):
        ...         return (x[0] - 3) ** 2 + (x[1] - 4) ** 2
        ...
        ...     def constraints(self, x):
        ...         return [x @ x]
        >>> nlp = Problem(n=2, m=1, problem_obj=Nearest(), cl=[1], cu=[1])
        >>> nlp.add_option("tol", 1e-9)
        >>> x, info = nlp.solve([1, 0])
        >>> x.round(4), info["status"]
        (array([0.6, 0.8]), 0)
    """

    # Every private name is mangled, since subclasses keep their own data on the instance.

    def __init__(
        self,
        n: int,
        m: int,
        problem_obj: Any = None,
        lb: Any = None,
        ub: Any = None,
        cl: Any = None,
        cu: Any = None,
    ) -> None:
        if not isinstance(n, int | np.integer) or n < 1:
            raise TypeError(f"n must be a positive integer, not {n!r}")
        if not isinstance(m, int | np.integer) or m < 0:
            raise TypeError(f"m must be zero or a positive integer, not {m!r}")
        if m and cl is None and cu is None:
            raise ValueError("the constraints need bounds: give cl, cu or both")
        self.__n, self.__m = n, m = int(n), int(m)
        self.__bounds = _side(lb, "lb", n), _side(ub, "ub", n)
        self.__row_bounds = (_side(cl, "cl", m), _side(cu, "cu", m)) if m else None
        owner = self if problem_obj is None else problem_obj
        self.__callbacks: dict[str, Any] = {
            name: getattr(owner, name, None) for name in _CALLBACKS + _STRUCTURES
        }
        for name in ("objective", "constraints") if m else ("objective",):
            if self.__callbacks[name] is None:
                raise ValueError(f"{type(owner).__name__} must define the callback {name!r}")
        if getattr(owner, "_halt_on_evaluation_error", False):  # as Pyomo's heir may be told to
            self.__callbacks = {key: f and _halting(f) for key, f in self.__callbacks.items()}
        self.__driver = IpoptDriver()
        self.__problem: ipfilter.Problem | None = None
        self.__iterate: Iterate | None = None
        self.__is_solving = False

    def add_option(self, keyword: str | bytes, val: Any) -> None:
        """Set an option.

        Args:
            keyword: One of Ipopt's options, or any field of `ipfilter.Options`.
            val: Its value.

        Raises:
            TypeError: The name is unknown, or the value is bad.
        """
        self.__driver.options.add(keyword, val)

    def set_problem_scaling(
        self, obj_scaling: float = 1.0, x_scaling: Any = None, g_scaling: Any = None
    ) -> None:
        """Give the scales that hold under `nlp_scaling_method="user-scaling"`.

        Args:
            obj_scaling: A factor on the objective. A negative one maximises.
            x_scaling: A factor on each variable.
            g_scaling: A factor on each constraint.
        """
        self.__driver.set_scales(obj_scaling, x_scaling, g_scaling, self.__n, self.__m)

    def solve(
        self, x: ArrayLike, lagrange: Any = (), zl: Any = (), zu: Any = ()
    ) -> tuple[Vector, dict[str, Any]]:
        """Solve. The multipliers are used under `warm_start_init_point="yes"`.

        Args:
            x: The start.
            lagrange: The constraints' multipliers.
            zl: Those of the lower bounds.
            zu: Those of the upper bounds.

        Returns:
            The point reached, and cyipopt's `info`.

        Raises:
            ValueError: Bounds are crossed, or a structure or a number of values does not fit.
        """
        driver, n = self.__driver, self.__n
        multipliers = driver.multipliers(lagrange, zl, zu, n, self.__m)
        driver.options.refresh()
        problem = self.__problem = self.__current_problem()
        problem.x0 = x
        self.__is_solving = True
        try:
            result = driver.solve(
                problem,
                multipliers if driver.wants_warm_start else None,
                self.__callbacks["intermediate"] and self.__show,
            )
        except _Halt as halt:
            raise halt.args[0] from None
        finally:
            self.__is_solving, self.__iterate = False, None
        return result.x, driver.info(result)

    def get_current_iterate(self, scaled: bool = False) -> dict[str, Vector] | None:
        """Look at the iterate, from within `intermediate`.

        Args:
            scaled: Whether to give it in the solver's units.

        Returns:
            x, the constraints and the multipliers, under cyipopt's keys.
        """
        iterate = self.__shown("get_current_iterate")
        if iterate is None:
            return None
        return vectors(iterate, self.__driver.sign, scaled)

    def get_current_violations(self, scaled: bool = False) -> dict[str, Vector] | None:
        """Look at the iterate's errors, from within `intermediate`.

        Args:
            scaled: Whether to give them in the solver's units.

        Returns:
            The residual of each optimality condition, under cyipopt's keys.
        """
        iterate = self.__shown("get_current_violations")
        if iterate is None:
            return None
        return violations(iterate, self.__driver.sign, scaled)

    def close(self) -> None:
        """Free the analysis and the factors kept from the last solve."""
        self.__problem = self.__driver.solver = None

    def addOption(self, *arguments: Any, **keywords: Any) -> None:
        _warn_renamed("addOption", "add_option")
        self.add_option(*arguments, **keywords)

    def setProblemScaling(self, *arguments: Any, **keywords: Any) -> None:
        _warn_renamed("setProblemScaling", "set_problem_scaling")
        self.set_problem_scaling(*arguments, **keywords)

    def __current_problem(self) -> ipfilter.Problem:
        """The last solve's problem, and so its analysis, unless a structure has changed."""
        callbacks, n, m = self.__callbacks, self.__n, self.__m
        jacobian, hessian = self.__jacobian_positions(), self.__hessian_positions()
        kept = self.__problem
        if kept and _same(kept.jacobian_pattern, jacobian) and _same(kept.hessian_pattern, hessian):
            return kept
        return ipfilter.Problem(
            callbacks["objective"],
            np.zeros(n),
            gradient=_flattened(callbacks["gradient"], n),
            constraints=_flattened(callbacks["constraints"], m) if m else None,
            jacobian=jacobian and _flattened(callbacks["jacobian"], np.size(jacobian[0])),
            hessian=hessian and _flattened(callbacks["hessian"], np.size(hessian[0])),
            bounds=self.__bounds,
            constraint_bounds=self.__row_bounds,
            jacobian_pattern=jacobian,
            hessian_pattern=hessian,
        )

    def __jacobian_positions(self) -> Positions:
        if not self.__m:
            return None
        if structure := self.__callbacks["jacobianstructure"]:
            return _pair(structure(), "jacobianstructure")
        if self.__problem is not None:
            return self.__problem.jacobian_pattern
        return np.divmod(np.arange(self.__m * self.__n), self.__n)

    def __hessian_positions(self) -> Positions:
        if self.__callbacks["hessian"] is None or not self.__driver.options.uses_hessian:
            return None
        if structure := self.__callbacks["hessianstructure"]:
            return _pair(structure(), "hessianstructure")
        if self.__problem is not None and self.__problem.hessian_pattern is not None:
            return self.__problem.hessian_pattern
        if self.__n > _MOST_DENSE_VARIABLES:
            raise ValueError(f"a Hessian of {self.__n} variables needs a hessianstructure")
        rows, columns = np.tril_indices(self.__n)
        return rows, columns

    def __show(self, iterate: Iterate) -> bool:
        """Call `intermediate`, and say whether to stop."""
        driver = self.__driver
        arguments = intermediate_arguments(iterate, driver.sign)
        self.__iterate = iterate
        going_on = self.__callbacks["intermediate"](*arguments)
        self.__iterate = None
        return (going_on is not None and not going_on) or driver.call_back(iterate)

    def __shown(self, method: str) -> Iterate | None:
        if not self.__is_solving:
            raise RuntimeError(f"{method} can only be called during a call to solve")
        return self.__iterate


def set_logging_level(level: int | None = None) -> None:
    """Accepted so that scripts run unchanged. This module logs nothing.

    Args:
        level: Any level.

    Examples:
        >>> set_logging_level(10)
    """


def setLoggingLevel(level: int | None = None) -> None:
    _warn_renamed("setLoggingLevel", "set_logging_level")


class problem(Problem):
    """The name of `Problem` before cyipopt 1.0."""

    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        _warn_renamed("problem", "Problem")
        super().__init__(*arguments, **keywords)


def _warn_renamed(old: str, new: str) -> None:
    warnings.warn(f"{old} is an old name: use {new}", FutureWarning, stacklevel=3)


def _side(values: Any, name: str, size: int) -> Any:
    if values is None:
        return None
    side = np.array(values)
    if side.ndim and side.size != size:
        raise ValueError(f"{name} has {side.size} entries, expected {size}")
    return side


def _pair(structure: Any, name: str) -> tuple[Any, Any]:
    try:
        return structure[0], structure[1]
    except (TypeError, LookupError):
        raise ValueError(f"{name} must return a pair (rows, columns)") from None


def _same(kept: Positions, new: Positions) -> bool:
    if kept is None or new is None or kept is new:
        return kept is new
    return all(map(np.array_equal, kept, new))


def _halting(function: Callable[..., Any]) -> Callable[..., Any]:
    def call(*arguments: Any) -> Any:
        try:
            return function(*arguments)
        except UNDEFINED as error:
            raise _Halt(error) from None

    return call


def _flattened(function: Callable[..., Any] | None, size: int) -> Callable[..., Any] | None:
    """As in cyipopt, the right number of values may come in any shape."""
    if function is None:
        return None

    def call(*arguments: Any) -> Any:
        values = function(*arguments)
        if (type(values) is np.ndarray and values.ndim == 1) or hasattr(values, "tocoo"):
            return values
        array = np.asarray(values)
        return array.reshape(-1) if array.size == size else array

    return call
