"""cyipopt's SciPy-style function."""

from collections.abc import Callable, Mapping
from typing import Any

import scipy.optimize
from numpy.typing import ArrayLike

from ipfilter.interop.ipopt.driver import IpoptDriver
from ipfilter.interop.scipy.callback import Watcher
from ipfilter.interop.scipy.functions import Differentiable, bound
from ipfilter.interop.scipy.options import take_step
from ipfilter.interop.scipy.problem import ScipyProblem, listed
from ipfilter.options import with_changes


def minimize_ipopt(
    fun: Callable[..., Any],
    x0: ArrayLike,
    args: Any = (),
    kwargs: Mapping[str, Any] | None = None,
    method: str | None = None,
    jac: Any = None,
    hess: Any = None,
    hessp: Callable[..., Any] | None = None,
    bounds: Any = None,
    constraints: Any = (),
    tol: float | None = None,
    callback: Callable[..., Any] | None = None,
    options: Mapping[Any, Any] | None = None,
) -> scipy.optimize.OptimizeResult:
    """cyipopt's `minimize_ipopt`. It takes all that `ipfilter.minimize` does.

    Args:
        fun: The objective.
        x0: The start.
        args: Further arguments of `fun` and its derivatives.
        kwargs: Their keywords.
        method: As in cyipopt, naming one hands the whole call to SciPy.
        jac: The gradient, or True if `fun` returns it too.
        hess: The Hessian of `fun`.
        hessp: Its product with a vector.
        bounds: A `Bounds`, or a pair for each variable.
        constraints: In any of SciPy's forms.
        tol: The tolerance.
        callback: Called after each iteration.
        options: Ipopt's or ours.

    Returns:
        A result with Ipopt's status number and cyipopt's `info`.

    Raises:
        ValueError: An option is unknown or has a bad value, or a shape does not fit.

    Examples:
        >>> minimize_ipopt(lambda x: x @ x, [5.0], bounds=[(3, 9)]).x.round(4)
        array([3.])
    """
    for name, mapping in (("kwargs", kwargs), ("options", options)):
        if not (mapping is None or isinstance(mapping, Mapping)):
            raise ValueError(f"{name} must be a dictionary, not {type(mapping).__name__}")
    args = args if isinstance(args, tuple) else (args,)
    fun, jac, hess, hessp = (bound(function, args, kwargs) for function in (fun, jac, hess, hessp))
    if method is not None:
        constraints = [_without_kwargs(constraint) for constraint in listed(constraints)]
        return scipy.optimize.minimize(
            fun, x0, (), method, jac, hess, hessp, bounds, constraints, tol, callback, options
        )

    driver = IpoptDriver()
    given = _ipopt_options(tol, options or {})
    step = take_step(given)
    for name, value in given.items():
        driver.options.add(name, value)
    settings = with_changes(None, driver.options.translated())
    objective = Differentiable("fun", fun, jac, hess)
    stated = ScipyProblem(objective, hessp, x0, bounds, constraints, settings, step)
    result = driver.solve(stated.problem, callback=Watcher(stated, callback, settings.callback))
    info = driver.info(result)
    return scipy.optimize.OptimizeResult(
        x=result.x,
        success=result.success,
        status=info["status"],
        message=info["status_msg"],
        fun=result.fun,
        info=info,
        nfev=objective.calls,
        njev=result.njev,
        nit=result.nit,
    )


def _ipopt_options(tol: float | None, given: Mapping[Any, Any]) -> dict[str, Any]:
    options = {key.decode() if isinstance(key, bytes) else key: given[key] for key in given}
    if tol is not None:
        options.setdefault("tol", tol)
    if "maxiter" in options:
        options.setdefault("max_iter", options.pop("maxiter"))
    if "disp" in options:
        level = options.pop("disp")
        options.setdefault("print_level", 5 if level is True else level)
    return options


def _without_kwargs(constraint: Any) -> Any:
    if not isinstance(constraint, Mapping):
        return constraint
    kwargs = constraint.get("kwargs")
    return {key: bound(value, (), kwargs) for key, value in constraint.items() if key != "kwargs"}
