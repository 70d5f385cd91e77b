"""Libraries that nobody has changed, from their installed packages, with Ipopt replaced."""

import os
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest

from cutest_bench import libraries

ROOT = Path(__file__).parents[2]

# One step of control for x' = u from x = 1, at a cost of x^2 + u^2: u = -1/2.
DO_MPC = """
import do_mpc, numpy as np
model = do_mpc.model.Model("discrete")
x, u = model.set_variable("_x", "x"), model.set_variable("_u", "u")
model.set_rhs("x", x + u)
model.setup()
mpc = do_mpc.controller.MPC(model)
mpc.set_param(n_horizon=1, t_step=1, store_solver_stats=["success", "t_wall_total", "iter_count"])
mpc.set_objective(mterm=x**2, lterm=u**2)
mpc.set_rterm(u=0)
mpc.setup()
mpc.set_initial_guess()
assert all(abs(mpc.make_step(np.array([[start]])) + start / 2) < 1e-6 for start in (1, 3))
assert mpc.data["success"].all()
"""
# From rest to rest over one metre, with a force of at most one, takes two seconds.
ROCKIT = """
import rockit
ocp = rockit.Ocp(T=rockit.FreeTime(1.0))
p, v, u = ocp.state(), ocp.state(), ocp.control()
ocp.set_der(p, v)
ocp.set_der(v, u)
ocp.add_objective(ocp.T)
ocp.subject_to(-1 <= (u <= 1))
for row in (ocp.at_t0(p), ocp.at_t0(v), ocp.at_tf(p) - 1, ocp.at_tf(v)):
    ocp.subject_to(row == 0)
ocp.solver("ipopt")
ocp.method(rockit.MultipleShooting(N=10))
assert abs(ocp.solve().value(ocp.T) - 2) < 1e-6
"""
YAPSS = """
from yapss.examples import hs071
assert abs(hs071.setup().solve().objective - 17.0140173) < 1e-6
"""


def needs(*modules):
    absent = [module for module in modules if not find_spec(module)]
    return pytest.mark.skipif(bool(absent), reason=f"not installed: {absent}")


def run(folder, *arguments):
    paths = filter(None, [str(ROOT), os.environ.get("PYTHONPATH")])
    done = subprocess.run(
        [sys.executable, "-m", "ipfilter", "run", *arguments],
        cwd=folder,
        env=os.environ | {"PYTHONPATH": os.pathsep.join(paths), "MPLBACKEND": "Agg"},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout[-4000:] + done.stderr[-4000:]
    assert "OPTIMAL" in done.stderr.splitlines()[-1]


@pytest.mark.parametrize(
    ("package", "chosen"),
    [
        pytest.param(
            "aerosandbox.optimization",
            "rosenbrock or bounds or hanging_chain or drag_minimization or save_load or warm_start",
            marks=needs("aerosandbox"),
        ),
        pytest.param(
            "cvxpy.tests.nlp_tests",
            "(test_nlp_parameters or Sharpe or risk_parity) and not UNO",
            marks=needs("cvxpy"),
        ),
    ],
)
def test_their_own_tests(tmp_path, package, chosen):
    run(tmp_path, "-m", "pytest", "-q", "-p", "no:cacheprovider", "-k", chosen, "--pyargs", package)


@pytest.mark.parametrize(
    "script",
    [
        pytest.param(DO_MPC, marks=needs("do_mpc"), id="do-mpc"),
        pytest.param(ROCKIT, marks=needs("rockit"), id="rockit"),
        pytest.param(YAPSS, marks=needs("yapss"), id="yapss"),
    ],
)
def test_a_script(tmp_path, script):
    (tmp_path / "script.py").write_text(script)
    run(tmp_path, "script.py")


@needs("casadi")
def test_the_comparison_reports_a_solve_that_ends_otherwise(tmp_path, capsys):
    (script := tmp_path / "script.py").write_text(
        "import casadi\n"
        "x = casadi.SX.sym('x')\n"
        "for shift in (1, casadi.has_nlpsol('ipfilter') + 2):\n"
        "    casadi.nlpsol('s', 'ipopt', {'x': x, 'f': x**2 + shift})()\n"
    )
    assert libraries.main([str(script)]) == 1
    _, row, miss = capsys.readouterr().out.splitlines()
    assert "2 / 2" in row and miss.strip() == "solve 1: 3, where Ipopt has 2"
