"""Warnings that point at the user's line, however many layers of a bridge lie between."""

import sys
import warnings
from types import FrameType

_PASSED_OVER = ("ipfilter", "casadi", "pyomo", "importlib", "subprocess", "ctypes", "contextlib")


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in _PASSED_OVER:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
