"""The KKT layer alone, on each model's matrices at its start."""

import numpy as np
import scipy.sparse

import linsolve

from .common import BACKENDS, SIZES, load_backend, model


class KKT:
    params = (list(SIZES), BACKENDS)
    param_names = ("model", "backend")

    def setup(self, name: str, backend: str) -> None:
        load_backend(backend)
        problem = model(name)
        assert problem.hessian and problem.jacobian
        n, m, x = problem.n, problem.m, problem.x0
        entries = problem.hessian(x, np.ones(m), 1.0), problem.hessian_pattern
        hessian = scipy.sparse.coo_array(entries, shape=(n, n))
        entries = problem.jacobian(x), problem.jacobian_pattern
        jacobian = scipy.sparse.coo_array(entries, shape=(m, n))
        # A dominant diagonal makes the system quasi-definite, as after a correction of inertia.
        size = abs(hessian)
        self.blocks = hessian, jacobian, 1 + size.sum(axis=0) + size.sum(axis=1), 1e-6
        self.sides = np.ones(n), np.ones(m)
        self.system = linsolve.KKTSystem(backend)
        self.time_refactor(name, backend)

    def time_analyse_and_factor(self, name: str, backend: str) -> None:
        system = linsolve.KKTSystem(backend)
        system.update(*self.blocks)
        system.factor()

    def time_refactor(self, name: str, backend: str) -> None:
        self.system.update(*self.blocks)
        self.system.factor()

    def time_solve(self, name: str, backend: str) -> None:
        if not self.system.solve(*self.sides).accurate:
            raise RuntimeError("the solve missed its accuracy")
