import os
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import problems
from support.problems import quadratic

import cutest_bench
from ipfilter import Problem, Solver

METHODS = pytest.mark.parametrize("method", ["ipm", "sqp"])


def solved(problem, strict=True, **options):
    solver = Solver(problem, **options)
    return solver.sensitivity(solver.solve(), strict=strict)


def assert_matches_resolves(change, solver, assign, accuracy=1e-5):
    results, start = [], solver.solve()
    for t in 1e-4, -1e-4:
        assign(t)
        results.append(solver.solve(start, tol=1e-11))
    for name, value in change._asdict().items():
        assert_allclose(value, (results[0][name] - results[1][name]) / 2e-4, atol=accuracy)


@METHODS
@pytest.mark.parametrize(
    "scales",
    [
        {},
        {"objective_scale": 0.01, "variable_scales": [3, 1, 0.1, 2], "constraint_scales": [5, 0.2]},
    ],
)
@pytest.mark.parametrize("first_upper", [5, 1])
def test_bounds_against_resolves(method, scales, first_upper):
    problem = problems.hs71(**scales)
    lower, upper = np.ones(4), np.array([first_upper, 5, 5, 5])
    problem.bounds = lower, upper
    solver, rows = Solver(problem, method=method), np.array([1, -2])
    change = solver.sensitivity(solver.solve()).to_bounds((rows, rows), bounds=(0.5, 0.5))

    def assign(t):
        problem.bounds = lower + t / 2, upper + t / 2
        problem.constraint_bounds = [25, 40] + t * rows, [np.inf, 40] + t * rows

    assert_matches_resolves(change, solver, assign)


@METHODS
def test_parameter_in_objective_rows_and_bounds_against_resolves(method):
    p, value, direction = np.zeros(3), np.array([2, 1.5, 0.3]), np.array([1, -2, 0.5])
    problem = Problem(
        lambda x: np.exp(x).sum() - p[0] ** 2 * x[0] - x[1],
        np.ones(3),
        gradient=lambda x: np.exp(x) - [p[0] ** 2, 1, 0],
        constraints=lambda x: [p[1] * x[0] ** 2 + x[1] + x[2], x[0], x[1]],
        jacobian=lambda x: [[2 * p[1] * x[0], 1, 1], [1, 0, 0], [0, 1, 0]],
        hessian=lambda x, y, weight: np.diag(weight * np.exp(x) + [2 * p[1] * y[0], 0, 0]),
        constraint_bounds=(None, [1, 9, None]),
    )

    def assign(new):
        p[:] = new
        problem.bounds = [None, None, p[2]], None

    assign(value)
    solver = Solver(problem, method=method)
    change = solver.sensitivity(solver.solve()).to_parameter(assign, value, direction)
    assert list(p) == list(value)
    assert_matches_resolves(change, solver, lambda t: assign(value + t * direction))


@pytest.mark.parametrize("missing", [[], ["hessian"], ["hessian", "gradient", "jacobian"]])
def test_the_true_hessian_is_used_after_a_quasi_newton_solve(missing):
    problem = problems.circle()  # x = -sqrt(b / 2) and y = 1 / sqrt(2 b), at b = 2
    for name in missing:
        setattr(problem, name, None)
    change = solved(problem, hessian_approximation="limited-memory").to_bounds((1, 1))
    assert_allclose([*change.x, *change.y, change.fun], [-0.25, -0.25, -0.125, -0.5], atol=1e-5)


def test_scalar_parameter_without_derivatives():
    state = {"rate": 1e-3}
    problem = Problem(lambda x: (x[0] - np.log(state["rate"])) ** 2, [0])
    change = solved(problem).to_parameter(lambda rate: state.update(rate=rate), 1e-3)
    assert change.x == pytest.approx([1e3], rel=1e-5)
    assert state == {"rate": 1e-3}


@METHODS
def test_one_factorisation_and_no_analysis_serve_all_queries(method):
    solver = Solver(problems.hs71(), method=method)
    result = solver.solve()
    found = solver.sensitivity(result)
    first = [found.to_bounds((unit, unit)) for unit in np.eye(2)]
    statistics = solver._workspace.statistics
    assert statistics.analyses == result.analyses
    assert statistics.factorizations == result.factorizations + 1

    solver.solve(max_iter=1)  # this leaves other factors behind
    assert_allclose(found.to_bounds(([1, 0], [1, 0])).x, first[0].x)


def test_an_equality_that_opens_is_followed_only_on_the_side_it_presses():
    found = solved(problems.circle())
    assert_allclose(found.to_bounds((None, 1)).x, -0.25, atol=1e-7)
    assert_allclose(found.to_bounds((-1, None)).x, 0)
    with pytest.raises(ValueError, match="crosses the equal bounds of constraint 0"):
        found.to_bounds((1, None))


