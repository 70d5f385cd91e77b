"""Scalable models in vectorised NumPy, with exact sparse derivatives."""

from collections.abc import Callable

from cutest_bench.problems._beam import beam
from cutest_bench.problems._chain import chain
from cutest_bench.problems._electrons import electrons
from cutest_bench.problems._grid import grid
from cutest_bench.problems._pde import pde2d, pde3d
from cutest_bench.problems._rocket import rocket
from cutest_bench.problems.matlab import MatpowerError
from cutest_bench.problems.matpower import opf
from ipfilter import Problem

__all__ = ["MatpowerError", "beam", "chain", "electrons", "grid", "opf", "pde2d", "pde3d", "rocket"]

MODELS: dict[str, Callable[..., Problem]] = {
    "rocket": rocket,
    "beam": beam,
    "pde2d": pde2d,
    "pde3d": pde3d,
    "chain": chain,
    "electrons": electrons,
    "grid": grid,
}
