"""`nlpsol` and the Function that it returns."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ipfilter.interop.casadi.library import InputError, as_numbers, casadi
from ipfilter.interop.casadi.model import SIGNATURES
from ipfilter.interop.casadi.numeric import DEFAULTS, OUTPUTS, NumericSolver
from ipfilter.interop.casadi.options import PLUGINS, nested
from ipfilter.interop.casadi.oracle import as_oracle
from ipfilter.interop.casadi.symbolic import as_casadi_function, release_unused
from ipfilter.lazy import lazy
from ipfilter.problem import Problem
from ipfilter.result import Result
from linsolve.sparse import Vector

_STARTS = {"x0": "out_x", "lam_x0": "out_lam_x", "lam_g0": "out_lam_g"}
_BY_NAME = sorted((key, index) for index, key in enumerate(OUTPUTS))


def nlpsol(name: str, plugin: str, nlp: Any, opts: Mapping[str, Any] | None = None) -> "NlpSolver":
    """Make a solver, in place of `casadi.nlpsol`.

    Args:
        name: The Function's name.
        plugin: "ipfilter", or "ipopt" as the script had it.
        nlp: A dictionary with `x`, `f`, `g` and `p`, a Function, an `NlpBuilder`, or the compiled
            file from `generate_dependencies`.
        opts: CasADi's options, with ours or Ipopt's, bare or under `ipopt` or `ipfilter`.

    Returns:
        A Function with the inputs, defaults and outputs of CasADi's own solver.

    Raises:
        ValueError: The plugin or an option is unknown, or a variable is discrete.

    Examples:
        >>> import casadi
        >>> x = casadi.SX.sym("x")
        >>> solver = nlpsol("bowl", "ipfilter", {"x": x, "f": x**2})
        >>> round(float(solver(lbx=3)["f"]), 4)
        9.0
    """
    if plugin not in PLUGINS:
        raise InputError(f"plugin must be 'ipfilter' or 'ipopt', not {plugin!r}")
    return NlpSolver(nlp, opts, name)


class NlpSolver(casadi.Function):  # type: ignore[name-defined]
    """The Function that `nlpsol` makes. Its derivatives and analysis serve every call.

    Args:
        nlp: As for `nlpsol`.
        opts: Likewise.
        name: Likewise.

    Attributes:
        result: The last `ipfilter.Result`.

    Examples:
        >>> import casadi
        >>> x = casadi.SX.sym("x")
        >>> solver = NlpSolver({"x": x, "f": x**2})
        >>> _ = solver(lbx=3)
        >>> solver.stats()["return_status"], solver.result.x.round(4)
        ('Solve_Succeeded', array([3.]))
    """

    def __init__(
        self, nlp: Any, opts: Mapping[str, Any] | None = None, name: str = "solver"
    ) -> None:
        release_unused()
        self._oracle, self._opts = as_oracle(nlp), nested(opts or {})
        self._numeric = NumericSolver(name, self._oracle, self._opts)
        x, p, g = (
            self._oracle.sparsity_in(0),
            self._oracle.sparsity_in(1),
            self._oracle.sparsity_out(1),
        )
        self._patterns = dict(zip(OUTPUTS, (x, casadi.Sparsity.scalar(), g, x, g, p), strict=True))
        self._splitter = _splitter(list(self._patterns.values()))

    @lazy
    def this(self) -> Any:
        """What CasADi's own code sees of this object. Calls with numbers never need it."""
        return as_casadi_function(self._numeric).this

    @property
    def problem(self) -> Problem:
        return self._numeric.model.problem

    @property
    def result(self) -> Result | None:
        return self._numeric.result

    def call(self, arguments: Any, *inlining: bool) -> Any:
        is_named = isinstance(arguments, Mapping)
        if is_named and (unknown := arguments.keys() - DEFAULTS):
            raise TypeError(f"there is no input {min(unknown)!r}: the inputs are {list(DEFAULTS)}")
        if not is_named and len(arguments) != len(DEFAULTS):
            raise InputError(f"there are {len(arguments)} inputs, expected {list(DEFAULTS)}")
        named = arguments if is_named else dict(zip(DEFAULTS, arguments, strict=True))
        if (numbers := self._numbers(named)) is None:
            return super().call(arguments)
        found = self._numeric.solve(numbers)
        joined = np.concatenate([found[key] for key in OUTPUTS], axis=None)
        outputs = self._splitter.call([joined.tolist()])
        return {key: outputs[index] for key, index in _BY_NAME} if is_named else list(outputs)

    def _call_with_arrays(self, named: Mapping[str, Any]) -> dict[str, Any]:
        """One solve. The outputs are NumPy's, which spares turning them into matrices."""
        if (numbers := self._numbers(named)) is None:
            raise InputError("the inputs must be the numbers of one solve")
        return self._numeric.solve(numbers)

    def stats(self, *memory: int) -> dict[str, Any]:
        """How the last solve ended, under CasADi's keys and Ipopt's names."""
        return self._numeric.stats()

    def oracle(self) -> Any:
        return self._numeric.model.oracle

    def has_function(self, name: str) -> bool:
        return name in self.get_function()

    def get_function(self, name: str | None = None) -> Any:
        """One of the model's functions, such as `nlp_jac_g`, or else their names."""
        if name is not None:
            return self._numeric.model.standard_function(name)
        return [key for key in SIGNATURES if key != "nlp_hess_l" or self.problem.hessian]

    def generate_dependencies(self, name: str, opts: Mapping[str, Any] | None = None) -> str:
        """Write the model's functions as C. Compiled, that file can be given to `nlpsol`."""
        generator = casadi.CodeGenerator(name, dict(opts or {}))
        for function in (self.oracle(), *map(self.get_function, self.get_function())):
            generator.add(function)
        return generator.generate()

    def map(self, *arguments: Any) -> Any:
        """In one thread, since solves take turns anyway, and with the defaults of `nlpsol`.

        Some of CasADi's maps would set absent bounds to zero.
        """
        serial = ("serial" if each in ("thread", "openmp") else each for each in arguments)
        mapped = super().map(*serial)
        inputs = mapped.mx_in()
        return _with_defaults(mapped, inputs, mapped.call(inputs))

    def forward(self, count: int) -> Any:
        return _started_at_outputs(super().forward(count))

    def reverse(self, count: int) -> Any:
        return _started_at_outputs(super().reverse(count))

    def __reduce__(self) -> tuple[Any, ...]:
        # Buffers and factors belong to one object, so a copy makes its own.
        state = self._numeric.driver.options, self.result, self._numeric.clocks
        return type(self), (self._oracle, self._opts, self._numeric.name), state

    def __setstate__(self, state: Any) -> None:
        options, self._numeric.result, self._numeric.clocks = state
        self._numeric.driver.options.take_values(options)

    def __copy__(self) -> "NlpSolver":
        kind, arguments, state = self.__reduce__()
        copy = kind(*arguments)
        copy.__setstate__(state)
        return copy

    def __deepcopy__(self, memo: Any = None) -> "NlpSolver":
        return self.__copy__()

    def _numbers(self, named: Mapping[str, Any]) -> dict[str, Vector] | None:
        """As CasADi reads them: by columns, a number for every entry, nothing for the default.

        None where CasADi must make the call: with symbols, or with a column for each solve.
        """
        numbers = {}
        for name, size in self._numeric.sizes.items():
            if (array := as_numbers(named.get(name, DEFAULTS[name]))) is None:
                return None
            if array.size == size:
                numbers[name] = array.ravel("F")
            elif array.size <= 1:
                numbers[name] = np.full(size, array.item() if array.size else DEFAULTS[name])
            else:
                height = self._patterns["lam_p"].size1() if name == "p" else size
                if array.ndim == 2 and array.shape[0] == height:
                    return None
                raise InputError(f"{name} has {array.size} entries, expected {size}")
        return numbers


def _splitter(patterns: list[Any]) -> Any:
    """From a list of all outputs to their matrices: a third of the time of making each."""
    ends = np.cumsum([0, *(pattern.nnz() for pattern in patterns)]).tolist()
    joined = casadi.MX.sym("joined", ends[-1])
    parts = map(casadi.sparsity_cast, casadi.vertsplit(joined, ends), patterns)
    return casadi.Function("split", [joined], list(parts))


def _started_at_outputs(derivative: Any) -> Any:
    """The derivative at the solution that the caller passes, not at one found again from x0."""
    names = derivative.name_in()
    given = dict(zip(names, derivative.mx_in(), strict=True))
    for start, output in _STARTS.items():
        given[output] = casadi.MX.sym(output, given[start].sparsity())
    outputs = derivative.call([given[_STARTS.get(name, name)] for name in names])
    return _with_defaults(derivative, [*given.values()], outputs)


def _with_defaults(named: Any, inputs: list[Any], outputs: list[Any]) -> Any:
    """A Function with the names of `named`."""
    defaults = {"default_in": [DEFAULTS.get(name, 0.0) for name in named.name_in()]}
    return casadi.Function(
        named.name(), inputs, outputs, named.name_in(), named.name_out(), defaults
    )
