"""The other roads to Ipopt: those that are replaced, and the warnings for those that are not."""

import ctypes
import os
import subprocess
import sys
import warnings
from pathlib import Path
from types import ModuleType

import numpy as np
import pytest
import scipy.sparse as sp
from support import ipopt_bridges as bridges

import ipfilter

ROOT = Path(__file__).parents[2]


def test_ipyopt_fills_the_arrays_that_it_is_given():
    with ipfilter.replace_ipopt():
        import ipyopt

        assert ipyopt.Problem is bridges.ipyopt.Problem
    nlp, x, y, z = bridges.as_ipyopt(), np.zeros(2), np.zeros(1), np.zeros(2)
    found, objective, status = nlp.solve(x, mult_g=y, mult_x_U=z)
    assert found is x and (objective, status) == (pytest.approx(10001), 0)
    assert [*x, *y, *z] == pytest.approx([*bridges.ANSWER, -2, 4002, 0], abs=1e-4)
    assert nlp.stats["n_eval_f"] > nlp.stats["n_iter"] > nlp.stats["n_eval_g_eq"] == 0
    stopped = bridges.as_ipyopt(intermediate_callback=lambda _, k, *rest: k < 2)
    assert (stopped.solve(np.zeros(2))[2], stopped.stats["n_iter"]) == (5, 2)


def test_ipyopt_takes_functions_in_c():
    from scipy import LowLevelCallable

    pointer = ctypes.POINTER(ctypes.c_double)
    kind = ctypes.CFUNCTYPE(ctypes.c_bool, ctypes.c_int, pointer, pointer, ctypes.c_void_p)

    def compiled(function):
        def call(n, x, out, data):
            out[0] = function(x[0])
            return True

        return LowLevelCallable(kind(call))

    functions = compiled(lambda x: (x - 3) ** 2), compiled(lambda x: 2 * (x - 3))
    nlp = bridges.ipyopt.Problem(1, [0], [9], 0, [], [], ([], []), ([], []), *functions, None, None)
    assert nlp.solve(np.ones(1))[0] == pytest.approx([3])


def test_pyoptsparse_gets_a_core_with_its_protocol(monkeypatch):
    driver, own = ModuleType("pyIPOPT"), bridges.CALLBACKS
    driver.pyipoptcore = None
    monkeypatch.setitem(sys.modules, "pyoptsparse.pyIPOPT.pyIPOPT", driver)

    def jacobian(x, wants_pattern):
        return ([0, 0], [0, 1]) if wants_pattern else own["jacobian"](x)

    functions = own["objective"], own["gradient"], own["constraints"], jacobian
    with ipfilter.replace_ipopt():
        core = driver.pyipoptcore.create(2, -1e20, [10, 1e20], 1, [12], [1e20], 2, 0, *functions)
    core.int_option("max_iter", 100)
    x, _, z_upper, y, objective, status = core.solve(np.zeros(2))
    assert [*x, z_upper[0], *y, objective] == pytest.approx([10, 2, 4002, -2, 10001], rel=1e-4)
    assert (status, driver.pyipoptcore) == (0, None)


@pytest.fixture
def pyo():
    module = pytest.importorskip("pyomo.environ")
    with ipfilter.replace_ipopt() as replacement:
        yield module
    assert replacement.statuses


@pytest.mark.parametrize("name", ["cyipopt", "appsi_ipopt"])
def test_pyomos_other_solvers(pyo, name):
    m = bridges.as_pyomo()
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    pyo.assert_optimal_termination(pyo.SolverFactory(name).solve(m))
    assert [x.value for x in m.x.values()] == pytest.approx(bridges.ANSWER)
    # PyNumero passes on Ipopt's own multiplier, and not AMPL's.
    assert m.dual[m.total] == pytest.approx(-2 if name == "cyipopt" else 2, rel=1e-5)


def test_pynumero_halts_at_an_evaluation_error_on_request(pyo):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(initialize=3)
    m.f = pyo.Objective(expr=m.x - pyo.log(m.x))
    with pytest.raises(ArithmeticError, match="AMPL evaluation"):
        pyo.SolverFactory("cyipopt", halt_on_evaluation_error=True).solve(m)
    assert pyo.check_optimal_termination(pyo.SolverFactory("cyipopt").solve(m))


