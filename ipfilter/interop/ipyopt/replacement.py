"""ipyopt's piece of `replace_ipopt`: `import ipyopt` gives ours."""

import sys
from importlib.util import find_spec

from ipfilter.interop import ipyopt as ours
from ipfilter.interop.replacement.modules import stand_in_package
from ipfilter.interop.replacement.patches import Patches


def install(patches: Patches) -> None:
    names = {name: getattr(ours, name) for name in ours.__all__}
    if (real := sys.modules.get("ipyopt")) is not None:
        patches.rebind(*((getattr(real, name), names[name]) for name in names))
        return
    spec = find_spec("ipyopt")
    package = stand_in_package("ipyopt", ["ipyopt"], names | {"__all__": ours.__all__}, patches)
    # Its modules in Python, such as `optimize`, then come from the real package and use ours.
    package.__path__ = list((spec and spec.submodule_search_locations) or ())
    patches.on_undo(lambda: sys.modules.pop("ipyopt.optimize", None))
