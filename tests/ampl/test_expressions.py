"""Values and derivatives of the expressions in .nl files."""

import math
import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from support.nl_files import Model, hs71

import ipfilter
from ipfilter.expressions import evaluator as evaluator_module
from ipfilter.expressions import hessian as hessian_module


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    folder = tmp_path_factory.mktemp("expressions")
    return lambda *arguments, **keywords: ipfilter.read_nl(
        Model(*arguments, **keywords).write(folder)
    )


def hessian_of(problem, x, y=(), weight=1.0):
    values = problem.hessian(x, y, weight)
    lower = sp.coo_array((values, problem.hessian_pattern), shape=(problem.n,) * 2).toarray()
    assert not np.triu(lower, 1).any()
    return lower + np.tril(lower, -1).T


def differences(function, x, step=1e-4):
    """Central ones of order four."""
    return np.array([
        (8 * (function(x + e) - function(x - e)) - function(x + 2 * e) + function(x - 2 * e))
        for e in step * np.eye(len(x))
    ]) / (12 * step)  # fmt: skip


A, B, C = 0.3, 1.7, -0.6
UNARY = {37: "tanh", 38: "tan", 39: "sqrt", 40: "sinh", 41: "sin", 42: "log10", 43: "log"}
UNARY |= {44: "exp", 45: "cosh", 46: "cos", 47: "atanh", 49: "atan", 50: "asinh", 51: "asin"}
UNARY |= {53: "acos", 13: "floor", 14: "ceil"}
PIECES = "o64 4 n-3 n-0.5 n1 n0.2 n2 n1 n5"  # slopes -3, 1, 2, 5 and breakpoints -0.5, 0.2, 1
VALUES = {
    **{f"o{code} v0": getattr(math, name)(A) for code, name in UNARY.items()},
    "o52 v1": math.acosh(B), "o15 v2": -C, "o15 v0": A, "o16 v0": -A, "o77 v2": C * C,
    "o79 v2": 1 / (1 + math.exp(-C)),
    "o0 v0 v1": A + B, "o1 v0 v1": A - B, "o2 v0 v1": A * B, "o2 v0 v0": A * A, "o3 v0 v1": A / B,
    "o3 v0 n4": A / 4, "o3 n4 v0": 4 / A, "o3 v0 v0": 1, "o2 o2 n3 v0 o16 v1": -3 * A * B,
    "o4 v1 v0": math.fmod(B, A), "o4 o16 v1 v0": math.fmod(-B, A),
    "o5 v0 v1": A**B, "o5 v2 n3": C**3, "o5 v2 n-2": C**-2, "o5 v2 n11": C**11,
    "o5 v0 n0.6": A**0.6, "o5 v2 n1": C,
    "o5 v2 n0": 1, "o5 n3 v2": 3**C, "o5 v1 v1": B**B, "o5 v2 o13 o0 v1 n2": C**3,
    "o76 v0 n1.5": A**1.5, "o78 n2 v0": 2**A, "o80 v2 v1": -((-C) ** B), "o80 v0 n2": A * A,
    "o6 v1 v0": B - A, "o6 v0 v1": 0, "o48 v0 v2": math.atan2(A, C),
    "o11 3 v0 v2 v1": C, "o12 3 v0 v1 v2": B, "o12 1 v0": A, "o54 3 v0 v1 v2": A + B + C,
    "o54 0": 0, "o55 v1 v2": -2, "o57 o2 v1 n1.01 n2": 1.72, "o58 o2 v1 n1.01 n2": 1.71,
    "o57 o2 v1 n101 n-1": 170, "o56 o2 v2 n1234 n2": -740,
    f"{PIECES} v0": 0.2 + 2 * 0.1, f"{PIECES} v1": 0.2 + 2 * 0.8 + 5 * 0.7,
    f"{PIECES} v2": -0.5 + 3 * 0.1,
    "o35 o22 v0 v1 o41 v0 v1": math.sin(A), "o35 o29 v0 v1 v0 o44 v1": math.exp(B),
    "o23 v0 v0": 1, "o22 v0 v0": 0, "o24 v0 v0": 1, "o24 v0 v1": 0, "o28 v0 v1": 0, "o28 v1 v0": 1,
    "o30 v0 v1": 1, "o30 v1 v0": 1, "o30 v0 v0": 0, "o34 o22 v0 v1": 0, "o34 o22 v1 v0": 1,
    "o20 n0 n1": 1, "o20 n0 n0": 0, "o21 n1 n0": 0, "o21 n1 n1": 1, "o73 n0 n0": 1,
    "o70 3 n1 n1 n0": 0, "o71 3 n0 n0 n1": 1, "o72 n0 n0 n1": 1,
    "o59 3 o22 v0 v1 o22 v2 v1 o22 v1 v0": 2, "o60 4 v0 v1 v0 v0": 2,
    "o74 3 v0 v1 v2": 1, "o74 3 v0 v1 v1": 0, "o75 3 v0 v1 v0": 1, "o75 2 v0 v1": 0,
    "o62 n1 n2": 1, "o63 n1 n2": 0, "o66 n1 n2": 0, "o67 n1 n2": 0, "o68 n1 n2": 1, "o69 n1 n2": 1,
}  # fmt: skip


