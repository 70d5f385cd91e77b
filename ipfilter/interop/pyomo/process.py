"""Pyomo's newer Ipopt interfaces do all their own work, and their process runs inside this one."""

import shutil
import subprocess
import sysconfig
from collections.abc import Sequence
from contextlib import redirect_stdout
from contextvars import ContextVar
from dataclasses import dataclass, field
from io import StringIO
from numbers import Real
from pathlib import Path
from types import ModuleType
from typing import Any

from pyomo.common.fileutils import ExecutableData

from ipfilter.interop.ampl.executable import execute
from ipfilter.interop.ipopt.options import OptionError
from ipfilter.interop.ipopt.standing import Standing, standing_for_a_while
from ipfilter.interop.pyomo.components import Names
from ipfilter.interop.pyomo.engine import is_default_of_idaes
from ipfilter.interop.replacement.patches import Patches
from ipfilter.interop.warning import warn

COMMAND = shutil.which("ipfilter", path=sysconfig.get_path("scripts")) or "ipfilter"


@dataclass
class _Call:
    """What one `solve` cannot pass through its files."""

    raises: bool = True  # for a bad option
    names: tuple[Any, Any] | None = None
    objects: dict[str, Any] = field(default_factory=dict)


_CALL: ContextVar[_Call | None] = ContextVar("call", default=None)


class _Subprocess:
    """The module `subprocess`, as an interface sees it."""

    def run(self, command: Sequence[str], **keywords: Any) -> Any:
        if command[0] != COMMAND:
            if "-AMPL" in command:
                warn(f"Pyomo was told to run {command[0]}, so this solve is not ipfilter's")
            return subprocess.run(command, **keywords)
        call, given = _CALL.get() or _Call(), keywords.get("stdout")
        stream = StringIO() if given is None or isinstance(given, int) else given
        with redirect_stdout(stream), standing_for_a_while(Standing(call.objects)):
            try:
                code = execute(command[1:], keywords.get("env") or {}, True, call.names)
            except OptionError as error:
                if call.raises:
                    raise
                warn(str(error))
                print(f"OPTION_INVALID: {error}")
                if error.unknown:  # in Ipopt's words, which programs look for
                    print(f'Read Option: "{error.unknown}". It is not a valid option.')
                code = 1
        return subprocess.CompletedProcess(
            command, code, None if stream is given else stream.getvalue()
        )

    def __getattr__(self, name: str) -> Any:
        return getattr(subprocess, name)


def find_our_command(patches: Patches) -> None:
    """Wherever Pyomo looks for an executable with Ipopt's name, installed or not."""
    path, available = ExecutableData.path, ExecutableData.available

    def is_ipopt(entry: Any) -> bool:
        return "ipopt" in Path(entry._path_override or entry._registered_name or "").name.lower()

    def our_path(entry: Any) -> Any:
        found = path(entry)  # which Pyomo expects to have been looked up
        return COMMAND if is_ipopt(entry) else found

    patches.set(ExecutableData, "path", our_path)
    for name in ("available", "__bool__"):
        patches.set(ExecutableData, name, lambda entry: is_ipopt(entry) or available(entry))


def run_here(module: ModuleType, patches: Patches) -> None:
    patches.set(module, "subprocess", _Subprocess())


def pass_around_the_files(module: Any, patches: Patches) -> None:
    """For `pyomo.contrib.solver`: the components' names, and options that are no text."""
    own_solve = module.Ipopt.solve

    class Writer(module.NLWriter):
        def write(self, *arguments: Any, **keywords: Any) -> Any:
            info = super().write(*arguments, **keywords)
            if call := _CALL.get():
                call.names = Names(info.variables), Names(info.constraints)
            return info

    def solve(ipopt: Any, model: Any, **keywords: Any) -> Any:
        config = ipopt.config(value=keywords, preserve_implicit=True)
        given = config.solver_options.value()
        call = _Call(objects={name: value for name, value in given.items() if callable(value)})
        # Otherwise the program has asked for results that say what went wrong.
        call.raises = config.raise_exception_on_nonoptimal_result or config.load_solutions
        for name, value in given.items():
            if callable(value) or is_default_of_idaes(name, value):
                del config.solver_options[name]
        if config.time_limit and isinstance(limit := given.get("max_cpu_time"), Real):
            config.time_limit = min(config.time_limit, limit)  # which Pyomo puts in its place
        token, standing = _CALL.set(call), ipopt.config
        vars(ipopt)["config"] = config  # an assignment would copy the values into the old one
        try:
            return own_solve(ipopt, model)
        finally:
            vars(ipopt)["config"] = standing
            _CALL.reset(token)

    patches.set(module, "NLWriter", Writer)
    patches.set(module.Ipopt, "solve", solve)
