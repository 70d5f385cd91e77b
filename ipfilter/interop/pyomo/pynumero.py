"""PyNumero's evaluator of .nl files, on our reader, for where its compiled library is missing."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from pyomo.contrib.pynumero.exceptions import PyNumeroEvaluationError

from ipfilter.interop.ampl.problem import functions, load
from ipfilter.interop.differences import UNDEFINED
from ipfilter.interop.replacement.patches import Patches
from linsolve.sparse import Vector


def install(asl: Any, patches: Patches) -> None:
    if not asl.AmplInterface.available():
        patches.rebind((asl.AmplInterface, AmplInterface))


def _filler(source: Callable[[Any], Any]) -> Callable[..., None]:
    return lambda self, out: np.copyto(out, source(self._model))


class AmplInterface:
    """The methods of PyNumero's class. Most fill their last argument, and indices count from 1."""

    interface_version, asl_date = 3, 0

    @classmethod
    def available(cls) -> bool:
        return True

    def __init__(self, filename: str) -> None:
        path = Path(filename)
        self._model = load(path if path.is_file() else Path(f"{filename}.nl"))
        self._functions = functions(self._model, has_hessian=True)
        rows, columns = self._functions["jacobian_pattern"]
        self._jacobian_order = np.lexsort((rows, columns))  # by columns, as AMPL's library has it
        self._jacobian = rows[self._jacobian_order], columns[self._jacobian_order]
        if self._functions["hessian_pattern"] is None:
            raise ValueError("PyNumero needs the Hessian, which is too large to form")
        columns, rows = np.sort(self._functions["hessian_pattern"], axis=0)
        self._hessian_order = np.lexsort((columns, rows))
        self._hessian = rows[self._hessian_order], columns[self._hessian_order]

    get_x_lower_bounds = _filler(lambda model: model.bounds[0])
    get_x_upper_bounds = _filler(lambda model: model.bounds[1])
    get_g_lower_bounds = _filler(lambda model: model.constraint_bounds[0])
    get_g_upper_bounds = _filler(lambda model: model.constraint_bounds[1])
    get_init_x = _filler(lambda model: model.x0)
    get_init_multipliers = _filler(lambda model: 0.0 if model.duals is None else model.duals)

    def get_n_vars(self) -> int:
        return self._model.header.n

    def get_n_constraints(self) -> int:
        return self._model.header.m

    def get_nnz_jac_g(self) -> int:
        return self._jacobian_order.size

    def get_nnz_hessian_lag(self) -> int:
        return self._hessian_order.size

    def struct_jac_g(self, rows: Any, columns: Any) -> None:
        rows[:], columns[:] = np.add(self._jacobian, 1)

    def struct_hes_lag(self, rows: Any, columns: Any) -> None:
        rows[:], columns[:] = np.add(self._hessian, 1)

    def eval_f(self, x: Vector) -> float:
        return float(self._value("objective", x))

    def eval_deriv_f(self, x: Vector, out: Vector) -> None:
        out[:] = self._value("gradient", x)

    def eval_g(self, x: Vector, out: Vector) -> None:
        out[:] = self._value("constraints", x)

    def eval_jac_g(self, x: Vector, out: Vector) -> None:
        out[:] = self._value("jacobian", x)[self._jacobian_order]

    def eval_hes_lag(self, x: Vector, y: Vector, out: Vector, obj_factor: float = 1.0) -> None:
        out[:] = self._value("hessian", x, y.copy(), float(obj_factor))[self._hessian_order]

    def _value(self, name: str, x: Vector, *weights: Any) -> Any:
        try:
            value = self._functions[name](x.copy(), *weights)
        except UNDEFINED as error:
            raise PyNumeroEvaluationError(f"Error in AMPL evaluation: {error}") from error
        if not np.isfinite(value).all():
            raise PyNumeroEvaluationError(f"Error in AMPL evaluation: {name} is not finite")
        return value
