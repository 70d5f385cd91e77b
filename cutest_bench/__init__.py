"""Test problems for nonlinear programming, and the tools to measure solvers on them."""

from cutest_bench.catalogue import load

__all__ = ["load"]
