"""CasADi itself, and the passage of numbers between it and NumPy."""

from functools import partial
from time import perf_counter
from typing import Any

import numpy as np

from linsolve.extras import require
from linsolve.sparse import Vector

casadi = require("casadi", "casadi")
# Every function and method of CasADi looks its C function up here at each call, so a change here
# reaches names imported earlier. Changing a class instead can crash CasADi 3.7 and older.
extension = casadi.casadi._casadi


class InputError(ValueError, RuntimeError):
    """CasADi raises a RuntimeError for bad input, and ipfilter a ValueError."""


class Buffered:
    """A Function's last output, as its nonzeros. A plain call spends longer converting arrays.

    Its second input is read from `parameters`. The others are x and any weights, of these `sizes`.
    """

    def __init__(self, function: Any, parameters: Vector, sizes: list[int], is_fatal: bool) -> None:
        self.function, self._is_fatal = function, is_fatal
        self.calls, self.seconds = 0, 0.0
        self._buffer, self._evaluate = function.buffer()
        self._has_failed = partial(extension.FunctionBuffer_ret, self._buffer.this)
        self._arguments = [np.zeros(size) for size in sizes]
        self._inputs = [self._arguments[0], parameters, *self._arguments[1:]]
        self._outputs = [np.zeros(function.nnz_out(i)) for i in range(function.n_out())]
        for index, array in enumerate(self._inputs):
            self._buffer.set_arg(index, array.data)
        for index, array in enumerate(self._outputs):
            self._buffer.set_res(index, array.data)
        self._x, self._output = self._arguments[0], self._outputs[-1]

    def __call__(self, x: Vector) -> Vector:
        self._x[...] = x
        self.evaluate()
        return self._output.copy()

    def number(self, x: Vector) -> float:
        self._x[...] = x
        self.evaluate()
        return self._output.item()

    def weighted(self, x: Vector, y: Vector, objective_weight: float) -> Vector:
        self._arguments[1][0], self._arguments[2][...] = objective_weight, y
        return self(x)

    def evaluate(self) -> None:
        began = perf_counter()
        try:
            self._evaluate()
            if self._has_failed():
                raise RuntimeError(f"CasADi could not evaluate {self.function.name()}")
        except RuntimeError as error:
            # So an integrator, a rootfinder or an assertion says that it has no value here.
            if "KeyboardInterrupt" in str(error):
                raise KeyboardInterrupt from None
            if self._is_fatal:
                raise
            raise ArithmeticError(str(error).strip().rpartition("\n")[2]) from error
        finally:
            self.calls += 1
            self.seconds += perf_counter() - began
        if self._is_fatal and not np.isfinite(self._output).all():
            raise RuntimeError(
                f"{self.function.name()} is not finite, and eval_errors_fatal is set"
            )


def as_numbers(values: Any) -> Vector | None:
    """Whatever CasADi takes for a numeric matrix, as an array. None if it is no such thing."""
    if isinstance(values, float | int) or (
        type(values) is np.ndarray and values.dtype.kind in "fiub"
    ):
        return np.asarray(values, float)
    if type(values) is casadi.DM and len(nonzeros := values.nonzeros()) == values.size1():
        if values.size2() == 1:  # a dense column, for which `full` takes twice as long
            return np.fromiter(nonzeros, float, len(nonzeros))
    elif isinstance(values, casadi.SX | casadi.MX):
        return None
    if isinstance(values, list | tuple | range) and all(type(v) in (float, int) for v in values):
        return np.array(values, float)
    try:
        return (values if isinstance(values, casadi.DM) else casadi.DM(values)).full()
    except NotImplementedError:
        pass
    try:
        return np.array([np.array(each, float).item() for each in values])
    except Exception:  # symbols refuse to become numbers with a bare Exception
        return None
