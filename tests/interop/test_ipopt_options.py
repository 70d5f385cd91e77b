"""Ipopt's options, with the meanings of its documentation."""

import time
import warnings
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from support import ipopt_bridges as bridges

import ipfilter
from ipfilter.interop.ipopt import table
from ipfilter.interop.ipopt.driver import IpoptDriver
from ipfilter.interop.ipopt.option_text import OptionError, pairs_from_text
from ipfilter.interop.ipopt.options import IpoptOptions

on_each_bridge = pytest.mark.parametrize("solve", bridges.BRIDGES)


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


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


@pytest.fixture
def results(monkeypatch):
    found, own = [], ipfilter.Solver.solve
    monkeypatch.setattr(
        ipfilter.Solver, "solve", lambda *a, **k: found.append(own(*a, **k)) or found[-1]
    )
    return found


@on_each_bridge
def test_an_explicit_gradient_based_on_each_bridge(solve, results):
    solve(nlp_scaling_method="gradient-based")
    assert_allclose(scales(results[0]), [100 / (4 * 20**3), 1, 1, 1])


@pytest.mark.parametrize("bridge", ["cyipopt", "ipyopt", "ipopt", "ipopt_v2"])
def test_a_users_scales_on_each_bridge(bridge, results):
    options = {"nlp_scaling_method": "user-scaling"}
    if bridge == "cyipopt":
        (nlp := bridges.as_cyipopt(options)).set_problem_scaling(0.5, [3, 1], [7])
        nlp.solve([0, 0])
    elif bridge == "ipyopt":
        given = {"obj_scaling": 0.5, "x_scaling": [3, 1], "g_scaling": [7]}
        bridges.as_ipyopt(ipopt_options=options, **given).solve(np.zeros(2))
    else:
        m, pyo = bridges.as_pyomo(), pytest.importorskip("pyomo.environ")
        m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
        m.scaling_factor.update([(m.f, 0.5), (m.x[0], 3), (m.total, 7)])
        with ipfilter.replace_ipopt():
            pyo.SolverFactory(bridge).solve(
                m, options=options, writer_config={"scale_model": False}
            )
    assert_allclose(scales(results[0]), [0.5, 3, 1, 7])


def test_differences_that_are_asked_for_give_way_to_no_trace():
    kinds = set()
    problem = ipfilter.Problem(lambda x: kinds.add(type(x)) or (x - 1) @ (x - 1), np.zeros(100))
    assert driver_with(gradient_approximation="finite-difference-values").solve(problem).success
    assert kinds == {np.ndarray}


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


def test_every_option_of_ipopt_is_taken_and_only_those_of_absent_parts_warn():
    defaults = pairs_from_text(Path(__file__).with_name("ipopt_defaults.txt").read_text())
    options = IpoptOptions()
    with warnings.catch_warnings(action="ignore"):
        for name, value in defaults:
            options.add(name, value, may_be_text=True)
    assert len(defaults) > 290 and options.settings.max_iter == 3000
    assert all(table.UNSUPPORTED[name] is None for name in options.warned)


def test_each_option_has_one_meaning():
    ours = ipfilter.options.OPTION_NAMES
    names = [*ours, *table.HONOURED, *table.HARMLESS, *table.UNSUPPORTED, *table.ALIASES]
    assert len(names) == len(set(names))


@on_each_bridge
def test_the_file_beats_the_program_unless_it_is_read_first(solve):
    Path("ipopt.opt").write_text("max_iter # twice, and on the next line\n 1\nmax_iter 3\n")
    is_file_first = solve in (bridges.through_casadi, bridges.through_ipyopt)
    assert (solve()[1], solve(max_iter=2)[1]) == (1, 2 if is_file_first else 1)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("end", ["\r\n", "\r"])
def test_a_file_saved_another_way(encoding, end):
    text = f"# Wächter{end}MAX_ITER\t2{end}tol 1D-9"
    Path("ipopt.opt").write_bytes(text.encode(encoding))
    assert IpoptOptions().translated() == {"max_iter": 2, "tol": 1e-9}


