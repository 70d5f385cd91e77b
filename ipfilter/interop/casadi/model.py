"""A CasADi Function from (x, p) to (f, g) as a `Problem` with exact sparse derivatives."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ipfilter.interop.casadi.library import Buffered, InputError, casadi
from ipfilter.interop.casadi.options import JIT
from ipfilter.interop.casadi.oracle import expressions, is_symbolic
from ipfilter.interop.warning import warn
from ipfilter.problem import Problem
from linsolve.sparse import Mask, Vector, sum_into

# The functions of CasADi's own solvers, by their inputs and outputs.
_POINT, _WEIGHTED = ["x", "p"], ["x", "p", "lam:f", "lam:g"]
SIGNATURES = {
    "nlp_f": (_POINT, ["f"]),
    "nlp_g": (_POINT, ["g"]),
    "nlp_grad": (_WEIGHTED, ["f", "g", "grad:gamma:x", "grad:gamma:p"]),
    "nlp_grad_f": (_POINT, ["f", "grad:f:x"]),
    "nlp_hess_l": (_WEIGHTED, ["triu:hess:gamma:x:x"]),
    "nlp_jac_g": (_POINT, ["g", "jac:g:x"]),
}
_GIVEN_AS = {"nlp_grad_f": "grad_f", "nlp_hess_l": "hess_lag", "nlp_jac_g": "jac_g"}


class CasadiProblem:
    """`problem` reads `parameters`, an array to fill in place before each solve.

    `options` are CasADi's: derivatives that the user gave, and how to compile the others.
    """

    def __init__(self, oracle: Any, has_hessian: bool, options: Mapping[str, Any]) -> None:
        self.oracle, self._options = oracle, dict(options)
        self.parameters = np.zeros(oracle.nnz_in(1))
        self.evaluators: dict[str, Buffered] = {}
        self._x, self._p, self._f, self._g = expressions(oracle)
        if self._x.is_empty():  # a `Problem` needs a variable, so it gets one that nothing reads
            self._x = type(self._x).sym("none")
        n, m = self._x.numel(), self._g.numel()
        self._weights = [type(self._x).sym("lam_f"), type(self._x).sym("lam_g", m)]
        keywords: dict[str, Any] = {}
        if m:
            jacobian = self._evaluator("nlp_jac_g", (m, n))
            keywords = {
                "constraints": self._evaluator("nlp_g"),
                "constraint_bounds": (np.zeros(m), np.zeros(m)),
                "jacobian": jacobian,
                "jacobian_pattern": _pattern(jacobian.function),
            }
            if is_symbolic(jacobian.function):
                rows = keywords["jacobian_pattern"][0]
                keywords["linear_constraints"] = _linear_rows(jacobian.function, rows, m)
        if has_hessian:
            hessian = self._evaluator("nlp_hess_l", (n, n))
            keywords["hessian"] = hessian.weighted
            keywords["hessian_pattern"] = _pattern(hessian.function)
        self.problem = Problem(
            self._evaluator("nlp_f").number,
            np.zeros(n),
            gradient=self._dense("nlp_grad_f", n),
            **keywords,
        )

    @property
    def parameter_slopes(self) -> Buffered:
        """The Lagrangian's derivative in the parameters, which is `weighted`."""
        return self._evaluator("nlp_grad")

    def standard_function(self, name: str) -> Any:
        """The function that CasADi's own solvers have under this name."""
        if name not in SIGNATURES:
            raise InputError(f"there is no function {name!r}: the names are {list(SIGNATURES)}")
        if (given := self._given(name)) is not None:
            return given
        return self._from_factory(name, {})

    def _given(self, name: str) -> Any:
        cached = self._options.get("cache", {}).get(name)
        return self._options.get(_GIVEN_AS.get(name, ""), cached)

    def _evaluator(self, name: str, shape: tuple[int, int] | None = None) -> Buffered:
        if name not in self.evaluators:
            sizes = [self._x.numel(), 1, self._g.numel()][: len(SIGNATURES[name][0]) - 1]
            if self._given(name) is None and is_symbolic(self.oracle):
                function = self._built(name)
            else:
                function = self.standard_function(name)
                _check(name, function, [sizes[0], self.parameters.size, *sizes[1:]], shape)
            is_fatal = self._options.get("eval_errors_fatal", False)
            self.evaluators[name] = Buffered(function, self.parameters, sizes, is_fatal)
        return self.evaluators[name]

    def _built(self, name: str) -> Any:
        options = self._options
        own = options.get("common_options", {}) | options.get("specific_options", {}).get(name, {})

        def build(final: dict[str, Any]) -> Any:
            if options.get("expand") and options.get("postpone_expand"):
                return self._from_factory(name, own).expand(name, final)
            if not own:
                return self._lean_function(name, final)
            merged = own | {"final_options": final | own.get("final_options", {})}
            return self._from_factory(name, merged).wrap()  # buffers skip printing and dumping

        if options.get("jit"):
            try:
                return build({key: options[key] for key in JIT if key in options})
            except RuntimeError as error:
                options["jit"] = False
                warn(f"jit failed, so the model runs uncompiled: {str(error).splitlines()[-1]}")
        return build({})

    def _from_factory(self, name: str, options: dict[str, Any]) -> Any:
        return self.oracle.factory(name, *SIGNATURES[name], {"gamma": ["f", "g"]}, options)

    def _lean_function(self, name: str, options: dict[str, Any]) -> Any:
        """With the last of its standard outputs alone."""
        x, p, f, g = self._x, self._p, self._f, self._g
        inputs = [x, p]
        if SIGNATURES[name][0] is _WEIGHTED:
            inputs += self._weights
            f = self._weights[0] * f + casadi.dot(self._weights[1], casadi.vec(g))
        value = {
            "nlp_f": lambda: f,
            "nlp_g": lambda: g,
            "nlp_grad": lambda: casadi.project(casadi.gradient(f, p), p.sparsity()),
            "nlp_grad_f": lambda: casadi.densify(casadi.gradient(f, x)),
            "nlp_hess_l": lambda: casadi.tril(casadi.hessian(f, x)[0]),
            "nlp_jac_g": lambda: casadi.jacobian(g, x),
        }[name]()
        return casadi.Function(name, inputs, [value], options)

    def _dense(self, name: str, size: int) -> Callable[[Vector], Vector]:
        evaluator = self._evaluator(name)
        sparsity = evaluator.function.sparsity_out(evaluator.function.n_out() - 1)
        if sparsity.is_dense():
            return evaluator
        places = np.array(sparsity.find(), np.intp)
        return lambda x: sum_into(places, evaluator(x), size)