@pytest.mark.parametrize("text", VALUES)
def test_each_operator(read, text):
    """Inside a product, so that its slope also enters second derivatives."""
    problem = read([A, B, C], f"o2 {text} o44 v1")
    x = problem.x0
    assert problem.objective(x) == pytest.approx(VALUES[text] * math.exp(B), rel=1e-14)
    close = {"rel": 1e-8, "abs": 1e-7}
    assert problem.gradient(x) == pytest.approx(differences(problem.objective, x), **close)
    assert hessian_of(problem, x) == pytest.approx(differences(problem.gradient, x), **close)


class Taylor:
    """A value with its dense gradient and Hessian, by the chain rule."""

    def __init__(self, value, gradient, hessian):
        self.value, self.gradient, self.hessian = value, gradient, hessian

    def __add__(self, other):
        return Taylor(*(mine + vars(other)[name] for name, mine in vars(self).items()))

    def __mul__(self, other):
        mixed = np.outer(self.gradient, other.gradient)
        return Taylor(
            self.value * other.value,
            self.value * other.gradient + other.value * self.gradient,
            self.value * other.hessian + other.value * self.hessian + mixed + mixed.T,
        )

    def through(self, value, first, second):
        square = np.outer(self.gradient, self.gradient)
        return Taylor(value, first * self.gradient, first * self.hessian + second * square)


def random_expression(rng, leaves, depth):
    """Its text, and its Taylor expansion."""
    n = leaves[0].gradient.size
    kind = rng.integers(2) if not depth else rng.integers(10)
    if kind == 0:
        value = float(rng.choice([0, 1, -1, 0.5, -1.5]))
        return f"n{value}", Taylor(value, np.zeros(n), np.zeros((n, n)))
    if kind == 1:
        return f"v{(index := rng.integers(len(leaves)))}", leaves[index]
    count = rng.choice([2, 5, 20] if depth < 3 else [2, 5]) if kind > 7 else 2
    texts, parts = zip(
        *(random_expression(rng, leaves, depth - 1) for _ in range(count)), strict=True
    )
    a, b, both = parts[0], parts[1], " ".join(texts)
    if kind == 2:
        return f"o41 {texts[0]}", a.through(np.sin(a.value), np.cos(a.value), -np.sin(a.value))
    if kind == 3:
        return f"o5 {texts[0]} n2", a * a
    if kind == 4:
        return f"o1 {both}", a + b.through(-b.value, -1, 0)
    if kind == 5:
        inverse = 1 / (2 + np.sin(b.value))
        sine = b.through(np.sin(b.value), np.cos(b.value), -np.sin(b.value))
        text = f"o3 {texts[0]} o0 n2 o41 {texts[1]}"
        return text, a * sine.through(inverse, -(inverse**2), 2 * inverse**3)
    if kind in (6, 7):
        return f"o2 {both}", a * b
    return f"o54 {count} {both}", sum(parts[1:], a)


