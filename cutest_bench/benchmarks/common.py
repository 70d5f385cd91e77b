"""What the benchmarks share."""

import numpy as np

import cutest_bench
import ipfilter
import linsolve

BACKENDS = ["auto", "qdldl", "cholmod", "pardiso", "scipy"]

# Large enough that the linear algebra shows, and small enough for the slowest backend.
SIZES = {
    "rocket": 800,
    "beam": 200,
    "pde2d": 60,
    "pde3d": 12,
    "chain": 20_000,
    "electrons": 50,
    "grid": 500,
}


def model(name: str) -> ipfilter.Problem:
    return cutest_bench.load(name, size=SIZES[name])


def load_backend(backend: str) -> None:
    """Skip a backend that is not installed, and keep the loading of libraries out of the timing."""
    installed = linsolve.available_backends()
    if backend not in ["auto", *installed]:
        raise NotImplementedError(f"{backend} is not installed")
    for name in installed if backend == "auto" else [backend]:
        system = linsolve.KKTSystem(name)
        system.update(np.eye(1), np.eye(1))
        system.factor()


def solved(result: ipfilter.Result) -> ipfilter.Result:
    """A quick failure must not pass for a gain."""
    if not result.success:
        raise RuntimeError(result.message)
    return result
