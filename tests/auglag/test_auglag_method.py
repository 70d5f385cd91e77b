import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from support import problems
from support.problems import quadratic

import ipfilter
from ipfilter import Options, Problem, Status
from ipfilter.driver.attempts import Attempts
from ipfilter.driver.method import Start
from ipfilter.driver.preparation import Preparation
from ipfilter.driver.run import Run
from ipfilter.driver.workspace import Workspace
from ipfilter.methods.auglag import AUGLAG, conjugate, trust_region
from ipfilter.methods.auglag.conjugate import conjugate_gradients
from ipfilter.methods.auglag.rounds import Ending, Rounds


def solve(problem, **options):
    return ipfilter.solve(problem, **{"method": "auglag", **options})


def rounds_for(problem, y, penalty, method="auglag"):
    options = Options(initial_penalty=penalty, nlp_scaling_method="none")
    run = Run(Workspace(problem, "auto"), options, AUGLAG)
    estimate, approach, _ = Preparation(run, None).first_start()
    rounds = Rounds(run, Start(estimate._replace(y=np.array([y])), approach), method == "auglag")
    rounds.tolerance = 1e-9
    return rounds


def minimised(rounds):
    """How one round ends."""
    steps = rounds.minimise()
    try:
        while True:
            next(steps)
    except StopIteration as end:
        return end.value


@pytest.fixture(autouse=True)
def quiet_overflow():
    with np.errstate(all="ignore"):
        yield


@pytest.mark.parametrize(("penalty", "x"), [(1, -1.107160), (10, -1.012273)])
def test_minimisers_of_the_penalty_function(penalty, x):
    rounds = rounds_for(problems.circle(), 0.4, penalty, "penalty")
    ending = minimised(rounds)
    assert_allclose(rounds.inner.point.x, x, atol=1e-6)
    rounds.update(ending)
    assert rounds.inner.lagrangian.y == [0]
    assert rounds.penalty == 10 * penalty


def test_one_round_updates_the_multiplier():
    rounds = rounds_for(problems.circle(), 0.4, 1)
    rounds.update(minimised(rounds))
    assert_allclose(rounds.inner.point.x, -1.022059, atol=1e-6)
    assert_allclose(rounds.inner.lagrangian.y, 0.489209, atol=1e-6)
    assert rounds.penalty == 1


@pytest.mark.parametrize("method", ["auglag", "penalty"])
def test_unbounded_penalty_function_raises_the_penalty(method):
    assert minimised(rounds_for(problems.concave_with_equality(), 0, 1, method)) is Ending.RAN_AWAY
    result = solve(problems.concave_with_equality(), method=method, initial_penalty=1)
    assert result.status is Status.OPTIMAL
    assert_allclose([*result.x, *result.y], [1, 0, 10], atol=1e-6)
    assert result.history["penalty"][-1] > 10


@pytest.mark.parametrize("method", ["auglag", "penalty"])
@pytest.mark.parametrize(
    ("problem", "x"),
    [
        (problems.circle(), [-1, -1]),
        (problems.maratos(1.0), [1, 0]),
        (problems.linear_program(), [30, 0, 10, 0]),
        (problems.jamming(), [1, 0, 0.5]),
        (problems.hs71(), problems.HS71_X),
        (problems.rosenbrock(), [1, 1]),
    ],
)
def test_worked_examples_without_a_factorisation(method, problem, x):
    result = solve(problem, method=method)
    assert result.status is Status.OPTIMAL
    assert_allclose(result.x, x, atol=1e-6)
    assert result.factorizations == result.analyses == 0


def test_multipliers_spare_the_penalty():
    last = {
        m: solve(problems.circle(), method=m).history["penalty"][-1] for m in ("auglag", "penalty")
    }
    assert last["auglag"] <= 100
    assert last["penalty"] >= 1e7  # the violation is y / penalty


def test_products_are_used_in_place_of_the_hessian():
    problem = problems.hs71()
    hessian = problem.hessian
    problem.hessp = lambda x, y, weight, v: hessian(x, y, weight) @ v
    problem.hessian = lambda *_: pytest.fail("the Hessian was asked for")
    assert_allclose(solve(problem).x, problems.HS71_X, atol=1e-6)


@pytest.mark.parametrize("missing", [["hessian"], ["hessian", "gradient", "jacobian"]])
def test_missing_derivatives(missing):
    problem = problems.hs71()
    for name in missing:
        setattr(problem, name, None)
    result = solve(problem)
    assert result.success
    assert_allclose(result.x, problems.HS71_X, atol=1e-5)


