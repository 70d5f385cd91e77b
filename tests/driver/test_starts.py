"""A start, a floor, a far origin or a far bound says nothing about a variable's size."""

import os

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from support import problems
from support.jets import exact
from support.problems import quadratic, scalar

import ipfilter
from cutest_bench import sif
from ipfilter import Problem

pytestmark = pytest.mark.parametrize("method", ["ipm", "sqp"])
ON_THE_DISC = np.array([2, 1]) / 5**0.5


def nearest_in_disc(x0=(0.0, 0.0), origin=0.0, build=exact, **keywords):
    return build(
        lambda x: (x[0] - origin - 2) ** 2 + (x[1] - origin - 1) ** 2,
        origin + np.array(x0),
        constraints=lambda x: [(x[0] - origin) ** 2 + (x[1] - origin) ** 2],
        constraint_bounds=(None, 1),
        **keywords,
    )


@pytest.mark.parametrize("start", [1e-8, 1e-12])
def test_a_small_start(method, start):
    problem = quadratic(
        [start, start], linear=[1, 2], rows=[[1, 1]], constraint_bounds=(450, 450), bounds=(0, None)
    )
    result = ipfilter.solve(problem, method=method)
    assert result.success
    assert_allclose(result.x, [450, 0], atol=1e-5)


def test_a_floor_that_becomes_the_start(method):
    problem = exact(
        lambda x: -np.log(x[0]) - 4 * np.log(x[1]),
        [0, 0],
        constraints=lambda x: [x[0] + x[1]],
        constraint_bounds=(1000, 1000),
        bounds=(1e-8, None),
    )
    result = ipfilter.solve(problem, method=method)
    assert result.success
    assert_allclose(result.x, [200, 800], rtol=1e-5)


def test_a_very_low_floor(method):
    problem = scalar(
        lambda x: x * np.log(x), lambda x: np.log(x) + 1, lambda x: 1 / x, 0, bounds=(1e-100, None)
    )
    result = ipfilter.solve(problem, method=method)
    assert result.success
    assert result.x == pytest.approx([1 / np.e])


@pytest.mark.parametrize("build", [exact, Problem])
@given(st.lists(st.sampled_from([0, 1e-16, -1e-17, 1e-100, 1e-9]), min_size=2, max_size=2))
def test_nearly_zero_is_as_good_as_zero(method, build, x0):
    result = ipfilter.solve(nearest_in_disc(x0, build=build), method=method)
    assert_allclose(result.x, ON_THE_DISC, atol=1e-6)
    assert result.nit <= ipfilter.solve(nearest_in_disc(build=build), method=method).nit + 2


def test_a_guess_with_dust_in_it(method):
    clean, dusty = (
        ipfilter.solve(problems.rosenbrock([-1.2, zero]), method=method) for zero in (0, 1e-17)
    )
    assert dusty.success
    assert abs(dusty.nit - clean.nit) <= 2


@pytest.mark.parametrize("build", [exact, Problem])
def test_a_far_origin(method, build):
    near, far = (
        ipfilter.solve(nearest_in_disc(origin=origin, build=build), method=method)
        for origin in (0, 1e6)
    )
    assert far.success
    assert_allclose(far.x - 1e6, ON_THE_DISC, atol=1e-6)
    assert far.nit <= near.nit + 3


@pytest.mark.parametrize("centre", [1e7, 1.7e9])
def test_a_far_origin_under_differences(method, centre):
    problem = Problem(lambda x: -np.exp(-((x[0] - centre) ** 2)), [centre + 0.5])
    result = ipfilter.solve(problem, method=method)
    assert result.success
    assert result.x[0] - centre == pytest.approx(0, abs=1e-4)


def test_dates_as_data(method):
    seconds = np.linspace(0, 60, 50)
    terms, degrees = np.c_[1.7e9 + seconds, np.ones(50)], 20 + seconds / 12
    problem = Problem(
        lambda x: ((terms @ x - degrees) ** 2).sum(),
        [1, 1],
        gradient=lambda x: 2 * terms.T @ (terms @ x - degrees),
        hessian=lambda x, y, weight: 2 * weight * terms.T @ terms,
    )
    result = ipfilter.solve(problem, method=method)
    assert not result.success or result.fun < 1e-6


