import numpy as np
import pytest

from cutest_bench.check import judge
from ipfilter import Problem


def line(**changes):
    """Minimise x^2 + y^2 with x + y >= 2, which has the point (1, 1) and the multiplier -2."""
    arguments = {
        "gradient": lambda x: 2 * x,
        "constraints": lambda x: x.sum(keepdims=True),
        "jacobian": lambda x: np.array([1.0, 1e9, 1 - 1e9]),
        "jacobian_pattern": ([0, 0, 0], [0, 1, 1]),
        "constraint_bounds": (2, None),
    }
    return Problem(lambda x: x @ x, [0, 0], **arguments | changes)


def test_the_solution_has_no_error():
    assert judge(line(), [1, 1], [-2]) == (2, 0, 0)
    assert judge(line(), [1, 1], [-2]).solved


@pytest.mark.parametrize(
    ("problem", "x", "y", "violation", "stationarity"),
    [
        (line(), [0.75, 0.75], [-1.5], 0.5 / 1.5, 0),
        (line(), [1, 1], [-1], 0, 0.5),
        (line(), [1.25, 1.25], [-2.5], 0, 0.5),
        (line(constraint_bounds=(None, 2)), [1, 1], [-2], 0, 1),
        (line(bounds=(None, [0.5, 9])), [1, 1], [-2], 0.5, 0),
    ],
    ids=["infeasible", "wrong multiplier", "not complementary", "wrong sign", "outside a bound"],
)
def test_each_kind_of_error_is_measured(problem, x, y, violation, stationarity):
    verdict = judge(problem, x, y)
    assert verdict[1:] == pytest.approx((violation, stationarity))
    assert not verdict.solved


def test_a_bound_takes_up_only_the_force_that_presses_on_it():
    def parabola(bounds):
        return Problem(lambda x: x @ x, [0], gradient=lambda x: 2 * x, bounds=bounds)

    assert judge(parabola((1, 5)), [1], []).solved
    assert not judge(parabola((-5, 1)), [1], []).solved


@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_values_that_are_not_finite_are_never_solved(bad):
    assert not judge(line(), [1, bad], [-2]).solved
    assert not judge(line(), [1, 1], [bad]).solved
    assert not judge(Problem(lambda x: bad, [0], gradient=lambda x: x), [0], []).solved
