"""One task in a child process, and the watch that its parent keeps on time and memory."""

import math
import multiprocessing
import os
import signal
import sys
import time
import traceback
from collections.abc import Callable
from contextlib import suppress
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

from cutest_bench.catalogue import load
from cutest_bench.solvers import measure
from cutest_bench.starts import shaken_start, uninformative_start
from cutest_bench.sweep.tasks import Task
from cutest_bench.units import Units

POLL_SECONDS = 0.02
MAX_MESSAGE = 300

# A fork starts with every import done. Only on Linux is that safe with the system's libraries.
_PROCESSES: Any = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")


def attempt(task: Task, owner: int) -> dict[str, Any]:
    """The measured fields of the task's row. Exits if the process `owner` leaves us behind."""
    receiver, sender = _PROCESSES.Pipe(duplex=False)
    child = _PROCESSES.Process(target=_work, args=(task, sender))
    child.start()
    sender.close()
    try:
        return _watch(task, child, receiver, owner)
    finally:
        child.kill()
        child.join()
        receiver.close()


def _watch(task: Task, child: Any, receiver: Connection, owner: int) -> dict[str, Any]:
    fields: dict[str, Any] = {}
    deadline = time.monotonic() + task.patience
    while "status" not in fields:
        if receiver.poll(POLL_SECONDS):
            try:
                fields |= receiver.recv()
            except EOFError:
                child.join()
                fields |= {"status": "crashed", "message": describe_exit(child.exitcode)}
            # Loading and solving each get the whole allowance.
            deadline = time.monotonic() + task.patience
        elif os.getppid() != owner:
            sys.exit()
        elif _resident_megabytes(child.pid) > task.memory_limit:
            fields |= {"status": "memory_limit", "message": f"over {task.memory_limit:g} MB"}
        elif time.monotonic() > deadline:
            fields |= {"status": "hung", "message": f"killed after {task.patience:g} s"}
    return fields


def describe_exit(code: int) -> str:
    cause = f"signal {-code} ({signal.strsignal(-code)})" if code < 0 else f"exit code {code}"
    return f"the process ended with {cause}"


def _resident_megabytes(pid: int) -> float:
    with suppress(OSError):
        pages = int(Path(f"/proc/{pid}/statm").read_text().split()[1])
        return pages * os.sysconf("SC_PAGE_SIZE") / 2**20
    with suppress(Exception):  # psutil is optional, and the process may just have ended
        import psutil

        return float(psutil.Process(pid).memory_info().rss / 2**20)
    return 0.0


def _peak_megabytes() -> float | None:
    if sys.platform == "win32":
        return None
    import resource

    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / (2**20 if sys.platform == "darwin" else 2**10)


def _work(task: Task, sender: Connection) -> None:
    os.dup2(os.open(os.devnull, os.O_WRONLY), 2)
    if hasattr(signal, "alarm"):
        # Ends this process even if its watcher has been killed.
        signal.alarm(math.ceil(min(2 * task.patience + 1, 2**30)))
    solve(task, sender.send)


def solve(task: Task, send: Callable[[dict[str, Any]], None]) -> None:
    """Carry out a task in this process, and send the fields of its row as they become known."""
    try:
        start = time.perf_counter()
        problem = load(task.instance.source, sif_dir=task.sif_dir, **task.instance.settings)
        send({"n": problem.n, "m": problem.m, "load_seconds": time.perf_counter() - start})
        if task.shake is not None:
            problem.x0 = shaken_start(problem, task.instance.stem, task.shake)
        units = None
        if task.units is not None:
            units = Units.random(problem, task.instance.stem, task.units)
        if task.start is not None:
            problem.x0, origin = uninformative_start(problem, task.instance.stem, task.start)
            if origin is not None:
                units = (units or Units.unchanged(problem))._replace(origin=origin)
        if not task.configuration.scales:
            problem.objective_scale = problem.variable_scales = problem.constraint_scales = None
        solver, options = task.configuration.solver, task.configuration.options
        fields = measure(problem, solver, options, task.time_limit, units)
    except MemoryError as error:
        fields = {"status": "memory_limit", "message": str(error)}
    except Exception as error:
        place = traceback.extract_tb(error.__traceback__)[-1]
        where = f"{Path(place.filename).name}:{place.lineno}"
        fields = {"status": "error", "message": f"{type(error).__name__} in {where}: {error}"}
    fields["message"] = fields["message"][:MAX_MESSAGE]
    send(fields | {"peak_megabytes": _peak_megabytes()})
