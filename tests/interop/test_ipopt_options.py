"""Ipopt's options, with the meanings of its documentation."""

import time

import numpy as np
import pytest
from numpy.testing import assert_allclose

import ipfilter
from ipfilter.interop.ipopt.driver import IpoptDriver


def steep():
    """At the start the objective's gradient is 2,000, and the row's 400."""
    return ipfilter.Problem(
        lambda x: 1000 * (x @ x),
        [1.0, 1.0],
        gradient=lambda x: 2000 * x,
        constraints=lambda x: [400 * x.sum()],
        jacobian=lambda x: np.full((1, 2), 400.0),
        constraint_bounds=(400, 400),
    )


def driver_with(**options):
    driver = IpoptDriver()
    for name, value in options.items():
        driver.options.add(name, value)
    return driver


def scales(result):
    return [result.objective_scale, *result.variable_scales, *result.constraint_scales]


def test_gradient_based_scales_each_function_to_a_gradient_of_100():
    result = driver_with(nlp_scaling_method="gradient-based").solve(steep())
    assert_allclose(scales(result), [100 / 2000, 1, 1, 100 / 400])


def test_user_scaling_infers_nothing():
    driver = driver_with(nlp_scaling_method="user-scaling")
    driver.user_scales = 1.0, np.array([8.0, np.nan]), None
    assert_allclose(scales(driver.solve(steep())), [1, 8, 1, 1])


def test_waiting_is_not_cpu_time():
    def sleepy(x):
        if not slept:
            slept.append(time.sleep(0.6))
        return (x[0] - 1) ** 4

    slept = []
    driver_with().solve(steep())  # so that no code is loaded on the clock
    problem = ipfilter.Problem(sleepy, [0.0], gradient=lambda x: 4 * (x - 1) ** 3)
    assert driver_with(max_cpu_time=0.5).solve(problem).success


@pytest.mark.parametrize(("cpu", "wall", "status"), [(1e-9, 100, -4), (100, 1e-9, -5)])
def test_the_status_names_the_limit_that_was_reached(cpu, wall, status):
    driver = driver_with(max_cpu_time=cpu, max_wall_time=wall)
    assert driver.status(driver.solve(steep()))[0] == status


@pytest.mark.parametrize("name", ["ipopt", "ipopt_v2"])
def test_the_scaling_that_idaes_names_by_default_is_not_the_users_choice(name):
    get_solver = pytest.importorskip("idaes.core.solvers").get_solver
    pyo = pytest.importorskip("pyomo.environ")
    m = pyo.ConcreteModel()
    m.x = pyo.Var(initialize=1)
    m.f = pyo.Objective(expr=m.x**2)

    def method(**options):
        seen = []
        with ipfilter.replace_ipopt(), pytest.MonkeyPatch.context() as patch:
            solve = ipfilter.Solver.solve
            patch.setattr(
                ipfilter.Solver,
                "solve",
                lambda solver, *a, **k: seen.append(solver.options) or solve(solver, *a, **k),
            )
            get_solver(name, options).solve(m)
        return seen[0].nlp_scaling_method

    assert method() == "automatic"
    assert method(nlp_scaling_method="gradient-based") == "gradient-based"
