import math

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import example, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from ipfilter.derivatives.colouring import Colouring
from ipfilter.derivatives.differences import differentiate
from ipfilter.derivatives.steps import AdaptiveDifferences
from ipfilter.model import EvaluationError
from linsolve.sparse import Pattern, SparseMatrix


def colouring_of(matrix, symmetric=False):
    return Colouring(SparseMatrix.of(matrix).pattern, symmetric)


def dense(matrix):
    return matrix.to_scipy().toarray()


def curved(x):
    return np.array([np.exp(x[0]) * x[1], np.sin(x[1])])


def curved_jacobian(x):
    return [[np.exp(x[0]) * x[1], np.exp(x[0])], [0, np.cos(x[1])]]


@pytest.mark.parametrize(("scheme", "error"), [("2-point", 1e-6), ("3-point", 1e-9), ("cs", 1e-14)])
@pytest.mark.parametrize("x", [[0.3, 0.6], [0.0, 1.0], [1e-9, 1 - 1e-9]])
def test_schemes_keep_their_order_at_the_bounds(scheme, error, x):
    seen, x = [], np.array(x)
    jacobian = differentiate(
        lambda at: seen.append(at.real) or curved(at), x, (np.zeros(2), np.ones(2)), scheme=scheme
    )
    assert_allclose(dense(jacobian), curved_jacobian(x), rtol=0, atol=error)
    assert 0 <= np.min(seen) <= np.max(seen) <= 1


@given(
    st.floats(-1e3, 1e3),
    st.sampled_from([0, 1e-13, 1e-9, 1e-5, 1, np.inf]),
    st.sampled_from([0, 1e-13, 1e-9, 1e-5, 1, np.inf]),
)
@example(-1000.0, 1e-13, 1e-13)
def test_no_sample_leaves_any_box(x, below, above):
    lower, upper, seen = x - below, x + above, []
    differences = AdaptiveDifferences(
        lambda at: seen.append(at[0]) or 3 * (at[0] - x), (np.array([lower]), np.array([upper]))
    )
    slope = dense(differences.jacobian(np.array([x]), 0.0))
    assert all(lower <= at <= upper for at in seen)
    assert_allclose(slope, 3 if lower < upper else 0)


def test_unknown_scheme_is_named():
    with pytest.raises(ValueError, match="'5-point'"):
        differentiate(curved, np.ones(2), scheme="5-point")


def test_undefined_samples_move_to_the_other_side_column_by_column():
    def function(x):
        return np.where([x[0] >= 1, x[1] <= 2, abs(x[2] - 3) < 1e-8], x**2, np.nan)

    for colouring in None, colouring_of(np.eye(3)):
        jacobian = differentiate(function, np.array([1.0, 2, 3]), colouring=colouring)
        assert_allclose(dense(jacobian), np.diag([2, 4, 6]), rtol=1e-5)


def test_undefined_on_both_sides_names_the_variable():
    with pytest.raises(EvaluationError, match="variable 1"):
        differentiate(lambda x: x[0] if x[1] == 1 else np.nan, np.ones(2))


@pytest.mark.parametrize(
    ("function", "x", "lower", "slope"),
    [
        (lambda x: math.exp(1e6 * x), 0.0, -np.inf, 1e6),
        (math.log, 1e-9, 0.0, 1e9),
        (lambda x: 1e7 + math.sin(x), 1.0, -np.inf, math.cos(1)),
        (lambda x: 1e3 + math.cos(1e4 * x), 1e-4, -np.inf, -1e4 * math.sin(1)),
    ],
)
def test_steps_found_by_trial_succeed_where_the_usual_one_fails(function, x, lower, slope):
    x, bounds = np.array([x]), (np.array([lower]), np.array([np.inf]))
    differences = AdaptiveDifferences(lambda at: function(at[0]), bounds)
    usual = differentiate(lambda at: function(at[0]), x, bounds)
    assert dense(usual) != pytest.approx(slope, rel=1e-5)
    for _ in "search", "reuse":
        assert_allclose(dense(differences.jacobian(x, function(x[0]))), slope, 1e-6, 1e-6)


def test_steps_are_found_again_far_from_where_they_were():
    differences = AdaptiveDifferences(np.log, (np.full(1, -np.inf), np.full(1, np.inf)))
    for x in np.array([[1.0], [2e-4], [1e-4]]):
        jacobian = differences.jacobian(x, np.log(x))
    assert_allclose(dense(jacobian), 1e4, rtol=1e-6)


def test_steps_are_found_again_once_the_function_is_small():
    def function(x):
        return 1e14 * x[0] ** 2 + np.sin(x[1])

    differences = AdaptiveDifferences(function, (np.full(2, -np.inf), np.full(2, np.inf)))
    for x in np.array([[1e-3, 1], [0, 1]]):
        jacobian = differences.jacobian(x, function(x))
    assert_allclose(dense(jacobian)[0, 1], np.cos(1), rtol=1e-8)
    assert dense(differences.errors)[0, 1] < 1e-8


def test_steps_are_found_again_on_the_way_to_a_bound():
    differences = AdaptiveDifferences(np.log, (np.zeros(1), np.full(1, np.inf)))
    for x in np.logspace(-1, -10, 10)[:, None]:
        jacobian = differences.jacobian(x, np.log(x))
    assert_allclose(dense(jacobian), 1e10, rtol=1e-6)


@given(st.integers(1, 30), st.integers(1, 30), st.floats(0, 0.6), st.booleans(), st.integers(0, 99))
def test_groups_reveal_every_entry(m, n, density, symmetric, seed):
    random = np.random.default_rng(seed)
    shape = (n if symmetric else m), n
    matrix = random.uniform(1, 2, shape) * (random.random(shape) < density)
    matrix[0] = seed % 2  # a full row, or an empty one
    if symmetric:
        matrix += matrix.T
    colouring = colouring_of(matrix, symmetric)
    found = differentiate(matrix.dot, np.zeros(n), colouring=colouring)
    assert_allclose(dense(found), np.tril(matrix) if symmetric else matrix, atol=1e-12)


def test_repeated_positions_count_once():
    colouring = Colouring(Pattern([0, 0], [0, 0], (1, 1)))
    assert_allclose(dense(differentiate(lambda x: 3 * x, np.ones(1), colouring=colouring)), 3)


def test_few_groups_for_a_band_a_shuffled_band_and_an_arrow():
    n = 20_000
    band = sp.diags_array([1.0, 1.0, 1.0], offsets=[-1, 0, 1], shape=(n, n)).tocsc()
    assert len(list(colouring_of(band))) == 3
    shuffled = band[:, np.random.default_rng(0).permutation(n)]
    assert len(list(colouring_of(shuffled))) <= 5  # a column has four neighbours
    every = np.arange(n)
    arrow = Pattern(np.r_[every, every], np.r_[every, 0 * every], (n, n))
    assert len(list(Colouring(arrow, symmetric=True))) == 2


def test_a_fixed_variable_is_not_moved():
    x, seen = np.array([0.5, 0.5]), []
    bounds = np.array([0.5, 0]), np.array([0.5, 1])
    jacobian = differentiate(lambda at: seen.append(at[0]) or curved(at), x, bounds)
    assert set(seen) == {0.5}
    assert_array_equal(dense(jacobian)[:, 0], 0)