@settings(max_examples=150, deadline=None, derandomize=True)
@given(st.integers(0, 10**6))
def test_random_graphs_against_the_chain_rule(read, seed):
    rng = np.random.default_rng(seed)
    n = rng.choice([1, 3, 30])
    x, defined, rows, expected = rng.uniform(-1, 1, n), [], [], []
    leaves = [Taylor(x[i], np.eye(n)[i], np.zeros((n, n))) for i in range(n)]

    def formula():
        text, taylor = random_expression(rng, leaves, rng.integers(4))
        linear = {int(i): rng.normal() for i in rng.choice(n, rng.integers(min(n, 3) + 1), False)}
        for i, weight in linear.items():
            taylor += leaves[i].through(weight * x[i], weight, 0)
        return text, linear, taylor

    for _ in range(rng.integers(4)):
        text, linear, taylor = formula()
        if abs(taylor.value) < 3:
            defined.append((text, linear))
            leaves.append(taylor)
    for _ in range(4):
        text, linear, taylor = formula()
        rows.append((text, linear, (0, 0)))
        expected.append(taylor)
    problem = read(x, [(*rows[-1][:2], 0)], rows[:-1], defined=defined)

    def assert_close(actual, wanted):
        assert actual == pytest.approx(np.array(wanted), abs=1e-10 * max(1, np.abs(wanted).max()))

    weights = rng.normal(size=4)
    problem.hessian(x + 1, weights[1:], 2.0)  # nothing of another point may stay
    assert_close([*problem.constraints(x), problem.objective(x)], [e.value for e in expected])
    jacobian = sp.coo_array((problem.jacobian(x), problem.jacobian_pattern), shape=(3, n)).toarray()
    assert_close(np.vstack([jacobian, problem.gradient(x)]), [e.gradient for e in expected])
    lagrangian = sum(weight * e.hessian for weight, e in zip(weights, expected, strict=True))
    assert_close(hessian_of(problem, x, weights[:3], weights[3]), lagrangian)
    for is_linear, taylor in zip(problem.linear_constraints, expected, strict=False):
        assert not (is_linear and taylor.hessian.any())


@pytest.mark.parametrize(
    "text",
    [
        "o35 o29 v0 n0 o2 v0 o43 v0 o5 v1 n2",  # the logarithm is in the branch not taken
        "o35 o21 o29 v0 n0 o29 o43 v0 n1 v0 o5 v1 n2",  # and in the half of a condition not reached
        "o12 2 o39 o0 v0 n1 o5 v1 n2",  # the root has no slope here, and is not the largest
        "o0 o2 n0 o43 v0 o5 v1 n2",
        "o0 o5 n0 v1 o5 v1 n2",
        "o0 o5 o2 n0 v0 n0.6 o5 v1 n2",
    ],
)
def test_what_is_switched_off_need_not_be_defined(read, text):
    problem = read([-1, 3], text)
    assert problem.objective(problem.x0) == 9
    assert problem.gradient(problem.x0).tolist() == [0, 6]
    assert hessian_of(problem, problem.x0).tolist() == [[0, 0], [0, 2]]


@pytest.mark.parametrize(
    "text",
    ["o12 2 n5 o43 v0", "o11 2 o43 v0 n5", "o35 o22 o43 v0 n1 n1 n2", "o64 2 n1 n0 n2 o43 v0"],
)
def test_an_undefined_operand_is_not_hidden(read, text):
    assert math.isnan(read([-1], text).objective([-1]))


def test_an_infinite_slope_is_not_hidden(read):
    assert not np.isfinite(read([0], "o5 o39 v0 n2").gradient([0]))


def test_powers_at_zero(read):
    problem = read([0, 0, 2], "o54 3 o5 v0 n3 o5 v0 n2.5 o5 v1 v2")
    assert problem.gradient(problem.x0).tolist() == [0, 0, 0]
    assert hessian_of(problem, problem.x0).tolist() == np.diag([0, 2, 0]).tolist()


