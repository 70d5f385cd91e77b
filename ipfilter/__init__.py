"""Large sparse nonlinear programming."""

from ipfilter.check import check_derivatives
from ipfilter.interop.ampl import read_nl
from ipfilter.interop.replacement import replace_ipopt
from ipfilter.interop.scipy import minimize
from ipfilter.loading import warm_up
from ipfilter.options import Options
from ipfilter.problem import Problem
from ipfilter.progress import Iterate, Progress
from ipfilter.qp import solve_qp
from ipfilter.result import Result, Status
from ipfilter.solver import Solver, solve

__version__ = "0.1.0"
__all__ = [
    "Iterate",
    "Options",
    "Problem",
    "Progress",
    "Result",
    "Solver",
    "Status",
    "check_derivatives",
    "minimize",
    "read_nl",
    "replace_ipopt",
    "solve",
    "solve_qp",
    "warm_up",
]
