"""The workers' piece of `replace_ipopt`: those that are spawned are replaced too.

A forked worker inherits the replacement. A spawned one first unpickles its parent's state, and we
add to that, so the replacement is in force before the script is imported again.
"""

import os
import sys
from typing import Any

from ipfilter.interop.ipopt.standing import IN_FORCE, Standing
from ipfilter.interop.replacement import stand_in
from ipfilter.interop.replacement.patches import Patches
from ipfilter.interop.warning import warn

_SPAWNERS = ("multiprocessing.spawn", "joblib.externals.loky.backend.spawn", "loky.backend.spawn")
# The worker has not yet been given its parent's path, on which alone ipfilter may lie.
_IN_WORKER = f"import sys; sys.path[:] = path; import {__name__} as m; m.resume(standings)"


def install(patches: Patches) -> None:
    def add_to_state(spawner: Any) -> None:
        own = spawner.get_preparation_data
        patches.set(
            spawner, "get_preparation_data", lambda *a, **k: own(*a, **k) | {"ipfilter": _Resumed()}
        )

    for name in _SPAWNERS:
        patches.when_imported(name, add_to_state)


def resume(standings: list[tuple[dict[str, Any], str, set[str]]]) -> None:
    for options, ledger, warned in standings:
        standing = Standing(options, ledger)
        standing.warned |= warned
        stand_in(standing)


class _Resumed:
    """Unpickling it starts the replacements that are in force now."""

    def __reduce__(self) -> tuple[Any, ...]:
        standings = [(_plain(each), each.open_ledger(), each.warned) for each in IN_FORCE]
        return exec, (_IN_WORKER, {"path": sys.path, "standings": standings})


def _plain(standing: Standing) -> dict[str, Any]:
    """A function may belong to the script, which the worker has yet to import."""
    options = standing.options
    for name in sorted(name for name in options if callable(options[name])):
        if (key := f"{name} in workers") not in standing.warned:
            standing.warned.add(key)
            warn(f"the option {name} of replace_ipopt does not reach spawned workers")
    return {name: value for name, value in options.items() if not callable(value)}


def _open_ledgers() -> None:
    for standing in IN_FORCE:
        standing.open_ledger()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_open_ledgers)
