"""`OptiSolver`, which solves an `Opti` and leaves it as it was."""

from collections.abc import Mapping
from typing import Any

from ipfilter.interop.casadi.library import casadi
from ipfilter.interop.casadi.opti_model import OptiModel
from ipfilter.result import Result
from linsolve.sparse import Vector


class OptiSolution:
    """What `OptiSolver.solve` returns.

    Attributes:
        result: The `ipfilter.Result`.

    Examples:
        >>> import casadi
        >>> opti = casadi.Opti()
        >>> x = opti.variable()
        >>> opti.minimize((x - 3) ** 2)
        >>> round(OptiSolver(opti).solve().value(2 * x), 4)
        6.0
    """

    def __init__(self, opti: Any, model: OptiModel, parameters: Vector) -> None:
        self.result, self._stats = _unscaled(model), model.solver.stats()
        self._opti, self._symbols = opti, [opti.x, opti.p, opti.lam_g]
        self._used = set(map(hash, casadi.symvar(casadi.vertcat(*self._symbols))))
        self._values = self.result.x, parameters, self.result.y

    def value(self, expression: Any) -> Any:
        """Evaluate at the solution.

        Args:
            expression: An expression of variables, parameters or duals.

        Returns:
            A number or an array.
        """
        expression = casadi.MX(expression)
        # Parameters that the problem does not use still have their values in the model.
        others = [s for s in casadi.symvar(expression) if hash(s) not in self._used]
        function = casadi.Function("value", [*self._symbols, *others], [expression])
        array = function.call([*self._values, *map(self._opti.value, others)])[0].full()
        return array.item() if array.size == 1 else array.squeeze()

    def stats(self) -> dict[str, Any]:
        """How the solve ended, under CasADi's keys."""
        return self._stats


class OptiSolver:
    """Solves an `Opti` from its initial values and with its parameters' present values.

    Args:
        opti: The model, which is left as it was.
        opts: As for `nlpsol`.

    Attributes:
        debug: The last solution, even of a solve that failed.

    Examples:
        >>> import casadi
        >>> opti = casadi.Opti()
        >>> x, floor = opti.variable(), opti.parameter()
        >>> opti.minimize(x**2)
        >>> opti.subject_to(x >= floor)
        >>> opti.set_value(floor, 1)
        >>> solver = OptiSolver(opti)
        >>> first = solver.solve()
        >>> opti.set_value(floor, 2)
        >>> round(solver.solve(start=first).value(x), 4)
        2.0
    """

    def __init__(self, opti: Any, opts: Mapping[str, Any] | None = None) -> None:
        self._opti, self._opts = opti, opts or {}
        self.debug: OptiSolution | None = None
        self._model = OptiModel(_baked(opti), self._opts)

    def solve(self, start: OptiSolution | None = None) -> OptiSolution:
        """Solve, in place of `Opti.solve`.

        Args:
            start: An earlier solution, for a warm start.

        Returns:
            The solution.

        Raises:
            RuntimeError: The solve did not succeed.
        """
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
