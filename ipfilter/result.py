"""What a solve returns."""

from enum import IntEnum
from typing import Any

from scipy.optimize import OptimizeResult

# Of a pickled `Result`. A later format only adds fields: docs/solving.md names them.
FORMAT_VERSION = 3


class Status(IntEnum):
    """Why a solve ended. Only the first two are successes."""

    OPTIMAL = 0
    ACCEPTABLE = 1
    INFEASIBLE = 2
    UNBOUNDED = 3
    ITERATION_LIMIT = 4
    TIME_LIMIT = 5
    STOPPED = 6
    EVALUATION_ERROR = 7
    STALLED = 8

    def __str__(self) -> str:
        return self.name


class Result(OptimizeResult):
    """The point reached, its multipliers and its errors, all in the problem's own units.

    docs/solving.md lists the fields.
    """

    def plot(self, axes: Any = None) -> Any:
        """Draw the objective, the errors and the barrier parameter by iteration."""
        from ipfilter.plot import plot_history

        return plot_history(self.history, axes)

    def __repr__(self) -> str:
        hidden = "history", "format_version"
        return repr(OptimizeResult({key: self[key] for key in self if key not in hidden}))
