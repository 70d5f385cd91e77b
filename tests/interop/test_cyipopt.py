"""The drop-in, alone and beside the real cyipopt."""

import math
import os
import subprocess
import sys
import warnings
from dataclasses import fields
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support import problems
from support.problems import HS71_OBJECTIVE, HS71_X

import ipfilter
from ipfilter.interop import cyipopt as ours

START = [1.0, 5.0, 5.0, 1.0]
BOUNDS = {"lb": [1] * 4, "ub": [5] * 4, "cl": [25, 40], "cu": [2e19, 40]}
VECTORS = ("x", "g", "obj_val", "mult_g", "mult_x_L", "mult_x_U")


@pytest.fixture
def real():
    return pytest.importorskip("cyipopt")


@pytest.fixture(params=["ipfilter", "cyipopt"])
def module(request):
    """A test with this fixture states behaviour that both must have."""
    return ours if request.param == "ipfilter" else pytest.importorskip("cyipopt")


def hs71(sign=1, **changes):
    source = problems.hs71()
    callbacks = {
        "objective": lambda x: sign * source.objective(x),
        "gradient": lambda x: sign * source.gradient(x),
        "constraints": source.constraints,
        "jacobian": source.jacobian,
        "hessian": lambda x, y, weight: source.hessian(x, y, sign * weight)[np.tril_indices(4)],
    }
    return SimpleNamespace(**{k: v for k, v in (callbacks | changes).items() if v is not None})


def configured(nlp, **options):
    for name, value in ({"print_level": 0, "sb": "yes"} | options).items():
        nlp.add_option(name, value)
    return nlp


def make(module, callbacks=None, **options):
    return configured(module.Problem(4, 2, callbacks or hs71(), **BOUNDS), **options)


def assert_solved(info, sign=1):
    assert info["status"] == 0
    assert_allclose(info["x"], HS71_X, atol=1e-5)
    assert info["obj_val"] == pytest.approx(sign * HS71_OBJECTIVE)


def assert_same(found, expected, keys, atol=1e-5):
    for key in keys:
        assert_allclose(found[key], expected[key], atol=atol, err_msg=key)


def test_info_matches_cyipopt(real):
    (x, found), (_, expected) = make(ours).solve(START), make(real).solve(START)
    assert x is found["x"]
    assert {k: type(v) for k, v in found.items()} == {k: type(v) for k, v in expected.items()}
    assert_same(found, expected, VECTORS)


def test_subclass_may_use_any_attribute_name(module):
    class Model(module.Problem):
        def __init__(self):
            vars(self).update(vars(hs71()))
            super().__init__(4, 2, **BOUNDS)
            self.n = self._n = self._m = self._options = self._problem = self._bounds = "mine"

    assert_solved(configured(Model()).solve(START)[1])


@pytest.mark.parametrize(
    "changes",
    [
        {"jacobian": lambda x: [*(x.prod() / x), *(2 * x)]},
        {"gradient": lambda x: problems.hs71().gradient(x).reshape(2, 2)},
        {
            "jacobianstructure": lambda: ([0, 1] * 4, np.repeat(range(4), 2)),
            "jacobian": lambda x: np.c_[x.prod() / x, 2 * x],
        },
        {
            "hessianstructure": lambda: np.tile(np.tril_indices(4), 2),
            "hessian": lambda *at: np.tile(hs71().hessian(*at), 2) / 2,
        },
    ],
    ids=["dense list", "any shape", "own order", "repeats"],
)
def test_forms_of_derivatives(module, changes):
    assert_solved(make(module, hs71(**changes)).solve(START)[1])


def test_hessian_entries_in_either_triangle_give_the_same_iterates():
    rows, columns = np.tril_indices(4)
    mixed = np.where(np.arange(10) % 2, [rows, columns], [columns, rows])
    paths = []
    for structure in ((rows, columns), (columns, rows), mixed):
        paths.append([])
        callbacks = hs71(
            hessianstructure=lambda s=structure: s, intermediate=lambda *a: paths[-1].append(a[2])
        )
        assert_solved(make(ours, callbacks).solve(START)[1])
        assert_allclose(paths[-1], paths[0], rtol=1e-10)


