"""Values and derivatives against formulas worked by hand."""

import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from sif.samples import CHAIN, expression, formula, sif_text

from cutest_bench.sif import SifError, patterns


def dense(values, pattern, shape):
    return sp.coo_array((values, pattern), shape=shape).toarray()


def chain_by_hand(x, y, weight):
    n, rows = len(x), np.arange(len(x) - 1)
    misfit, cubed, angle = x - np.arange(1, n + 1), 3 * x[0] * x[1] + 1, x[:-1] - 2 * x[1:]
    f = misfit @ misfit / 2 + cubed**3 + x[0] ** 2 + 4 * x[0] * x[1]
    c = np.append(2 * np.sin(angle) + x[:-1] - 0.5, x[0] + 2 * x[-1] - 1)
    gradient, swapped = misfit.copy(), x[1::-1]
    gradient[:2] += (9 * cubed**2 + 4) * swapped + [2 * x[0], 0]
    to_angle = np.eye(n)[rows] - 2 * np.eye(n)[rows + 1]
    jacobian = 2 * np.cos(angle)[:, None] * to_angle + np.eye(n)[rows]
    jacobian = np.vstack([jacobian, np.eye(n)[0] + 2 * np.eye(n)[-1]])
    hessian, cross = np.eye(n), 9 * cubed**2 + 4
    hessian[:2, :2] += 54 * cubed * np.outer(swapped, swapped) + [[2, cross], [cross, 0]]
    hessian = weight * hessian - to_angle.T @ np.diag(2 * np.sin(angle) * y[:-1]) @ to_angle
    return f, c, gradient, jacobian, np.tril(hessian)


@given(n=st.integers(2, 15), seed=st.integers(0, 1000))
def test_chain_rule_through_elements_and_groups(read, n, seed):
    problem, random = read(CHAIN, N=n), np.random.default_rng(seed)
    x, y = random.normal(size=(2, n))
    ours = (
        problem.objective(x),
        problem.constraints(x),
        problem.gradient(x),
        dense(problem.jacobian(x), problem.jacobian_pattern, (n, n)),
        dense(problem.hessian(x, y, 0.3), problem.hessian_pattern, (n, n)),
    )
    for found, expected in zip(ours, chain_by_hand(x, y, 0.3), strict=True):
        assert_allclose(found, expected, rtol=1e-11, atol=1e-11)


def test_patterns_hold_each_structural_nonzero_once(read):
    problem = read(CHAIN, N=50)
    assert len(problem.jacobian_pattern[0]) == 2 * 50
    assert sorted(zip(*problem.hessian_pattern, strict=True)) == [
        (i, j) for i in range(50) for j in (i - 1, i) if j >= 0
    ]


def test_cache_survives_a_caller_who_overwrites_arrays(read):
    problem, x, y = read(CHAIN), np.ones(3), np.ones(3)
    calls = [problem.constraints, problem.gradient, problem.jacobian]
    for call in [*calls, lambda x: problem.hessian(x, y, 1.0)]:
        first = call(x)
        kept = first.copy()
        first[:] = np.nan
        assert_array_equal(call(x), kept)
    x[0] = 2.0
    assert_allclose(problem.gradient(x), chain_by_hand(x, y, 1.0)[2])


def test_problem_can_be_sent_to_another_process(read):
    problem, x = pickle.loads(pickle.dumps(read(CHAIN, N=9))), np.linspace(0, 1, 9)
    assert_allclose(problem.gradient(x), chain_by_hand(x, x, 1.0)[2])


def test_wrong_shapes_are_named(read):
    with pytest.raises(ValueError, match=r"x must have shape \(3,\)"):
        read(CHAIN).objective(np.ones(4))
    with pytest.raises(ValueError, match=r"y must have shape \(3,\)"):
        read(CHAIN).hessian(np.ones(3), np.ones(1), 1.0)


def test_one_variable_in_two_places_of_an_element(read):
    problem = read(CHAIN.replace("B                        X2", "B                        X1"))
    x = np.array([0.5, 0.0, 0.0])
    hessian = dense(problem.hessian(x, np.zeros(3), 1.0), problem.hessian_pattern, (3, 3))
    cubed = 3 * x[0] ** 2 + 1
    assert hessian[0, 0] == pytest.approx(1 + 2 + 6 * cubed * (6 * x[0]) ** 2 + 18 * cubed**2)


