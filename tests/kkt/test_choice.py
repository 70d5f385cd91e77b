"""Choosing a backend: by name, automatically, or the user's own."""

import sys
from types import ModuleType

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from support.matrices import mesh

import linsolve
from linsolve import Inertia, InertiaCorrector, KKTSystem, kkt
from linsolve.backends import automatic, pardiso
from linsolve.backends.cholmod import cholmod_backend
from linsolve.backends.fill import predicted_work
from linsolve.backends.qdldl import QdldlBackend


def factored(upper, backend="auto", times=1):
    system = KKTSystem(backend)
    system.update(upper, sp.coo_array((0, upper.shape[0])))
    for _ in range(times):
        assert system.factor() == system.wanted_inertia
    return system


@pytest.fixture
def without_numba(monkeypatch):
    monkeypatch.setattr(automatic, "can_compile", lambda: False)


class Eigenvalues:
    """A user's backend."""

    def __init__(self, upper, primal_order):
        pass

    def factor(self, upper):
        self.values, self.vectors = np.linalg.eigh(upper.toarray(), UPLO="U")
        return Inertia.of_pivots(self.values)

    def solve(self, right_side):
        return self.vectors @ (right_side @ self.vectors / self.values)


def test_the_choice_follows_the_size():
    chosen = [factored(mesh(side, 1)).statistics for side in (20, 2000)]
    assert [(each.backend, each.advice) for each in chosen] == [("scipy", ""), ("multifrontal", "")]


@pytest.mark.parametrize(("order", "later"), [(80, "scipy"), (200, "multifrontal")])
def test_a_small_matrix_gets_pivoting_after_one_slow_refinement(monkeypatch, order, later):
    system = factored(mesh(order, 1))
    assert system.statistics.backend == "multifrontal"
    monkeypatch.setattr(system, "_inverse", np.copy)
    system.solve(np.ones(order), np.zeros(0))
    system.factor()
    assert system.statistics.backend == later


def test_without_numba_the_advice_names_it(without_numba):
    statistics = factored(mesh(2000, 1)).statistics
    assert statistics.backend == "qdldl"
    assert "pip install --upgrade numba" in statistics.advice


@pytest.mark.parametrize("fault", [ImportError, OSError])
def test_a_pypardiso_without_mkl_is_named(monkeypatch, tmp_path, fault):
    (tmp_path / "pypardiso.py").write_text(f"raise {fault.__name__}('mkl_rt not found')")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "pypardiso", raising=False)
    monkeypatch.setattr(pardiso, "_routine", pardiso._routine.__wrapped__)
    with pytest.raises(ImportError, match="mkl_rt not found"):
        factored(mesh(5, 1), pardiso.PardisoBackend)


def test_a_scikit_sparse_with_another_interface_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "sksparse.cholmod", ModuleType("sksparse.cholmod"))
    with pytest.raises(ImportError, match=r"needs scikit-sparse 0\.4"):
        factored(mesh(5, 1), cholmod_backend)


@pytest.mark.parametrize(("side", "dimensions"), [(5000, 1), (100, 2), (16, 3)])
def test_predicted_work_is_of_the_right_order(side, dimensions):
    upper = mesh(side, dimensions)
    backend = QdldlBackend(upper, upper.shape[0])
    backend.factor(upper)
    assert 0.1 < predicted_work(upper).expected / (backend.work / upper.shape[0]) < 10


@pytest.mark.parametrize(("order", "sturdier"), [(300, "scipy"), (3000, "multifrontal")])
def test_auto_moves_to_a_sturdier_backend_when_refinement_keeps_failing(
    monkeypatch, order, sturdier
):
    upper = mesh(order, 1)
    system = factored(upper)
    assert not system._backend.pivots
    noise = np.random.default_rng(0)
    monkeypatch.setattr(system._backend, "solve", lambda side: noise.normal(size=side.size))
    assert InertiaCorrector(system).solve(np.ones(order), np.zeros(0)).error < 1e-9
    assert (system.statistics.backend, system._backend.pivots) == (sturdier, True)


def test_pardiso_renews_its_matching_a_few_times():
    pytest.importorskip("pypardiso")
    system = factored(mesh(300, 1), "pardiso")
    assert [system.use_sturdier_backend() for _ in range(4)] == [True, True, True, False]
    assert InertiaCorrector(system).solve(np.ones(300), np.zeros(0)).error < 1e-9


def test_a_users_backend():
    system = KKTSystem(Eigenvalues)
    system.update(np.diag([2.0, 2.0]), [[1.0, 1.0]])
    solution = InertiaCorrector(system).solve(np.zeros(2), np.ones(1))
    assert_allclose(np.r_[solution.primal, solution.dual], [0.5, 0.5, -1])
    assert system.statistics.backend == "Eigenvalues"


def test_no_answer_is_given_without_a_small_residual():
    class Wrong(Eigenvalues):
        def solve(self, right_side):
            return np.ones_like(right_side)

    system = KKTSystem(Wrong)
    system.update(np.eye(2), np.zeros((0, 2)))
    assert InertiaCorrector(system).solve(np.array([1.0, -1.0]), np.zeros(0)) is None


def test_unknown_name_suggests_the_nearest():
    with pytest.raises(ValueError, match="Did you mean 'pardiso'"):
        KKTSystem("paradiso")


def test_missing_library_gives_the_install_command(monkeypatch):
    monkeypatch.setattr(linsolve.backends, "is_installed", lambda package: False)
    monkeypatch.setitem(sys.modules, "sksparse", None)
    with pytest.raises(ImportError, match=r'pip install "ipfilter\[cholmod\]"'):
        KKTSystem("cholmod")


@pytest.mark.parametrize("backend", ["auto", "scipy"])
@pytest.mark.parametrize(("side", "dimensions", "tries"), [(3000, 1, 1), (22, 3, 0)])
def test_an_lu_is_not_tried_under_heavy_fill(monkeypatch, backend, side, dimensions, tries):
    upper, calls = mesh(side, dimensions), []
    order, lu = upper.shape[0], kkt.PivotedFactors
    system = KKTSystem(backend)
    system.update(upper, sp.eye_array(1, order))
    assert system.factor() == system.wanted_inertia
    noise = np.random.default_rng(0)
    monkeypatch.setattr(system, "_inverse", lambda side: noise.normal(size=side.size))
    monkeypatch.setattr(kkt, "PivotedFactors", lambda *given: calls.append(given) or lu(*given))
    assert system.solve(np.ones(order), np.ones(1)).accurate == bool(tries)
    assert len(calls) == tries
