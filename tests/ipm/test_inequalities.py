"""Inequalities are met as they are written, and their curvature and slacks are put to use."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support.jets import exact
from support.safeguards import returning

import ipfilter
from ipfilter import Status
from ipfilter.methods.ipm import barrier
from ipfilter.methods.ipm.state import BarrierState


@pytest.mark.parametrize("root", [1e-2, 1e-4, 1e-5])
def test_a_row_whose_terms_become_tiny_is_not_crossed(root):
    problem = exact(
        lambda x: x[0] + x[1],
        [1, 2],
        lambda x: [x[0] * x[1]],
        constraint_bounds=(root**2, None),
        bounds=(0, None),
    )
    result = ipfilter.solve(problem)
    assert result.status is Status.OPTIMAL
    assert_allclose(result.x, root, rtol=1e-3)


def test_rows_that_leave_no_interior_are_met():
    problem = exact(
        lambda x: x[0] + x[1],
        [0.3, -2],
        lambda x: [x @ x, x @ x],
        constraint_bounds=([2, -np.inf], [np.inf, 2]),
    )
    result = ipfilter.solve(problem)
    assert result.success
    assert_allclose(result.x, [-1, -1], atol=1e-6)


def test_a_curved_row_that_holds_easily_does_not_count_as_violated(compare):
    problem = exact(
        lambda x: (x - 30) @ (x - 30), [1, 2], lambda x: [x @ x], constraint_bounds=(1, None)
    )
    guarded, bare = compare(problem, barrier, "_reset_slacks", returning(0.0))
    assert_allclose(guarded.x, [30, 30])
    assert guarded.history["primal_error"].max() < 1e-9 < 1 < bare.history["primal_error"].max()


def test_a_convex_problem_looks_convex_from_the_first_step(compare):
    """Outside the ball, the first multiplier of its row is zero."""
    problem = exact(
        lambda x: x[0] + 2 * x[1] + 2 * x[2],
        [-20, 30, 10],
        lambda x: [x @ x],
        constraint_bounds=(None, 9),
    )
    guarded, bare = compare(problem, BarrierState, "curvature_weights", property(lambda s: s.y))
    assert_allclose(guarded.x, [-1, -2, -2], atol=1e-6)
    assert not guarded.history["shift"][1:].any()
    assert bare.history["shift"][1:].any()