def test_a_dense_row_costs_no_dense_matrix():
    """The point of the simplex nearest to the target. J'J would have n^2 entries."""
    n = 100_000
    target = np.where(np.arange(n) % 2, 1.0, -1.0)
    problem = Problem(
        lambda x: (x - target) @ (x - target) / 2,
        np.full(n, 0.5),
        gradient=lambda x: x - target,
        constraints=lambda x: [x.sum()],
        jacobian=lambda x: np.ones(n),
        jacobian_pattern=(np.zeros(n, int), np.arange(n)),
        hessp=lambda x, y, weight, v: weight * v,
        bounds=(0, None),
        constraint_bounds=(n / 8, n / 8),
    )
    tracemalloc.start()
    try:
        result = solve(problem)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert result.success
    assert_allclose(result.x, np.maximum(target - 0.75, 0), atol=1e-7)
    assert peak < 100 * 8 * n


def test_warm_start_uses_the_multipliers():
    problem = problems.hs71()
    assert solve(problem, start=solve(problem)).nit == 0


def test_multiplier_of_a_row_that_no_longer_binds_is_dropped_without_a_step():
    problem = quadratic([0.0], linear=[-1], rows=[[1]], bounds=(0, 2), constraint_bounds=(None, 1))
    earlier = solve(problem)
    problem.bounds, problem.constraint_bounds = (0, 1), (None, 5)
    earlier.x[:] = 1
    result = solve(problem, start=earlier)
    assert result.status is Status.OPTIMAL
    assert result.y == [0]


def test_start_where_the_jacobian_vanishes():
    """At the origin every gradient is zero, and only curvature shows the way to the circle."""
    result = solve(problems.on_circle([0, 0], 1.0, 1.0, [0, 0]))
    assert result.success
    assert result.x @ result.x == pytest.approx(1)


def test_a_retry_avoids_a_trap_that_a_weak_penalty_leads_into(monkeypatch):
    """Minimise x1 + x2 + x3 with x1 x2 x3 >= 1. At the origin the violation is stationary."""
    problem = Problem(
        lambda x: 20 * x.sum(),
        [1.5, 1.0, 1.2],
        gradient=lambda x: np.full(3, 20.0),
        constraints=lambda x: [x.prod()],
        jacobian=lambda x: [np.roll(x, 1) * np.roll(x, 2)],
        hessian=lambda x, y, w: y[0] * np.array([[0, 0, 0], [x[2], 0, 0], [x[1], x[0], 0]]),
        bounds=(0, None),
        constraint_bounds=(1, None),
    )
    assert_allclose(solve(problem).x, 1, atol=1e-6)
    monkeypatch.setattr(Attempts, "_retries", lambda *_: [])
    assert solve(problem).status is Status.STALLED  # not INFEASIBLE: the start was feasible


def test_corrections_follow_a_curved_row(monkeypatch):
    corrected = solve(problems.maratos(3.0), initial_penalty=1e4)
    monkeypatch.setattr(trust_region, "_MOST_CORRECTIONS", 0)
    plain = solve(problems.maratos(3.0), initial_penalty=1e4)
    assert corrected.success
    assert corrected.nit < plain.nit / 2


def test_a_pole_at_a_trial_point_does_not_pass_for_rounding():
    """The multipliers there are huge. At the solution, x is in proportion to a^(1/4)."""
    a = np.array([61.0, 37, 19, 7, 1])
    problem = Problem(
        lambda x: 0.0624 * x.sum(),
        np.ones(5),
        gradient=lambda x: np.full(5, 0.0624),
        constraints=lambda x: [a @ x**-3],
        jacobian=lambda x: [-3 * a * x**-4],
        hessian=lambda x, y, w: np.diag(12 * y[0] * a * x**-5),
        bounds=(1e-6, None),
        constraint_bounds=(None, 1),
    )
    result = solve(problem, max_iter=200)
    assert_allclose(result.x, a**0.25 * (a**0.25).sum() ** (1 / 3), rtol=1e-6)


def test_kept_residuals_finish_an_ill_conditioned_system_in_n_products(monkeypatch):
    diagonal, ones = np.logspace(0, 8, 30), np.ones(30)

    def error():
        found = conjugate_gradients(lambda v: diagonal * v, -ones, ones, 0.0, 10 * ones, 30)
        return abs(diagonal * found - 1).max()

    assert error() < 1e-6
    monkeypatch.setattr(conjugate, "_KEPT_NUMBERS", 0)
    assert error() > 0.1


@settings(max_examples=25)
@given(st.integers(0, 10_000), st.integers(2, 8))
def test_convex_programs_built_around_a_solution(seed, n):
    random = np.random.default_rng(seed)
    root, rows, x = random.normal(size=(n, n)), random.normal(size=(n, n)), random.normal(size=n)
    hessian = root @ root.T + np.eye(n)
    y, z = random.uniform(0.5, 2, (2, n)) * (random.random((2, n)) < 0.4)
    problem = quadratic(
        x + random.normal(size=n),
        hessian,
        -hessian @ x - rows.T @ y + z,
        rows=rows,
        constraint_bounds=(None, rows @ x + (y == 0)),
        bounds=(x - (z == 0), None),
    )
    result = solve(problem)
    assert result.success
    assert_allclose(result.x, x, atol=1e-5)
