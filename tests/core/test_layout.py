"""Imports run one way, names mean one thing, and the base install needs no extra."""

import ast
import subprocess
import sys
from collections import Counter
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
# Each part of ipfilter may import those on its own line and on the lines above it.
LAYERS = [
    "clock inputs lazy norms options problem result plot",
    "derivatives expressions",
    "model tracing",
    "driver",
    "methods",
    "check loading progress qp sensitivity solver",
    "interop __init__ __main__",
]
LEVELS = {part: level for level, parts in enumerate(LAYERS) for part in parts.split()}
CORE = "derivatives", "model", "driver"
METHOD_NAMES = {"ipm", "sqp", "qp", "auglag", "penalty", "dfo"}


def nodes(folder):
    paths = sorted((ROOT / folder).rglob("*.py"))
    assert paths
    for path in paths:
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            yield path.relative_to(ROOT).with_suffix("").parts, node


def imports(folder):
    """Pairs of the importing module and the imported name, each split at its dots."""
    for module, node in nodes(folder):
        if isinstance(node, ast.Import):
            yield from ((module, tuple(alias.name.split("."))) for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module:
            yield from ((module, (*node.module.split("."), alias.name)) for alias in node.names)


@pytest.mark.parametrize(
    ("package", "barred"),
    [
        ("linsolve", {"ipfilter", "cutest_bench"}),
        ("ipfilter", {"cutest_bench", "cyipopt", "unopy"}),
    ],
)
def test_packages_import_one_way(package, barred):
    assert [pair for pair in imports(package) if pair[1][0] in barred] == []


def test_folders_import_one_way():
    def level(name):
        return LEVELS.get(name[1], LEVELS["__init__"]) if name[1:] else LEVELS["__init__"]

    assert {module[1] for module, _ in nodes("ipfilter")} == LEVELS.keys()
    inside = [(module, name) for module, name in imports("ipfilter") if name[0] == "ipfilter"]
    assert [(module, name) for module, name in inside if level(name) > level(module)] == []


def test_no_method_imports_another_but_for_the_quadratic_programs():
    used = {
        (module[2], name[2])
        for module, name in imports("ipfilter/methods")
        if name[:2] == ("ipfilter", "methods") and name[2] in METHOD_NAMES - {module[2]}
    }
    assert used <= {("sqp", "qp"), ("dfo", "qp")}


def test_a_method_sees_only_the_drivers_interface():
    used = {
        name[2] for _, name in imports("ipfilter/methods") if name[:2] == ("ipfilter", "driver")
    }
    assert used <= {"method", "progress", "run"}


def test_bridges_reach_no_method():
    assert [pair for pair in imports("ipfilter/interop") if pair[1][1:2] == ("methods",)] == []


@pytest.mark.parametrize("folder", CORE)
def test_the_core_never_asks_which_method_is_running(folder):
    for module, node in nodes(f"ipfilter/{folder}"):
        is_name = isinstance(node, ast.Constant) and node.value in METHOD_NAMES - {"penalty"}
        is_option = isinstance(node, ast.Attribute) and ast.unparse(node).endswith("options.method")
        assert not (is_name or is_option), (module, node.lineno)


def test_a_class_name_means_one_thing():
    folders = ["linsolve", *(f"ipfilter/{folder}" for folder in (*CORE, "methods"))]
    found = (node for folder in folders for _, node in nodes(folder))
    counts = Counter(node.name for node in found if isinstance(node, ast.ClassDef))
    assert [name for name, count in counts.items() if count > 1] == []


def test_a_low_fill_solve_imports_no_extra():
    extras = "pypardiso casadi jax pyomo matplotlib dask cyipopt unopy".split()  # noqa: SIM905
    program = (
        "import sys, cutest_bench.cli, ipfilter, ipfilter.interop.cyipopt\n"
        "assert ipfilter.solve(cutest_bench.load('chain', size=2000)).success\n"
        f"assert not set({extras}) & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", program], cwd=ROOT, check=True)
