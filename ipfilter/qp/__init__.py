"""Sparse quadratic programs: `solve_qp`, and the solver of the SQP method's subproblems."""

from ipfilter.qp.interface import solve_qp

__all__ = ["solve_qp"]
