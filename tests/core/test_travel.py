"""Problems, solvers and results go to other processes and come back."""

import copy
import multiprocessing
import pickle
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest
from scipy.optimize import rosen

import ipfilter


def used_solver(objective, n):
    problem = ipfilter.Problem(
        objective, np.full(n, 0.9), constraints=np.sum, constraint_bounds=(None, 2 * n)
    )
    solver = ipfilter.Solver(problem, max_iter=100)
    return solver, solver.solve()


@pytest.mark.parametrize("n", [3, 150])
@pytest.mark.parametrize("library", ["pickle", "cloudpickle", "copy"])
def test_a_copy_solves_as_the_original_does(library, n):
    if library == "copy":
        solver, first = used_solver(rosen, n)
        twin, result = copy.deepcopy((solver, first))
    else:
        dumps = pytest.importorskip(library).dumps
        solver, first = used_solver(rosen if library == "pickle" else lambda x: rosen(x), n)
        twin, result = pickle.loads(dumps((solver, first)))
    assert twin.options == solver.options and twin.problem._trace is None
    again = twin.solve()
    assert (again.nit, again.derivatives) == (first.nit, first.derivatives)
    np.testing.assert_allclose(again.x, 1, atol=1e-4)
    assert twin.solve(result).nit <= 3


def test_a_traced_solver_solves_in_a_new_process():
    solver, first = used_solver(rosen, 150)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        result = pool.submit(solver.solve).result()
    assert type(result) is ipfilter.Result and result.derivatives == first.derivatives
    assert result.status is ipfilter.Status.OPTIMAL and result.derivatives["hessian"] == "traced"
    np.testing.assert_allclose(result.x, 1, atol=1e-6)
