"""Every option, with its default, range and meaning."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from difflib import get_close_matches
from numbers import Real
from typing import Any

import numpy as np

from linsolve.backends import find_factory
from linsolve.backends.protocol import BackendFactory

Check = Callable[[str, Any], Any]


def _number(low: float, high: float = math.inf, *, whole: bool = False) -> Check:
    """Real numbers above `low`, or whole numbers from `low`, up to `high`."""
    kind = f"a whole number from {low}" if whole else f"a number above {low}"
    expected = kind + (f" up to {high}" if high < math.inf else "")

    def check(name: str, value: Any) -> float:
        if isinstance(value, bool) or not isinstance(value, Real):
            raise TypeError(f"{name} must be {expected}, not {value!r}")
        number = float(value)
        in_range = (number >= low and number.is_integer()) if whole else number > low
        if not (in_range and number <= high):
            raise ValueError(f"{name} must be {expected}, not {value!r}")
        return int(number) if whole else number

    return check


def _not_negative(name: str, value: Any) -> float:
    return 0.0 if value == 0 and not isinstance(value, bool) else _number(0)(name, value)


def _choice(*choices: str) -> Check:
    def check(name: str, value: Any) -> str:
        if not isinstance(value, str) or value.lower() not in choices:
            hint = _nearest(str(value), choices)
            raise ValueError(f"{name} must be one of {', '.join(choices)}, not {value!r}.{hint}")
        return value.lower()

    return check


def _flag(name: str, value: Any) -> bool:
    if not isinstance(value, int | np.integer | np.bool_):
        raise TypeError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def _function(name: str, value: Any) -> Any:
    if not callable(value):
        raise TypeError(f"{name} must be a function, not {value!r}")
    return value


def _backend(name: str, value: Any) -> Any:
    find_factory(value)
    return value


def _nearest(word: str, known: Any) -> str:
    return "".join(
        f" Did you mean {match!r}?" for match in get_close_matches(word.lower(), known, 1)
    )


def _option(default: Any, check: Check, meaning: str) -> Any:
    return field(default=default, metadata={"check": check, "meaning": meaning})


@dataclass(frozen=True, kw_only=True)
class Options:
    """The settings of a solve, frozen. The page on options gives each field's meaning.

    Raises:
        TypeError: A name is unknown, or a value has the wrong type.
        ValueError: A value is out of range.
        ImportError: The backend is not installed.

    Examples:
        >>> Options(tol=1e-6, method="sqp").max_iter
        3000
    """

    method: str = _option(
        "ipm",
        _choice("ipm", "sqp", "auglag", "penalty", "dfo"),
        "`ipm`, `sqp`, `auglag`, `penalty` or `dfo`.",
    )
    linear_solver: str | BackendFactory = _option(
        "auto",
        _backend,
        "`auto`, `multifrontal`, `qdldl`, `cholmod`, `pardiso`, `scipy`, or a backend class.",
    )

    tol: float = _option(1e-8, _number(0), "The method's own, scaled, optimality error to reach.")
    violation_tol: float | None = _option(
        None,
        _number(0),
        "Largest `result.violation` of a success. None is 1e-6, or `tol` if that is larger.",
    )
    stationarity_tol: float | None = _option(
        None,
        _number(0),
        "Largest `result.stationarity` of a success. None is 1e-4, or `tol` if that is larger.",
    )
    acceptable_tol: float = _option(
        1e-6, _number(0), "Scaled error at which a solve that has stopped improving may end."
    )
    acceptable_iter: int = _option(
        15,
        _number(0, whole=True),
        "Iterations in a row within `acceptable_tol` that end the solve. 0 turns this off.",
    )
    acceptable_obj_change_tol: float | None = _option(
        None,
        _number(0),
        "Largest relative change of the objective in each of those iterations. None leaves it to "
        "the solver.",
    )
    acceptable_constr_viol_tol: float | None = _option(
        None, _number(0), "Largest `result.violation` of `ACCEPTABLE`. None is `violation_tol`."
    )
    acceptable_dual_inf_tol: float | None = _option(
        None,
        _number(0),
        "Largest `result.stationarity` of `ACCEPTABLE`. None is `stationarity_tol`.",
    )
    acceptable_compl_inf_tol: float | None = _option(
        None, _number(0), "Largest `result.complementarity` of `ACCEPTABLE`. None sets no limit."
    )

    max_iter: int = _option(3000, _number(0, whole=True), "Most iterations.")
    max_wall_time: float = _option(math.inf, _number(0), "Most seconds by the clock.")
    max_cpu_time: float = _option(
        math.inf, _number(0), "Most seconds of this process's CPU time, so waiting does not count."
    )
    maxfev: int | None = _option(
        None,
        _number(1, whole=True),
        "Most objective evaluations. `dfo` keeps to it exactly, the others after each iteration.",
    )
    verbose: bool = _option(False, _flag, "Print a line for each iteration, and a summary.")
    callback: Callable[..., Any] | None = _option(
        None,
        _function,
        "Called with each `Iterate`. It stops the solve by returning True or raising "
        "`StopIteration`.",
    )

    nlp_scaling_method: str = _option(
        "automatic",
        _choice("automatic", "gradient-based", "none"),
        "`automatic` scales variables, rows and objective; `gradient-based` only scales down "
        "functions whose first gradient exceeds 100; or `none`.",
    )
    tracing: str = _option(
        "auto",
        _choice("auto", "always", "never"),
        "Get missing derivatives by tracing the functions: where differences would be dear "
        "(`auto`), `always`, or `never`.",
    )
    hessian_approximation: str = _option(
        "exact",
        _choice("exact", "limited-memory"),
        "`exact` uses the problem's Hessian if it has one; `limited-memory` never does.",
    )
    limited_memory_max_history: int | None = _option(
        None,
        _number(1, 1000, whole=True),
        "Steps that the limited-memory Hessian remembers. None is 24 up to 50 variables, else 10.",
    )

    mu_strategy: str = _option(
        "adaptive",
        _choice("adaptive", "monotone"),
        "`ipm`: choose the barrier parameter at each step (`adaptive`), or lower it in stages "
        "(`monotone`).",
    )
    mu_init: float = _option(0.1, _number(0), "`ipm`: the first barrier parameter of a cold start.")
    mu_target: float = _option(
        0.0,
        _not_negative,
        "`ipm`: end at the solution of the barrier problem for this mu, in the problem's units.",
    )
    bound_push: float = _option(
        1e-2, _number(0, 0.5), "`ipm`: how far, relatively, a cold start moves inside its bounds."
    )
    max_soc: int = _option(
        4, _number(0, whole=True), "`ipm`, `sqp`: most second-order corrections of one step."
    )
    initial_radius: float | None = _option(
        None,
        _number(0),
        "`sqp`, `auglag`, `dfo`: the first trust radius. None lets the method choose.",
    )
    final_radius: float = _option(1e-6, _number(0), "`dfo`: the sampling radius at which it ends.")
    initial_penalty: float = _option(10.0, _number(0), "`auglag`, `penalty`: the first penalty.")

    def __post_init__(self) -> None:
        vars(self).update({name: _checked(name, value) for name, value in vars(self).items()})


_FIELDS = {option.name: option for option in fields(Options)}
OPTION_NAMES = frozenset(_FIELDS)


def _checked(name: str, value: Any) -> Any:
    option = _FIELDS[name]
    return value if value is option.default else option.metadata["check"](name, value)


_DEFAULTS = Options()


def with_changes(
    options: Options | Mapping[str, Any] | None, changes: Mapping[str, Any]
) -> Options:
    """`options` with `changes` applied. An unknown name gets the nearest known one."""
    if not isinstance(options, Options):
        options, changes = None, {**(options or {}), **changes}
    for name in changes:
        if name not in _FIELDS:
            raise ValueError(f"unknown option {name!r}.{_nearest(str(name), _FIELDS)}")
    if options is not None and not changes:
        return options
    # Quicker than `dataclasses.replace`, which shows beside a solve of a few milliseconds.
    changed = object.__new__(Options)
    vars(changed).update(vars(options or _DEFAULTS))
    vars(changed).update({name: _checked(name, value) for name, value in changes.items()})
    return changed
