"""Each safeguard, on a small problem whose solve shows it at work."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import rosen, rosen_der, rosen_hess
from support import problems

import cutest_bench
import ipfilter
from ipfilter import Problem, Status
from ipfilter.driver import attempts
from ipfilter.methods.sqp import convexify, multipliers, optimality, restoration, search


def sqp(problem, **options):
    """In the problem's own units, since each is built to set a trap in those."""
    return ipfilter.solve(problem, method="sqp", nlp_scaling_method="gradient-based", **options)


def test_breaking_out_of_a_local_minimiser_of_the_violation(monkeypatch):
    monkeypatch.setattr(attempts, "shaken", lambda x, *_: x)
    assert sqp(problems.jamming()).success
    monkeypatch.setattr(optimality, "break_out", lambda *_: None)
    result = sqp(problems.jamming())
    assert result.status is Status.INFEASIBLE
    assert_allclose(result.x, [-1, 0, 0], atol=1e-6)


def test_a_retry_avoids_a_plateau_of_the_violation(monkeypatch):
    # The first step reaches x = -3, where the row is flat to working precision.
    def bell(x):
        return np.exp(-10 * x**2)

    problem = Problem(
        lambda x: x[0],
        [0.0],
        gradient=lambda x: [1.0],
        constraints=bell,
        jacobian=lambda x: [-20 * x * bell(x)],
        hessian=lambda x, y, weight: [y * (400 * x**2 - 20) * bell(x)],
        bounds=(-3, 3),
        constraint_bounds=(0.5, None),
    )
    assert sqp(problem).x[0] == pytest.approx(-np.sqrt(np.log(2) / 10))
    monkeypatch.setattr(attempts.Attempts, "_retries", lambda *_: [])
    assert sqp(problem).status is Status.STALLED  # not INFEASIBLE: the start was feasible


def test_a_cusp_without_multipliers(monkeypatch):
    # Hock and Schittkowski (1981), problem 13.
    problem = Problem(
        lambda x: (x[0] - 2) ** 2 + x[1] ** 2,
        [0, 0],
        gradient=lambda x: 2 * (x - [2, 0]),
        constraints=lambda x: [(1 - x[0]) ** 3 - x[1]],
        jacobian=lambda x: [[-3 * (1 - x[0]) ** 2, -1]],
        hessian=lambda x, y, weight: np.diag([2 * weight + 6 * y[0] * (1 - x[0]), 2 * weight]),
        bounds=(0, None),
        constraint_bounds=(0, None),
    )
    result = sqp(problem, max_iter=100)
    assert result.success
    assert_allclose(result.x, [1, 0], atol=1e-3)
    monkeypatch.setattr(multipliers, "are_huge", lambda _: False)
    assert not sqp(problem, max_iter=100).success


def test_the_region_closes_in_on_solutions_that_are_not_isolated(monkeypatch):
    # Twelve charges settle on an icosahedron, which may be turned at will.
    monkeypatch.setattr(convexify.Convexifier, "relax", lambda *_: None)  # or that would close in
    problem = cutest_bench.load("electrons", size=12)
    result = sqp(problem)
    assert result.fun == pytest.approx(49.165253058)  # the known least energy of Thomson's problem
    monkeypatch.setattr(search.RegionSearch, "growth", lambda *_: 2.0)
    assert sqp(problem, max_iter=2 * result.nit).nfev > result.nfev


def test_restoration_corrects_its_steps_in_a_curved_valley(monkeypatch):
    problem = Problem(
        lambda x: 0.0,
        [-1.2, 1.44],
        gradient=np.zeros_like,
        constraints=lambda x: [50 * (x[1] - x[0] ** 2), x[0]],
        jacobian=lambda x: [[-100 * x[0], 50], [1, 0]],
        hessian=lambda x, y, weight: np.diag([-100 * y[0], 0]),
        constraint_bounds=([0, 1], [0, 1]),
    )
    corrected = sqp(problem, initial_radius=0.1)
    assert_allclose(corrected.x, [1, 1], atol=1e-7)
    monkeypatch.setattr(restoration, "_MOST_CORRECTIONS", 0)
    assert sqp(problem, initial_radius=0.1).nit > 3 * corrected.nit


