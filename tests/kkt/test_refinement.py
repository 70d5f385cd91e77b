"""Refinement, equilibration and the static shifts."""

import weakref

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

from linsolve import InertiaCorrector, KKTSystem, available_backends
from linsolve.curvature import least_curvature
from linsolve.refine import refine
from linsolve.static_shifts import StaticShifts


def test_refinement_removes_a_shift_that_dominates_some_directions():
    diagonal = np.r_[1e-11, 1e-10, np.ones(20)]  # plain refinement would gain 0.1% a step
    refined = refine(lambda v: diagonal * v, lambda v: v / (diagonal + 1e-8), np.ones(22), 1e-9)
    assert refined.accurate
    assert_allclose(refined.solution, 1 / diagonal, rtol=1e-6)


def test_refinement_remembers_few_corrections_where_they_take_much_memory(monkeypatch):
    monkeypatch.setattr("linsolve.refine._MOST_REMEMBERED", 0)
    diagonal, corrections, alive = np.linspace(1, 2, 50), [], []

    def approximate(residual):
        alive.append(sum(each() is not None for each in corrections))
        corrections.append(weakref.ref(correction := residual.copy()))
        return correction

    refined = refine(lambda v: diagonal * v, approximate, np.ones(50), 1e-7)
    assert_allclose(refined.solution, 1 / diagonal, rtol=1e-5)
    assert refined.solves > 8 and max(alive) <= 4


def test_an_inconsistent_system_is_not_called_accurate():
    diagonal = np.array([0.0, 1.0])
    assert not refine(
        lambda v: diagonal * v, lambda v: v / (diagonal + 1e-8), np.ones(2), 1e-9
    ).accurate


@pytest.mark.parametrize("backend", ["qdldl", "scipy"])
def test_small_negative_curvature_beside_a_huge_entry_is_seen(backend):
    units = np.array([1e12, 1e-6])
    system = KKTSystem(backend)
    system.update(
        np.tril(np.array([[1, 1], [1, 0.999]]) * np.outer(units, units)), np.zeros((0, 2))
    )
    assert system.factor() == (1, 1, 0)


def test_curvature_hidden_by_the_static_shift_still_gives_descent():
    system = KKTSystem("qdldl")
    system.update(np.array([[1, 0, 0], [1, 1 - 1e-9, 0], [0, 0, 1]]), [[0, 0, 1.0]])
    assert system.factor() == system.wanted_inertia
    downhill = np.array([1.0, -1.0, 0.0])
    assert InertiaCorrector(system).solve(downhill, np.zeros(1)).primal @ downhill > 0


def test_static_shifts_tilt_towards_the_block_that_needs_accuracy():
    """With a Hessian far below the static shift, equal shifts leave too much to refine away."""
    n, random = 300, np.random.default_rng(0)
    curvature = 10 ** random.uniform(-11, -9, 2 * n)
    system = KKTSystem("qdldl")
    system.update(sp.diags(curvature), sp.hstack([sp.eye(n), sp.eye(n)]))
    corrector, force = InertiaCorrector(system), random.normal(size=2 * n)
    solution = corrector.solve(force, np.zeros(n))
    assert corrector.primal_shift == 0
    expected = (force[:n] - force[n:]) / (curvature[:n] + curvature[n:])
    assert_allclose(solution.primal[:n], expected, rtol=1e-3)


def test_the_static_shifts_product_stays_at_the_rounding_unit():
    shifts = StaticShifts()
    for lengths in ((1, 1e30), (1e30, 1), (0, 0)):
        shifts.rebalance(*lengths)
        assert np.prod(shifts.pair(is_stable=False)) >= 0.4 * np.finfo(float).eps


def test_calls_out_of_order_are_named():
    system = KKTSystem()
    with pytest.raises(RuntimeError, match="update before factor"):
        system.factor()
    system.update(np.eye(1), np.zeros((0, 1)))
    with pytest.raises(RuntimeError, match="call factor"):
        system.solve(np.ones(1), np.zeros(0))


@pytest.mark.parametrize("backend", available_backends())
@pytest.mark.parametrize("freedom", [0, 2])
def test_huge_multipliers_do_not_hide_a_step_that_misses_the_rows(backend, freedom):
    """Singular values of J down to 1e-9 leave J H^-1 J' far below the static shift."""
    m, random = 150, np.random.default_rng(0)
    n = m + freedom
    jacobian = sp.eye(m, n) - 1.14 * sp.eye(m, n, k=-1)
    system, gradient, residual = KKTSystem(backend), random.normal(size=n), random.normal(size=m)
    system.update(sp.eye(n), jacobian)
    solution = InertiaCorrector(system).solve(1e12 * gradient, residual)
    assert abs(jacobian @ solution.primal - residual).max() < 1e-3


def test_the_least_curvature_of_a_matrix_is_found_from_products():
    basis = np.linalg.qr(np.random.default_rng(0).normal(size=(40, 40)))[0]
    matrix = basis * np.r_[-0.5, np.linspace(1, 3, 39)] @ basis.T
    direction, curvature = least_curvature(matrix.dot, lambda v: v, np.ones(40), 20)
    assert -0.5 <= curvature < -0.4
    assert direction @ matrix @ direction == pytest.approx(curvature)


@pytest.mark.parametrize("backend", ["qdldl", "multifrontal"])
def test_a_small_residual_that_grows_along_a_square_system_is_followed(backend):
    """As along a reactor bed: each row multiplies a change at the inlet."""
    stages, growth, inlet = np.arange(200), 1.15, 1e-6
    jacobian = sp.diags([1.0, -growth], [0, -1], shape=(200, 200))
    system = KKTSystem(backend)
    system.update(sp.csr_matrix(jacobian.shape), jacobian, tolerance=1e-13)
    system.factor()
    solution = system.solve(np.zeros(200), jacobian @ np.cos(stages) + inlet * (stages == 0))
    expected = np.cos(stages) + inlet * growth**stages
    assert_allclose(solution.primal, expected, rtol=1e-6, atol=1e-9)
