"""Random programs on a pool of arrays, and the cost of long sums."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.tracing import assert_derivatives, trace_of


def _written(a, b, random):
    out = np.zeros(a.size)
    view = out[::-1]
    out[random.permutation(a.size)[:3]] = b[:3]
    view[1:] += a[:-1]
    np.add.at(out, random.integers(0, a.size, a.size), b)
    return out


def _into_plain(a, b, random):
    out = random.normal(size=a.size)
    out[1::2] = a[1::2]
    out[0] += b[0]
    return out * out


def _looped(a, b, random):
    out, state = [], 0.5
    for first, second in zip(a, b, strict=True):
        state = math.tanh(state * first + float(second)) if first > 0.123 else state - first / 2
        out.append(max(state, -0.321))
    return np.array(out)


STEPS = [
    lambda a, b, random: a * b - 0.5 * a,
    lambda a, b, random: a / (1 + b * b),
    lambda a, b, random: np.sin(a) + np.exp(-(b**2)),
    lambda a, b, random: np.where(random.random(a.size) < 0.5, a, 0.25) - b,
    lambda a, b, random: np.where(a > 0.217, b**2, np.maximum(b, -0.113)),
    lambda a, b, random: a[random.integers(0, a.size, a.size)] - b[::-1],
    lambda a, b, random: np.cumsum(a) / a.size + b.mean(),
    lambda a, b, random: random.normal(size=(a.size, a.size)) @ a / a.size,
    lambda a, b, random: (a.reshape(2, -1) * b.reshape(-1, 2).sum(axis=1)).ravel("F"),
    lambda a, b, random: np.diff(np.pad(a, (1, 0))) * np.linalg.norm(np.r_[b, 1]) ** 2 / a.size,
    lambda a, b, random: (np.exp(1j * a) * (b + 2j)).imag - 0 * a + (b - b),
    _written,
    _into_plain,
    _looped,
]


@given(st.lists(st.sampled_from(STEPS), min_size=1, max_size=6), st.integers(0, 999), st.booleans())
def test_random_programs(steps, seed, is_long):
    def program(x):
        random, pool = np.random.default_rng(seed), [x]
        for step in steps:
            pool.append(step(pool[-1], pool[random.integers(len(pool))], random))
        return np.r_[pool[-1], pool[-1] @ pool[len(pool) // 2]]

    assert_derivatives(program, np.random.default_rng(seed).uniform(-1, 1, 14 if is_long else 4))


@pytest.mark.parametrize("density", [1.0, 0.1])
def test_a_fit_to_a_table_is_multiplied_out_as_matrices(density):
    """The Hessian of sum(cosh(A x)) + x'Ax is A' diag(cosh(A x)) A + A + A'."""
    random = np.random.default_rng(0)
    data = random.normal(size=(400, 400)) / 20
    if density < 1:
        data = np.tile(np.triu(np.tril(data, 10), -10), (4, 1))
    x = random.normal(size=400)
    evaluator = trace_of(lambda x: np.cosh(data @ x).sum() + x @ data[:400] @ x, x).evaluator
    assert evaluator._products._is_dense == (density == 1)
    found = np.zeros((400, 400))
    np.add.at(found, evaluator.hessian_pattern, evaluator.hessian(x, [1.0], 0.0))
    expected = data.T * np.cosh(data @ x) @ data + data[:400] + data[:400].T
    np.testing.assert_allclose(found, np.tril(expected), atol=1e-12)


def test_a_running_sum_inside_one_value_takes_linear_memory():
    n = 20_000
    x = np.linspace(1, 2, n)
    evaluator = trace_of(lambda x: np.cumsum(x**2) @ np.ones(n) + np.cumsum(x)[-1], x).evaluator
    assert evaluator._work.size < 50 * n and evaluator.hessian_pattern[0].size == n
    slopes = np.bincount(evaluator.jacobian_pattern[1], evaluator.jacobian(x))
    np.testing.assert_allclose(slopes, 2 * x * np.arange(n, 0, -1) + 1)


def test_the_square_of_a_norm_has_a_diagonal_hessian_and_no_singularity():
    evaluator = trace_of(lambda x: np.linalg.norm(x) ** 2, np.zeros(500)).evaluator
    np.testing.assert_array_equal(evaluator.hessian(np.zeros(500), [1.0], 0.0), np.full(500, 2.0))


def test_a_few_long_sums_become_a_term_of_low_rank():
    """f = (w'x)^2 + sum(x) sum(x^3), whose Hessian is 2 w w' + 1 g' + g 1' + 6 sum(x) diag(x)."""
    w, x, v = np.random.default_rng(0).normal(size=(3, 2000))
    evaluator = trace_of(lambda x: (w @ x) ** 2 + x.sum() * np.sum(x**3), x).evaluator
    diagonal, g = evaluator.hessian(x, [1.0], 0.0), 3 * x**2
    expected = 2 * w * (w @ v) + g @ v + g * v.sum() + 6 * x.sum() * x * v
    np.testing.assert_allclose(diagonal * v + evaluator.low_rank.times(v), expected, atol=1e-9)
