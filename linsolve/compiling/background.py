"""Other processes that compile kernels into the cache. A thread would hold up the interpreter."""

import atexit
import os
import pickle
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

# Seconds of running uncompiled. A process that needs less than the first starts no compiler.
# After the second, one that can have no compiler beside it compiles for itself.
_WORTH_A_PROCESS, _WORTH_A_WAIT = 0.2, 2.0
_MOST_HELPERS = 3  # each takes 200 MB, and the longest job is a sixth of all
_PROGRAM = (
    "import pickle, sys; sys.path[:], jobs = pickle.load(sys.stdin.buffer);"
    "from linsolve.compiling.background import work; work(jobs)"
)


class Job(NamedTuple):
    kernel: Any
    signature: tuple[Any, ...]

    def is_cached(self) -> bool:
        return self.kernel.dispatcher._cache.holds(self.signature)

    def compile_if_valid(self) -> None:
        """An error in the source is left for a call to raise."""
        from numba.core.errors import NumbaError

        with suppress(NumbaError):
            self.kernel.dispatcher.compile(self.signature)

    @property
    def is_importable(self) -> bool:
        function = self.kernel.function
        named = getattr(sys.modules.get(function.__module__), function.__qualname__, None)
        return named is self.kernel and function.__module__ != "__main__"


class Background:
    """One team of processes at a time. Each ends with its list of jobs or with its parent."""

    def __init__(self) -> None:
        self.forget()

    def forget(self) -> None:
        """As after a fork, which leaves the processes to the parent."""
        self.uncompiled_seconds = 0.0
        self._processes: list[subprocess.Popen[bytes]] = []
        self._wanted: dict[Job, None] = {}
        self._tried: set[Job] = set()
        self._lock = threading.RLock()

    def takes(self, job: Job, others: Callable[[], list[Job]]) -> bool:
        """Note a job, to be done before the `others`. False if the caller had better do it."""
        with self._lock:
            self._wanted[job] = None
            if self.uncompiled_seconds < _WORTH_A_PROCESS:
                return True
            if not self._is_running() and job not in self._tried:
                self._start([*self._wanted, *others()])
            return self._is_running() or self.uncompiled_seconds < _WORTH_A_WAIT

    def help_with(self, jobs: Callable[[], list[Job]]) -> None:
        """Work through a list that the caller will work through backward, on the free cores."""
        with self._lock:
            if not self._is_running() and (helpers := min(cores() - 1, _MOST_HELPERS)):
                listed = [job for job in jobs() if job not in self._tried]
                for first in range(helpers):
                    self._start(listed[first::helpers])

    def stop(self) -> None:
        with self._lock:
            for process in self._processes:
                process.kill()
                process.wait()

    def _is_running(self) -> bool:
        return any(process.poll() is None for process in self._processes)

    def _start(self, jobs: list[Job]) -> None:
        from linsolve.compiling.cache import is_writable

        jobs = [job for job in dict.fromkeys(jobs) if job not in self._tried]
        self._tried.update(jobs)
        jobs = [job for job in jobs if job.is_importable]
        # In a frozen or embedded Python, the executable is some other program.
        is_python = Path(sys.executable or "").name.lower().startswith("python")
        if not (jobs and is_python and is_writable()):
            return
        with suppress(OSError, pickle.PicklingError), tempfile.TemporaryFile() as orders:
            pickle.dump((sys.path, [pickle.dumps(job) for job in jobs]), orders)
            orders.seek(0)
            process = subprocess.Popen(
                [sys.executable, "-P", "-c", _PROGRAM],
                stdin=orders,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
            )
            self._processes.append(process)


def work(jobs: list[bytes]) -> None:
    """What each process does."""
    parent = os.getppid()
    for pickled in jobs:
        if os.getppid() != parent:
            return
        if not (job := pickle.loads(pickled)).is_cached():
            job.compile_if_valid()


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


background = Background()
atexit.register(background.stop)
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=background.forget)
