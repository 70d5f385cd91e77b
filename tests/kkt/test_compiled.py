"""Numba in fresh processes: when it loads, what it says, where it caches, and forks."""

import math
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import linsolve
from linsolve.compiled import kernel
from linsolve.compiling import interpreter

ROOT = Path(linsolve.__file__).parents[1]
SOLVE = "import sys, cutest_bench, ipfilter\nload, solve = cutest_bench.load, ipfilter.solve\n"


def run(program, folder=ROOT, **variables):
    paths = os.pathsep.join([str(ROOT), str(folder)])
    environment = os.environ | {"PYTHONPATH": paths, "PYTHONDONTWRITEBYTECODE": "1"} | variables
    command = [sys.executable, "-c", program]
    done = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr
    return done


def test_a_first_small_solve_compiles_nothing_and_gives_the_same_bits(tmp_path):
    program = SOLVE + (
        "assert 'numba' not in sys.modules\n"
        "for name, size, backend in ('beam', 5, 'auto'), ('electrons', 6, 'multifrontal'):\n"
        "    result = solve(load(name, size=size), linear_solver=backend, max_iter=8)\n"
        "    print(result.x.tobytes().hex())\n"
        "print('numba.np.linalg' in sys.modules)  # which only the compiler imports"
    )
    first = run(program, IPFILTER_KERNELS="", NUMBA_CACHE_DIR=str(tmp_path))
    assert first.stdout.split() == [*run(program).stdout.split()[:2], "False"]
    assert not first.stderr


@pytest.mark.parametrize(
    ("prelude", "cause"),
    [
        ("import sys; sys.modules['llvmlite'] = None", "pip install --upgrade numba"),
        ("import os; os.environ['NUMBA_DISABLE_JIT'] = '1'", "NUMBA_DISABLE_JIT"),
    ],
)
def test_auto_goes_on_without_numba(prelude, cause):
    program = (
        f"{prelude}\n{SOLVE}"
        "result = solve(load('chain', size=200))\n"
        "assert result.success and result.linear_solver == 'qdldl'\n"
        "try: solve(load('chain', size=10), linear_solver='multifrontal')\n"
        "except ImportError as error: print(error)"
    )
    assert cause in run(program).stdout


@pytest.fixture
def package(tmp_path):
    """A kernel with a constant from another file."""
    folder = tmp_path / "package"
    folder.mkdir()
    (folder / "constants.py").write_text("FACTOR = 2\n")
    (folder / "kernels.py").write_text(
        "from linsolve.compiled import kernel\nfrom linsolve.sparse import Vector\n"
        "from package.constants import FACTOR\n"
        "@kernel\ndef times(x: Vector) -> float:\n    return FACTOR * x[0]\n"
    )
    return folder


def call_kernel(package, **variables):
    """The answer on a large array, the loads from the cache, and the notices."""
    program = (
        "import numpy\nfrom package.kernels import times\n"
        "print(times(numpy.ones(10**5)), len(times.dispatcher.stats.cache_hits))"
    )
    done = run(program, package.parent, IPFILTER_KERNELS="", **variables)
    return *done.stdout.split(), done.stderr.count("compiling")


def test_code_is_cached_until_it_is_stale_or_damaged_and_a_wait_is_announced(package, tmp_path):
    cache = {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    assert call_kernel(package, **cache) == ("2.0", "0", 1)
    (file,) = (tmp_path / "cache").rglob("times*.nbc")
    file.write_bytes(file.read_bytes()[:-9])
    assert call_kernel(package, **cache) == ("2.0", "0", 1)
    assert call_kernel(package, **cache) == ("2.0", "1", 0)
    (package / "constants.py").write_text("FACTOR = 3\n")
    assert call_kernel(package, **cache) == ("3.0", "0", 1)


@pytest.mark.skipif(sys.platform != "linux", reason="the cache folder follows XDG on Linux")
def test_the_users_cache_folder_is_used_and_may_be_unwritable(package, tmp_path):
    call_kernel(package, NUMBA_CACHE_DIR="", XDG_CACHE_HOME=str(tmp_path / "cache"))
    assert list((tmp_path / "cache" / "ipfilter").rglob("*.nbc"))
    blocked = str(package / "constants.py")
    assert call_kernel(package, NUMBA_CACHE_DIR="", XDG_CACHE_HOME=blocked) == ("2.0", "0", 1)


def test_a_loop_takes_up_the_code_that_another_process_compiled(package, tmp_path):
    program = (
        "import numpy\nfrom package.kernels import times\n"
        "while not times.dispatcher.signatures: assert times(numpy.ones(3)) == 2\n"
        "print(len(times.dispatcher.stats.cache_hits))"
    )
    done = run(program, package.parent, IPFILTER_KERNELS="", NUMBA_CACHE_DIR=str(tmp_path))
    assert (done.stdout, done.stderr) == ("1\n", "")


def test_no_solve_needs_a_kernel_that_warming_up_has_not_loaded():
    run(
        SOLVE + "from linsolve.compiled import _KERNELS\n"
        "def loaded(): return {(k, s) for k in _KERNELS for s in k.dispatcher.signatures}\n"
        "ipfilter.warm_up(); before = loaded()\n"
        "for method in 'ipm', 'sqp':\n"
        "    for name, size in ('beam', 5), ('rocket', 50), ('pde3d', 6):\n"
        "        solve(load(name, size=size), method=method, max_iter=5)\n"
        "assert loaded() == before, loaded() - before"
    )


@kernel
def awkward(first: float, second: float) -> tuple[float, ...]:
    zero = 0.0
    elementary = math.sqrt(first), math.log(second), np.exp(first), math.hypot(first, second)
    return (*elementary, first / second, 1.0 / zero, first * second + first, max(first, second))


@given(st.floats(), st.floats())
def test_uncompiled_arithmetic_is_that_of_compiled_code(first, second):
    assert_array_equal(interpreter.run(awkward, first, second), awkward(first, second))


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_forked_worker_solves_after_its_parent_used_threads():
    program = SOLVE + (
        "import linsolve, multiprocessing\n"
        "def point(backend):\n"
        "    result = solve(load('pde3d', size=14), linear_solver=backend)\n"
        "    assert result.success\n"
        "    return result.x.tobytes()\n"
        "if 'cholmod' in linsolve.available_backends(): point('cholmod')\n"
        "expected = point('auto')\n"
        "with multiprocessing.get_context('fork').Pool(1) as pool:\n"
        "    assert pool.apply_async(point, ['auto']).get(100) == expected"
    )
    variables = "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"
    run(program, **dict.fromkeys(variables, "2"))
