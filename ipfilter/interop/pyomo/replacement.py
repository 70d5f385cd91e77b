"""Makes Pyomo's Ipopt solvers solve with ipfilter.

Their methods are replaced, and not their entries in the factories. That also reaches solvers that
were made earlier, classes that were imported by name, and the wrappers that IDAES registers.
"""

from importlib import import_module
from types import ModuleType
from typing import Any
from weakref import WeakKeyDictionary

from pyomo.opt import SolverFactory
from pyomo.solvers.plugins.solvers.IPOPT import IPOPT

from ipfilter.interop.ipopt import IPOPT_VERSION
from ipfilter.interop.ipopt.options import IpoptOptions, OptionError
from ipfilter.interop.pyomo import process, solver
from ipfilter.interop.pyomo.engine import Engine
from ipfilter.interop.replacement.patches import Patches
from ipfilter.interop.warning import warn


def install(patches: Patches) -> None:
    def replace_appsi(module: ModuleType) -> None:
        process.run_here(module, patches)
        patches.set(module.Ipopt, "has_linear_solver", _takes_linear_solver)

    def supply_pynumero(module: ModuleType) -> None:
        import_module("ipfilter.interop.pyomo.pynumero").install(module, patches)

    process.find_our_command(patches)
    _replace_first_interface(patches)
    patches.when_imported("pyomo.contrib.appsi.solvers.ipopt", replace_appsi)
    patches.when_imported("pyomo.contrib.pynumero.asl", supply_pynumero)
    try:
        newer = import_module("pyomo.contrib.solver.solvers.ipopt")
    except ImportError:
        warn("Pyomo's newer interface, with ipopt_v2, is replaced only from Pyomo 6.9.2 on")
        return
    process.run_here(newer, patches)
    process.pass_around_the_files(newer, patches)
    patches.set(newer.Ipopt, "has_linear_solver", _takes_linear_solver)


def _replace_first_interface(patches: Patches) -> None:
    engines: WeakKeyDictionary[Any, Engine] = WeakKeyDictionary()

    def solve(ipopt: Any, model: Any, **keywords: Any) -> Any:
        if ipopt not in engines:
            engines[ipopt] = Engine(is_ipopt=True)
        config = solver.writer_config()
        return solver.solve(engines[ipopt], model, ipopt.options, config, **keywords)

    patches.set(IPOPT, "solve", solve)
    patches.set(IPOPT, "available", lambda _, exception_flag=False: True)
    patches.set(IPOPT, "version", lambda _: (*IPOPT_VERSION, 0))
    patches.set(IPOPT, "executable", lambda _: process.COMMAND)
    patches.set(IPOPT, "set_executable", lambda _, name=None, validate=True: None)
    patches.set(IPOPT, "has_linear_solver", _takes_linear_solver)
    # Pyomo has no class for sIPOPT, and would look for its executable.
    patches.set_item(SolverFactory._cls, "ipopt_sens", IPOPT)
    patches.set_item(SolverFactory._doc, "ipopt_sens", "ipfilter in place of sIPOPT")


def _takes_linear_solver(ipopt: Any, linear_solver: str) -> bool:
    """Whether a solve with that option runs, be it on another backend."""
    options = IpoptOptions()
    options.warned = {"linear_solver"}
    try:
        options.add("linear_solver", linear_solver)
    except OptionError:
        return False
    return True
