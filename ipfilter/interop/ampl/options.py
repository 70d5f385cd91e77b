"""Options as Ipopt's executable takes them."""

from collections.abc import Iterable
from typing import Any

from ipfilter.interop.ipopt.options import IpoptOptions

_FOR_FILE = "OF_"  # Pyomo writes options with this prefix to a file, in place of ipopt.opt


def apply_options(
    options: IpoptOptions, given: Iterable[tuple[str, Any]], default_file: str = ""
) -> None:
    """Set `options` afresh. Of `given` the last value holds, and the options file beats all."""
    options.clear()
    options.default_file = default_file
    for name, value in sorted(given, key=lambda pair: pair[0].startswith(_FOR_FILE)):
        options.add(name.removeprefix(_FOR_FILE), value, may_be_text=True)
        if name.startswith(_FOR_FILE):
            options.default_file = ""
    options.read_file()