def test_no_constraints_and_no_bounds(module):
    callbacks = SimpleNamespace(
        objective=lambda x: (x - 3) @ (x - 3),
        gradient=lambda x: 2 * (x - 3),
        hessian=lambda x, y, weight: [2 * weight, 0, 2 * weight],
    )
    x, info = configured(module.Problem(n=2, m=0, problem_obj=callbacks)).solve([0, 0])
    assert_allclose(x, 3)
    assert info["g"].shape == info["mult_g"].shape == (0,)


@pytest.mark.parametrize(
    ("error", "arguments"),
    [
        (TypeError, {"n": 0}),
        (TypeError, {"m": 1.5}),
        (ValueError, {"lb": [1, 1]}),
        (ValueError, {"cu": [1, 2, 3]}),
        (ValueError, {"cl": None, "cu": None}),
        (ValueError, {"problem_obj": hs71(objective=None)}),
        (ValueError, {"problem_obj": hs71(constraints=None)}),
    ],
)
def test_bad_arguments(module, error, arguments):
    with pytest.raises(error):
        module.Problem(**{"n": 4, "m": 2, "problem_obj": hs71(), **BOUNDS, **arguments})


@pytest.mark.parametrize("wrong", [{"x": [1, 2]}, {"lagrange": [1]}, {"zl": [1]}, {"zu": [1]}])
def test_wrong_lengths(module, wrong):
    with pytest.raises(ValueError, match=next(iter(wrong))):
        make(module).solve(**{"x": START} | wrong)


def test_intermediate_gets_eleven_numbers(module):
    calls = []
    _, info = make(module, hs71(intermediate=lambda *row: calls.append(row))).solve(START)
    table = np.array(calls)
    assert table.shape[1] == 11
    assert np.isfinite(table).all()
    assert all(type(row[i]) is int for row in calls for i in (0, 1, 10))
    assert_array_equal(table[:, 1], range(len(calls)))
    # The start is pushed inside its bounds: by 0.01, or in Ipopt by 1% of the box.
    high = 4.99 if module is ours else 4.96
    assert table[0, 2] == pytest.approx(hs71().objective(np.array([1.01, high, high, 1.01])))
    assert_array_equal(table[0, 6:], 0)
    assert table[-1, 2] == pytest.approx(info["obj_val"])
    assert table[-1, 3:6].max() < 1e-6
    assert_allclose(table[-1, 8:], 1, atol=1e-2)


@pytest.mark.parametrize(
    ("returned", "status"), [(None, 0), (True, 0), (1, 0), (False, 5), (0, 5), (np.False_, 5)]
)
def test_what_intermediate_returns(module, returned, status):
    _, info = make(module, hs71(intermediate=lambda *row: returned)).solve(START)
    assert info["status"] == status


def test_our_callback_runs_beside_intermediate():
    rows = []
    callbacks = hs71(intermediate=lambda *row: rows.append(row))
    _, info = make(ours, callbacks, callback=lambda iterate: iterate.nit == 2).solve(START)
    assert (info["status"], len(rows)) == (5, 3)


@pytest.mark.parametrize(
    ("options", "status"),
    [({"max_iter": 1}, -1), ({"max_cpu_time": 1e-9}, -4), ({"max_wall_time": 1e-9}, -5)],
)
def test_status_of_each_limit(module, options, status):
    def slow(x):
        sum(range(100_000))  # so that even a coarse clock moves
        return hs71().objective(x)

    assert make(module, hs71(objective=slow), **options).solve(START)[1]["status"] == status


def test_status_when_infeasible(module):
    nlp = module.Problem(4, 2, hs71(), **BOUNDS | {"cl": [700, 40]})
    assert configured(nlp).solve(START)[1]["status"] == 2


def logarithm(module):
    def objective(x):
        if x[0] <= 0:
            raise module.CyIpoptEvaluationError
        return x[0] - math.log(x[0])

    callbacks = SimpleNamespace(
        objective=objective, gradient=lambda x: 1 - 1 / x, hessian=lambda x, y, w: w / x**2
    )
    return configured(module.Problem(1, 0, callbacks))


def test_evaluation_error(module):
    assert_allclose(logarithm(module).solve([3.0])[0], 1)
    assert logarithm(module).solve([-3.0])[1]["status"] == -13


@pytest.mark.parametrize("name", ["gradient", "intermediate"])
def test_other_exceptions_reach_the_caller(module, name):
    nlp = make(module, hs71(**{name: lambda *_: {}["lost"]}))
    with pytest.raises(KeyError, match="lost"):
        nlp.solve(START)
    with pytest.raises(RuntimeError):
        nlp.get_current_iterate()


