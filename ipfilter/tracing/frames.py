"""Telling the user's code from that of the libraries, and naming the line that stops a trace."""

import sys
from types import FrameType
from typing import Any, NamedTuple

_LIBRARIES = frozenset({"ipfilter", "linsolve", "numpy", "scipy", "pandas", "numba", "llvmlite"})
_LIBRARIES |= sys.stdlib_module_names - {"__main__", "test"}


class Line(NamedTuple):
    file: str
    number: int


class Untraceable(Exception):
    """A function cannot be traced. The message says why, and `line` where."""

    def __init__(self, reason: str, line: Line | None = None) -> None:
        super().__init__(reason)
        self.line = line
        self.function = ""  # "objective" or "constraints", or empty if both are to blame
        self.is_final = False  # whether a closer watch of the code would not help


class Outdated(Untraceable):
    """Values were taken from a trace that the function has since been seen to differ from."""


def package_of(names: dict[str, Any]) -> str:
    return str(names.get("__name__")).partition(".")[0]


def is_users(names: dict[str, Any]) -> bool:
    """Whether these are the globals of code that is the user's to change."""
    return package_of(names) not in _LIBRARIES


def users_line() -> Line | None:
    """The innermost line of the user's that is running."""
    frame: FrameType | None = sys._getframe(1)
    while frame and not is_users(frame.f_globals):
        frame = frame.f_back
    return Line(frame.f_code.co_filename, frame.f_lineno) if frame else None


def line_of(error: BaseException) -> Line | None:
    """The innermost line of the user's that the exception passed through."""
    line, step = None, error.__traceback__
    while step:
        if is_users(step.tb_frame.f_globals):
            line = Line(step.tb_frame.f_code.co_filename, step.tb_lineno)
        step = step.tb_next
    return line
