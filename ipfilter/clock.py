"""The time that a solve may take."""

from math import inf
from time import perf_counter, process_time

from ipfilter.options import Options


class Clock:
    def __init__(self, options: Options) -> None:
        self.began, self._most = perf_counter(), options.max_wall_time
        limit = options.max_cpu_time
        self._cpu_deadline = process_time() + limit if limit < inf else None

    def has_run_out(self, grace: float = 0.0) -> bool:
        return perf_counter() - self.began >= self._most + grace or (
            self._cpu_deadline is not None and process_time() >= self._cpu_deadline + grace
        )
