"""What every backend must do, checked against dense linear algebra."""

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from linsolve import Inertia, InertiaCorrector, KKTSystem, LowRank, available_backends
from linsolve.backends.cholmod import SupernodalBackend
from linsolve.backends.multifrontal import multifrontal_backend
from linsolve.backends.scipy import SuperLUBackend

seeds = st.integers(0, 2**32 - 1)


def installed(name, backend=None):
    missing = pytest.mark.skipif(name not in available_backends(), reason=f"needs {name}")
    return pytest.param(backend or name, marks=missing, id=getattr(backend, "__name__", name))


def pivoting(upper, primal_order):
    backend = multifrontal_backend(upper, primal_order)
    backend.sturdier()
    return backend


COUNTING = [
    "auto",
    *map(installed, ["multifrontal", "qdldl", "cholmod", "pardiso", "scipy"]),
    installed("multifrontal", pivoting),
    installed("scipy", SuperLUBackend),
]
# Cholesky can only say whether the inertia is the wanted one.
every_backend = pytest.mark.parametrize(
    "backend", [*COUNTING, installed("cholmod", SupernodalBackend)]
)


def random_blocks(seed, definite=False):
    """An indefinite or definite H and a J of full rank, with K far from singular."""
    random = np.random.default_rng(seed)
    while True:
        n = random.integers(2, 14)
        m = random.integers(0, n)
        half = random.normal(size=(n, n)) * (random.random((n, n)) < 0.4)
        hessian = half @ half.T + np.eye(n) if definite else half + half.T
        jacobian = random.normal(size=(m, n)) * (random.random((m, n)) < 0.6)
        if abs(np.linalg.eigvalsh(whole(hessian, jacobian))).min() > 1e-2:
            return hessian, jacobian, random


def whole(hessian, jacobian):
    return np.block([[hessian, jacobian.T], [jacobian, np.zeros((len(jacobian),) * 2)]])


def dense_inertia(matrix):
    eigenvalues = np.linalg.eigvalsh(matrix)
    return Inertia(int((eigenvalues > 0).sum()), int((eigenvalues < 0).sum()), 0)


def system_of(backend, hessian, jacobian, **keywords):
    system = KKTSystem(backend)
    system.update(sp.tril(hessian), jacobian, **keywords)
    return system


def solved(system, right_side):
    corrector = InertiaCorrector(system)
    solution = corrector.solve(right_side[: system.n], right_side[system.n :])
    assert solution.accurate
    return np.r_[solution.primal, solution.dual], corrector


@pytest.mark.parametrize("backend", COUNTING)
@given(seed=seeds, spread=st.sampled_from([0, 3]))
def test_inertia_of_indefinite_and_badly_scaled_systems(backend, seed, spread):
    hessian, jacobian, random = random_blocks(seed)
    expected = dense_inertia(whole(hessian, jacobian))  # by Sylvester, scaling keeps it
    columns, rows = (10 ** random.uniform(-spread, spread, size) for size in jacobian.shape[::-1])
    scaled = hessian * np.outer(columns, columns), jacobian * np.outer(rows, columns)
    assert system_of(backend, *scaled).factor() == expected


@every_backend
@given(seed=seeds)
def test_shifts_exactly_when_the_inertia_is_wrong(backend, seed):
    hessian, jacobian, random = random_blocks(seed)
    (m, n), matrix = jacobian.shape, whole(hessian, jacobian)
    right_side = random.normal(size=n + m)
    solution, corrector = solved(system_of(backend, hessian, jacobian), right_side)
    assert (corrector.primal_shift > 0) == (dense_inertia(matrix) != (n, m, 0))
    shifted = whole(hessian + corrector.primal_shift * np.eye(n), jacobian)
    assert dense_inertia(shifted) == (n, m, 0)
    assert_allclose(shifted @ solution, right_side, atol=1e-6)


@every_backend
@given(seed=seeds, consistent=st.booleans())
def test_rank_deficient_rows(backend, seed, consistent):
    hessian, _, random = random_blocks(seed, definite=True)
    n = len(hessian)
    row = random.normal(size=n)
    repeated = np.vstack([row, row])
    primal_side, dual_side = random.normal(size=n), np.array([1.0, 1.0 if consistent else 3.0])
    solution, corrector = solved(
        system_of(backend, hessian, repeated), np.r_[primal_side, dual_side]
    )
    # Contradictory copies of a row are met in the least-squares sense.
    expected = np.linalg.solve(whole(hessian, row[None]), np.r_[primal_side, dual_side.mean()])
    assert_allclose(solution[:n], expected[:n], atol=1e-4)
    assert corrector.primal_shift == 0
    assert (corrector.dual_shift > 0) == (not consistent)


