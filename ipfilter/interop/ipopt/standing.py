"""What holds for every solve while ipfilter stands in for Ipopt."""

import os
import tempfile
import weakref
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from ipfilter.result import Result, Status


class Standing:
    """The default options of one replacement, and a tally of the solves made under it.

    Workers add their solves to the tally through a file, the `ledger`.
    """

    def __init__(self, options: dict[str, Any], ledger: str = "") -> None:
        self.options, self.ledger = options, ledger
        self.warned: set[str] = IN_FORCE[-1].warned if IN_FORCE else set()
        self.statuses: Counter[Status] = Counter()
        self.iterations, self.seconds = 0, 0.0
        self._owner = None if ledger else os.getpid()
        self._collected = 0  # bytes of the ledger

    def count(self, result: Result) -> None:
        entry = int(result.status), result.nit, float(result.timing["total"])
        self._add(*entry)
        if self.ledger and os.getpid() != self._owner:
            # Never created here, so a worker that outlives the tally leaves no file behind.
            with (
                suppress(OSError),
                open(os.open(self.ledger, os.O_WRONLY | os.O_APPEND), "w") as file,
            ):
                file.write("{} {} {}\n".format(*entry))

    def open_ledger(self) -> str:
        """Before a worker starts. Without a temporary folder its solves go uncounted."""
        if not self.ledger:
            with suppress(OSError):
                descriptor, self.ledger = tempfile.mkstemp(prefix="ipfilter-solves-")
                os.close(descriptor)
                weakref.finalize(self, _remove, self.ledger, os.getpid())
        return self.ledger

    def collect(self) -> None:
        """Add what the workers have written since the last call."""
        if self.ledger and os.getpid() == self._owner:
            with suppress(OSError):
                *lines, _ = Path(self.ledger).read_bytes()[self._collected :].split(b"\n")
                for line in lines:
                    self._collected += len(line) + 1
                    status, iterations, seconds = line.split()
                    self._add(int(status), int(iterations), float(seconds))

    def _add(self, status: int, iterations: int, seconds: float) -> None:
        self.statuses[Status(status)] += 1
        self.iterations += iterations
        self.seconds += seconds


IN_FORCE: list[Standing] = []  # the oldest first


@contextmanager
def standing_for_a_while(standing: Standing) -> Iterator[None]:
    IN_FORCE.append(standing)
    try:
        yield
    finally:
        IN_FORCE.remove(standing)


def _remove(path: str, owner: int) -> None:
    if os.getpid() == owner:
        with suppress(OSError):
            os.remove(path)