def seen_by_intermediate(module, sign=1, scaled=False, **options):
    """Iterates and violations under user scaling, and the final info."""
    seen = []

    def intermediate(*row):
        seen.append(nlp.get_current_iterate(scaled) | nlp.get_current_violations(scaled))
        seen[-1]["objective"] = row[2]

    callbacks = hs71(sign, intermediate=intermediate)
    nlp = make(module, callbacks, nlp_scaling_method="user-scaling", **options)
    nlp.set_problem_scaling(3 * sign, [1, 2, 0.5, 4], [0.1, 10])
    return seen, nlp.solve(START)[1]


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("scaled", [False, True])
def test_current_iterate_and_scaling_match_cyipopt(real, sign, scaled):
    found, info = seen_by_intermediate(ours, sign, scaled)
    expected, expected_info = seen_by_intermediate(real, sign, scaled)
    assert found[-1].keys() == expected[-1].keys()
    assert_same(found[-1], expected[-1], found[-1])
    assert_same(info, expected_info, VECTORS)


def test_current_violations_follow_their_definitions():
    source = problems.hs71()
    for at in seen_by_intermediate(ours)[0]:
        x, g, y = at["x"], at["g"], at["mult_g"]
        force = source.gradient(x) + y @ source.jacobian(x) - at["mult_x_L"] + at["mult_x_U"]
        assert_allclose(at["grad_lag_x"], force, atol=1e-12)
        assert_allclose(at["g_violation"], [max(25 - g[0], 0), abs(g[1] - 40)])
        assert_allclose(at["compl_x_U"], (5 - x) * at["mult_x_U"])
        assert_allclose(at["compl_g"][0], (g[0] - 25) * max(-y[0], 0))


def test_current_iterate_outside_intermediate():
    seen = []

    def objective(x):
        seen.append(nlp.get_current_iterate())
        return hs71().objective(x)

    nlp = make(ours, hs71(objective=objective, intermediate=lambda *row: None))
    nlp.solve(START)
    assert set(seen) == {None}


def test_scales_count_only_under_user_scaling(module):
    nlp = make(module)
    nlp.set_problem_scaling(-1.0)
    assert_solved(nlp.solve(START)[1])


def test_negative_factor_maximises(real):
    nlp = make(ours, hs71(-1), obj_scaling_factor=-2.0)
    expected = make(real, hs71(-1), obj_scaling_factor=-2.0).solve(START)[1]
    for _ in range(2):
        found = nlp.solve(START)[1]
        assert_solved(found, -1)
        assert_same(found, expected, VECTORS)


@pytest.mark.parametrize("sign", [1, -1])
def test_warm_start(sign):
    counts = []
    callbacks = hs71(sign, intermediate=lambda *row: counts.append(row[1]))
    nlp = make(ours, callbacks, obj_scaling_factor=sign)
    x, info = nlp.solve(START)
    multipliers = info["mult_g"], info["mult_x_L"], info["mult_x_U"]
    nlp.solve(x, *multipliers)
    assert counts[-1] > 2
    nlp.add_option("warm_start_init_point", "yes")
    assert_solved(nlp.solve(x, *multipliers)[1], sign)
    assert counts[-1] <= 1


def test_structure_that_changes_between_solves(module):
    order = np.arange(8)
    callbacks = hs71(
        jacobianstructure=lambda: np.divmod(order, 4),
        jacobian=lambda x: hs71().jacobian(x).ravel()[order],
    )
    nlp = make(module, callbacks)
    assert_solved(nlp.solve(START)[1])
    order[:] = order[::-1].copy()
    assert_solved(nlp.solve(START)[1])


def test_calls_the_functions_no_more_than_solve_does():
    def counted(owner):
        calls = []
        for name in ("objective", "gradient", "constraints", "jacobian", "hessian"):
            function = getattr(owner, name)
            setattr(owner, name, lambda *at, f=function, n=name: calls.append(n) or f(*at))
        return calls

    callbacks, problem = hs71(intermediate=lambda *row: None), problems.hs71()
    problem.hessian, problem.hessian_pattern = callbacks.hessian, np.tril_indices(4)
    through_bridge, direct = counted(callbacks), counted(problem)
    make(ours, callbacks).solve(START)
    ipfilter.solve(problem)
    assert through_bridge == direct


