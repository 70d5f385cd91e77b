"""`OptiSolver`, which solves an `Opti` and leaves it as it was."""

from collections.abc import Mapping
from typing import Any

from ipfilter.interop.casadi.library import casadi
from ipfilter.interop.casadi.opti_model import OptiModel
from ipfilter.result import Result
from linsolve.sparse import Vector


class OptiSolution:
    """One solve of an `Opti`. `result` is its `ipfilter.Result`."""

    def __init__(self, opti: Any, model: OptiModel, parameters: Vector) -> None:
        self.result, self._stats = _unscaled(model), model.solver.stats()
        self._opti, self._symbols = opti, [opti.x, opti.p, opti.lam_g]
        self._used = set(map(hash, casadi.symvar(casadi.vertcat(*self._symbols))))
        self._values = self.result.x, parameters, self.result.y

    def value(self, expression: Any) -> Any:
        """An expression of variables, parameters or duals, as a number or an array."""
        expression = casadi.MX(expression)
        # Parameters that the problem does not use still have their values in the model.
        others = [s for s in casadi.symvar(expression) if hash(s) not in self._used]
        function = casadi.Function("value", [*self._symbols, *others], [expression])
        array = function.call([*self._values, *map(self._opti.value, others)])[0].full()
        return array.item() if array.size == 1 else array.squeeze()

    def stats(self) -> dict[str, Any]:
        return self._stats


class OptiSolver:
    """Solves an `Opti` from its initial values and with its parameters' present values.

    `debug` is the last solution, even of a solve that failed.
    """

    def __init__(self, opti: Any, opts: Mapping[str, Any] | None = None) -> None:
        self._opti, self._opts = opti, opts or {}
        self.debug: OptiSolution | None = None
        self._model = OptiModel(_baked(opti), self._opts)

    def solve(self, start: OptiSolution | None = None) -> OptiSolution:
        """Solve, warm from `start` if given. Like `Opti.solve`, it raises unless it succeeds."""
        opti = _baked(self._opti)
        if not self._model.fits(opti, self._opts):
            self._model = OptiModel(opti, self._opts)
        model = self._model
        given = model.arguments(opti)
        if start is not None:
            given |= {
                "x0": model.scaled(start.result.x),
                "lam_g0": model.scaled_duals(start.result.y),
            }
        model.solver._call_with_arrays(given)
        self.debug = solution = OptiSolution(opti, model, given["p"])
        if not solution.result.success:
            raise RuntimeError(
                f"{solution.result.status.name}: {solution.result.message} "
                "The solver's debug.value(expression) shows the point reached."
            )
        return solution


def _baked(opti: Any) -> Any:
    """A copy with its expressions assembled, which `Opti` would do again for each attribute."""
    copy = opti.advanced
    copy.bake()
    return copy


def _unscaled(model: OptiModel) -> Result:
    result = model.solver.result
    assert result is not None
    return Result(
        result,
        x=model.unscaled(result.x),
        fun=result.fun * float(model.f_scale[0]),
        constraints=result.constraints * model.g_scale,
        y=model.unscaled_duals(result.y),
    )
