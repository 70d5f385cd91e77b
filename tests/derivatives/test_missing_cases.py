"""The hard inputs again, with derivatives taken away."""

import numpy as np
from support.cases import Cases


class TestNoHessian(Cases):
    missing = ("hessian",)


class TestNoDerivatives(Cases):
    missing = ("gradient", "jacobian", "hessian")


class TestOnlyHessianPattern(Cases):
    missing = ("gradient", "jacobian", "hessian")

    def solve(self, problem, **options):
        problem.hessian_pattern = np.tril_indices(problem.n)
        return super().solve(problem, **options)


class TestOnlyProducts(Cases):
    def solve(self, problem, **options):
        if hessian := problem.hessian:
            problem.hessian = None
            problem.hessp = lambda x, y, weight, v: hessian(x, y, weight) @ v
        return super().solve(problem, **options)

    test_hessian_as_either_triangle_or_whole = None  # products know no triangles
