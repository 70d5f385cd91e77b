import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.exact_derivatives import assert_exact_derivatives

from cutest_bench import load
from cutest_bench.check import judge
from cutest_bench.solvers import SOLVERS, measure
from cutest_bench.units import Units


def mild_units(problem, seed):
    random = np.random.default_rng(seed)
    factors = random.uniform(0.5, 2, problem.n), random.uniform(0.5, 2, problem.m)
    return Units(3.0, *factors, origin=random.uniform(-1, 1, problem.n))


@given(st.sampled_from(["beam", "chain", "grid"]), st.integers(0, 99))
def test_a_restated_problem_has_exact_derivatives(name, seed):
    problem = load(name, size=3)
    assert_exact_derivatives(mild_units(problem, seed).restated(problem), seed, spread=0.1)


def test_a_solution_in_other_units_is_one_in_the_first(collection):
    problem = load("LINE", sif_dir=collection)
    units = Units(100.0, np.array([1e3, 1e-3]), np.array([4.0]))
    # The solution (1, 1) has the multiplier -2 in objective units for each unit of the row.
    x, y = [1e3, 1e-3], [-2 * 100 / 4]
    restated = units.restated(problem)
    assert judge(restated, x, y) == pytest.approx((200, 0, 0))
    assert judge(problem, *units.original(x, y)) == pytest.approx((2, 0, 0))
    assert list(restated.linear_constraints) == [True]


def test_random_units_depend_on_the_seed_and_name_and_span_their_decades():
    problem = load("chain", size=2000)
    units = Units.random(problem, "chain", 1)
    np.testing.assert_array_equal(units.variables, Units.random(problem, "chain", 1).variables)
    assert Units.random(problem, "chain", 2).objective != units.objective
    assert Units.random(problem, "other", 1).objective != units.objective
    for factors, decades in (units.variables, 5), (units.constraints, 6):
        assert np.percentile(np.log10(factors), [0, 100]) == pytest.approx(
            [-decades, decades], 0.01
        )


@pytest.mark.parametrize("solver", ["ipfilter", "casadi-ipopt"])
def test_a_solver_is_judged_in_the_first_units(solver):
    pytest.importorskip(SOLVERS[solver].module)
    problem = load("electrons", size=4)
    row = measure(problem, solver, {}, 10, mild_units(problem, 0))
    assert row["solved"]
    assert row["objective"] == pytest.approx(6 / np.sqrt(8 / 3))


def test_scales_undo_any_units_for_a_peer():
    pytest.importorskip("casadi")
    problem = load("chain", size=6)
    plain = measure(problem, "casadi-ipopt", {"nlp_scaling_method": "none"}, 10)
    problem.objective_scale = problem.variable_scales = problem.constraint_scales = 1.0
    scaled = measure(problem, "casadi-ipopt", {}, 10, Units.random(problem, "chain", 3))
    assert scaled["solved"]
    assert scaled["iterations"] == plain["iterations"]
