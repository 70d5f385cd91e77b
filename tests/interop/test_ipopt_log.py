"""The log in Ipopt's layout: its figures, and the programs that parse it."""

import re
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from support import ipopt_bridges as bridges

import ipfilter


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def figure(log, label):
    return float(re.search(rf"{label}[ .]*[:=].*?(\S+)$", log, re.MULTILINE)[1])


def rows(log):
    return [line.split() for line in log.splitlines() if re.match(r" *\d", line)]


@pytest.mark.parametrize("solve", bridges.BRIDGES)
def test_each_bridge_writes_the_file(solve, capsys):
    _, iterations, _ = solve(output_file="my log", file_print_level=5)
    log = Path("my log").read_text()
    assert log.startswith("This is ipfilter") and not capsys.readouterr().out
    assert [row[0] for row in rows(log)] == [str(k) for k in range(iterations + 1)]
    assert {len(row) for row in rows(log)} == {10}
    expected = {
        "nonzeros in equality constraint Jacobian": 0,
        "nonzeros in inequality constraint Jacobian": 2,
        "nonzeros in Lagrangian Hessian": 2,
        "Total number of variables": 2,
        "variables with only upper bounds": 1,
        "variables with only lower bounds": 0,
        "inequality constraints with only lower bounds": 1,
        "Number of Iterations": iterations,
        "Objective": pytest.approx(10001),
    }
    assert {label: figure(log, label) for label in expected} == expected
    assert "\nEXIT: Optimal Solution Found.\n" in log


@pytest.mark.parametrize("method", ["ipm", "sqp", "auglag"])
def test_errors_and_evaluations_of_an_unfinished_solve_are_true(method, capsys):
    calls = Counter()

    def counted(name):
        return lambda *at: calls.update([name]) or bridges.CALLBACKS[name](*at)

    labels = {
        "objective": "objective function",
        "gradient": "objective gradient",
        "constraints": "inequality constraint",
        "jacobian": "inequality constraint Jacobian",
        "hessian": "Lagrangian Hessian",
    }
    options = {"print_level": 5, "max_iter": 1, "method": method}
    x, info = bridges.as_cyipopt(options, **{name: counted(name) for name in labels}).solve([0, 0])
    log = capsys.readouterr().out
    assert {name: figure(log, f"{labels[name]} evaluations") for name in calls} == calls
    dual = bridges.CALLBACKS["gradient"](x) + info["mult_g"] + info["mult_x_U"] - info["mult_x_L"]
    assert figure(log, "Dual infeasibility") == pytest.approx(abs(dual).max(), abs=1e-9)
    assert figure(log, "Constraint violation") == pytest.approx(max(12 - x.sum(), 0))
    assert figure(log, "Objective") == pytest.approx(bridges.CALLBACKS["objective"](x))
    assert "EXIT: Maximum Number of Iterations Exceeded." in log


def test_the_violation_of_a_widened_bound(capsys):
    bridges.through_cyipopt(print_level=3, bound_relax_factor=1e-6)
    assert figure(capsys.readouterr().out, "bound violation") == pytest.approx(1e-5, rel=1e-2)


def test_our_own_log_stays_under_verbose(capsys):
    bridges.through_cyipopt(verbose=True, output_file="log")
    assert "OPTIMAL" in (out := capsys.readouterr().out) and "EXIT" not in out
    assert "EXIT" in Path("log").read_text()


def test_fewer_lines_and_a_file_that_grows():
    for _ in range(2):
        _, iterations, _ = bridges.through_cyipopt(
            output_file="log", file_append="yes", print_frequency_iter=3
        )
    numbers = [int(row[0]) for row in rows(Path("log").read_text())]
    assert numbers == 2 * [*range(0, iterations + 1, 3)]


@pytest.mark.parametrize("is_feasible", [True, False])
def test_pyomos_parsers(is_feasible, caplog):
    pyo = pytest.importorskip("pyomo.environ")
    factory = pytest.importorskip("pyomo.contrib.solver.common.factory").SolverFactory
    stats = pytest.importorskip("pyomo.contrib.parmest.utils").ipopt_solve_with_stats

    def model():
        m = bridges.as_pyomo()
        m.disc = pyo.Constraint(expr=m.x[0] ** 2 + m.x[1] ** 2 <= (200 if is_feasible else 1))
        return m

    seen = []
    with ipfilter.replace_ipopt(callback=lambda iterate: seen.append(iterate.nit)):
        extra = factory("ipopt").solve(model(), raise_exception_on_nonoptimal_result=False)
        extra, last = extra.extra_info, seen[-1]
        assert not caplog.text
        _, solved, iterations, seconds, _ = stats(model(), pyo.SolverFactory("ipopt"))
    assert [row["iter"] for row in extra.iteration_log] == [*range(last + 1)]
    assert extra.iteration_count == last
    assert (extra.constraint_violation < 1e-6) == solved == is_feasible
    assert iterations == seen[-1] and np.isfinite(seconds)


def test_the_scales_that_were_given(capsys):
    nlp = bridges.as_cyipopt({"print_level": 8, "nlp_scaling_method": "user-scaling"})
    nlp.set_problem_scaling(0.5, [2, 4], [8])
    nlp.solve([0, 0])
    log = capsys.readouterr().out
    labels = "objective scaling factor", r"x scaling vector\[    2\]", r"d scaling vector\[    1\]"
    assert [figure(log, label) for label in labels] == [0.5, 4, 8]
    assert "nlp_scaling_method = user-scaling" in log


@pytest.mark.parametrize("power", [1, 2])
def test_the_homotopy_of_idaes_counts_iterations(power):
    """It divides by them, also where presolve leaves nothing to do."""
    homotopy = pytest.importorskip("idaes.core.solvers.homotopy").homotopy
    pyo = pytest.importorskip("pyomo.environ")
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(initialize=1), pyo.Var(initialize=1)
    m.x.fix()
    m.root = pyo.Constraint(expr=m.y**power == m.x)
    with ipfilter.replace_ipopt():
        condition, progress, _ = homotopy(m, [m.x], [9])
    assert (condition, progress, m.y.value) == ("optimal", 1, pytest.approx(9 ** (1 / power)))