def test_noise_in_the_objective_does_not_block_the_last_steps(monkeypatch):
    problem = problems.scalar(
        lambda x: np.cosh(x) - 1e-11 * np.tanh(1e6 * abs(x)), np.sinh, np.cosh, 3e-6
    )
    assert sqp(problem).status is Status.OPTIMAL
    monkeypatch.setattr(search.RegionSearch, "_is_lost_in_noise", lambda *_: False)
    assert sqp(problem).status is not Status.OPTIMAL


def test_a_step_that_makes_the_objective_explode_is_refused(monkeypatch):
    # The shortest step to the row leads to (3, 3), where the objective is e^30.
    problem = Problem(
        lambda x: np.exp(30 * (x[1] - 2) ** 3 * (x[1] > 2)),
        [0.0, 0.0],
        gradient=lambda x: [0, 90 * max(x[1] - 2, 0) ** 2 * np.exp(30 * max(x[1] - 2, 0) ** 3)],
        constraints=lambda x: [x.sum()],
        jacobian=lambda x: [[1, 1]],
        hessian=lambda x, y, weight: weight * np.eye(2),
        constraint_bounds=(6, 6),
    )
    assert sqp(problem, max_iter=1).fun < 1e4
    monkeypatch.setattr(search, "_GREATEST_RISE", np.inf)
    assert sqp(problem, max_iter=1).fun == pytest.approx(np.exp(30))


def test_an_undefined_hessian_is_replaced_by_the_last_one():
    calls = iter([np.cosh(1.0)])
    problem = problems.scalar(np.cosh, np.sinh, lambda x: next(calls, np.nan), 1.0)
    assert sqp(problem).x[0] == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("start", [0.0, 1e9])
def test_steps_grow_with_the_way_that_a_variable_has_come(start):
    """Radii of 10, 20, 40, ... times that way reach 10, 210, 8610, 7e5 and 1.1e8."""
    result = sqp(problems.quadratic([start], [[1e-9]], [-1e-9 * (start + 5e7)]))
    assert result.x[0] == pytest.approx(start + 5e7)
    assert result.nit == 5


@pytest.mark.parametrize("origin", [1e3, -1e6])
def test_a_far_origin_costs_no_iterations(origin):
    def valley(origin):
        return Problem(
            lambda x: rosen(x - origin),
            np.array([-12.0, 10.0]) + origin,
            gradient=lambda x: rosen_der(x - origin),
            constraints=lambda x: [(x - origin) @ (x - origin)],
            jacobian=lambda x: [2 * (x - origin)],
            hessian=lambda x, y, weight: weight * rosen_hess(x - origin) + 2 * y[0] * np.eye(2),
            constraint_bounds=(None, 1),
        )

    near, far = (sqp(valley(each), tol=1e-6, initial_radius=1.0) for each in (0.0, origin))
    assert far.success and far.nit == near.nit
    assert_allclose(far.x - origin, near.x, atol=1e-6)


@pytest.mark.parametrize("seed", [2, 12, 15])
def test_redundant_totals_give_what_scaling_rows_and_columns_gives(seed):
    random = np.random.default_rng(seed)
    height, width = random.integers(3, 7, 2)
    prior = 10 ** random.uniform(0, 6, (height, width))
    table, expected = prior * random.uniform(0.5, 2, prior.shape), prior.copy()
    for _ in range(5000):
        expected *= (table.sum(1) / expected.sum(1))[:, None]
        expected *= table.sum(0) / expected.sum(0)
    sums = np.r_[np.kron(np.eye(height), np.ones(width)), np.kron(np.ones(height), np.eye(width))]
    problem = Problem(
        lambda x: x @ np.log(x / prior.ravel()),
        np.ones(prior.size),
        gradient=lambda x: np.log(x / prior.ravel()) + 1,
        constraints=lambda x: sums @ x,
        jacobian=lambda x: sums,
        hessian=lambda x, y, weight: np.diag(weight / x),
        bounds=(1e-9, None),
        constraint_bounds=(sums @ table.ravel(),) * 2,
    )
    result = ipfilter.solve(problem, method="sqp")
    assert result.success
    assert_allclose(result.x, expected.ravel(), rtol=1e-5)


def test_misleading_multipliers_of_a_start_are_replaced():
    start = sqp(problems.circle())
    start.x, start.y = np.array([-1.2, -0.7]), np.array([-1e9])
    result = sqp(problems.circle(), start=start)
    assert_allclose(result.x, [-1, -1], atol=1e-7)
    assert result.nfev == result.nit + 1 <= 6
