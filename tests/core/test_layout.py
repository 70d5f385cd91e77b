"""Imports run one way, and the base install needs no extra."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


def imported_packages(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module:
            yield node.module.split(".")[0]


@pytest.mark.parametrize(
    ("package", "barred"),
    [
        ("linsolve", {"ipfilter", "cutest_bench"}),
        ("ipfilter", {"cutest_bench", "cyipopt", "unopy"}),
    ],
)
def test_imports_run_one_way(package, barred):
    paths = list((ROOT / package).rglob("*.py"))
    assert paths
    assert not [
        (path, name) for path in paths for name in imported_packages(path) if name in barred
    ]


def test_a_low_fill_solve_imports_no_extra():
    extras = "pypardiso casadi jax pyomo matplotlib dask cyipopt unopy".split()  # noqa: SIM905
    program = (
        "import sys, cutest_bench.cli, ipfilter, ipfilter.interop.cyipopt\n"
        "assert ipfilter.solve(cutest_bench.load('chain', size=2000)).success\n"
        f"assert not set({extras}) & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", program], cwd=ROOT, check=True)