def test_an_absent_file_is_passed_over_and_a_changed_one_is_read_again():
    Path("ipopt.opt").write_text("max_iter 0")
    nlp = bridges.as_cyipopt({"option_file_name": "my.opt"})
    with pytest.warns(UserWarning, match="no options file my.opt"):
        assert nlp.solve([0, 0])[1]["status"] == 0
    for limit, status in (1, -1), (100, 0):
        Path("my.opt").write_text(f"max_iter {limit}")
        assert nlp.solve([0, 0])[1]["status"] == status


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("tol 1\n\nmu_stratgy adaptive", "line 3: unknown option .* Did you mean 'mu_strategy'"),
        ("mu_strategy adaptve", "line 1: .* Did you mean 'adaptive'"),
        ("tol 1\nmax_iter", "line 2: the option max_iter has no value"),
        ("#" * 2**21, "1 MB"),
    ],
    ids=["name", "value", "no value", "size"],
)
def test_a_bad_file(text, message):
    Path("ipopt.opt").write_text(text)
    with pytest.raises(ValueError, match=f"ipopt.opt.*{message}"):
        bridges.through_cyipopt()


@given(
    st.lists(
        st.sampled_from([*table.HONOURED, "tol", "verbose"]) | st.text("1e-.'\"#=\nä", max_size=4)
    )
)
def test_any_text_is_read_or_refused_as_an_option(words):
    try:
        for name, value in pairs_from_text(" ".join(words)):
            IpoptOptions().add(name, value, may_be_text=True)
    except OptionError as error:
        assert any(word in str(error) for word in ("option", "must be"))


@on_each_bridge
@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"nlp_upper_bound_inf": 10.0}, [20, 1]),
        ({"nlp_lower_bound_inf": 12.0}, [10, 1]),
        ({"bound_relax_factor": 0.01, "constr_viol_tol": 1.0}, [10.1, 11.88 - 10.1]),
        ({"bound_relax_factor": 0.01, "constr_viol_tol": 0.05}, [10.05, 11.95 - 10.05]),
    ],
)
def test_options_on_bounds(solve, options, expected):
    x, _, success = solve(**options)
    assert success and x == pytest.approx(expected, abs=0.02 if expected[0] == 20 else 1e-5)


def test_widened_bounds_are_honoured_on_request_and_come_back():
    nlp = bridges.as_cyipopt({"bound_relax_factor": 1e-6, "honor_original_bounds": "yes"})
    for _ in range(2):
        x, info = nlp.solve([0, 0])
        assert (x[0], info["g"][0]) == (10, pytest.approx(12 - 12e-6, abs=1e-6))
    nlp.add_option("bound_relax_factor", 0.0)
    assert nlp.solve([0, 0])[1]["g"] >= 12 - 1e-9


@pytest.mark.parametrize("limit", [1e-4, 1e-9])
def test_constr_viol_tol_is_absolute_on_a_large_row(limit):
    problem = ipfilter.Problem(
        lambda x: 0.0,
        [3.0],
        gradient=lambda x: [0.0],
        constraints=lambda x: 1e9 * (x**2 - 1),
        jacobian=lambda x: [2e9 * x],
        constraint_bounds=(1e9, 1e9),
    )
    result = driver_with(tol=1e-2, constr_viol_tol=limit).solve(problem)
    violation = abs(result.constraints[0] - 1e9)  # no double is a root to within 1e-9
    assert violation <= 1e-4 and (result.status is ipfilter.Status.OPTIMAL) == (violation <= limit)


def test_diverging_iterates_tol():
    assert bridges.as_cyipopt({"diverging_iterates_tol": 5.0}).solve([0, 0])[1]["status"] == 4


@pytest.mark.parametrize("name", ["ipopt", "ipopt_v2"])
@pytest.mark.parametrize(
    ("timelimit", "options"),
    [(100, {"max_wall_time": 1e-9}), (100, {"max_cpu_time": 1e-9}), (1e-9, {"max_wall_time": 100})],
)
def test_of_two_time_limits_the_tighter_holds(name, timelimit, options):
    pyo = pytest.importorskip("pyomo.environ")
    with ipfilter.replace_ipopt() as replacement:
        pyo.SolverFactory(name).solve(bridges.as_pyomo(), timelimit=timelimit, options=options)
    assert replacement.statuses == {ipfilter.Status.TIME_LIMIT: 1}
