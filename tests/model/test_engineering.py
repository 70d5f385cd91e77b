"""Models as engineers write them."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from support.jets import exact
from support.problems import quadratic

import ipfilter
from ipfilter import Problem
from linsolve import available_backends

with_derivatives = pytest.mark.parametrize("method", ["ipm", "sqp", "auglag", "penalty"])


@pytest.mark.parametrize("backend", available_backends())
def test_square_and_linear_but_badly_scaled(backend):
    right = np.eye(6)[0]
    problem = quadratic(
        np.ones(6),
        rows=np.eye(6) - 100 * np.eye(6, k=-1),
        constraint_bounds=(right, right),
        bounds=(0, None),
    )
    result = ipfilter.solve(problem, linear_solver=backend)
    assert result.success
    assert result.nit <= 2
    assert_allclose(result.x, 100.0 ** np.arange(6), rtol=1e-9)


def cantilever(points):
    """The heights, moments, slopes and deflections of a beam. Its least height is a row."""
    step, n = 1 / (points - 1), 4 * points
    h, m, a, w = np.split(np.arange(n), 4)
    pick = [sp.eye_array(n).tocsr()[part] for part in (h, m, a, w)]
    change, mean = (
        sp.diags_array(weights, offsets=[0, 1], shape=(points - 1, points))
        for weights in ([-1.0, 1.0], [step / 2, step / 2])
    )
    linear = sp.vstack(
        [
            change @ pick[2],
            change @ pick[3] - mean @ pick[2],
            change @ pick[1],
            pick[1][[-1]],
            pick[2][[0]],
            pick[3][[0]],
            sp.csr_array(np.full((1, points), 1 / points)) @ pick[0],
            pick[0],
        ]
    ).tocsr()
    bending = sp.vstack([-mean, sp.csr_array((linear.shape[0] - points + 1, points))]).tocsr()

    def jacobian(x):
        by_h, by_m = (sp.diags_array(v) for v in (-0.36 * x[m] / x[h] ** 4, 0.12 / x[h] ** 3))
        return linear + bending @ (by_h @ pick[0] + by_m @ pick[1])

    def hessian(x, y, weight):
        return np.tile(y @ bending, 2) * np.r_[1.44 * x[m] / x[h] ** 5, -0.36 / x[h] ** 4]

    equalities = np.r_[np.zeros(2 * points - 2), np.full(points - 1, -step), 0, 0, 0]
    return Problem(
        lambda x: x[-1],
        np.r_[np.ones(points), np.zeros(3 * points)],
        gradient=lambda x: np.eye(1, n, n - 1),
        constraints=lambda x: linear @ x + bending @ (0.12 * x[m] / x[h] ** 3),
        jacobian=jacobian,
        hessian=hessian,
        hessian_pattern=(np.r_[h, m], np.r_[h, h]),
        constraint_bounds=(
            np.r_[equalities, -np.inf, np.full(points, 1e-6)],
            np.r_[equalities, 0.1, np.full(points, np.inf)],
        ),
        linear_constraints=np.arange(points - 1, linear.shape[0]),
    )


@pytest.mark.parametrize("points", [10, 50, 200])
def test_bounds_written_as_rows(points):
    """In the limit h is in proportion to the root of the distance from the tip: w = 640 / 27."""
    result = ipfilter.solve(cantilever(points))
    assert result.success
    assert result.fun == pytest.approx(640 / 27, rel=3 / points)
    assert result.nit <= 35


@pytest.mark.parametrize("method", ["ipm", "sqp"])
@pytest.mark.parametrize("x0", [0, 1])
def test_a_distant_minimum_does_not_make_mu_cycle(method, x0):
    problem = exact(lambda x: x[0] / 2e5 - np.sqrt(x[0]), [x0], bounds=(0, None))
    result = ipfilter.solve(problem, method=method)
    assert result.success
    assert result.x == pytest.approx([1e10], rel=1e-6)
    assert result.nit <= 40


@with_derivatives
@pytest.mark.parametrize("term", [lambda v: v**1.5, lambda v: -np.log(v), lambda v: -np.sqrt(v)])
def test_a_start_on_a_bound_where_a_function_is_singular(method, term):
    problem = exact(
        lambda x: term(x[0]) + term(x[1]),
        [0, 0],
        lambda x: [x.sum()],
        constraint_bounds=(1, 1),
        bounds=(0, None),
    )
    result = ipfilter.solve(problem, method=method)
    assert result.success
    assert_allclose(result.x, 0.5, atol=1e-6)


@with_derivatives
def test_no_derivative_at_the_start_alone(method):
    problem = exact(
        lambda x: (x[0] - 3) ** 2 + (x[1] - 4) ** 2,
        [0, 0],
        lambda x: [np.sqrt(x @ x)],
        constraint_bounds=(None, 1),
    )
    result = ipfilter.solve(problem, method=method)
    assert result.success
    assert_allclose(result.x, [0.6, 0.8], atol=1e-6)
    assert "jacobian returned nan" in result.message
    assert "moved" in result.message


def test_a_start_far_smaller_than_the_solution():
    """A car covers 100 m in least time, from rest to rest, accelerating at 1 and braking at 3."""
    steps = 8

    def dynamics(z):
        time, place, speed, push = z[0], [0, *z[1::3]], [0, *z[2::3]], z[3::3]
        moves = [place[k + 1] - place[k] - time / steps * speed[k + 1] for k in range(steps)]
        gains = [speed[k + 1] - speed[k] - time / steps * push[k] for k in range(steps)]
        return [*moves, *gains, place[-1] - 100, speed[-1]]

    problem = exact(
        lambda z: z[0],
        [1.0] + [1e-3] * (3 * steps),
        constraints=dynamics,
        constraint_bounds=(0, 0),
        bounds=([0] + [None, 0, -3] * steps, [None] + [None, None, 1] * steps),
    )
    result = ipfilter.solve(problem)
    assert result.success
    assert result.fun == pytest.approx((2 * 100 * (1 + 1 / 3)) ** 0.5)
