"""cyipopt's options for differences and linear rows, and its helpers."""

from types import SimpleNamespace

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

from ipfilter.interop import cyipopt

BY_DIFFERENCES = "finite-difference-values"


def nearest(seen=None, **changes):
    """The point of the unit disc, with x <= 9, that is nearest to (3, 4)."""
    callbacks = {
        "objective": lambda x: (seen is not None and seen.append(x)) or ((x - [3, 4]) ** 2).sum(),
        "gradient": lambda x: 2 * (x - [3, 4]),
        "constraints": lambda x: [x @ x, x[0]],
        "jacobian": lambda x: [*2 * x, 1],
        "jacobianstructure": lambda: ([0, 0, 1], [0, 1, 0]),
    }
    return cyipopt.Problem(2, 2, SimpleNamespace(**callbacks | changes), cl=[1, -9], cu=[1, 9])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("step", [None, 1e-4])
@pytest.mark.parametrize(("name", "size"), [("gradient", 2), ("jacobian", 3)])
def test_stubs_are_not_believed(name, size, step):
    nlp = nearest(**{name: lambda x: np.zeros(size)})
    nlp.add_option(f"{name}_approximation", BY_DIFFERENCES)
    nlp.add_option("bound_relax_factor", 0.0)
    if step:
        nlp.add_option("findiff_perturbation", step)
    x, info = nlp.solve([1, 0])
    assert info["status"] == 0
    assert_allclose([*x, info["mult_g"][0]], [0.6, 0.8, 4], atol=1e-5)


def test_the_step_is_relative_and_differences_can_be_turned_off_again():
    seen = []
    nlp = nearest(seen)
    for name, value in ("max_iter", 0), ("findiff_perturbation", 0.01), ("obj_scaling_factor", -1):
        nlp.add_option(name, value)
    for approximation, steps in (BY_DIFFERENCES, [0.01, 0.04]), ("exact", [0, 0]):
        seen.clear()
        nlp.add_option("gradient_approximation", approximation)
        assert nlp.solve([0, 4])[1]["obj_val"] == 9
        assert_allclose(abs(np.array(seen) - [0, 4]).max(axis=0), steps)


def test_eps_of_minimize_ipopt():
    seen = []
    options = {"eps": 1e-3, "maxiter": 0}
    cyipopt.minimize_ipopt(lambda x: seen.append(x[0]) or x[0], [0.0], options=options)
    assert set(seen) == {-1e-3, 0, 1e-3}


def test_constant_jacobians_name_the_linear_rows():
    nlp = nearest()
    for value, expected in ("yes", [False, True]), ("no", None):
        nlp.add_option("jac_d_constant", value)
        assert_allclose(nlp.solve([1, 0])[0], [0.6, 0.8], atol=1e-6)
        assert np.array_equal(nlp._Problem__problem.linear_constraints, expected)


def test_print_level_3_has_the_end_and_no_iterations(capsys):
    nlp = nearest()
    nlp.add_option("print_level", 3)
    nlp.solve([1, 0])
    out = capsys.readouterr().out
    assert "EXIT: Optimal Solution Found." in out and "inf_pr" not in out


@pytest.mark.parametrize("form", ["differences", "dense", "sparse"])
def test_problem_wrapper(form):
    matrix = sp.coo_array if form == "sparse" else np.array
    row = {"type": "ineq", "fun": lambda x, area: area - x @ x, "args": (1,)}
    keywords = {}
    if form != "differences":
        row["jac"] = lambda x, _: matrix([-2 * x])
        row["hess"] = lambda x, y, _: matrix(np.eye(2)) * (-2 * y[0])
        keywords = {"jac": lambda x, to: 2 * (x - to), "hess": lambda x, to: matrix(2 * np.eye(2))}
    if form == "sparse":
        keywords |= {"sparse_jacs": [True], "jac_nnz_row": [0, 0], "jac_nnz_col": [0, 1]}
        keywords |= dict.fromkeys(("hess_nnz_row", "hess_nnz_col"), (0, 1, 0, 1))
        keywords["hess_tril"] = np.ones(4, bool)
    wrapper = cyipopt.IpoptProblemWrapper(
        lambda x, to: ((x - to) ** 2).sum(),
        kwargs={"to": np.array([3, 4])},
        constraints=[row],
        con_dims=cyipopt.get_constraint_dimensions([row], [1, 1]),
        **keywords,
    )
    lb, ub = cyipopt.get_bounds([(-cyipopt.INF, 5)] * 2)
    cl, cu = cyipopt.get_constraint_bounds([row], [1, 1])
    assert (cl, cu) == (0, cyipopt.INF)
    x, _ = cyipopt.Problem(2, 1, wrapper, lb, ub, cl, cu).solve([0.1, 0.1])
    assert_allclose(x, [0.6, 0.8], atol=1e-6)
    assert min(wrapper.nit, wrapper.nfev, wrapper.njev) > 0


def test_the_version_reads_as_numbers():
    assert [int(part) for part in cyipopt.__version__.split(".")] >= [1, 3]
