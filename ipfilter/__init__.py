"""Large sparse nonlinear programming."""

from ipfilter.problem import Problem

__all__ = ["Problem"]
