"""A process that imports the solvers once, then forks a child for each task on its input.

multiprocessing's own fork server will not do: Dask's workers may not have such children, and the
thread count has to be in the environment before NumPy loads.
"""

import gc
import importlib
import os
import pickle
import platform
import sys
from contextlib import suppress
from functools import cache
from importlib import metadata

import numpy as np

import ipfilter
import linsolve
from cutest_bench.solvers import OURS, SOLVERS
from cutest_bench.sweep.attempt import attempt


def serve() -> None:
    owner, replies = os.getppid(), os.fdopen(os.dup(1), "wb")
    # Whatever a solver prints must not mix with the replies.
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(after_in_child=replies.close)
    with suppress(EOFError, BrokenPipeError):
        while True:
            task = pickle.load(sys.stdin.buffer)
            versions = _prepare(task.configuration.solver)
            pickle.dump(task.row(**attempt(task, owner), versions=versions), replies)
            replies.flush()


@cache
def _prepare(solver: str) -> dict[str, str]:
    """Import all that a solve needs, so that no child pays for it. Returns the versions."""
    with suppress(Exception):  # the child meets the same fault, and reports it
        _load_libraries(solver)
    versions = {"python": platform.python_version(), "ipfilter": ipfilter.__version__}
    for name in ("numpy", "scipy", *SOLVERS[solver].distributions):
        with suppress(metadata.PackageNotFoundError):
            versions[name] = metadata.version(name)
    # A child's garbage collector would otherwise touch, and so copy, all of these objects.
    gc.freeze()
    return versions


def _load_libraries(solver: str) -> None:
    module = importlib.import_module(SOLVERS[solver].module)
    if solver == "casadi-ipopt":
        module.load_nlpsol("ipopt")
    for backend in linsolve.available_backends() if solver == OURS else []:
        system = linsolve.KKTSystem(backend)
        system.update(np.eye(1), np.eye(1))
        system.factor()


if __name__ == "__main__":
    serve()
