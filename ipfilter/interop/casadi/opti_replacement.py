"""`Opti` under `replace_ipopt`.

Opti builds its solver in C++, out of reach. So each method that needs the solver is answered here,
and the solution is written back into the model, where `value`, `dual` and the rest find it.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any
from weakref import WeakValueDictionary

import numpy as np

from ipfilter.interop.casadi.library import casadi, extension
from ipfilter.interop.casadi.opti_model import OptiModel
from ipfilter.interop.casadi.options import PLUGINS, nested
from ipfilter.interop.replacement.patches import Patches
from ipfilter.interop.warning import warn


@dataclass
class _State:
    """What CasADi keeps to itself. `options` is None while the chosen solver is not Ipopt."""

    options: dict[str, Any] | None = None
    model: OptiModel | None = None
    stats: dict[str, Any] | None = None
    callback: Any = None
    is_chosen: bool = False


_STATES: "WeakValueDictionary[int, _State]" = WeakValueDictionary()


class _Solution(casadi.OptiSol):  # type: ignore[name-defined]
    """CasADi's own has no constructor. It too is only a copy of the model."""

    def __init__(self, copy: Any, stats: dict[str, Any]) -> None:
        self._copy, self._stats = copy, stats
        self.value, self.value_variables = copy.value, copy.value_variables
        self.value_parameters, self.disp, self.str = copy.value_parameters, copy.disp, copy.str

    def stats(self) -> dict[str, Any]:
        return dict(self._stats)

    def _opti(self) -> Any:
        return self._copy

    def __repr__(self) -> str:
        return f"OptiSol({self._copy.str()})"

    __str__ = __repr__

    def __deepcopy__(self, memo: Any = None) -> "_Solution":
        return self

    __copy__ = __deepcopy__


def install(patches: Patches) -> None:
    def around(name: str, method: Callable[..., Any]) -> None:
        own = getattr(extension, name)
        patches.set(extension, name, lambda opti, *arguments: method(own, opti, *arguments))

    def instead(name: str, method: Callable[..., Any], solves: bool = False) -> None:
        def chosen(own: Any, opti: Any, *arguments: Any) -> Any:
            state = _state(opti)
            if state.options is not None:
                return method(opti, state, *arguments)
            value = own(opti, *arguments)
            if solves and not state.is_chosen:
                warn("this Opti chose its solver before replace_ipopt(), and has used that one")
            return value

        around(name, chosen)

    around("Opti_solver", _choose)
    around("Opti_callback_class", _set_callback)
    for name in ("Opti_swiginit", "OptiAdvanced_swiginit"):
        if hasattr(extension, name):  # since CasADi 3.8
            around(name, _construct)
    for name in ("Opti_copy", "Opti__debug", "Opti__advanced"):
        around(name, _copy)
    instead("Opti_solve", _solve, solves=True)
    instead("Opti_solve_limited", partial(_solve, accepts_limit=True), solves=True)
    instead("Opti_to_function", _to_function, solves=True)
    instead("Opti_stats", _stats)
    instead(
        "Opti_return_status", lambda _, state: (state.stats or {}).get("return_status", "unknown")
    )
    instead("OptiAdvanced_show_infeasibilities", _show_infeasibilities)
    instead("OptiAdvanced__casadi_solver", lambda opti, state: _prepared(opti, state)[1].solver)


def _state(opti: Any, first: _State | None = None) -> _State:
    """That of the model, which lives as long as any Python object for the model."""
    state = _STATES.setdefault(casadi.SharedObject.__hash__(opti), first or _State())
    vars(opti)["_ipfilter_state"] = state
    return state


def _construct(own: Any, opti: Any, *arguments: Any) -> None:
    own(opti, *arguments)
    _state(opti)


def _copy(own: Any, opti: Any) -> Any:
    copy = own(opti)
    _state(copy, replace(_state(opti), callback=None))  # as in CasADi
    return copy


def _choose(own: Any, opti: Any, name: str, *groups: Mapping[str, Any]) -> None:
    state = _state(opti)
    if not state.is_chosen and state.callback is None:  # one from before the replacement
        state.callback = vars(opti).get("_cb")
    state.is_chosen, state.options, state.stats = True, None, None
    if name not in PLUGINS:
        own(opti, name, *groups)
        return
    options, solvers = (nested(groups[0]) if groups else {}), (groups[1] if groups[1:] else {})
    state.options = options | {name: options.get(name, {}) | dict(solvers)}
    try:
        own(opti, name, *groups)  # for the time after the replacement
    except NotImplementedError:  # an option of ours, such as a function, that CasADi cannot hold
        own(opti, name)


def _set_callback(own: Any, opti: Any, *callback: Any) -> None:
    own(opti, *callback)
    _state(opti).callback = callback[0] if callback else None


def _prepared(opti: Any, state: _State) -> tuple[Any, OptiModel]:
    """A view that shares the model, and the solver for the model as it now is."""
    assert state.options is not None
    view = casadi.OptiAdvanced(opti)
    if view.problem_dirty():
        view.bake()
    if state.model is None or not state.model.fits(view, state.options):
        state.model = OptiModel(view, state.options)
    return view, state.model


def _solve(opti: Any, state: _State, accepts_limit: bool = False) -> _Solution:
    view, model = _prepared(opti, state)
    solver = model.solver

    def write_back(outputs: Mapping[str, Any]) -> None:
        view.res({key: outputs[key].tolist() for key in ("x", "lam_g")})
        state.stats = solver.stats()

    def watch(number: int, outputs: Mapping[str, Any]) -> None:
        write_back(outputs)
        state.callback.call(number)

    solver._numeric.watcher = state.callback and watch
    try:
        write_back(solver._call_with_arrays(model.arguments(view)))
    finally:
        solver._numeric.watcher = None
    stats, result = state.stats, solver.result
    assert stats is not None and result is not None
    is_limited = stats["unified_return_status"] == "SOLVER_RET_LIMITED"
    if not (result.success or (accepts_limit and is_limited)):
        raise RuntimeError(
            f"Solver failed: return_status is '{stats['return_status']}'. {result.message} "
            "opti.debug.value(expression) shows the point reached."
        )
    return _Solution(view.advanced, stats)


def _stats(opti: Any, state: _State) -> dict[str, Any]:
    casadi.OptiAdvanced(opti).assert_solved()
    return dict(state.stats or {})


def _to_function(opti: Any, state: _State, name: str, *arguments: Any) -> Any:
    view, model = _prepared(opti, state)
    if isinstance(arguments[0], Mapping):
        named, input_names, output_names, *rest = arguments
        inputs, outputs = ([named[key] for key in keys] for keys in (input_names, output_names))
        arguments = inputs, outputs, input_names, output_names, *rest
    return model.as_function(view, name, *arguments)


def _show_infeasibilities(opti: Any, state: _State, tol: float = 0.0, *opts: Any) -> None:
    lower, values, upper = (np.ravel(opti.value(part)) for part in (opti.lbg, opti.g, opti.ubg))
    violations = np.maximum(lower - values, values - upper)
    print(f"Constraints violated by {tol:g} or more:")
    for row in np.flatnonzero(violations >= tol).tolist():
        print(
            f"row {row} of {values.size}, by {violations[row]:g}: "
            f"{lower[row]:g} <= {values[row]:g} <= {upper[row]:g}\n{opti.g_describe(row, *opts)}"
        )
