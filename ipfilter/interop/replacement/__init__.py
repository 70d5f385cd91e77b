"""`replace_ipopt`: this process uses ipfilter wherever it asks for Ipopt."""

from importlib import import_module
from typing import Any, Self

from ipfilter.interop.ipopt.options import IpoptOptions
from ipfilter.interop.ipopt.standing import IN_FORCE, Standing
from ipfilter.interop.replacement.patches import Patches
from ipfilter.result import Status

__all__ = ["Replacement", "replace_ipopt"]

# Each module has `install(patches)`, and is imported once the library beside it has been.
# None stands for at once.
_PIECES = {
    "ipfilter.interop.casadi.replacement": "casadi",
    "ipfilter.interop.cyipopt.replacement": None,
    "ipfilter.interop.ipyopt.replacement": None,
    "ipfilter.interop.pyomo.replacement": "pyomo.environ",
    "ipfilter.interop.pyoptsparse": "pyoptsparse.pyIPOPT.pyIPOPT",
    "ipfilter.interop.yapss": "yapss._private.solver",
    "ipfilter.interop.replacement.elsewhere": None,
    "ipfilter.interop.replacement.workers": None,
}
_patches = Patches()


def replace_ipopt(**options: Any) -> "Replacement":
    """From now on, solve with ipfilter whatever a library would give to Ipopt.

    It holds for this process and its workers. The page on replacing Ipopt names the libraries.

    Args:
        **options: Ours or Ipopt's. They hold where a program does not set them itself.

    Returns:
        The replacement. It ends with its `with` block, or at `undo()`.

    Raises:
        ValueError: For an unknown option, or a bad value.

    Examples:
        >>> with replace_ipopt(max_iter=200) as replacement:
        ...     import cyipopt
        ...     result = cyipopt.minimize_ipopt(lambda x: x @ x, [1.0])
        >>> replacement.statuses
        {<Status.OPTIMAL: 0>: 1}
    """
    checked = IpoptOptions()
    for name, value in options.items():
        checked.add(name, value)
    standing = Standing(options)
    standing.warned |= checked.warned
    return stand_in(standing)


def stand_in(standing: Standing) -> "Replacement":
    IN_FORCE.append(standing)
    replacement = Replacement(standing)
    if len(IN_FORCE) == 1:
        try:
            for piece, library in _PIECES.items():
                _install(piece, library)
        except BaseException:
            replacement.undo()
            raise
    return replacement


class Replacement:
    """What `replace_ipopt` returns. As text it is a line on the solves made.

    Examples:
        >>> replacement = replace_ipopt()
        >>> replacement.undo()
        >>> replacement.statuses
        {}
    """

    def __init__(self, standing: Standing) -> None:
        self._standing = standing

    @property
    def statuses(self) -> dict[Status, int]:
        """How many solves have ended in each way, those of workers included."""
        self._standing.collect()
        return dict(self._standing.statuses.most_common())

    def undo(self) -> None:
        """End it. Ipopt is back once every replacement has ended."""
        if self._standing in IN_FORCE:
            IN_FORCE.remove(self._standing)
            if not IN_FORCE:
                _patches.undo()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.undo()

    def __str__(self) -> str:
        standing, solves = self._standing, sum(self.statuses.values())
        if not solves:
            return (
                "ipfilter made no solve in place of Ipopt: the program asked for none, or it "
                "reached Ipopt by a road that is not replaced"
            )
        ends = ", ".join(f"{count} {status}" for status, count in self.statuses.items())
        return (
            f"ipfilter made {_counted(solves, 'solve')} in place of Ipopt ({ends}): "
            f"{_counted(standing.iterations, 'iteration')}, {standing.seconds:.2f} s"
        )


def _install(piece: str, library: str | None) -> None:
    def install(_: object = None) -> None:
        import_module(piece).install(_patches)

    if library is None:
        install()
    else:
        _patches.when_imported(library, install)


def _counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"