def _check(name: str, function: Any, sizes: list[int], shape: tuple[int, int] | None) -> None:
    """An input that a function does not read may be empty."""
    inputs, outputs = SIGNATURES[name]
    if (
        (function.n_in(), function.n_out()) != (len(inputs), len(outputs))
        or any(function.nnz_in(index) not in (0, size) for index, size in enumerate(sizes))
        or shape not in (None, function.size_out(len(outputs) - 1))
    ):
        raise InputError(
            f"{_GIVEN_AS.get(name, name)} must take {inputs} of sizes {sizes} and return "
            f"{outputs}{f' of shape {shape}' if shape else ''}, but is {function}"
        )


def _pattern(function: Any) -> Any:
    rows, columns = function.sparsity_out(function.n_out() - 1).get_triplet()
    return np.array(rows, np.intp), np.array(columns, np.intp)


def _linear_rows(jacobian: Any, rows: Any, m: int) -> Mask:
    """Those in which no entry of the Jacobian depends on x.

    With one symbol for all of x this is a single sweep, where `which_depends` makes one for every
    64 variables.
    """
    t, p = casadi.MX.sym("t"), jacobian.mx_in(1)
    entries = jacobian.call([casadi.repmat(t, *jacobian.size_in(0)), p], False, True)[-1]
    column = casadi.sparsity_cast(entries, casadi.Sparsity.dense(rows.size))
    is_linear = np.ones(m, bool)
    if rows.size:
        varying = casadi.Function("entries", [t, p], [column]).jac_sparsity(0, 0).row()
        is_linear[rows[np.array(varying, np.intp)]] = False
    return is_linear
