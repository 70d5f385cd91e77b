"""The roads to Ipopt that cannot be replaced. Each gives one warning when it is taken."""

import ctypes
import os
import re
import shutil
import subprocess
from collections.abc import Callable
from functools import partial, wraps
from pathlib import Path
from typing import Any

from ipfilter.interop.ipopt.standing import IN_FORCE
from ipfilter.interop.replacement.patches import Patches
from ipfilter.interop.warning import warn

_EXECUTABLE = re.compile(r"(^|[\\/])ipopt(_sens)?(\.exe)?$", re.IGNORECASE)
_LIBRARY = re.compile(r"(^|[\\/])(lib)?ipopt[-.][^\\/]*$", re.IGNORECASE)


def _gekko(model: Any, *arguments: Any, **keywords: Any) -> str | None:
    is_ipopt = str(model.options.SOLVER).upper() in ("0", "3", "3.0", "ALL", "IPOPT")
    return "GEKKO solves in a program of its own" if is_ipopt else None


def _pyoptinterface(*arguments: Any, **keywords: Any) -> str:
    return "PyOptInterface calls Ipopt's library from C++"


def _process(process: Any, args: Any = (), *arguments: Any, **keywords: Any) -> str | None:
    """Asking the executable for its version or its options solves nothing."""
    if isinstance(args, str):
        args = args.split()
    if not isinstance(args, list | tuple):
        return None
    words = [os.fsdecode(word) for word in args if isinstance(word, str | bytes | os.PathLike)]
    has_model = any(not word.startswith("-") for word in words[1:])
    if not (has_model and _EXECUTABLE.search(words[0])):
        return None
    is_link_to_us = Path(shutil.which(words[0]) or "").resolve().stem == "ipfilter"
    return None if is_link_to_us else f"the program runs {words[0]}"


def _library(library: Any, name: Any = None, *arguments: Any, **keywords: Any) -> str | None:
    return f"the program loads {name}" if _LIBRARY.search(str(name)) else None


# A module, its class and method that lead to Ipopt, and what says whether one call does.
_ROADS: list[tuple[str, str, str, Callable[..., str | None]]] = [
    ("gekko.gekko", "GEKKO", "solve", _gekko),
    ("pyoptinterface._src.ipopt", "Model", "optimize", _pyoptinterface),
    (subprocess.__name__, "Popen", "__init__", _process),
    (ctypes.__name__, "CDLL", "__init__", _library),
]


def install(patches: Patches) -> None:
    for module, kind, name, cause_of in _ROADS:
        patches.when_imported(module, partial(_watch, patches, kind, name, cause_of))


def warn_of_ipopt(cause: str) -> None:
    """Once for each cause."""
    if IN_FORCE and cause not in IN_FORCE[0].warned:
        IN_FORCE[0].warned.add(cause)
        warn(f"{cause}, and so still uses Ipopt")


def _watch(patches: Patches, kind: str, name: str, cause_of: Any, module: Any) -> None:
    if (own := getattr(owner := getattr(module, kind, None), name, None)) is None:
        return

    @wraps(own)
    def watched(*arguments: Any, **keywords: Any) -> Any:
        if cause := cause_of(*arguments, **keywords):
            warn_of_ipopt(cause)
        return own(*arguments, **keywords)

    patches.set(owner, name, watched)
