"""An `Opti` as a problem for `nlpsol`, in the units that its linear scales set."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ipfilter.interop.casadi.library import InputError, casadi
from ipfilter.interop.casadi.options import nested
from ipfilter.interop.casadi.solver import NlpSolver
from linsolve.sparse import Vector


class OptiModel:
    """The expressions of a baked `OptiAdvanced`, and one solver for them."""

    def __init__(self, opti: Any, opts: Mapping[str, Any]) -> None:
        if any(opti.get_meta_con(row).type == casadi.OPTI_PSD for row in opti.constraints()):
            raise InputError(
                "an inequality between matrices means semidefiniteness, which is not supported: "
                "flatten both sides with casadi.vec"
            )
        self._parts, self._scales, self._opts = _parts(opti), _scales(opti), nested(opts)
        x, p, f, g = self._parts
        self.x_scale, self.offset, self.g_scale, self.f_scale = self._scales
        if (self.x_scale != 1).any() or self.offset.any():
            symbols = opti.active_symvar(casadi.OPTI_VAR)
            f, g = casadi.substitute([f, g], symbols, _shaped(self.unscaled(x), symbols))
        f = f if self.f_scale == 1 or f.is_empty() else f / float(self.f_scale[0])
        g = g if (self.g_scale == 1).all() else g / self.g_scale
        options = {"calc_lam_p": False, "discrete": _has_integers(opti), **self._opts}
        self.solver = NlpSolver({"x": x, "p": p, "f": f, "g": g}, options)

    def fits(self, opti: Any, opts: Mapping[str, Any]) -> bool:
        """Whether it still stands for this model with these options."""
        if not _same(self._opts, nested(opts)):
            return False
        x = opti.x
        # Each baking joins the variables anew, so the same node means that nothing has changed.
        if hash(x) == hash(self._parts[0]) and x.is_op(casadi.OP_VERTCAT):
            return True
        parts = _parts(opti)
        if (
            all(casadi.is_equal(a, b, 2) for a, b in zip(self._parts, parts, strict=True))
            and all(map(np.array_equal, self._scales, _scales(opti)))
            and not any(_has_integers(opti))
        ):
            self._parts = parts
        return self._parts is parts

    def arguments(self, opti: Any) -> dict[str, Any]:
        """The solver's inputs, from the initial values and the parameters' values."""
        copy = opti.advanced
        copy.callback_class()  # preparing would reset it in a solver that CasADi never built
        copy.solve_prepare()
        given = copy.arg()
        if duals := given["lam_g0"].nonzeros():
            given["lam_g0"] = self.scaled_duals(np.array(duals))
        return given

    def scaled(self, x: Any) -> Any:
        return (x - self.offset) / self.x_scale

    def unscaled(self, x: Any) -> Any:
        return x * self.x_scale + self.offset

    def scaled_duals(self, y: Any) -> Any:
        return y * (self.g_scale / self.f_scale)

    def unscaled_duals(self, y: Any) -> Any:
        return y * (self.f_scale / self.g_scale)

    def as_function(self, opti: Any, name: str, inputs: Any, outputs: Any, *rest: Any) -> Any:
        """`Opti.to_function`: inputs are parameters, or initial values of variables and duals."""
        for index, argument in enumerate(inputs):
            if not casadi.MX(argument).is_valid_input():
                raise InputError(f"Argument {index} of {name} is not purely symbolic")
        # `get_meta` refuses a symbol of another model.
        supplied = {opti.get_meta(s).count for argument in inputs for s in casadi.symvar(argument)}
        kinds = casadi.OPTI_VAR, casadi.OPTI_PAR, casadi.OPTI_DUAL_G
        symbols = [opti.active_symvar(kind) for kind in kinds]
        x0, p, y = (
            casadi.veccat(
                casadi.MX(0, 1),
                *(
                    symbol if opti.get_meta(symbol).count in supplied else value
                    for symbol, value in zip(group, opti.active_values(kind), strict=True)
                ),
            )
            for group, kind in zip(symbols, kinds, strict=True)
        )
        lbg, ubg = casadi.Function("bounds", [opti.p], [opti.lbg, opti.ubg])(p)
        rows = {
            "lbg": lbg / self.g_scale,
            "ubg": ubg / self.g_scale,
            "lam_g0": self.scaled_duals(y),
        }
        found = self.solver(x0=self.scaled(x0), p=p, **(rows if opti.ng else {}))
        solution = self.unscaled(found["x"]), p, self.unscaled_duals(found["lam_g"])
        values = [v for both in zip(solution, symbols, strict=True) for v in _shaped(*both)]
        results = casadi.substitute(
            [casadi.MX(output) for output in outputs], [s for g in symbols for s in g], values
        )
        return casadi.Function(name, inputs, results, *rest)


def _parts(opti: Any) -> list[Any]:
    return [opti.x, opti.p, opti.f, opti.g]


def _scales(opti: Any) -> list[Vector]:
    if not hasattr(opti, "set_linear_scale"):  # before CasADi 3.7
        return [np.ones(opti.nx), np.zeros(opti.nx), np.ones(opti.ng), np.ones(1)]
    scales = opti.x_linear_scale, opti.x_linear_scale_offset, opti.g_linear_scale
    return [*(np.array(scale.nonzeros()) for scale in scales), np.array([opti.f_linear_scale])]


def _has_integers(opti: Any) -> list[bool]:
    if not hasattr(casadi, "OPTI_DOMAIN_INTEGER"):  # older releases have no integer variables
        return []
    symbols = opti.active_symvar(casadi.OPTI_VAR)
    return [opti.get_meta(symbol).domain == casadi.OPTI_DOMAIN_INTEGER for symbol in symbols]


def _shaped(vector: Any, symbols: list[Any]) -> list[Any]:
    """The vector's entries in the shapes of the symbols."""
    if not symbols:
        return []
    parts = casadi.vertsplit(vector, np.cumsum([0, *(s.nnz() for s in symbols)]).tolist())
    return [casadi.sparsity_cast(v, s.sparsity()) for v, s in zip(parts, symbols, strict=True)]


def _same(old: Any, new: Any) -> bool:
    if isinstance(old, dict) and isinstance(new, dict):
        return old.keys() == new.keys() and all(_same(old[key], new[key]) for key in old)
    return old is new or (
        isinstance(old, int | float | str) and type(old) is type(new) and old == new
    )
