"""One problem through each bridge that follows Ipopt's conventions.

It is min (x - 20)^4 + (y - 1)^2 with x <= 10 and x + y >= 12, solved at (10, 2). Each function
takes Ipopt's options, and gives x, the number of iterations and whether the solve succeeded.
"""

from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from support.nl_files import Model

import ipfilter
from ipfilter.interop import cyipopt, ipyopt
from ipfilter.interop.ampl.command import main

ANSWER = [10, 2]
CALLBACKS = {
    "objective": lambda x: (x[0] - 20) ** 4 + (x[1] - 1) ** 2,
    "gradient": lambda x: np.array([4 * (x[0] - 20) ** 3, 2 * (x[1] - 1)]),
    "constraints": lambda x: [x.sum()],
    "jacobian": lambda x: np.ones(2),
    "hessian": lambda x, y, weight: weight * np.array([12 * (x[0] - 20) ** 2, 2]),
    "hessianstructure": lambda: ([0, 1], [0, 1]),
}


def as_cyipopt(options=(), **callbacks):
    nlp = cyipopt.Problem(2, 1, SimpleNamespace(**CALLBACKS | callbacks), ub=[10, 1e20], cl=[12])
    for name, value in dict(options).items():
        nlp.add_option(name, value)
    return nlp


def as_ipyopt(**keywords):
    def filling(name):
        return lambda *arguments: np.copyto(arguments[-1], CALLBACKS[name](*arguments[:-1]))

    patterns = ([0, 0], [0, 1]), ([0, 1], [0, 1])
    functions = map(filling, ("gradient", "constraints", "jacobian", "hessian"))
    bounds = 2, [-1e20] * 2, [10, 1e20], 1, [12], [1e20]
    return ipyopt.Problem(*bounds, *patterns, CALLBACKS["objective"], *functions, **keywords)


def as_casadi(options):
    casadi = pytest.importorskip("casadi")
    from ipfilter.interop.casadi import nlpsol

    x = casadi.SX.sym("x", 2)
    nlp = {"x": x, "f": CALLBACKS["objective"](x), "g": x[0] + x[1]}
    return nlpsol("s", "ipopt", nlp, {"ipopt": options})


def as_pyomo():
    pyo = pytest.importorskip("pyomo.environ")
    m = pyo.ConcreteModel()
    m.x = pyo.Var([0, 1], initialize=0)
    m.x[0].setub(10)
    m.f = pyo.Objective(expr=CALLBACKS["objective"](m.x))
    m.total = pyo.Constraint(expr=m.x[0] + m.x[1] >= 12)
    return m


def through_cyipopt(**options):
    seen = []
    x, info = as_cyipopt(options, intermediate=lambda _, k, *rest: seen.append(k)).solve([0, 0])
    return x, seen[-1], info["status"] in (0, 1)


def through_ipyopt(**options):
    nlp = as_ipyopt()
    nlp.set(**options)
    x, _, status = nlp.solve(np.zeros(2))
    return x, nlp.stats["n_iter"], status in (0, 1)


def through_casadi(**options):
    solver = as_casadi(options)
    x = solver(ubx=[10, np.inf], lbg=12)["x"].full().ravel()
    return x, solver.stats()["iter_count"], solver.stats()["success"]


def through_pyomo(**options):
    m, pyo = as_pyomo(), pytest.importorskip("pyomo.environ")
    with ipfilter.replace_ipopt():
        solver = pyo.SolverFactory("ipopt").solve(m, options=options).solver
    return [x.value for x in m.x.values()], solver.iterations, solver.id in (0, 1)


def through_command(**options):
    row = "n0", {0: 1, 1: 1}, (12, None)
    objective = "o0 o5 o1 v0 n20 n4 o5 o1 v1 n1 n2"
    Model([0, 0], objective, [row], bounds=[(None, 10), (None, None)]).write(Path())
    words = [f"{name}={value}" for name, value in ({"print_level": 0} | options).items()]
    assert main(["model", "-AMPL", *words]) == 0
    message, rest = Path("model.sol").read_text().split("\n\n")
    numbers, code = rest.split("objno 0")
    return [*map(float, numbers.split()[-2:])], int(message.split()[-4]), int(code.split()[0]) <= 1


BRIDGES = [through_cyipopt, through_ipyopt, through_casadi, through_pyomo, through_command]
