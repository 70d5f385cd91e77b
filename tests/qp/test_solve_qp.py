import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal

from ipfilter import Status
from ipfilter.qp import solve_qp
from linsolve import available_backends

# Nocedal and Wright, example 16.4: the point of a pentagon nearest to (1, 2.5) is (1.4, 1.7).
PENTAGON = {
    "P": 2 * np.eye(2),
    "q": [-2, -5],
    "A": [[1, -2], [-1, -2], [-1, 2]],
    "constraint_bounds": ([-2, -6, -2], None),
    "bounds": (0, None),
}


def pentagon(**changes):
    return solve_qp(**PENTAGON | changes)


def test_the_active_set_is_exact_and_the_multipliers_clean():
    result = pentagon()
    assert result.status is Status.OPTIMAL
    assert_allclose(result.x, [1.4, 1.7], atol=1e-10)
    assert result.y[0] == pytest.approx(-0.8, abs=1e-9)
    assert_array_equal([*result.y[1:], *result.z_lower, *result.z_upper], 0)
    assert result.method == "qp"


def test_linear_program():
    rows, b = [[1, 1, 1, 0], [2, 1, 0, 1]], [40, 60]
    result = solve_qp(None, [-1, 1, 0, 0], rows, constraint_bounds=(b, b), bounds=(0, None))
    assert_allclose(result.x, [30, 0, 10, 0], atol=1e-10)
    assert_array_equal(result.x[[1, 3]], 0)
    assert_allclose(result.y, [0, 0.5], atol=1e-10)
    assert_allclose(result.z_lower, [0, 1.5, 0, 0.5], atol=1e-10)


def test_beales_cycling_example():
    rows = [[0.25, -8, -1, 9], [0.5, -12, -0.5, 3], [0, 0, 1, 0]]
    result = solve_qp(
        None, [-0.75, 20, -0.5, 6], rows, constraint_bounds=(None, [0, 0, 1]), bounds=(0, None)
    )
    assert_allclose(result.x, [1, 0, 1, 0], atol=1e-9)


@pytest.mark.parametrize("backend", available_backends())
def test_large_sparse_projection_on_the_simplex(backend):
    target = np.sin(np.arange(3000.0))
    ordered = np.sort(target)[::-1]
    level = ((ordered.cumsum() - 100) / np.arange(1, 3001)).max()
    result = solve_qp(
        sp.eye_array(3000),
        -target,
        np.ones(3000),
        constraint_bounds=(100, 100),
        bounds=(0, None),
        linear_solver=backend,
    )
    assert_allclose(result.x, np.maximum(target - level, 0), atol=1e-9)
    assert_array_equal(result.x == 0, target < level)


def test_an_earlier_active_set_costs_one_factorisation():
    result = pentagon(q=[-2.2, -5], start=pentagon())
    assert_allclose(result.x, [1.48, 1.74], atol=1e-10)
    assert (result.nit, result.factorizations) == (1, 1)


def test_a_wrong_active_set_is_repaired():
    assert_allclose(pentagon(q=[-20, 0], start=pentagon()).x, [4, 1], atol=1e-9)


@pytest.mark.parametrize("sigma", [0.3, 0.8])
def test_fixed_sigma_lowers_mu_by_that_factor(sigma):
    result = pentagon(sigma=sigma)
    assert_allclose(result.x, [1.4, 1.7], atol=1e-10)
    mu = result.history["mu"]
    assert mu[-2] / mu[-3] == pytest.approx(sigma, rel=0.05)
    assert result.nit > pentagon().nit


def test_a_symmetric_saddle_is_left():
    result = solve_qp(-2 * np.eye(2), [0, 0], [1, 1], constraint_bounds=(None, 10), bounds=(0, 99))
    assert_allclose(sorted(result.x), [0, 10], atol=1e-9)


def test_a_start_on_a_maximum_is_left():
    assert_array_equal(abs(solve_qp(-np.eye(5), np.zeros(5), bounds=(-1, 1)).x), 1)


def test_infeasible_ends_at_the_least_violation():
    result = solve_qp(
        -np.eye(2), [1, 1], [[1, 1], [1, 1]], constraint_bounds=([3, None], [None, 1])
    )
    assert result.status is Status.INFEASIBLE
    assert 1 - 1e-8 <= result.x.sum() <= 3 + 1e-8


def test_a_ray_without_a_feasible_point_is_infeasible():
    result = solve_qp(None, [-1, 0], [[0, 1], [0, 1]], constraint_bounds=([1, 2], [1, 2]))
    assert result.status is Status.INFEASIBLE


@pytest.mark.parametrize("P", [None, np.diag([0, 1.0]), np.diag([-1, 1.0])])
def test_unbounded(P):
    result = solve_qp(P, [-1, 0], [[1, -1]], constraint_bounds=(0, None), bounds=(0, None))
    assert result.status is Status.UNBOUNDED
    assert result.violation <= 1e-6


@pytest.mark.parametrize("slope", [1e-5, 1e-9])
def test_a_distant_feasible_set_is_hard_and_not_infeasible(slope):
    rows = [[slope, -1], [0, 1]]
    result = solve_qp(None, [1, 0], rows, constraint_bounds=([0, 1], None), bounds=(0, None))
    assert result.status is Status.OPTIMAL
    assert result.x[0] == pytest.approx(1 / slope)


def test_slight_curvature_is_not_unbounded():
    assert solve_qp([[1e-9]], [-1]).x[0] == pytest.approx(1e9)


def test_fixed_variables_and_free_rows():
    result = pentagon(bounds=([1, 0], [1, 9]), constraint_bounds=([-2, None, None], None))
    assert_allclose(result.x, [1, 1.5], atol=1e-10)
    assert pentagon(bounds=(1, 1)).status is Status.OPTIMAL
    assert pentagon(bounds=(9, 9)).status is Status.INFEASIBLE


@pytest.mark.parametrize("form", [np.array, np.tril, np.triu, sp.csc_matrix, sp.tril])
def test_either_triangle_or_the_whole_matrix(form):
    assert_allclose(solve_qp(form(np.array([[4, 3], [3, 4]])), [-10, -11]).x, [1, 2], atol=1e-10)


def test_limits_and_callback():
    assert pentagon(max_iter=1).status is Status.ITERATION_LIMIT
    assert pentagon(max_wall_time=1e-9).status is Status.TIME_LIMIT
    result = pentagon(callback=lambda iterate: iterate.nit == 2)
    assert (result.status, result.nit) == (Status.STOPPED, 2)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"P": np.eye(3)}, r"P has shape \(3, 3\), expected \(2, 2\)"),
        ({"A": np.ones((3, 5))}, r"A has shape \(3, 5\)"),
        ({"P": [[1, 0], [np.nan, 1]]}, r"P\[1, 0\] is nan"),
        ({"P": "identity"}, "P must hold real numbers"),
        ({"q": [1, np.inf]}, r"q\[1\] is inf"),
        ({"constraint_bounds": None}, "A needs constraint_bounds"),
        ({"constraint_bounds": ([0, 0], None)}, r"\(2,\), expected \(3,\)"),
        ({"A": None}, "without A"),
        ({"bounds": (1, 0)}, "no value for variable 0"),
        ({"sigma": 1}, "sigma must be"),
        ({"method": "sqp"}, "one method"),
        ({"max_itre": 3}, "max_iter"),
    ],
)
def test_bad_input_is_named(changes, message):
    with pytest.raises(ValueError, match=message):
        pentagon(**changes)