def test_a_solve_imports_nothing():
    script = """
import sys
from ipfilter.interop import cyipopt
class Model(cyipopt.Problem):
    objective = constraints = lambda self, x: x @ x
    gradient = jacobian = lambda self, x: 2 * x
    hessian = lambda self, x, y, weight: 2 * (weight + y)
before = set(sys.modules)
assert Model(1, 1, cl=[1]).solve([3])[1]["status"] == 0
assert set(sys.modules) == before, set(sys.modules) - before
assert not before & {"casadi", "jax", "pyomo", "matplotlib", "cyipopt"}
"""
    environment = os.environ | {"IPFILTER_KERNELS": "interpreted"}  # or it would load Numba
    root = Path(__file__).parents[2]
    subprocess.run([sys.executable, "-c", script], check=True, cwd=root, env=environment)


@pytest.mark.parametrize(
    ("name", "value"),
    [("linear_solver", "wsmp"), (b"linear_solver", b"MA57"), ("ma57_pivtol", 0.1), ("rho", 0.2)],
)
def test_unsupported_option_warns_once(name, value):
    nlp = make(ours)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for _ in range(2):
            nlp.add_option(name, value)
            assert_solved(nlp.solve(START)[1])
    assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.filterwarnings("error")
def test_common_options_and_all_of_ours_are_taken_quietly():
    defaults = {f.name: f.default for f in fields(ipfilter.Options)}
    nlp = make(ours, **defaults)
    configured(nlp, mu_strategy=b"Monotone", tol=np.float32(1e-7), honor_original_bounds="yes")
    configured(nlp, max_cpu_time=100, dual_inf_tol=1, constr_viol_tol=1e-8)
    assert_solved(nlp.solve(START)[1])


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        ("max_itr", 5, "max_iter"),
        ("constr_vio_tol", 1.0, "constr_viol_tol"),
        ("tol", -1.0, "tol"),
        ("print_level", "high", "number"),
        ("obj_scaling_factor", 0.0, "zero"),
        ("warm_start_init_point", "maybe", "yes or no"),
    ],
)
def test_bad_option(real, name, value, message):
    with pytest.raises(TypeError, match=message):
        make(ours).add_option(name, value)
    if name != "obj_scaling_factor":
        with pytest.raises(TypeError):
            make(real).add_option(name, value)


@pytest.mark.parametrize(
    "options",
    [
        {"constr_viol_tol": 1.0, "dual_inf_tol": 1e3, "compl_inf_tol": 1e3},
        {"obj_scaling_factor": 1e-8},
    ],
)
def test_loose_ipopt_options_let_no_false_success_through(options):
    _, info = make(ours, acceptable_tol=1e3, acceptable_iter=1, **options).solve(START)
    assert info["status"] in (0, 1)
    assert_allclose(info["x"], HS71_X, atol=1e-3)


@pytest.mark.parametrize(("options", "limit"), [({}, 1e-4), ({"constr_viol_tol": 1e-12}, 1e-12)])
def test_violation_stays_small_under_a_loose_tol(options, limit):
    _, info = make(ours, tol=0.5, **options).solve(START)
    assert info["g"][1] == pytest.approx(40, rel=limit)


def test_silent_unless_print_level_is_set(capfd):
    ours.Problem(4, 2, hs71(), **BOUNDS).solve(START)
    assert capfd.readouterr() == ("", "")
    make(ours, print_level=5).solve(START)
    assert "OPTIMAL" in capfd.readouterr().out


def test_derivative_test_prints_the_report(capsys):
    printed = []
    for error in (0, 1):
        callbacks = hs71(gradient=lambda x, error=error: hs71().gradient(x) + np.r_[0, 0, error, 0])
        make(ours, callbacks, derivative_test="first-order", max_iter=0).solve(START)
        printed.append(capsys.readouterr().out)
    assert ["variable 2" in report for report in printed] == [False, True]


def test_old_names():
    with pytest.warns(FutureWarning) as caught:
        ours.setLoggingLevel(10)
        nlp = ours.problem(n=4, m=2, problem_obj=hs71(-1), **BOUNDS)
        nlp.addOption(b"nlp_scaling_method", b"user-scaling")
        nlp.setProblemScaling(obj_scaling=-1)
    assert len(caught) == 4
    assert_solved(nlp.solve(START)[1], -1)
    nlp.close()
    assert_solved(nlp.solve(START)[1], -1)