@pytest.mark.parametrize("build", [exact, Problem])
@pytest.mark.parametrize("half_width", [9.9e8, 1e9, 1e12, 1e15])
def test_bounds_that_mean_none(method, build, half_width):
    free, boxed = (
        ipfilter.solve(nearest_in_disc(build=build, bounds=bounds), method=method)
        for bounds in (None, (-half_width, half_width))
    )
    assert_allclose(boxed.x, ON_THE_DISC, atol=1e-6)
    assert abs(boxed.nit - free.nit) <= 2


def test_a_maximum_under_differences(method):
    result = ipfilter.solve(Problem(lambda x: x[0] ** 4 - 2 * x[0] ** 2, [0]), method=method)
    assert result.success
    assert result.fun == pytest.approx(-1)


@pytest.mark.parametrize("seed", range(4))
def test_redundant_totals(method, seed):
    random, shape = np.random.default_rng(seed), (4, 5)
    prior = 10 ** random.uniform(0, 6, shape)
    truth = prior * random.uniform(0.5, 2, shape)
    scaled = prior.copy()
    for _ in range(20_000):  # Deming and Stephan (1940)
        scaled *= (truth.sum(1) / scaled.sum(1))[:, None]
        scaled *= truth.sum(0) / scaled.sum(0)
    sums = np.vstack([np.kron(np.eye(4), np.ones(5)), np.kron(np.ones(4), np.eye(5))])
    totals = sums @ truth.ravel()
    problem = Problem(
        lambda x: x @ np.log(x / prior.ravel()),
        prior.ravel(),
        gradient=lambda x: np.log(x / prior.ravel()) + 1,
        hessian=lambda x, y, weight: np.diag(weight / x),
        constraints=lambda x: sums @ x,
        jacobian=lambda x: sums,
        constraint_bounds=(totals, totals),
        bounds=(1e-9, None),
    )
    result = ipfilter.solve(problem, method=method)
    assert result.success
    assert_allclose(result.x, scaled.ravel(), rtol=1e-4)


@pytest.mark.parametrize("missing", [(), ("hessian",), ("hessian", "gradient")])
def test_a_plateau_is_no_solution(method, missing):
    """Meyer's fit, from the far start of NIST's MGH10. Where the model vanishes, so do slopes."""
    times = 45 + 5 * np.arange(1.0, 17)
    values = 0.0056096 * np.exp(6181.35 / (times + 345.224))
    problem = exact(
        lambda x: sum(
            (x[0] * np.exp(x[1] / (x[2] + time)) - value) ** 2
            for time, value in zip(times, values, strict=True)
        ),
        [2, 4e5, 2.5e4],
    )
    for name in missing:
        setattr(problem, name, None)
    result = ipfilter.solve(problem, method=method, max_iter=60, tracing="never")
    assert not result.success or result.fun < 1e-3


@pytest.mark.parametrize("origin", [0, 1e3, [3e4, 2e2, 8e5]])
def test_an_asymptote_is_no_solution(method, origin):
    """The rows are met ever more nearly as the first variable grows, but never met (SSINE)."""

    def rows(moved):
        x = moved - origin
        return [x[0] ** 2 * x[2] - 4, x[1] ** 2 + x[2]]

    problem = exact(lambda x: 0 * x[0], origin + np.ones(3), rows, constraint_bounds=(0, 0))
    assert not ipfilter.solve(problem, method=method, max_iter=500).success


@pytest.mark.skipif("MASTSIF" not in os.environ, reason="needs the SIF collection")
def test_sizes_inferred_beside_a_pole_excuse_nothing(method):
    """The objective of QCNEW falls without limit towards the edge of its domain."""
    problem = sif.load("QCNEW")
    problem.linear_constraints = None
    result = ipfilter.solve(problem, method=method)
    assert not result.success or result.fun > -1000  # its local minima lie near -806
