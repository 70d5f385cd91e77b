"""pyOptSparse's piece of `replace_ipopt`.

Up to release 2.13 it reaches Ipopt through a compiled module of its own, `pyipoptcore`, whose
place this module takes. Later releases use cyipopt.
"""

import sys
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

from ipfilter.interop import cyipopt
from ipfilter.interop.replacement.patches import Patches


def install(patches: Patches) -> None:
    driver = sys.modules["pyoptsparse.pyIPOPT.pyIPOPT"]
    if hasattr(driver, "pyipoptcore"):
        patches.set(driver, "pyipoptcore", SimpleNamespace(create=_Core))
    elif isinstance(getattr(driver, "cyipopt", None), Exception):  # imported earlier, in vain
        patches.set(driver, "cyipopt", cyipopt)


class _Core:
    """What `pyipoptcore.create` returns. pyOptSparse gives it no Hessian."""

    def __init__(self, n: int, lb: Any, ub: Any, m: int, cl: Any, cu: Any, *rest: Any) -> None:
        _, _, objective, gradient, constraints, jacobian = rest
        self._callbacks = SimpleNamespace(
            objective=objective,
            gradient=gradient,
            constraints=constraints,
            jacobian=lambda x: jacobian(x, False),
            jacobianstructure=lambda: jacobian(None, True),
            intermediate=lambda *figures: self._intermediate(*figures),
        )
        self._intermediate: Callable[..., Any] = lambda *figures: True
        self._problem = cyipopt.Problem(n, m, self._callbacks, lb, ub, cl, cu)
        self.str_option = self.num_option = self.int_option = self._problem.add_option
        self.close = self._problem.close

    def set_intermediate_callback(self, callback: Callable[..., Any]) -> None:
        self._intermediate = callback

    def solve(self, x0: Any) -> tuple[Any, ...]:
        info = self._problem.solve(x0)[1]
        if info["status"] == -5:  # these releases know the limit on CPU time alone
            info["status"] = -4
        return tuple(
            info[key] for key in ("x", "mult_x_L", "mult_x_U", "mult_g", "obj_val", "status")
        )
