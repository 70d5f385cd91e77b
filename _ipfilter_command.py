"""Starts the `ipfilter` command, and answers a request for the version by itself.

Pyomo waits only a second or two for that answer, which importing NumPy and SciPy can exceed.
"""

import os
import sys
from importlib.metadata import version


def main() -> int:
    if sys.argv[1:] not in (["-v"], ["--version"]):
        from ipfilter.interop.ampl import command

        return command.main()
    is_ipopt = os.path.basename(sys.argv[0]).lower().startswith("ipopt") or sys.argv[1] != "-v"
    print(f"{'Ipopt 3.14.0 interface, served by ' * is_ipopt}ipfilter {version('ipfilter')}")
    return 0
