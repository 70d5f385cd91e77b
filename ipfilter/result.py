"""What a solve returns."""

from collections.abc import Callable, Iterator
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


class Deferred:
    """A field's value that is worked out when it is first read."""

    def __init__(self, compute: Callable[[], Any]) -> None:
        self.compute = compute


def _after_settling(method: Any) -> Any:
    def settled(self: "Result", *arguments: Any) -> Any:
        for result in (self, *arguments):
            if isinstance(result, Result):
                result.get("message")
        return method(self, *arguments)

    return settled


class Result(OptimizeResult):
    """The point reached, its multipliers and its errors, all in the problem's own units.

    docs/solving.md lists the fields.
    """

    def __getitem__(self, name: str) -> Any:
        value: Any = dict.__getitem__(self, name)
        if type(value) is Deferred:
            value = self[name] = value.compute()
        return value

    def get(self, name: str, default: Any = None) -> Any:
        return self[name] if name in self else default  # noqa: SIM401

    def __iter__(self) -> Iterator[str]:  # so that `dict(result)` reads through `__getitem__`
        return dict.__iter__(self)

    items, values, pop, popitem, setdefault, __eq__, __ne__ = map(
        _after_settling,
        (
            dict.items,
            dict.values,
            dict.pop,
            dict.popitem,
            dict.setdefault,
            dict.__eq__,
            dict.__ne__,
        ),
    )

    def plot(self, axes: Any = None) -> Any:
        """Draw the objective, the errors and the barrier parameter by iteration."""
        from ipfilter.plot import plot_history

        return plot_history(self.history, axes)

    def __repr__(self) -> str:
        hidden = "history", "format_version"
        return repr(OptimizeResult({key: self[key] for key in self if key not in hidden}))
