"""cyipopt's piece of `replace_ipopt`: `import cyipopt` gives ours."""

import sys
from types import ModuleType
from typing import Any

from ipfilter.interop import cyipopt as ours
from ipfilter.interop.ipopt.driver import IpoptDriver
from ipfilter.interop.ipopt.endings import ENDINGS
from ipfilter.interop.replacement.modules import stand_in_package
from ipfilter.interop.replacement.patches import Patches
from ipfilter.interop.warning import warn
from ipfilter.result import Result

_SUBMODULES = ("exceptions", "ipopt_wrapper", "scipy_interface", "version")
_ALSO_EXPORTED = ("__all__", "__version__", "STATUS_MESSAGES", "problem", "setLoggingLevel")
_PYOMO_SOLVER = "pyomo.contrib.pynumero.algorithms.solvers.cyipopt_solver"


def install(patches: Patches) -> None:
    real = sys.modules.get("cyipopt")
    if real is None:
        names = *ours.__all__, *_ALSO_EXPORTED
        stand_in_package(
            "cyipopt", _SUBMODULES, {key: getattr(ours, key) for key in names}, patches
        )
    elif real.Problem is not ours.Problem:
        _redirect(real, patches)
    patches.when_imported(_PYOMO_SOLVER, lambda module: _teach_messages(module, patches))


def _redirect(real: ModuleType, patches: Patches) -> None:
    """cyipopt is imported already, so its own names are changed, and others' names for them."""
    heirs = [cls for cls in real.Problem.__subclasses__() if cls.__name__ != "problem"]
    if heirs:
        warn(
            f"{', '.join(cls.__qualname__ for cls in heirs)} already inherits from cyipopt's own "
            "Problem, and so still uses Ipopt: call replace_ipopt() before defining it"
        )
    names = [name for name in ("Problem", "problem", "minimize_ipopt") if hasattr(real, name)]
    patches.rebind(*((getattr(real, name), getattr(ours, name)) for name in names))


def _teach_messages(solver: ModuleType, patches: Patches) -> None:
    """Pyomo's `cyipopt` solver tells how a solve ended by looking up the text of its message."""
    names, describe = getattr(solver, "_cyipopt_status_enum", {}), IpoptDriver.info

    def teach(message: bytes, name: str) -> None:
        patches.set_item(names, message, name.replace("WallTime", "CpuTime"))  # it knows only this

    def info(driver: IpoptDriver, result: Result) -> dict[str, Any]:
        described = describe(driver, result)
        described.on_message = lambda message: teach(message, driver.ending(result).name)
        return described

    for ending in ENDINGS:
        teach(ours.STATUS_MESSAGES[ending.number], ending.name)
    patches.set(IpoptDriver, "info", info)
