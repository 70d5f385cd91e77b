"""A solve that is cut short returns its last iterate, and another goes on from there."""

import pickle
import time

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import brentq
from support import problems
from support.jets import exact

import ipfilter
from ipfilter import Problem, Result, Status, clock
from ipfilter.driver.diagnosis import Diagnosis

methods = pytest.mark.parametrize("method", ["ipm", "sqp"])
NEAREST = brentq(lambda x: x - 1 + (np.sin(x) - 2) * np.cos(x), 1, 2)


def nearest_on_sine():
    return Problem(
        lambda x: (x[0] - 1) ** 2 + (x[1] - 2) ** 2,
        [0, 0],
        gradient=lambda x: 2 * (x - [1, 2]),
        constraints=lambda x: [x[1] - np.sin(x[0])],
        jacobian=lambda x: [[-np.cos(x[0]), 1]],
        hessian=lambda x, y, weight: np.diag([2 * weight + y[0] * np.sin(x[0]), 2 * weight]),
        constraint_bounds=(0, 0),
    )


@methods
@pytest.mark.parametrize("with_multipliers", [False, True])
def test_a_few_iterations_a_call_converge(method, with_multipliers):
    start = None
    for _ in range(10):
        result = ipfilter.solve(nearest_on_sine(), method=method, max_iter=2, start=start)
        start = result if with_multipliers else result.x
    assert result.success
    assert_allclose(result.x, [NEAREST, np.sin(NEAREST)], atol=1e-6)


@methods
def test_a_limit_returns_the_last_iterate_and_keeps_the_best_feasible_one(method):
    seen = []
    result = ipfilter.solve(nearest_on_sine(), method=method, max_iter=1, callback=seen.append)
    assert result.status is Status.ITERATION_LIMIT
    assert_array_equal(result.x, seen[-1].x)
    assert_array_equal(result.y, seen[-1].y)
    assert (list(result.best_x), result.best_fun) == ([0, 0], 5)


@methods
def test_there_is_no_best_point_before_a_feasible_one(method):
    result = ipfilter.solve(problems.hs71(), method=method, max_iter=0)
    assert result.best_x is None
    assert np.isnan(result.best_fun)


@methods
@pytest.mark.parametrize("build", [problems.hs71, problems.linear_program, nearest_on_sine])
def test_a_saved_answer_needs_at_most_three_iterations(method, build):
    first = ipfilter.solve(build(), method=method)
    saved = Result({name: first[name] for name in ("x", "y", "z_lower", "z_upper")})
    again = ipfilter.solve(build(), method=method, start=saved)
    assert again.status is Status.OPTIMAL
    assert again.nit <= 3


@methods
def test_checkpoints(method):
    result, problem = None, problems.rosenbrock(bounds=(-2, 2))
    for _ in range(15):
        result = ipfilter.solve(
            problem, method=method, start=result, callback=lambda iterate: iterate.nit == 5
        )
    assert result.success
    assert_allclose(result.x, 1, atol=1e-6)


@methods
def test_waiting_is_not_cpu_time(method, monkeypatch):
    problem, waited = problems.hs71(), []
    objective = problem.objective
    problem.objective = lambda x: (waited.append(100.0), objective(x))[1]
    monkeypatch.setattr(clock, "perf_counter", lambda: time.perf_counter() + sum(waited))
    assert ipfilter.solve(problem, method=method, max_cpu_time=50).success
    assert ipfilter.solve(problem, method=method, max_wall_time=50).status is Status.TIME_LIMIT


@methods
@pytest.mark.parametrize("most", [100, 2000])
def test_a_time_limit_ends_differences(method, most, monkeypatch):
    """By this clock a call takes a second. The larger limit falls in a later gradient."""
    calls = []
    problem = Problem(lambda x: (calls.append(1), np.cosh(x - 1).sum())[1], np.zeros(200))
    monkeypatch.setattr(clock, "perf_counter", lambda: float(len(calls)))
    result = ipfilter.solve(problem, method=method, max_wall_time=most, tracing="never")
    assert result.status is Status.TIME_LIMIT
    assert len(calls) < most + 100  # one line search may still end; a gradient takes 400


@methods
def test_stop_when_the_objective_settles(method):
    problem = exact(lambda x: 1 + x[0] ** 4 + x[1] ** 4, [3, -2])
    loose = dict.fromkeys(
        [f"acceptable_{name}tol" for name in ("", "constr_viol_", "dual_inf_", "compl_inf_")], 1e10
    )
    result = ipfilter.solve(
        problem, method=method, acceptable_obj_change_tol=1e-4, acceptable_iter=2, **loose
    )
    assert result.status is Status.ACCEPTABLE
    objectives = result.history["objective"]
    is_settled = abs(np.diff(objectives)) <= 1e-4 * objectives[1:]
    assert list(is_settled[-3:]) == [False, True, True]


@pytest.mark.parametrize("weight", [1, 1e5])
def test_mu_target_gives_the_solution_of_that_barrier_problem(weight):
    """The least of w x - mu ln x is at mu / w."""
    problem = problems.quadratic([1.0], linear=[weight], bounds=(0, None))
    result = ipfilter.solve(problem, mu_target=0.01)
    assert result.status is Status.OPTIMAL
    assert result.x == pytest.approx([0.01 / weight], rel=1e-4)


@pytest.mark.parametrize(
    "read",
    [
        lambda result: result.message,
        lambda result: result.get("message"),
        lambda result: dict(result)["message"],
        lambda result: {**result}["message"],
        lambda result: result.copy()["message"],
        lambda result: dict(result.items())["message"],
        lambda result: result.pop("message"),
        lambda result: pickle.loads(pickle.dumps(result)).message,
        repr,
    ],
)
def test_a_failure_is_diagnosed_only_when_its_message_is_read(read, monkeypatch):
    calls, findings = [], Diagnosis.findings
    monkeypatch.setattr(Diagnosis, "findings", lambda self: (calls.append(1), findings(self))[1])
    result = ipfilter.solve(problems.hs71(), max_iter=1)
    assert not calls
    assert "Most violated" in read(result)
    assert len(calls) == 1