def test_a_grey_box(pyo):
    from pyomo.contrib.pynumero.interfaces import external_grey_box as grey

    class Square(grey.ExternalGreyBoxModel):
        input_names, output_names = (lambda _: ["u"]), (lambda _: ["square"])

        def set_input_values(self, values):
            self.u = values[0]

        def evaluate_outputs(self):
            return np.array([self.u**2])

        def evaluate_jacobian_outputs(self):
            return sp.coo_matrix(([2 * self.u], ([0], [0])))

    m = pyo.ConcreteModel()
    m.box = grey.ExternalGreyBoxBlock(external_model=Square())
    m.f = pyo.Objective(expr=m.box.outputs["square"] - 6 * m.box.inputs["u"])
    options = {"hessian_approximation": "limited-memory"}
    pyo.assert_optimal_termination(pyo.SolverFactory("cyipopt", options=options).solve(m))
    assert m.box.inputs["u"].value == pytest.approx(3)


def projection(pyo):
    """The point of x + y = p that is nearest 0, with y >= 0.25, is (p/2, p/2) until p = 0.5."""
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(), pyo.Var(bounds=(0.25, None))
    m.f = pyo.Objective(expr=m.x**2 + m.y**2)
    return m


def test_the_sensitivity_toolbox(pyo):
    from pyomo.contrib.sensitivity_toolbox.sens import sensitivity_calculation

    m = projection(pyo)
    m.p, m.moved = pyo.Param(initialize=2, mutable=True), pyo.Param(initialize=3)
    m.total = pyo.Constraint(expr=m.x + m.y == m.p)
    m = sensitivity_calculation("sipopt", m, [m.p], [m.moved])
    assert (m.x.value, m.sens_sol_state_1[m.x]) == pytest.approx((1, 1.5))


@pytest.mark.parametrize(("check", "expected"), [("no", [0, 0]), ("yes", [-0.25, 0.25])])
def test_an_estimate_that_crosses_a_bound(pyo, check, expected):
    m = projection(pyo)
    m.p = pyo.Var()
    m.total, m.held = pyo.Constraint(expr=m.x + m.y == m.p), pyo.Constraint(expr=m.p == 2)
    for name, part, value in (
        ("state_1", m.p, 1),
        ("state_value_1", m.p, 0),
        ("init_constr", m.held, 1),
    ):
        m.add_component(f"sens_{name}", suffix := pyo.Suffix(direction=pyo.Suffix.EXPORT))
        suffix[part] = value
    m.sens_sol_state_1 = estimate = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    pyo.SolverFactory("ipopt_sens").solve(m, options={"run_sens": "yes", "sens_boundcheck": check})
    assert [estimate[m.x], estimate[m.y]] == pytest.approx(expected, abs=1e-6)
    m.sens_init_constr.clear()
    with pytest.warns(UserWarning, match="no estimate: the model lacks"):
        pyo.SolverFactory("ipopt_sens").solve(m, options={"run_sens": "yes"})


SPAWNING = """
import multiprocessing

import cyipopt
from scipy.optimize import rosen


def solve(start):
    return cyipopt.minimize_ipopt(rosen, [start, 5]).nit


if __name__ == "__main__":
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        assert pool.map(solve, [-1.2, -2.0]) == [1, 1]
"""


def test_spawned_workers_are_replaced_and_counted(tmp_path):
    (tmp_path / "script.py").write_text(SPAWNING)
    command = [sys.executable, "-m", "ipfilter", "run", "-o", "max_iter=1", tmp_path / "script.py"]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "made 2 solves in place of Ipopt (2 ITERATION_LIMIT)" in done.stderr


@pytest.mark.skipif(os.name == "nt", reason="the executables are shell scripts here")
def test_a_road_that_is_not_replaced_warns_once(tmp_path):
    for name in ("ipopt", "ipfilter"):
        (tmp_path / name).write_text("#!/bin/sh\n")
        (tmp_path / name).chmod(0o755)
    (tmp_path / "links").mkdir()
    (link := tmp_path / "links" / "ipopt").symlink_to(tmp_path / "ipfilter")
    recording = warnings.catch_warnings(record=True, action="always")
    with recording as caught, ipfilter.replace_ipopt() as replacement:
        subprocess.run([tmp_path / "ipopt", "-v"], check=True)
        subprocess.run([link, "model.nl"], check=True)
        assert not caught
        for _ in range(2):
            subprocess.run([tmp_path / "ipopt", "model.nl"], check=True)
            with pytest.raises(OSError, match="libipopt"):
                ctypes.CDLL(str(tmp_path / "libipopt.so.3"))
    assert [(each.filename, "still uses Ipopt" in str(each.message)) for each in caught] == [
        (__file__, True)
    ] * 2
    assert "no solve" in str(replacement)