def least_squares(matrix):
    cards = [f"N|R{i}|X{j}|{matrix[i, j]}" for i, j in zip(*np.nonzero(matrix), strict=True)]
    return sif_text(
        "\n".join(
            ["NAME", "VARIABLES", *(f"|X{j}" for j in range(matrix.shape[1])), "GROUPS", *cards]
        )
        + """
        GROUP TYPE
        GV|SQUARE|T
        GROUP USES
        T|'DEFAULT'|SQUARE
        ENDATA
        GROUPS
        INDIVIDUALS
        T|SQUARE
        F|||T * T
        G|||T + T
        H|||2.0
        ENDATA"""
    )


@given(seed=st.integers(0, 1000), rows=st.integers(1, 12))
def test_long_and_short_groups_give_the_normal_matrix(read, seed, rows):
    random = np.random.default_rng(seed)
    matrix = random.integers(1, 9, (rows, 30)) * (
        random.random((rows, 30)) < random.random((rows, 1))
    )
    matrix[0, 0] = 1
    problem = read(least_squares(matrix))
    values = problem.hessian(problem.x0, np.zeros(0), 1.0)
    assert problem.constraints is None
    assert values.all()
    assert_array_equal(
        dense(values, problem.hessian_pattern, (30, 30)), np.tril(2 * matrix.T @ matrix)
    )


def test_a_dense_fit_does_not_store_a_term_for_each_row_and_pair(read, monkeypatch):
    monkeypatch.setattr(patterns, "MAX_TERMS", 2000)
    assert len(read(least_squares(np.ones((40, 30)))).hessian_pattern[0]) == 30 * 31 / 2
    with pytest.raises(SifError, match="over the limit of 2,000"):
        read(least_squares(np.ones((1, 100))))


@pytest.mark.parametrize("count", [1, 20], ids=["scalar", "vector"])
@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-V**2", -9),
        ("2**V**2", 512),
        ("V - 1 - 1", 1),
        ("V / 2 / 3", 0.5),
        ("V ** -1 * 6", 2),
        ("2 * -V + 1", -5),
        ("V ** 7", 2187),
        ("(-V) ** 3.0", -27),
        ("V + 1 / 2", 3),
        ("V + (-7) / 2", 0),
        ("V + 2 ** (-1)", 3),
        ("V + 1. / 2", 3.5),
        ("V + 1.5D+1 + .5e0 + 1 0", 28.5),
        ("MOD(-7.0, V)", -1),
        ("SIGN(V, -2.0) + sign(1.0, -0.0)", -2),
        ("MAX(1.0, V, 2.0) + DMIN1(V, 0.5)", 3.5),
        ("INT(V * 0.9) + NINT(V - 0.5)", 5),
        ("INT(V) / 2 + DBLE(1) / 2", 1.5),
        ("DIM(V, 1.0) + DIM(1.0, V)", 2),
        ("ATAN2(V, -V)", 3 * np.pi / 4),
        ("DLOG(DEXP(V)) + LOG10(100.0)", 5),
        ("SQRT(-V)", np.nan),
        ("(-V) ** 0.5", np.nan),
        ("1.0 / (V - 3.0)", np.inf),
        ("+".join(["V"] * 3000), 9000),
    ],
    ids=lambda value: str(value)[:20],
)
@pytest.mark.filterwarnings("error")
def test_fortran_arithmetic(read, text, value, count):
    assert_allclose(read(expression(text, count)).constraints(np.full(count, 3.0)), value)


@pytest.mark.parametrize("count", [3, 30])
@pytest.mark.parametrize("test", ["V .GT. 0.0", "0.LT.V", ".NOT. V <= 0 .OR. V > 1 .AND. .FALSE."])
def test_each_element_takes_its_own_branch(read, test, count):
    statements = f"""
        A|UP||{test}
        I|UP|R|SQRT( V )
        E|UP|R|- V
        A|K||V
        F|||R + K
        G|V||1.0"""
    x = np.linspace(-2.5, 2.5, count)
    found = read(formula(statements, "L|UP\nI|K", count)).constraints(x)
    assert_allclose(found, np.where(x > 0, np.sqrt(abs(x)), -x) + np.trunc(x))


def test_globals_are_seen_by_every_type(read):
    text = formula("F|||PI * V\nG|V||PI", "R|PI\nGLOBALS\nA|PI||4.0 * ATAN( 1.0 )")
    assert_allclose(read(text).jacobian(np.ones(1)), np.pi)


def test_missing_second_derivatives_are_not_taken_for_zero(read):
    assert read(formula("F|||V * V\nG|V||V + V")).hessian is None
    assert read(formula("F|||V + V\nG|V||2.0")).hessian is not None
