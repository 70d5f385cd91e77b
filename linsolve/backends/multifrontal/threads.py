"""How many threads to use, sharing a loop among them, and keeping BLAS to one beneath them."""

import os
import threading
from collections import deque
from collections.abc import Callable
from concurrent.futures import Executor
from functools import cache

from threadpoolctl import ThreadpoolController

from linsolve.compiling.background import cores

_VARIABLES = "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS"


@cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


class _SerialBlas:
    """A threaded product rounds differently for each count of threads.

    The limit holds for the whole process, so the last factorisation to leave lifts it.
    """

    def __init__(self) -> None:
        self._lock, self._users = threading.Lock(), 0
        self._counts: list[int] = []

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._counts = self._current_counts()
                self._set([1] * len(self._counts))
            self._users += 1

    def __exit__(self, *exception: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._set(self._counts)

    def counts(self) -> list[int]:
        """The threads of each BLAS library, apart from this limit."""
        with self._lock:
            return self._counts if self._users else self._current_counts()

    def forget_other_threads(self) -> None:
        """After a fork, which copies their hold on the lock and the limit, but not them."""
        if self._users:
            self._set(self._counts)
        self._lock, self._users = threading.Lock(), 0

    @staticmethod
    def _current_counts() -> list[int]:
        return [library.num_threads for library in _libraries().lib_controllers]

    def _set(self, counts: list[int]) -> None:
        for library, count, own in zip(
            _libraries().lib_controllers, counts, self._counts, strict=True
        ):
            if own > 1:
                library.set_num_threads(count)


serial_blas = _SerialBlas()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=serial_blas.forget_other_threads)


def allowed_threads() -> int:
    """The least of the cores, the usual variables, and any limit that threadpoolctl has set."""
    settings = (os.environ.get(name, "").split(",")[0].strip() for name in _VARIABLES)
    limits = [int(setting) for setting in settings if setting.isdecimal()]
    # Some libraries bring a BLAS of their own that has no threads at all.
    limits.append(max(serial_blas.counts(), default=0))
    return min([cores(), *filter(None, limits)])


def share_out(job: Callable[[int], None], items: range, pool: Executor, helpers: int) -> None:
    """Do the job for each item. Threads of the pool join in if they are idle."""
    waiting = deque(items)

    def work() -> None:
        while True:
            try:
                item = waiting.popleft()
            except IndexError:
                return
            job(item)

    offers = [pool.submit(work) for _ in range(min(helpers, len(items) - 1))]
    work()
    for offer in offers:
        if not offer.cancel():
            offer.result()
