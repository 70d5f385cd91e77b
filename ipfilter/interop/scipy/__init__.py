"""`minimize`, with the signature of `scipy.optimize.minimize`."""

from collections.abc import Callable, Mapping
from typing import Any

from numpy.typing import ArrayLike

from ipfilter.interop.scipy.callback import Watcher
from ipfilter.interop.scipy.fields import InverseHessian, by_constraint, slsqp_multipliers
from ipfilter.interop.scipy.finishing import finish_at_kink, may_be_at_kink
from ipfilter.interop.scipy.functions import Differentiable, bound
from ipfilter.interop.scipy.options import read_settings
from ipfilter.interop.scipy.problem import ScipyProblem
from ipfilter.result import Result
from ipfilter.solver import solve

__all__ = ["minimize"]


def minimize(
    fun: Callable[..., Any],
    x0: ArrayLike,
    args: Any = (),
    method: str | None = None,
    jac: Any = None,
    hess: Any = None,
    hessp: Callable[..., Any] | None = None,
    bounds: Any = None,
    constraints: Any = (),
    tol: float | None = None,
    callback: Callable[..., Any] | None = None,
    options: Mapping[str, Any] | None = None,
    **more_options: Any,
) -> Result:
    """Minimise `fun`, stated as for `scipy.optimize.minimize`, whose `method` this can also be.

    Args:
        fun: The objective, called as `fun(x, *args)`.
        x0: The start.
        args: Further arguments of `fun` and its derivatives.
        method: One of ipfilter's methods, or the name of one of SciPy's.
        jac: The gradient, or True if `fun` returns it too. Without it, the solver traces or
            differences `fun`.
        hess: The Hessian of `fun`.
        hessp: Its product with a vector, called as `hessp(x, v, *args)`.
        bounds: A `Bounds`, or a pair (lower, upper) for each variable.
        constraints: Dictionaries, `LinearConstraint`s or `NonlinearConstraint`s.
        tol: The tolerance.
        callback: Called after each iteration, in any of SciPy's forms.
        options: SciPy's options, or fields of `Options`.
        **more_options: The same, as keywords.

    Returns:
        A result that has SciPy's usual fields too.

    Raises:
        ValueError: A shape does not fit, bounds are crossed, or an option has a bad value.

    Examples:
        >>> line = {"type": "eq", "fun": lambda x: x[0] + x[1] - 2}
        >>> minimize(lambda x: x @ x, [3, 0], constraints=line).x.round(4)
        array([1., 1.])
    """
    given = {"method": method, "tol": tol, **(options or {}), **more_options}
    settings = read_settings(given | {"method": None} if given["method"] is minimize else given)
    ours, args = settings.options, args if isinstance(args, tuple) else (args,)
    objective = Differentiable("fun", *(bound(function, args) for function in (fun, jac, hess)))
    stated = ScipyProblem(
        objective, bound(hessp, args), x0, bounds, constraints, ours, settings.step
    )
    watcher = Watcher(stated, callback, ours.callback, settings.method == "trust-constr")
    if not stated.blocks and ours.method != "dfo":
        watcher.inverse_hessian = InverseHessian(stated.problem.n)
    result = solve(stated.problem, ours, callback=watcher)
    if may_be_at_kink(result, settings):
        finish_at_kink(result, stated, settings, watcher)
    result.update(
        by_constraint(stated, result.constraints, result.y), **watcher.gradients_at(result)
    )
    result.update(
        multipliers=slsqp_multipliers(stated, result.y),
        nfev=objective.calls,
        niter=result.nit,
        execution_time=result.timing["total"],
    )
    if bounds is not None:
        result.v.append(result.z_upper - result.z_lower)
    if watcher.inverse_hessian is not None:
        # An array where SciPy would run BFGS, and an operator where it would run L-BFGS-B.
        as_array = settings.method == "bfgs" or (bounds is None and settings.method != "l-bfgs-b")
        result.hess_inv = watcher.inverse_hessian.estimate(as_array)
    return result


# `shgo` looks its method up by name in lower case, and this is its name for a function.
vars(minimize)["lower"] = lambda: "_custom"
