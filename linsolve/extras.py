"""Optional libraries, imported when used."""

import importlib
import importlib.util
from functools import cache
from types import ModuleType


def install_command(extra: str) -> str:
    return f'pip install "ipfilter[{extra}]" (in a clone: pip install ".[{extra}]")'


def require(module: str, extra: str) -> ModuleType:
    """Import `module`, or say which extra brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"{module} could not be imported ({error}). Install it with: {install_command(extra)}"
        ) from error


@cache
def is_installed(package: str) -> bool:
    """Whether a top-level package is present, without paying for its import."""
    return importlib.util.find_spec(package) is not None
