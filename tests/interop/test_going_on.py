"""Limits, and going on from them, through the bridges."""

from types import SimpleNamespace

import numpy as np
import pytest
from support import ipopt_bridges as bridges

from ipfilter.interop import cyipopt
from ipfilter.result import Deferred

# The point of y = sin x that is nearest (1, 2) has x - 1 + (sin x - 2) cos x = 0.
SINE = {
    "objective": lambda z: (z[0] - 1) ** 2 + (z[1] - 2) ** 2,
    "gradient": lambda z: 2 * (z - [1, 2]),
    "constraints": lambda z: [z[1] - np.sin(z[0])],
    "jacobian": lambda z: [-np.cos(z[0]), 1],
    "hessian": lambda z, y, weight: [2 * weight + y[0] * np.sin(z[0]), 0, 2 * weight],
}


def assert_nearest(x, y):
    assert (x - 1 + (y - 2) * np.cos(x), y - np.sin(x)) == pytest.approx((0, 0), abs=1e-6)


@pytest.mark.parametrize("warm", ["no", "yes"])
def test_a_few_iterations_a_call_through_cyipopt(warm):
    nlp = cyipopt.Problem(2, 1, SimpleNamespace(**SINE), cl=[0], cu=[0])
    nlp.add_option("max_iter", 2)
    nlp.add_option("warm_start_init_point", warm)
    z, y = [0, 0], [0]
    for _ in range(10):
        z, info = nlp.solve(z, y)
        y = info["mult_g"]
    assert_nearest(*z)


def test_a_few_iterations_a_call_through_casadi():
    casadi = pytest.importorskip("casadi")
    from ipfilter.interop.casadi import nlpsol

    z = casadi.SX.sym("z", 2)
    nlp = {"x": z, "f": SINE["objective"](z), "g": z[1] - casadi.sin(z[0])}
    solver, end = nlpsol("s", "ipopt", nlp, {"ipopt.max_iter": 2}), {"x": 0, "lam_g": 0}
    for _ in range(10):
        end = solver(x0=end["x"], lam_g0=end["lam_g"], lbg=0, ubg=0)
    assert_nearest(*end["x"].nonzeros())


def test_a_saved_answer_starts_a_new_solver():
    x, info = bridges.as_cyipopt().solve([0, 0])
    multipliers = info["mult_g"], info["mult_x_L"], info["mult_x_U"]
    warm, seen = {"warm_start_init_point": "yes"}, []
    nlp = bridges.as_cyipopt(warm, intermediate=lambda _, k, *rest: seen.append(k))
    assert nlp.solve(x, *multipliers)[1]["status"] == 0 and seen[-1] <= 3

    nlp = bridges.as_ipyopt(ipopt_options=warm)
    named = dict(zip(("mult_g", "mult_x_L", "mult_x_U"), map(np.copy, multipliers), strict=True))
    assert nlp.solve(x.copy(), **named)[2] == 0 and nlp.stats["n_iter"] <= 3

    solver = bridges.as_casadi(warm)
    solver(x0=x, lam_g0=info["mult_g"], lam_x0=info["mult_x_U"], ubx=[10, np.inf], lbg=12)
    assert solver.stats()["success"] and solver.stats()["iter_count"] <= 3


def test_checkpoints():
    def intermediate(_, iteration, *rest):
        saved.update(nlp.get_current_iterate())
        return iteration < 5

    saved = {"x": [-50, 0], "mult_g": (), "mult_x_L": (), "mult_x_U": ()}
    statuses = []
    while 0 not in statuses and len(statuses) < 10:
        nlp = bridges.as_cyipopt({"warm_start_init_point": "yes"}, intermediate=intermediate)
        x, info = nlp.solve(saved["x"], saved["mult_g"], saved["mult_x_L"], saved["mult_x_U"])
        statuses.append(info["status"])
    assert (statuses[0], statuses[-1], x) == (5, 0, pytest.approx(bridges.ANSWER))


def test_a_solve_stops_when_the_objective_settles():
    loose = ("tol", "constr_viol_tol", "dual_inf_tol", "compl_inf_tol")
    options = {f"acceptable_{name}": 1e10 for name in loose} | {"acceptable_iter": 1}
    _, info = bridges.as_cyipopt(options | {"acceptable_obj_change_tol": 1e-4}).solve([0, 0])
    assert (info["status"], info["obj_val"]) == (1, pytest.approx(10001, rel=1e-3))


@pytest.mark.parametrize("solve", bridges.BRIDGES)
def test_a_solve_stops_on_the_central_path_at_mu_target(solve, tmp_path, monkeypatch):
    """There each slack times its multiplier is mu."""
    monkeypatch.chdir(tmp_path)
    (x, y), _, success = solve(mu_target=0.1, nlp_scaling_method="none")
    products = (x + y - 12) * 2 * (y - 1), (10 - x) * (2 * (y - 1) - 4 * (x - 20) ** 3)
    assert success and products == pytest.approx((0.1, 0.1), rel=1e-3)


def test_a_bridge_leaves_a_diagnosis_undone_until_it_is_read():
    def is_undone(result):
        return isinstance(dict.__getitem__(result, "message"), Deferred)

    _, info = bridges.as_cyipopt({"max_iter": 1}).solve([0, 0])
    assert info["status"] == -1 and is_undone(info._result)
    assert b"iteration limit" in dict(info)["status_msg"]
    solver = bridges.as_casadi({"max_iter": 1})
    solver(lbg=12)
    assert not solver.stats()["success"] and is_undone(solver.result)
