"""The driver's stopping test, retries and exit, each against the same solve without it."""

import numpy as np
import pytest
from support import problems
from support.jets import exact
from support.problems import equations, hs71, quadratic, rosenbrock
from support.safeguards import returning

import cutest_bench
import ipfilter
from ipfilter import Options, Progress, Status
from ipfilter.driver import attempts
from ipfilter.driver.execution import execute
from ipfilter.driver.method import DeadEnd, Method, Report
from ipfilter.driver.preparation import Preparation
from ipfilter.driver.run import Run
from ipfilter.driver.stagnation import Stagnation
from ipfilter.driver.unbounded import Divergence
from ipfilter.driver.workspace import Workspace


def claiming(problem, status, y=None):
    """The result of a method that calls its start exact, and then ends with `status`."""

    def iterates(run, start):
        estimate = start.estimate if y is None else start.estimate._replace(y=np.array(y))
        yield Report(estimate, Progress(0.0, 0.0), 0.0)
        yield DeadEnd(status)

    return execute(Method("claim", iterates, ()), Workspace(problem, "auto"), Options(), None)


def test_a_method_cannot_claim_success_at_a_point_that_is_no_solution():
    for problem in (hs71(), rosenbrock()):
        result = claiming(problem, Status.STALLED)
        assert (result.success, result.status) == (False, Status.STALLED)


def test_a_method_cannot_claim_infeasibility_at_a_feasible_point():
    assert claiming(rosenbrock(), Status.INFEASIBLE).status is Status.STALLED


def test_a_huge_multiplier_excuses_no_error_elsewhere():
    problem = quadratic(
        [0, 0], linear=[0, 1], rows=[[1, 0]], constraint_bounds=(0, 0), bounds=([0, -5], None)
    )
    assert not claiming(problem, Status.STALLED, y=[1e12]).success


def test_stagnation_ends_a_solve_that_cannot_improve(compare):
    problem = problems.scalar(lambda x: 1e20, lambda x: 1.0, lambda x: 1.0, 0.0)
    guarded, bare = compare(problem, Stagnation, "has_set_in", False, max_iter=200)
    assert (guarded.status, bare.status) == (Status.STALLED, Status.ITERATION_LIMIT)


def test_a_retry_gets_past_a_local_minimum_of_the_l1_violation(compare):
    guarded, bare = compare(
        problems.jamming(), attempts.Attempts, "_retries", returning([]), nlp_scaling_method="none"
    )
    assert (guarded.status, bare.status) == (Status.OPTIMAL, Status.INFEASIBLE)


def test_infeasible_linear_rows_get_no_second_attempt(compare):
    problem = quadratic(
        [3.0, 1], np.eye(2), rows=[[1, 1], [1, 1]], constraint_bounds=([0, 2], [1, 3])
    )
    guarded, bare = compare(problem, attempts.Attempts, "_rows_are_linear", returning(False))
    assert guarded.status is bare.status is Status.INFEASIBLE
    assert guarded.nit < bare.nit


def test_the_last_attempt_starts_elsewhere(compare):
    """At the origin the Jacobian of x y = 1 vanishes, and with it every step."""
    problem = equations(
        lambda x: [x[0] * x[1] - 1], lambda x: [x[::-1]], lambda x: [[[0, 0], [1, 0]]], [0, 0]
    )
    guarded, bare = compare(problem, attempts, "shaken", lambda x, *_: x)
    assert guarded.success
    assert not bare.success


def visiting(*paths, **options):
    """The result of a method that visits given points of a double well, one path an attempt.

    The minima are at -1 and, lower, at 2.
    """
    problem = exact(lambda x: x[0] ** 4 / 4 - x[0] ** 3 / 3 - x[0] ** 2, [paths[0][0]])
    remaining = list(paths)

    def iterates(run, start):
        for x in remaining.pop(0) if remaining else [start.estimate.point.x[0]]:
            point = run.model.point(np.array([x], float))
            yield Report(
                start.estimate._replace(point=point), Progress(0.0, 0.0), abs(point.gradient[0])
            )

    settings = Options(nlp_scaling_method="none", **options)
    return execute(Method("visit", iterates, ()), Workspace(problem, "auto"), settings, None)


def test_a_solution_stands_even_if_a_lower_point_was_passed_on_the_way():
    result = visiting([1.5, -1])
    assert (result.status, result.x, result.best_x) == (Status.OPTIMAL, [-1], [1.5])


def test_acceptable_waits_for_the_objective_to_settle():
    """Every iterate of exp(-x) is within this acceptable_tol, while the objective still falls."""
    problem = exact(lambda x: np.exp(-x[0]), [1.0], bounds=(None, 20))
    options = {"acceptable_tol": 1e-2, "acceptable_iter": 2, "stationarity_tol": 1e-2, "tol": 1e-12}
    result = ipfilter.solve(problem, nlp_scaling_method="none", method="sqp", **options)
    assert result.x == pytest.approx([20])


@pytest.mark.parametrize("method", ["ipm", "sqp"])
def test_the_curvature_check_is_free_after_a_short_last_step(compare, method):
    guarded, bare = compare(hs71(), attempts, "way_down", returning(None), method=method)
    assert (guarded.factorizations, guarded.nhev) == (bare.factorizations, bare.nhev)


def test_a_callback_that_stops_and_a_limit_get_the_last_point():
    assert visiting([1.5, 3, 4], callback=lambda at: at.nit == 1).x == [3]
    limited = visiting([1.5, 3, 4], max_iter=1)
    assert (limited.status, limited.x, limited.best_x) == (Status.ITERATION_LIMIT, [3], [1.5])


def test_large_but_steady_multipliers_are_not_taken_for_a_cusp():
    """Those of a discretised differential equation grow with the square of the mesh's size."""
    history = ipfilter.solve(cutest_bench.load("pde2d", size=40)).history
    assert np.isfinite(history["step_size"][1:]).all()  # no second attempt began


@pytest.mark.parametrize("method", ["ipm", "sqp", "auglag"])
def test_unfinished_equations_have_no_multipliers(method):
    problem = exact(
        lambda x: 0 * x[0],
        [3.0],
        constraints=lambda x: [(x[0] - 1) ** 2, (x[0] - 1) ** 4],
        constraint_bounds=(0, 0),
    )
    result = ipfilter.solve(problem, method=method, max_iter=3)
    assert result.status is Status.ITERATION_LIMIT
    assert not result.y.any()


def test_an_attempt_may_set_out_from_where_the_objective_is_undefined():
    problem = ipfilter.Problem(lambda x: np.log(x[0]), [3.0])
    run = Run(Workspace(problem, "auto"), Options(), Method("idle", returning([]), ()))
    with np.errstate(all="ignore"):
        Preparation(run, None).first_start()
        start, *later = (run.model.point(np.array([x])) for x in (-1.0, 2.0, 1.0))
        divergence = Divergence(run, start)
        assert not any(map(divergence.is_unbounded, later))
