"""Random programs, with repeated rows and many bounds through one point, and those of CUTEst."""

import os

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import linprog

from cutest_bench import sif
from ipfilter import Status
from ipfilter.qp import solve_qp
from linsolve import available_backends

seeds, backends = st.integers(0, 2**32 - 1), st.sampled_from(available_backends())


def random_program(rng, room=(0, 1, 3, np.inf), upset=0):
    n, m = rng.integers(1, 15, 2)
    rows = np.round(2 * rng.normal(size=(m, n))) * (rng.random((m, n)) < 0.5)
    rows[-1] = rows[0]

    def around(values):
        return values - rng.choice(room, values.size), values + rng.choice(room, values.size)

    x = rng.integers(-3, 4, n).astype(float)
    centre = rows @ x + rng.integers(-upset, upset + 1, m)
    return np.round(3 * rng.normal(size=n)), rows, around(centre), around(x)


def lowest_by_highs(costs, rows, row_bounds, bounds):
    both, limits = (
        sp.vstack([sp.csr_array(rows), -sp.csr_array(rows)]).tocsr(),
        np.r_[row_bounds[1], -row_bounds[0]],
    )
    kept = np.flatnonzero(np.isfinite(limits))
    return linprog(
        costs, both[kept], limits[kept], bounds=np.c_[bounds], options={"presolve": False}
    )


def assert_convex_optimum(result, P, q, rows, row_bounds, bounds):
    """By convexity, a feasible x is optimal if no nearby feasible point is lower to first order."""
    assert result.status is Status.OPTIMAL
    assert result.violation <= 1e-8
    gradient = P @ result.x + q
    near = np.maximum(bounds[0], result.x - 1), np.minimum(bounds[1], result.x + 1)
    lowest = lowest_by_highs(gradient, rows, row_bounds, near).fun
    assert gradient @ result.x == pytest.approx(lowest, rel=1e-7, abs=1e-6)


@given(seeds, backends, st.integers(0, 1))
def test_linear_programs(seed, backend, upset):
    q, rows, row_bounds, bounds = data = random_program(np.random.default_rng(seed), upset=upset)
    result = solve_qp(
        None, q, rows, constraint_bounds=row_bounds, bounds=bounds, linear_solver=backend
    )
    expected = lowest_by_highs(*data)
    statuses = {0: Status.OPTIMAL, 2: Status.INFEASIBLE, 3: Status.UNBOUNDED}
    assert result.status is statuses[expected.status]
    if result.success:
        assert result.fun == pytest.approx(expected.fun, abs=1e-7)


@given(seeds, backends)
def test_semidefinite_programs(seed, backend):
    rng = np.random.default_rng(seed)
    q, rows, row_bounds, bounds = data = random_program(rng, room=(0, 1, 3, 50))
    factor = rng.normal(size=(rng.integers(1, q.size + 1), q.size))
    P = factor.T @ factor
    result = solve_qp(
        P, q, rows, constraint_bounds=row_bounds, bounds=bounds, linear_solver=backend
    )
    assert_convex_optimum(result, P, *data)
    assert result.complementarity <= 1e-8


@given(seeds, backends)
def test_indefinite_programs_end_at_second_order_points(seed, backend):
    rng = np.random.default_rng(seed)
    q, rows, row_bounds, bounds = random_program(rng, room=(0, 1, 3, 5))
    P = rng.normal(size=(q.size, q.size))
    P += P.T
    result = solve_qp(
        P, q, rows, constraint_bounds=row_bounds, bounds=bounds, linear_solver=backend
    )
    assert result.status is Status.OPTIMAL
    z = result.z_upper - result.z_lower
    assert_allclose(P @ result.x + q + rows.T @ result.y + z, 0, atol=1e-7)
    normals = np.r_[np.eye(q.size), rows]
    lower, upper = np.r_[bounds[0], row_bounds[0]], np.r_[bounds[1], row_bounds[1]]
    is_active = np.minimum(normals @ result.x - lower, upper - normals @ result.x) <= 1e-8
    assert not np.r_[z, result.y][~is_active].any()
    free = scipy.linalg.null_space(normals * is_active[:, None])
    assert (np.linalg.eigvalsh(free.T @ P @ free) >= -1e-7).all()


@pytest.mark.skipif("MASTSIF" not in os.environ, reason="needs the SIF collection")
def test_convex_programs_of_cutest():
    checked = 0
    for name in sif.names():
        if sif.classification(name)[:2] not in ("LL", "QL", "LN", "QN"):
            continue
        problem = sif.load(name)
        n, m, origin = problem.n, problem.m, np.zeros(problem.n)
        if not m or n > 1500:
            continue
        entries = problem.hessian(origin, np.zeros(m), 1.0)
        P = sp.csr_array((entries, problem.hessian_pattern), (n, n))
        P = P + P.T - sp.diags_array(P.diagonal())
        q, anywhere = problem.gradient(origin), np.cos(np.arange(n))
        if not np.allclose(problem.gradient(anywhere), P @ anywhere + q):
            continue  # some files are classified wrongly
        if np.linalg.eigvalsh(P.toarray())[0] < -1e-9 * max(1, abs(P).max()):
            continue
        rows = sp.csr_array((problem.jacobian(origin), problem.jacobian_pattern), (m, n))
        row_bounds = [side - problem.constraints(origin) for side in problem.constraint_bounds]
        result = solve_qp(P, q, rows, constraint_bounds=row_bounds, bounds=problem.bounds)
        assert_convex_optimum(result, P, q, rows, row_bounds, problem.bounds)
        checked += 1
    assert checked >= 50
