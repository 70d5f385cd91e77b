"""Comparing a trace with the function itself, and with its differences."""

import numpy as np

import ipfilter
from ipfilter.tracing.tracer import Tracer

STEP = 1e-6


def trace_of(function, x):
    """Of the function as constraints. `Untraceable` reaches the test."""
    problem = ipfilter.Problem(
        lambda x: 0.0, x, constraints=lambda x: np.ravel(function(x)), constraint_bounds=(0, 0)
    )
    tracer = Tracer(problem, ["constraints"], wants_hessian=True)
    with np.errstate(all="ignore"):
        tracer.prepare(problem.x0)
    return tracer.trace


def dense(pattern, values, shape):
    matrix = np.zeros(shape)
    np.add.at(matrix, pattern, values)
    return matrix


def differences(function, x, directions):
    steps = STEP * directions.T
    return np.transpose([(function(x + step) - function(x - step)) / (2 * STEP) for step in steps])


def assert_derivatives(function, x):
    """Values and the Jacobian against the function, and the Hessian against that Jacobian."""
    evaluator = trace_of(function, x).evaluator

    def values(x):
        return np.array(function(x.copy()), float).ravel()

    def jacobian(x):
        return dense(evaluator.jacobian_pattern, evaluator.jacobian(x), (y.size, x.size))

    def assert_close(found, expected, tolerance):
        scale = max(1, abs(expected).max(initial=0))
        np.testing.assert_allclose(found, expected, 0, tolerance * scale, equal_nan=False)

    y = np.random.default_rng(0).uniform(-1, 1, values(x).size)
    assert_close(evaluator.constraints(x), values(x), 1e-11)
    directions = np.random.default_rng(1).uniform(-1, 1, (x.size, 3))
    assert_close(jacobian(x) @ directions, differences(values, x, directions), 1e-6)
    lower = dense(evaluator.hessian_pattern, evaluator.hessian(x, y, 0.0), (x.size, x.size))
    changes = differences(lambda x: y @ jacobian(x), x, directions)
    assert_close((lower + np.tril(lower, -1).T) @ directions, changes, 1e-6)
