"""Results, solving again, and the guarantee behind `success`."""

import pickle
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import OptimizeResult
from support.problems import HS71_OBJECTIVE, HS71_X, hs71, quadratic, rosenbrock, scalar

import cutest_bench
import ipfilter
from ipfilter import Status
from linsolve import available_backends


def test_result_holds_the_optimality_conditions_in_the_users_units():
    problem = hs71()
    result = ipfilter.solve(problem)
    assert isinstance(result, OptimizeResult)
    assert (result.success, result.status) == (True, Status.OPTIMAL)
    assert result.fun == pytest.approx(HS71_OBJECTIVE)
    assert_allclose(result.x, HS71_X, atol=1e-6)
    assert_array_equal(result.constraints, problem.constraints(result.x))
    force = problem.gradient(result.x) + result.y @ problem.jacobian(result.x)
    assert_allclose(force, result.z_lower - result.z_upper, atol=1e-7)
    assert max(result.violation, result.stationarity, result.complementarity) < 1e-6
    assert result.history["objective"].shape == (result.nit + 1,)
    assert result.timing["total"] > result.timing["functions"] > 0


def test_fixed_variables_and_free_rows_get_their_multipliers():
    problem = quadratic(
        [0, 0, 0],
        np.eye(3),
        linear=[0, -4, 0],
        rows=[[5, 5, 5], [1, 1, 1]],
        bounds=([2, 1, None], [2, 1, None]),
        constraint_bounds=([None, 4], [None, 4]),
    )
    result = ipfilter.solve(problem)
    assert_allclose(result.x, [2, 1, 1])
    assert_allclose(result.y, [0, -1])
    assert_allclose([result.z_lower, result.z_upper], [[1, 0, 0], [0, 4, 0]])


def test_iteration_goes_on_where_scaling_hides_the_error():
    """The objective is scaled by 1e-8, so the scaled test passes far from the minimum."""
    problem = scalar(lambda x: x**4, lambda x: 4 * x**3, lambda x: 12 * x**2, 1e4)
    result = ipfilter.solve(problem)
    assert result.success
    assert abs(4 * result.x[0] ** 3) <= 1e-4


def test_a_tolerance_out_of_reach_gives_an_acceptable_solution():
    result = ipfilter.solve(cutest_bench.load("chain", size=100), tol=1e-30)
    assert (result.success, result.status) == (True, Status.ACCEPTABLE)
    assert result.stationarity < 1e-10


def test_a_wrong_gradient_is_no_success():
    result = ipfilter.solve(scalar(lambda x: x * x, lambda x: 1.0, lambda x: 2.0, 1.0))
    assert result.status is Status.STALLED
    assert "check_derivatives" in result.message


def test_evaluation_limit():
    result = ipfilter.solve(rosenbrock(), maxfev=5)
    assert result.status is Status.ITERATION_LIMIT
    assert "maxfev" in result.message


def test_callback_sees_the_iterate_and_may_raise_stop_iteration():
    problem = hs71()

    def callback(iterate):
        assert iterate.fun == problem.objective(iterate.x)
        if iterate.nit == 3:
            raise StopIteration

    result = ipfilter.solve(problem, callback=callback)
    assert (result.status, result.nit) == (Status.STOPPED, 3)
    assert_allclose(ipfilter.solve(problem, start=result).x, HS71_X, atol=1e-6)


def test_solving_again_keeps_the_analysis_and_the_multipliers():
    solver = ipfilter.Solver(hs71())
    cold = solver.solve()
    assert solver.solve(start=cold).nit <= 1
    solver.problem.constraint_bounds = [25.2, 40.1], [np.inf, 40.1]
    warm = solver.solve(start=cold)
    assert (cold.analyses, warm.analyses) == (1, 0)
    assert warm.success
    assert warm.nit <= 3
    assert_allclose(warm.x, solver.solve().x, atol=1e-6)


def test_bounds_changed_in_place_are_used_and_checked():
    solver = ipfilter.Solver(quadratic([1.0], linear=[1], bounds=(0, 5)))
    first = solver.solve()
    solver.problem.bounds[0][0] = 2
    assert_allclose(solver.solve(start=first).x, [2])
    solver.problem.bounds[0][0] = 6
    with pytest.raises(ValueError, match="variable 0"):
        solver.solve()


def test_a_start_of_the_wrong_size_is_named():
    with pytest.raises(ValueError, match=r"start has shape \(2,\), expected \(4,\)"):
        ipfilter.solve(hs71(), start=ipfilter.solve(rosenbrock()))


def test_results_pickle():
    result = ipfilter.solve(hs71())
    copy = pickle.loads(pickle.dumps(result))
    assert (type(copy), copy.status) == (ipfilter.Result, Status.OPTIMAL)
    assert_array_equal(copy.x, result.x)
    assert ipfilter.solve(hs71(), start=copy).nit <= 1


@pytest.mark.parametrize("backend", available_backends())
def test_solvers_in_separate_threads_do_not_disturb_each_other(backend):
    def solve(size, meeting=None):
        problem = cutest_bench.load("chain", size=size)
        objective, waiting = problem.objective, [meeting] * bool(meeting)

        def meet_first(x):  # all must be inside a user's function at the same time
            while waiting:
                waiting.pop().wait(timeout=60)
            return objective(x)

        problem.objective = meet_first
        return ipfilter.solve(problem, linear_solver=backend).x

    sizes, meeting = [150, 200, 250], threading.Barrier(3)
    with ThreadPoolExecutor(3) as pool:
        together = list(pool.map(solve, sizes, [meeting] * 3))
    for size, x in zip(sizes, together, strict=True):
        assert_allclose(x, solve(size), atol=1e-12)


ADDED_BY_FORMAT = {
    2: {"objective_scale", "variable_scales", "constraint_scales", "format_version"},
    3: {"derivatives", "best_x", "best_fun"},
}


@pytest.mark.parametrize("version", [1, 2])
def test_a_result_of_an_earlier_format_opens_whole_and_starts_a_solve(version):
    old = pickle.loads((Path(__file__).parent / f"result_format_{version}.pickle").read_bytes())
    new = ipfilter.solve(hs71(), start=old)
    added = set().union(*(names for later, names in ADDED_BY_FORMAT.items() if later > version))
    assert (old.keys(), new.format_version) == (new.keys() - added, 3)
    assert old.status is Status.OPTIMAL
    assert_allclose(old.x, HS71_X, atol=1e-6)
    assert "OPTIMAL" in repr(old)
    assert new.success
    assert new.nit <= 2
