import numpy as np
import pytest
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st
from support.matpower_cases import RICH

from cutest_bench import load
from cutest_bench.problems import MODELS


def jacobian(problem, x):
    entries = problem.jacobian(x), problem.jacobian_pattern
    return scipy.sparse.coo_array(entries, shape=(problem.m, problem.n)).toarray()


def differences(function, x):
    return np.array([function(x + h) - function(x - h) for h in 1e-6 * np.eye(x.size)]).T / 2e-6


def assert_exact_derivatives(problem, seed, spread):
    random = np.random.default_rng(seed)
    x = problem.x0 + spread * random.uniform(-1, 1, problem.n)
    y, weight = random.normal(size=problem.m), random.uniform(0, 2)
    entries = problem.hessian(x, y, weight), problem.hessian_pattern
    lower = scipy.sparse.coo_array(entries, shape=(problem.n, problem.n)).toarray()
    assert not np.triu(lower, 1).any()
    for exact, function in [
        (problem.gradient(x), problem.objective),
        (jacobian(problem, x), problem.constraints),
        (
            lower + np.tril(lower, -1).T,
            lambda x: weight * problem.gradient(x) + y @ jacobian(problem, x),
        ),
    ]:
        noise = 1e-8 * max(1, np.abs(function(x)).max())
        np.testing.assert_allclose(exact, differences(function, x), rtol=1e-5, atol=noise)


@given(st.sampled_from(sorted(MODELS)), st.integers(3, 4), st.integers(0, 1000))
def test_derivatives_match_differences_at_any_size(name, size, seed):
    assert_exact_derivatives(load(name, size=size), seed, spread=1e-3)


@pytest.mark.parametrize("name", MODELS)
def test_derivatives_match_differences_away_from_the_start(name):
    # The rocket's air thickens by a factor e for each 0.002 of height.
    assert_exact_derivatives(load(name, size=4), 0, spread=0.002 if name == "rocket" else 0.3)


def test_power_flow_derivatives_match_differences(tmp_path):
    (path := tmp_path / "rich.m").write_text(RICH, encoding="utf-8")
    assert_exact_derivatives(load(path), 0, spread=0.3)


@pytest.mark.parametrize(
    ("name", "n", "m"),
    [
        ("rocket", 45, 34),
        ("beam", 33, 24),
        ("pde2d", 200, 100),
        ("pde3d", 2000, 1000),
        ("chain", 10, 8),
        ("electrons", 30, 10),
    ],
)
def test_size_sets_the_dimensions(name, n, m):
    problem = load(name, size=10)
    assert (problem.name, problem.n, problem.m) == (name, n, m)


def test_chain_is_least_and_feasible_at_ones():
    problem = load("chain", size=6)
    assert problem.objective(np.ones(6)) == 0
    np.testing.assert_allclose(problem.constraints(np.ones(6)), 0, atol=1e-14)


def test_four_electrons_on_a_tetrahedron_have_its_energy():
    corners = np.array([[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]]) / np.sqrt(3)
    energy = load("electrons", size=4).objective(corners.T.ravel())
    assert energy == pytest.approx(6 / np.sqrt(8 / 3))


@pytest.mark.parametrize("size", [0, -3, 2.5, "ten", True, 10**12])
@pytest.mark.parametrize("name", MODELS)
def test_a_bad_size_is_refused(name, size):
    with pytest.raises(ValueError, match=f"size of {name} must be a whole number"):
        load(name, size=size)


def test_an_unknown_parameter_is_refused_with_the_known_ones():
    with pytest.raises(ValueError, match="grid has no parameter 'N'; it has size, load"):
        load("grid", N=5)
