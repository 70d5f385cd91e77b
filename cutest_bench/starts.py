"""Other starts than a problem's own: a shaken one, and three that say nothing about size."""

import numpy as np

from cutest_bench.units import generator
from ipfilter import Problem

KINDS = ("tiny", "dust", "offset")
SHAKE = 0.1
# Each is a range of powers of ten, drawn evenly.
_TINY, _DUST, _ORIGIN = (5, 14), (9, 30), (2, 6)
_SHARE_CLEARED = 1 / 3


def shaken_start(problem: Problem, name: str, seed: int) -> np.ndarray:
    """The start moved by up to a tenth."""
    noise = generator(name, seed).uniform(-1, 1, problem.n)
    return np.clip(problem.x0 + SHAKE * np.maximum(1, abs(problem.x0)) * noise, *problem.bounds)


def spelled(text: str) -> str:
    """`KIND:SEED` in its one spelling, so that a sweep knows its rows again."""
    kind, _, seed = text.strip().lower().partition(":")
    if kind not in KINDS or not (seed.isascii() and seed.isdigit()):
        raise ValueError(
            f"expected KIND:SEED, such as dust:1, with a kind from {', '.join(KINDS)}; not {text!r}"
        )
    return f"{kind}:{int(seed)}"


def uninformative_start(
    problem: Problem, name: str, start: str
) -> tuple[np.ndarray, np.ndarray | None]:
    """The start for `KIND:SEED`, and what is to be added to each variable, if anything is."""
    kind, seed = start.split(":")
    random, n = generator(name, int(seed)), problem.n
    if kind == "offset":
        return problem.x0, 10 ** random.uniform(*_ORIGIN, n)
    if kind == "tiny":
        x = np.full(n, 10 ** -random.uniform(*_TINY))
    else:
        is_dust = (random.random(n) < _SHARE_CLEARED) | (problem.x0 == 0)
        x = np.where(is_dust, 10 ** -random.uniform(*_DUST, n), problem.x0)
    return np.clip(x, *problem.bounds), None