def test_a_difference_is_taken_before_it_is_scaled(read):
    assert read([1e9 + 1, 1e9], "o2 n0.1 o1 v0 v1").objective([1e9 + 1, 1e9]) == 0.1


def test_patterns_hold_only_what_interacts(read):
    rows = [
        ("o2 v0 v1", {2: 1}, (0, 0)),
        ("o3 o0 v0 n1 n2", {3: 1}, (0, 0)),
        ("o13 v0", {}, (0, 0)),
    ]
    problem = read(np.ones(4), "o2 n3 o0 o3 v2 v3 o15 v1", rows)
    assert sorted(zip(*problem.hessian_pattern, strict=True)) == [(1, 0), (3, 2), (3, 3)]
    pattern = [(0, 0), (0, 1), (0, 2), (1, 0), (1, 3)]
    assert sorted(zip(*problem.jacobian_pattern, strict=True)) == pattern
    assert problem.linear_constraints.tolist() == [False, True, False]


@pytest.mark.parametrize(("step", "value"), [("o16", 0.5), ("o1 v0", 0.5), ("o2 n1 o0 n0", 0.5)])
def test_deep_nesting(read, step, value):
    problem = read([0.5], f"{step} " * 100_000 + "v0")
    assert (problem.objective([0.5]), problem.gradient([0.5])) == (value, 1)


def test_a_shared_node_is_differentiated_once(read):
    """Written out, this expression would have 2^200 leaves."""
    problem = read([1], "v200", defined=[(f"o39 o2 v{k} v{k}", {}) for k in range(200)])
    assert problem.gradient([3]) == pytest.approx(1)
    assert hessian_of(problem, [3]) == pytest.approx(0, abs=1e-12)


def test_many_terms_in_few_variables_fill_nothing(read, monkeypatch):
    record = evaluator_module.record_hessian  # with a limit of 0, the first tape must be enough
    monkeypatch.setattr(evaluator_module, "record_hessian", lambda *given: record(*given[:-1], 0))
    count = 20_000
    problem = read(
        [1, 2], f"o43 o54 {count} " + " ".join(f"o44 o0 v0 n{k / count}" for k in range(count))
    )
    assert problem.gradient([1, 2]) == pytest.approx([1, 0])
    assert hessian_of(problem, [1, 2]) == pytest.approx(np.zeros((2, 2)), abs=1e-10)


def test_tapes_grow_as_needed(read, monkeypatch):
    monkeypatch.setattr(hessian_module, "_STEPS_PER_EDGE", 1)
    n = 60
    defined = [("o41 v0", {})] + [(f"v{n + k}", {k + 1: 1}) for k in range(n - 1)]
    rows = [(f"o5 v{n + k} n2", {}, (0, 0)) for k in range(n)]  # of sin x0 + x1 + ... + xk
    problem, x = read(np.zeros(n), rows=rows, defined=defined), np.eye(n)[1]
    jacobian = sp.coo_array((problem.jacobian(x), problem.jacobian_pattern)).toarray()
    assert (jacobian[1:] == 2 * np.tri(n)[1:]).all()
    assert (hessian_of(problem, x, np.ones(n)) == 2 * np.tri(n).T @ np.tri(n)).all()


def test_a_hessian_past_the_limit_is_left_out(read):
    n = 30_000
    with pytest.warns(UserWarning, match="Hessian is too large"):
        problem = read(np.ones(n), f"o5 o54 {n} {' '.join(f'v{i}' for i in range(n))} n2")
    assert problem.hessian is None
    assert (problem.gradient(problem.x0) == 2 * n).all()


def test_a_problem_can_be_pickled(tmp_path):
    problem = ipfilter.read_nl(hs71().write(tmp_path))
    problem.hessian(np.ones(4), [1, 1], 1)
    copy = pickle.loads(pickle.dumps(problem))
    assert (hessian_of(copy, copy.x0, [1, 2]) == hessian_of(problem, copy.x0, [1, 2])).all()
