"""CasADi models, checked against the Ipopt that CasADi ships."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import control

casadi = pytest.importorskip("casadi")
from ipfilter.interop.casadi import OptiSolver, nlpsol  # noqa: E402

QUIET = {"ipopt.print_level": 0, "ipopt.sb": "yes", "print_time": False, "ipopt.tol": 1e-10}


@pytest.mark.parametrize(("kind", "opts"), [("SX", {}), ("MX", {}), ("MX", {"expand": True})])
def test_matches_ipopt(kind, opts):
    nlp, arguments = control.in_casadi(20, kind)
    solvers = [make("s", "ipopt", nlp, QUIET | opts) for make in (nlpsol, casadi.nlpsol)]
    found, expected = (solver(**arguments) for solver in solvers)
    assert found.keys() == expected.keys()
    for key in found:
        assert found[key].shape == expected[key].shape
        assert_allclose(found[key].full(), expected[key].full(), atol=1e-5, err_msg=key)
    for key in ("success", "return_status"):
        assert solvers[0].stats()[key] == solvers[1].stats()[key]


def test_new_parameters_need_no_analysis_and_multipliers_start_warm():
    nlp, arguments = control.in_casadi(40)
    solver = nlpsol("s", "ipfilter", nlp)
    first = solver(**arguments)
    cold, cold_iterations = solver(**arguments | {"p": 1.01}), solver.result.nit
    assert solver.result.analyses == 0
    assert float(cold["f"] - first["f"]) == pytest.approx(-0.01 * float(first["lam_p"]), rel=0.05)
    start = {"x0": first["x"], "lam_g0": first["lam_g"], "lam_x0": first["lam_x"], "p": 1.01}
    assert float(solver(**arguments | start)["f"]) == pytest.approx(float(cold["f"]))
    assert solver.result.nit < cold_iterations


@pytest.mark.parametrize("kind", [casadi.SX, casadi.MX])
def test_parts_left_out(kind):
    x = kind.sym("x", 2)
    free = nlpsol("s", "ipfilter", {"x": x, "f": casadi.sumsqr(x - 3)})()
    assert_allclose(free["x"].full(), 3)
    assert free["g"].numel() == 0
    rows = casadi.vertcat(x[0] + x[1], kind(1, 1), x[0] - x[1])  # one is structurally zero
    square = nlpsol("s", "ipfilter", {"x": x, "g": rows})(lbg=[3, 0, 1], ubg=[3, 0, 1])
    assert_allclose(square["x"].full().ravel(), [2, 1], atol=1e-7)


def test_function_as_the_problem_and_limited_memory():
    x, p = casadi.MX.sym("x"), casadi.MX.sym("p")
    nlp = casadi.Function("nlp", [x, p], [(x - p) ** 2, x])
    solver = nlpsol("s", "ipfilter", nlp, {"ipopt": {"hessian_approximation": "limited-memory"}})
    assert float(solver(p=5, ubg=2)["lam_g"]) == pytest.approx(6)
    assert solver.result.nhev == 0


def test_failure():
    x = casadi.SX.sym("x")
    nlp, bounds = {"x": x, "g": x**2}, {"x0": 1, "lbg": -2, "ubg": -1}
    solver = nlpsol("s", "ipfilter", nlp)
    solver(**bounds)
    assert solver.stats()["return_status"] == "Infeasible_Problem_Detected"
    with pytest.raises(RuntimeError, match="INFEASIBLE"):
        nlpsol("s", "ipfilter", nlp, {"error_on_fail": True})(**bounds)


def test_bad_input():
    x = casadi.SX.sym("x", 2)
    nlp = {"x": x, "f": x[0]}
    for arguments, message in [
        (("sqpmethod", nlp), "plugin"),
        (("ipopt", nlp | {"h": x}), "'h'"),
        (("ipopt", {"x": x, "f": x}), "2 entries"),
        (("ipopt", nlp, {"discrete": [False, True]}), "integer"),
        (("ipopt", nlp, {"ipopt.max_itr": 1}), "max_iter"),
    ]:
        with pytest.raises(ValueError, match=message):
            nlpsol("s", *arguments)
    with pytest.raises(ValueError, match="lbx has 3 entries, expected 2"):
        nlpsol("s", "ipopt", nlp)(lbx=[1, 2, 3])
    with pytest.warns(UserWarning, match="not supported") as caught:
        nlpsol("s", "ipopt", nlp, {"sens_linsol": "ldl", "ipopt.linear_solver": "ma27"})
    assert [warning.filename for warning in caught] == [__file__] * 2


def disc():
    opti = casadi.Opti()
    x, radius = opti.variable(2, 2), opti.parameter()
    inside, floor = casadi.sumsqr(x) <= radius**2, x[0, 1] >= -0.25
    opti.minimize(casadi.dot(casadi.DM([[1, 2], [3, 4]]), x))
    opti.subject_to([inside, floor])
    opti.set_value(radius, 2)
    opti.set_initial(x, 0.1)
    return opti, x, radius, [opti.dual(inside), opti.dual(floor)]


def test_opti_matches_ipopt_as_the_model_changes():
    opti, x, radius, duals = disc()
    opti.solver("ipopt", QUIET)
    solver, unused = OptiSolver(opti), opti.parameter()
    opti.set_value(unused, 7)

    def compare():
        found, expected = solver.solve(), opti.solve()
        for expression in (x, x[:, 0], x[0, :], opti.f, radius * unused, *duals):
            assert np.shape(found.value(expression)) == np.shape(expected.value(expression))
            assert_allclose(found.value(expression), expected.value(expression), atol=1e-6)
        return found

    first = compare()
    opti.set_value(radius, 3)
    assert compare().result.analyses == 0
    assert first.value(radius) == 2
    opti.subject_to(x[0, 0] == 0.5)
    compare()
    opti.minimize(x[1, 1] + casadi.sumsqr(x))
    compare()
    duals.clear()
    for floor in (1, 2):
        opti.subject_to()
        opti.subject_to(casadi.vec(x) >= floor)
        compare()


def test_opti_starts_from_its_initial_values_or_a_solution():
    opti = casadi.Opti()
    x = opti.variable()
    opti.minimize((x**2 - 1) ** 2)
    solver = OptiSolver(opti)
    for sign in (1, -1):
        opti.set_initial(x, 2 * sign)
        assert solver.solve().value(x) == pytest.approx(sign)
    solver = OptiSolver(disc()[0])
    assert solver.solve(solver.solve()).stats()["iter_count"] <= 1


def test_opti_failure_keeps_the_point():
    opti, x, _, _ = disc()
    solver = OptiSolver(opti, {"max_iter": 0})
    with pytest.raises(RuntimeError, match="ITERATION_LIMIT"):
        solver.solve()
    assert_allclose(solver.debug.value(x), 0.1)


def test_opti_with_integers_is_refused():
    opti, x, _, _ = disc()
    opti.set_domain(x, "integer")
    with pytest.raises(ValueError, match="integer"):
        OptiSolver(opti).solve()


def test_opti_with_scaled_variables_and_rows():
    opti = casadi.Opti()
    x = opti.variable()
    opti.set_linear_scale(x, 100, 5)
    opti.minimize((x - 300) ** 2)
    limit = x <= 200
    opti.subject_to(limit, 10)
    opti.solver("ipopt", QUIET)
    found, expected = OptiSolver(opti).solve(), opti.solve()
    for expression in (x, opti.dual(limit)):
        assert found.value(expression) == pytest.approx(expected.value(expression))


@pytest.mark.parametrize("kind", [casadi.SX, casadi.MX])
def test_linear_rows_are_named(kind):
    x, p = kind.sym("x", 3), kind.sym("p")
    linear = [x[0], casadi.sin(p) * x[1] - x[2] + p**2, p]
    curved = [x[0] * x[1], casadi.fabs(x[0]), casadi.if_else(x[1] > 0, x[0], 2 * x[0])]
    nlp = {"x": x, "p": p, "g": casadi.vertcat(*linear, *curved)}
    problem = nlpsol("s", "ipopt", nlp, {"expand": False}).problem
    assert problem.linear_constraints.tolist() == [True] * 3 + [False] * 3
