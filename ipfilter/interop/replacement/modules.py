"""Modules of ours under another library's names, which need that library not to be installed."""

import sys
from collections.abc import Iterable
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

from ipfilter.interop.replacement.patches import Patches


def stand_in_package(
    name: str, submodules: Iterable[str], names: dict[str, Any], patches: Patches
) -> ModuleType:
    """A package and some modules in it, which all hold `names`."""
    package = _module(name, names, patches)
    for each in submodules:
        setattr(package, each, _module(f"{name}.{each}", names, patches))
    return package


def _module(name: str, names: dict[str, Any], patches: Patches) -> ModuleType:
    module = ModuleType(name, f"ipfilter in place of {name}")
    module.__spec__, module.__path__ = ModuleSpec(name, None, is_package=True), []
    bare = dict(vars(module))
    vars(module).update(names)

    def give_way() -> None:
        """Whoever has imported this module now reaches the real one through it."""
        vars(module).clear()
        vars(module).update(bare, __getattr__=lambda key: _real_attribute(name, key))

    patches.on_undo(give_way)
    patches.set_item(sys.modules, name, module)
    return module


def _real_attribute(module: str, name: str) -> Any:
    if name.startswith("__") and name != "__version__":  # tools that inspect import nothing
        raise AttributeError(name)
    return getattr(import_module(module), name)
