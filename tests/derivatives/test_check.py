import numpy as np
import pytest
from numpy.testing import assert_array_equal
from support import problems
from support.cases import watched

from ipfilter import Problem, check_derivatives


def places(report):
    return [(found.function, found.row, found.column) for found in report.mismatches]


def spoiled(problem, name, index, factor=1.01):
    function = getattr(problem, name)

    def wrong(*arguments):
        values = np.array(function(*arguments))
        values[index] *= factor
        return values

    setattr(problem, name, wrong)
    return problem


def chain(n):
    """f = sum x^4 and c_i = x_i x_(i+1), on patterns."""
    i, every = np.arange(n - 1), np.arange(n)
    return Problem(
        lambda x: (x**4).sum(),
        np.ones(n),
        gradient=lambda x: 4 * x**3,
        constraints=lambda x: x[:-1] * x[1:],
        jacobian=lambda x: np.r_[x[1:], x[:-1]],
        hessian=lambda x, y, weight: np.r_[12 * weight * x**2, y],
        constraint_bounds=(1, 1),
        jacobian_pattern=(np.r_[i, i], np.r_[i, i + 1]),
        hessian_pattern=(np.r_[every, i], np.r_[every, i + 1]),
    )


@pytest.mark.parametrize("x", [None, [1, 5, 5, 1]])
def test_right_derivatives_pass_from_inside_the_bounds(x):
    problem = problems.hs71()
    points = watched(problem)
    report = check_derivatives(problem, x)
    assert report
    assert str(report).count("right") == 4
    assert 1 <= np.min(points) <= np.max(points) <= 5


def test_wrong_entries_are_named_with_both_values():
    problem = problems.hs71(variable_names=list("abcd"), constraint_names=["product", "sphere"])
    report = check_derivatives(
        spoiled(spoiled(problem, "gradient", 1), "jacobian", (1, 2)), [2] * 4
    )
    assert not report
    assert places(report) == [("gradient", 0, 1), ("jacobian", 1, 2)]
    assert "constraint 1 (sphere), variable 2 (c): 4.04, but differences give 4\n" in str(report)
    assert "not checked without a right gradient" in str(report)


def test_hessian_that_ignores_the_objective_weight():
    problem = problems.rosenbrock()
    problem.hessian = lambda x, y, weight: problems.rosenbrock_hessian(x)
    assert places(check_derivatives(problem)) == [
        ("hessian", *at) for at in [(0, 0), (1, 0), (1, 1)]
    ]


def test_wrong_products():
    problem = problems.rosenbrock()
    problem.hessp = lambda x, y, w, v: w * (problems.rosenbrock_hessian(x) + np.diag([0, 1])) @ v
    assert places(check_derivatives(problem)) == [("hessp", 1, 1)]


def test_a_mistake_that_the_start_hides():
    problem = Problem(lambda x: x @ x, np.zeros(2), gradient=lambda x: x * [2, 3])
    assert check_derivatives(problem, problem.x0)
    assert places(check_derivatives(problem)) == [("gradient", 0, 1)]


@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_the_size_of_a_function_does_not_matter(scale):
    problem = Problem(
        lambda x: scale * np.exp(x).sum(), [1, 2], gradient=lambda x: scale * np.exp(x)
    )
    assert check_derivatives(problem)
    assert places(check_derivatives(spoiled(problem, "gradient", 0))) == [("gradient", 0, 0)]


@pytest.mark.parametrize("has_function", [True, False])
@pytest.mark.parametrize(("name", "place"), [("jacobian", (4, 5)), ("hessian", (5, 4))])
def test_entry_missing_from_a_pattern(name, place, has_function):
    problem = chain(6)
    function, pattern = getattr(problem, name), getattr(problem, f"{name}_pattern")
    setattr(problem, name, (lambda *arguments: function(*arguments)[:-1]) if has_function else None)
    setattr(problem, f"{name}_pattern", tuple(part[:-1] for part in pattern))
    report = check_derivatives(problem)
    assert places(report) == [(name, *place)]
    assert report.mismatches[0].is_missing
    assert "missing from the pattern" in str(report)


@pytest.mark.parametrize(
    ("name", "index", "place"),
    [("gradient", 7777, (0, 7777)), ("jacobian", 123, (123, 123)), ("hessian", -1, (9999, 9998))],
)
def test_one_wrong_entry_among_many_is_found_in_few_evaluations(name, index, place):
    problem = spoiled(chain(10_000), name, index)
    problem.hessian_pattern = problem.hessian_pattern if name == "hessian" else None
    problem.hessian = problem.hessian if name == "hessian" else None
    points = watched(problem)
    assert places(check_derivatives(problem)) == [(name, *place)]
    assert len(points) < 1000


def test_the_search_ends_at_the_limit():
    report = check_derivatives(spoiled(chain(1000), "gradient", slice(None)), limit=3)
    assert len(report.mismatches) == 3
    assert "more than 3 wrong" in str(report)


def test_fixed_variables_and_absent_derivatives_are_mentioned():
    report = check_derivatives(problems.rosenbrock(bounds=([1, None], [1, None])))
    assert report.x[0] == 1
    assert "not moved: 1" in str(report)
    assert "no derivatives" in str(check_derivatives(Problem(np.sum, [1])))


def test_bad_input():
    problem = Problem(lambda x: np.log(x[0]), [-1], gradient=lambda x: 1 / x)
    with pytest.raises(ValueError, match="objective returned nan"):
        check_derivatives(problem)
    with pytest.raises(ValueError, match=r"x has shape \(2,\)"):
        check_derivatives(problem, [1, 2])
    with pytest.raises(ValueError, match="tolerance"):
        check_derivatives(problem, tolerance=0)
    with pytest.raises(ValueError, match="limit"):
        check_derivatives(problem, limit=0)
    with pytest.raises(TypeError, match="Problem"):
        check_derivatives(np.sum)
    assert_array_equal(problem.x0, [-1])