@every_backend
def test_zero_pivot(backend):
    solution, corrector = solved(system_of(backend, np.zeros((1, 1)), [[2.0]]), np.array([2.0, 6]))
    assert_allclose(solution, [3, 1])
    assert corrector.primal_shift == corrector.dual_shift == 0


@every_backend
def test_singular_update_is_not_solved_with_stale_factors(backend):
    pattern, no_rows = sp.eye(3, format="coo"), np.zeros((0, 3))
    system = system_of(backend, pattern, no_rows)
    assert_allclose(solved(system, np.ones(3))[0], 1)
    pattern.data[:] = [1, 0, 2]
    system.update(pattern, no_rows)
    solution, corrector = solved(system, np.ones(3))
    assert corrector.primal_shift > 0
    assert_allclose(solution, 1 / (pattern.data + corrector.primal_shift))


@every_backend
def test_dense_row_and_column(backend):
    n = 400
    hessian = np.diag(np.r_[2.0 * n, np.full(n - 1, 3.0)])
    hessian[0, 1:] = hessian[1:, 0] = 1.0
    jacobian = np.vstack([np.ones(n), (np.eye(n) - np.eye(n, k=1))[1 : n // 2]])
    jacobian[1:, 0] = 0.5
    right_side = np.sin(np.arange(n + len(jacobian)))
    solution, _ = solved(system_of(backend, hessian, jacobian), right_side)
    assert_allclose(solution, np.linalg.solve(whole(hessian, jacobian), right_side), atol=1e-6)


@every_backend
def test_no_constraints(backend):
    hessian = sp.diags([-1.0, 4.0, -1.0], [-1, 0, 1], (300, 300))
    solution, _ = solved(system_of(backend, hessian, np.zeros((0, 300))), hessian @ np.ones(300))
    assert_allclose(solution, 1)


@every_backend
@given(seed=seeds)
def test_diagonals_and_low_rank_term(backend, seed):
    hessian, jacobian, random = random_blocks(seed, definite=True)
    m, n = jacobian.shape
    term = LowRank(random.normal(size=(3, n)), np.array([1.0, -1, -1]))
    primal, dual = random.random(n), random.random(m)
    system = system_of(
        backend, hessian, jacobian, primal_diagonal=primal, dual_diagonal=dual, low_rank=term
    )
    dense_term = term.vectors.T @ np.diag(term.signs) @ term.vectors
    matrix = whole(hessian + dense_term, jacobian) + np.diag(np.r_[primal, -dual])
    assert system.factor() == dense_inertia(matrix)
    solution = system.solve(np.ones(n), np.ones(m))
    assert_allclose(matrix @ np.r_[solution.primal, solution.dual], 1, atol=1e-6)


@every_backend
def test_analysis_is_kept_until_the_pattern_changes(backend):
    system, no_rows = KKTSystem(backend), np.zeros((0, 2))
    for hessian, analyses in ((np.eye(2), 1), (2 * np.eye(2), 1), (np.array([[2, 1], [1, 2]]), 2)):
        system.update(np.tril(hessian), no_rows)
        assert_allclose(hessian @ solved(system, np.ones(2))[0], 1)
        assert system.statistics.analyses == analyses


@every_backend
@pytest.mark.parametrize("curvature", [0.0, 2.0])
def test_separable_rows(backend, curvature):
    """Each variable has a row of its own, so the matched pairs share no entry."""
    hessian, jacobian = curvature * np.eye(10), np.eye(10)
    system = system_of(backend, hessian, jacobian, dual_diagonal=0.2)
    matrix = whole(hessian, jacobian) - np.diag(np.repeat([0, 0.2], 10))
    assert_allclose(matrix @ solved(system, np.ones(20))[0], 1)


@every_backend
@pytest.mark.parametrize("value", [np.nan, np.inf])
@pytest.mark.filterwarnings("ignore:invalid value")
def test_a_first_matrix_that_is_not_finite_is_a_breakdown(backend, value):
    hessian, jacobian = sp.coo_array(np.diag([2.0, 2.0, 2.0])), sp.coo_array(np.ones((1, 3)))
    hessian.data[1] = value
    system = system_of(backend, hessian, jacobian)
    assert system.factor().zero
    hessian.data[1] = 2.0
    system.update(hessian, jacobian)
    assert_allclose(solved(system, np.array([3.0, 3, 3, 3]))[0], 1)