@METHODS
def test_a_weak_bound_is_refused_only_where_it_matters(method):
    def problem():
        return quadratic([1, 1], np.eye(2), [0, 1], bounds=(0, None), variable_names=["weak", "b"])

    found = solved(problem(), method=method)
    assert_allclose(found.to_bounds(bounds=([0, 1], None)).x, [0, 1])
    with pytest.raises(ValueError, match=r"variable 0 \(weak\).*kink"):
        found.to_bounds(bounds=([1, 0], None))
    assert 0 <= solved(problem(), False, method=method).to_bounds(bounds=(1, None)).x[0] <= 1


@METHODS
@pytest.mark.parametrize(
    ("hessian", "rows", "cause"),
    [(np.eye(2), np.ones((2, 2)), "dependent"), (np.ones((2, 2)), np.ones((1, 2)), "isolated")],
)
def test_singular_conditions_are_refused(method, hessian, rows, cause):
    with pytest.raises(ValueError, match=cause):
        solved(quadratic([0, 0], hessian, rows=rows, constraint_bounds=(1, 1)), method=method)


@METHODS
def test_repeated_rows_may_move_together_unless_strict(method):
    problem = quadratic([0, 0], np.eye(2), rows=np.ones((2, 2)), constraint_bounds=(1, 1))
    found = solved(problem, False, method=method)
    change = found.to_bounds((1, 1))
    assert_allclose([*change.x, change.y.sum()], [0.5, 0.5, -0.5], atol=1e-6)
    with pytest.raises(ValueError, match="no first-order change"):
        found.to_bounds(([1, 0], [1, 0]))


@pytest.mark.parametrize("as_row", [False, True])
def test_an_undecided_bound_gives_way_as_the_barrier_does(as_row):
    """On the central path x + c = z = mu / (x - lower), so dx/dlower = s / (1 + s), s = z / x."""
    x, z = 1e-5, 3e-5
    bound = {"rows": [[1]], "constraint_bounds": (0, None)} if as_row else {"bounds": (0, None)}
    solver = Solver(quadratic([1], [[1]], [z - x], variable_scales=2, objective_scale=5, **bound))
    result = solver.solve()
    result.x[:], result.y[:], result.z_lower[:] = x, -z, 0 if as_row else z
    moves = {"constraint_bounds" if as_row else "bounds": (1, None)}
    assert solver.sensitivity(result, strict=False).to_bounds(**moves).x == pytest.approx([0.75])


@pytest.mark.skipif("PGLIB" not in os.environ, reason="needs the PGLib grids")
def test_a_grid_whose_unshifted_matrix_meets_a_zero_pivot():
    problem = cutest_bench.load(Path(os.environ["PGLIB"], "pglib_opf_case118_ieee.m").as_posix())
    solver = Solver(problem, linear_solver="qdldl", tol=1e-11)  # beside a move of 1e-6
    result = solver.solve()
    lower, upper = problem.constraint_bounds
    move = 1e-6 * (lower == upper)
    change = solver.sensitivity(result, strict=False).to_bounds((move, move))
    problem.constraint_bounds = lower + move, upper + move
    moved = solver.solve(result).x - result.x
    assert_allclose(change.x, moved, atol=0.01 * abs(moved).max())


def test_all_variables_fixed():
    change = solved(quadratic([2], [[3]], bounds=(2, 2))).to_bounds(bounds=(1, 1))
    assert_allclose([*change.x, *change.z_lower, change.fun], [1, 3, 6])


def test_what_cannot_be_known_is_refused():
    solver = Solver(problems.hs71())
    with pytest.raises(ValueError, match="ITERATION_LIMIT"):
        solver.sensitivity(solver.solve(max_iter=1))
    result = solver.solve()
    with pytest.raises(TypeError, match="Result"):
        solver.sensitivity(result.x)
    with pytest.raises(ValueError, match=r"constraint_bounds has shape \(3,\)"):
        solver.sensitivity(result).to_bounds(([1, 2, 3], None))
    solver.problem.constraint_bounds = [26, 40], [None, 40]
    with pytest.raises(ValueError, match="solve again"):
        solver.sensitivity(result)

    with pytest.raises(ValueError, match="hessian_pattern"):
        solved(Problem(lambda x: x @ x, np.ones(600), gradient=lambda x: 2 * x))
    with pytest.raises(ValueError, match="variable 0 is fixed"):
        solved(Problem(lambda x: x @ x, [1, 1], bounds=([1, -1], 1))).to_bounds(bounds=(1, 1))


def test_a_value_other_than_that_of_the_solve_is_refused():
    p = np.ones(1)
    found = solved(Problem(lambda x: (x - p) @ (x - p), [0], gradient=lambda x: 2 * (x - p)))
    with pytest.raises(ValueError, match="not the one that was solved"):
        found.to_parameter(p.fill, 2.0)
    with pytest.raises(ValueError, match="change has shape"):
        found.to_parameter(p.fill, 1.0, [1, 2])
