"""Iterates as SciPy's callbacks show them."""

import inspect
from collections.abc import Callable
from contextlib import suppress
from math import nan
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from ipfilter.derivatives.source import Evaluation
from ipfilter.interop.scipy.fields import InverseHessian, by_constraint, by_gradient
from ipfilter.interop.scipy.problem import ScipyProblem
from ipfilter.model import EvaluationError
from ipfilter.progress import Iterate
from ipfilter.result import Result, Status
from ipfilter.tracing.frames import Untraceable
from linsolve.sparse import Vector


class Watcher:
    """Calls SciPy's callback after each iteration, and keeps what the result will need.

    With `prefers_state`, as under trust-constr, a callback that can take the state is given it.
    """

    def __init__(
        self, stated: ScipyProblem, callback: Any, our_callback: Any, prefers_state: bool = False
    ) -> None:
        if not (callback is None or callable(callback)):
            raise TypeError(f"callback must be a function, not {type(callback).__name__}")
        self._stated, self._callback, self._our_callback = stated, callback, our_callback
        self._form = None if callback is None else _form_of(callback, prefers_state)
        self._last: Iterate | None = None
        self.inverse_hessian: InverseHessian | None = None

    def __call__(self, iterate: Iterate) -> Any:
        self._last = iterate
        if self.inverse_hessian is not None:
            with suppress(EvaluationError):
                self.inverse_hessian.visit(iterate._evaluation.x, iterate._evaluation.gradient)
        if iterate.nit and self.show(iterate.x, lambda: self._state(iterate)):
            return True
        return self._our_callback and self._our_callback(iterate)

    def show(self, x: Vector, state: Callable[[], OptimizeResult]) -> bool:
        """Call SciPy's callback, and say whether it asks to stop."""
        if self._form == "x":
            self._callback(x)
        elif self._form == "result":
            self._callback(intermediate_result=state())
        elif self._form:
            return bool(self._callback(x, state()))
        return False

    def gradients_at(self, point: Result | Iterate) -> dict[str, Any]:
        """None where they are undefined, or where the method never asks for any."""
        last = self._last
        if last is None or last._model.derivatives.options.method == "dfo":
            return by_gradient(None, None)
        model, evaluation = last._model, last._evaluation
        if not np.array_equal(evaluation.x, point.x):
            if getattr(point, "status", None) is Status.STOPPED:  # no more calls after Ctrl-C
                return by_gradient(None, None)
            evaluation = Evaluation(model.derivatives, point.x)
        with suppress(EvaluationError, Untraceable), np.errstate(all="ignore"):
            forces = evaluation.jacobian.transposed_times(point.y) + point.z_upper - point.z_lower
            return by_gradient(evaluation.gradient.copy(), evaluation.gradient + forces)
        return by_gradient(None, None)

    def _state(self, iterate: Iterate) -> OptimizeResult:
        state = OptimizeResult(x=iterate.x.copy(), fun=nan, nit=iterate.nit, niter=iterate.nit)
        with suppress(EvaluationError):  # restoration may pass where the objective is undefined
            state.update(by_constraint(self._stated, iterate.constraints, iterate.y))
            state.update(self.gradients_at(iterate), fun=iterate.fun)
        return state


def _form_of(callback: Callable[..., Any], prefers_state: bool) -> str:
    try:
        signature = inspect.signature(callback)
    except (TypeError, ValueError):
        return "x"
    if set(signature.parameters) == {"intermediate_result"}:
        return "result"

    def takes(*arguments: None) -> bool:
        try:
            signature.bind(*arguments)
        except TypeError:
            return False
        return True

    return "x" if takes(None) and not (prefers_state and takes(None, None)) else "x and state"
