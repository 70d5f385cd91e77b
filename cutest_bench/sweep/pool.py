"""Hands tasks to servers, and starts a server whenever none is idle."""

import os
import pickle
import signal
import subprocess
import sys
import threading
from collections import defaultdict
from contextlib import suppress

from cutest_bench.results import Row
from cutest_bench.sweep.attempt import describe_exit
from cutest_bench.sweep.tasks import Task

_THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)


class _Server:
    def __init__(self, threads: int) -> None:
        environment = os.environ | dict.fromkeys(_THREAD_VARIABLES, str(threads))
        environment["PYTHONPATH"] = os.pathsep.join(map(os.path.abspath, sys.path))
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-m", "cutest_bench.sweep.server"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=environment,
            # Ctrl-C must not reach a solver, which would hand back its point as a finished row.
            start_new_session=True,
        )

    def run(self, task: Task) -> Row:
        assert self.process.stdin and self.process.stdout
        pickle.dump(task, self.process.stdin)
        self.process.stdin.flush()
        row: Row = pickle.load(self.process.stdout)
        return row

    def stop(self) -> int:
        """End the server and its child, and return its exit code."""
        if self.process.returncode is None and hasattr(os, "killpg"):
            with suppress(ProcessLookupError):
                os.killpg(self.process.pid, signal.SIGKILL)
        self.process.kill()
        for stream in (self.process.stdin, self.process.stdout):
            with suppress(OSError):
                assert stream
                stream.close()
        return self.process.wait()


class Pool:
    """Any number of threads may call `run` at once."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._servers: list[_Server] = []
        self._idle: defaultdict[int, list[_Server]] = defaultdict(list)
        self._closed = False

    def run(self, task: Task) -> Row:
        threads = task.configuration.threads
        with self._lock:
            if self._closed:
                raise RuntimeError("the sweep has ended")
            if not self._idle[threads]:
                self._servers.append(_Server(threads))
                self._idle[threads].append(self._servers[-1])
            server = self._idle[threads].pop()
        try:
            row = server.run(task)
        except (EOFError, OSError, pickle.UnpicklingError):
            return task.row(status="crashed", message=describe_exit(server.stop()))
        self._idle[threads].append(server)
        return row

    def close(self) -> None:
        with self._lock:
            self._closed = True
        for server in self._servers:
            server.stop()
