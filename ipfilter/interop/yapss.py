"""yapss's piece of `replace_ipopt`. It can use cyipopt, but loads CasADi's Ipopt unless told to."""

import sys

from ipfilter.interop.replacement.patches import Patches


def install(patches: Patches) -> None:
    patches.set(sys.modules["yapss._private.solver"], "configure_ipopt_source", lambda _: "cyipopt")
