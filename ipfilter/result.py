"""What a solve returns."""

from collections.abc import Callable, Iterator
from enum import IntEnum
from typing import Any

from scipy.optimize import OptimizeResult

# Of a pickled `Result`. A later format only adds fields: docs/solving.md names them.
FORMAT_VERSION = 3


class Status(IntEnum):
    """Why a solve ended. Only the first two are successes.

    Attributes:
        OPTIMAL: A local solution, to `tol`.
        ACCEPTABLE: A local solution, though `tol` was out of reach.
        INFEASIBLE: A local minimum of the violation that is not feasible.
        UNBOUNDED: The objective falls without limit at feasible points.
        ITERATION_LIMIT: The solve reached `max_iter` or `maxfev`.
        TIME_LIMIT: The solve reached `max_wall_time` or `max_cpu_time`.
        STOPPED: The callback or Ctrl-C stopped it.
        EVALUATION_ERROR: A function is undefined at the start, or at every step.
        STALLED: No more progress, at a point that is not a solution.

    Examples:
        >>> solve(Problem(lambda x: x[0], [0.0])).status is Status.UNBOUNDED
        True
    """

    OPTIMAL = 0
    ACCEPTABLE = 1
    INFEASIBLE = 2
    UNBOUNDED = 3
    ITERATION_LIMIT = 4
    TIME_LIMIT = 5
    STOPPED = 6
    EVALUATION_ERROR = 7
    STALLED = 8

    def __str__(self) -> str:
        return self.name


class Deferred:
    """A field's value that is worked out when it is first read."""

    def __init__(self, compute: Callable[[], Any]) -> None:
        self.compute = compute


def _after_settling(method: Any) -> Any:
    def settled(self: "Result", *arguments: Any) -> Any:
        for result in (self, *arguments):
            if isinstance(result, Result):
                result.get("message")
        return method(self, *arguments)

    return settled


class Result(OptimizeResult):
    """What a solve returns: a `scipy.optimize.OptimizeResult` in the problem's own units.

    It pickles, and every later release opens it.

    Attributes:
        success (bool): Whether the status is `OPTIMAL` or `ACCEPTABLE`.
        status (Status): Why the solve ended.
        message (str): The same in words, with what to try after a failure.
        x (ndarray): The point reached. After a limit or a stop it is the last iterate.
        fun (float): The objective there.
        constraints (ndarray): The constraints' values there.
        y (ndarray): The constraints' multipliers, with `gradient + J'y - z_lower + z_upper = 0`.
            So an entry is negative at a lower bound and positive at an upper one.
        z_lower (ndarray): The multipliers of the variables' lower bounds.
        z_upper (ndarray): Those of their upper bounds.
        best_x (ndarray | None): The best feasible point seen, or None if there was none.
        best_fun (float): Its objective, or NaN.
        violation (float): The furthest that a constraint lies outside its bounds.
        stationarity (float): The relative error in the equation of the multipliers.
        complementarity (float): The largest product of a multiplier and its distance to a bound.
        nit (int): Iterations, over all attempts.
        nfev (int): Calls of the objective.
        njev (int): Calls of the gradient.
        nhev (int): Calls of `hessian` or `hessp`.
        derivatives (dict): Where each derivative came from, such as `"traced"`.
        method (str): The method that ran.
        linear_solver (str): The backend that ran.
        analyses (int): Analyses of the sparsity pattern.
        factorizations (int): Factorisations.
        objective_scale (float): The factor on the objective at the end.
        variable_scales (ndarray): Those on the variables.
        constraint_scales (ndarray): Those on the constraints.
        timing (dict): Seconds: `total`, and within it `functions`, `analysis`, `factorization`
            and `solve`.
        history (dict): An array over the iterations for `objective` and each field of `Progress`.
        format_version (int): The version of this list of fields.

    Examples:
        >>> result = solve(Problem(lambda x: x @ x, [3.0], bounds=(1, None)))
        >>> result.success, result.x.round(4), result.z_lower.round(4)
        (True, array([1.]), array([2.]))
    """

    def __getitem__(self, name: str) -> Any:
        value: Any = dict.__getitem__(self, name)
        if type(value) is Deferred:
            value = self[name] = value.compute()
        return value

    def get(self, name: str, default: Any = None) -> Any:
        return self[name] if name in self else default  # noqa: SIM401

    def __iter__(self) -> Iterator[str]:  # so that `dict(result)` reads through `__getitem__`
        return dict.__iter__(self)

    items, values, pop, popitem, setdefault, __eq__, __ne__ = map(
        _after_settling,
        (
            dict.items,
            dict.values,
            dict.pop,
            dict.popitem,
            dict.setdefault,
            dict.__eq__,
            dict.__ne__,
        ),
    )

    def plot(self, axes: Any = None) -> Any:
        """Draw the objective, the errors and the barrier parameter by iteration.

        Args:
            axes: Three Matplotlib axes. Without them it makes a figure.

        Returns:
            The three axes.

        Raises:
            ImportError: The extra `plot` is not installed.
            ValueError: There are not three axes.
        """
        from ipfilter.plot import plot_history

        return plot_history(self.history, axes)

    def __repr__(self) -> str:
        hidden = "history", "format_version"
        return repr(OptimizeResult({key: self[key] for key in self if key not in hidden}))
