"""The same answer in any units, and good units left alone."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from support import problems
from support.jets import exact

import ipfilter
from ipfilter import Problem, solve_qp

EXAMPLES = [
    (problems.hs71, problems.HS71_X),
    (problems.circle, [-1, -1]),
    (problems.rosenbrock, [1, 1]),
    (problems.linear_program, [30, 0, 10, 0]),
    (problems.concave_with_equality, [1, 0]),
]
seeds, examples = st.integers(0, 2**32 - 1), st.sampled_from(EXAMPLES)


def restated(problem, seed, decades=5):
    """The problem in random other units, and the factors on its variables."""
    random = np.random.default_rng(seed)
    f, x, c = (
        10.0 ** random.uniform(-decades, decades, size) for size in (None, problem.n, problem.m)
    )
    rows = problem.m and {
        "constraints": lambda u: c * problem.constraints(u / x),
        "jacobian": lambda u: c[:, None] * problem.jacobian(u / x) / x,
        "constraint_bounds": [c * side for side in problem.constraint_bounds],
    }
    other = Problem(
        lambda u: f * problem.objective(u / x),
        x * problem.x0,
        gradient=lambda u: f * problem.gradient(u / x) / x,
        hessian=lambda u, y, w: problem.hessian(u / x, c * y, f * w) / np.outer(x, x),
        bounds=[x * side for side in problem.bounds],
        **rows or {},
    )
    return other, x


def path_of(problem, **options):
    path = []
    result = ipfilter.solve(problem, callback=lambda at: path.append(at.x), **options)
    assert result.success, result.message
    return np.array(path), result.x


@given(seeds, examples, st.sampled_from(["ipm", "sqp", "auglag"]))
def test_units_do_not_change_the_answer(seed, example, method):
    build, solution = example
    problem, factors = restated(build(), seed)
    assert_allclose(path_of(problem, method=method)[1] / factors, solution, atol=1e-5)


@pytest.mark.parametrize("build", [build for build, _ in EXAMPLES])
@pytest.mark.parametrize("method", ["ipm", "sqp"])
def test_good_units_are_left_alone(build, method):
    automatic, plain = (
        path_of(build(), method=method, nlp_scaling_method=name)[0]
        for name in ("automatic", "gradient-based")
    )
    assert_array_equal(automatic, plain)


def test_the_step_of_a_fine_mesh_is_no_reason_to_infer_sizes():
    """The controls enter only through the step, as they would in one of 50,000 intervals."""
    step = 2e-5
    problem = exact(
        lambda x: x[0] ** 2 + x[1] ** 2,
        [1, 1, 0.5, 0.5],
        lambda x: [x[0] - 1 - step * x[2], x[1] - x[0] - step * x[3]],
        constraint_bounds=(0, 0),
        bounds=([-9, -9, -1e6, -1e6], [9, 9, 1e6, 1e6]),
    )
    result = ipfilter.solve(problem, max_iter=1)
    assert_array_equal(result.variable_scales, 1)


def test_a_row_that_is_faint_only_far_from_its_root_is_not_scaled_up():
    problem = exact(
        lambda x: x @ x,
        np.full(8, 1e-6),
        lambda x: [np.prod(x)],
        constraint_bounds=(1, 1),
        bounds=(0, None),
    )
    result = ipfilter.solve(problem, max_iter=1)
    assert_array_equal(result.constraint_scales, 1)


def test_units_stay_fixed_within_an_attempt():
    result = ipfilter.solve(exact(lambda x: x[0] / 2e3 - np.sqrt(x[0]), [1], bounds=(0, None)))
    assert result.x == pytest.approx([1e6])
    assert result.variable_scales == [1]


@settings(max_examples=15)
@given(seeds, st.sampled_from(EXAMPLES[:4]), st.sampled_from(["ipm", "sqp", "dfo"]))
def test_units_do_not_change_the_answer_without_derivatives(seed, example, method):
    build, solution = example
    problem, factors = restated(build(), seed, decades=3)
    problem.gradient = problem.jacobian = problem.hessian = None
    assert_allclose(ipfilter.solve(problem, method=method).x / factors, solution, atol=1e-3)


@given(seeds)
def test_units_do_not_change_the_answer_of_a_quadratic_program(seed):
    """Nocedal and Wright, example 16.4."""
    f, x, c = (10.0 ** np.random.default_rng(seed).uniform(-5, 5, size) for size in (None, 2, 3))
    rows = c[:, None] * np.array([[1, -2], [-1, -2], [-1, 2]]) / x
    limits = c * [-2, -6, -2], None
    result = solve_qp(
        np.diag(2 * f / x**2),
        f * np.array([-2, -5]) / x,
        rows,
        constraint_bounds=limits,
        bounds=(0, None),
    )
    assert result.success
    assert_allclose(result.x / x, [1.4, 1.7], rtol=1e-7)


def test_the_result_says_which_scales_were_used():
    first = ipfilter.solve(problems.hs71())
    names = "objective_scale", "variable_scales", "constraint_scales"
    again = ipfilter.solve(problems.hs71(**{name: first[name] for name in names}))
    assert_allclose(again.history["objective"], first.history["objective"], rtol=1e-9)


def test_given_scales_win_and_the_rest_are_still_scaled():
    problem, factors = restated(problems.hs71(), seed=1)
    problem.variable_scales = np.array([np.nan, 0.2, np.nan, np.nan]) / factors
    problem.constraint_scales = [np.nan, 7.0]
    result = ipfilter.solve(problem)
    assert_allclose(result.x / factors, problems.HS71_X, atol=1e-5)
    assert result.variable_scales[1] == pytest.approx(problem.variable_scales[1])
    assert result.constraint_scales[1] == pytest.approx(7)
    assert (abs(np.log10(result.variable_scales * factors)) < 1).all()


def test_the_other_scalings_keep_their_meanings():
    problem = problems.quadratic([1.0], [[400]], rows=[[1e4]], constraint_bounds=(1, None))
    unscaled = ipfilter.solve(problem, nlp_scaling_method="none")
    assert_array_equal(
        [unscaled.objective_scale, *unscaled.variable_scales, *unscaled.constraint_scales], 1
    )
    scaled = ipfilter.solve(problem, nlp_scaling_method="gradient-based")
    assert_allclose(
        [scaled.objective_scale, *scaled.variable_scales, *scaled.constraint_scales],
        [0.25, 1, 0.01],
    )


def test_a_warm_start_keeps_its_scales():
    problem = problems.hs71()
    first = ipfilter.solve(problem)
    problem.constraint_bounds = [26, 41], [np.inf, 41]
    second = ipfilter.solve(problem, start=first)
    assert second.nit > 0
    assert_allclose(second.variable_scales, first.variable_scales)
    assert_allclose(second.constraint_scales, first.constraint_scales)
