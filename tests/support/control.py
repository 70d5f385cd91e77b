"""One control model in three languages: steer a Van der Pol oscillator to rest.

The trapezoidal rule on `steps` intervals gives 3 (steps + 1) variables.
"""

import numpy as np

HORIZON, LIMIT = 10.0, 0.75


def in_casadi(steps, kind="SX"):
    """The dictionary for `nlpsol`, and the arguments of its call."""
    import casadi

    states, damping = getattr(casadi, kind).sym("w", steps + 1, 3), getattr(casadi, kind).sym("d")
    p, v, u, h = *casadi.horzsplit(states), HORIZON / steps
    a = damping * (1 - p**2) * v - p + u
    cost = p**2 + v**2 + u**2
    defects = [z[1:] - z[:-1] - h / 2 * (rate[1:] + rate[:-1]) for z, rate in ((p, v), (v, a))]
    nlp = {
        "x": casadi.vec(states),
        "p": damping,
        "f": h / 2 * casadi.sum1(cost[1:] + cost[:-1]),
        "g": casadi.vertcat(p[0] - 1, v[0], *defects),
    }
    limits = np.repeat([np.inf, np.inf, LIMIT], steps + 1)
    return nlp, {"p": 1.0, "lbx": -limits, "ubx": limits, "lbg": 0, "ubg": 0}


def in_jax(steps):
    import jax.numpy as jnp

    from ipfilter.interop.jax import Problem

    h = HORIZON / steps

    def objective(x, damping):
        return jnp.trapezoid((x.reshape(3, -1) ** 2).sum(axis=0), dx=h)

    def constraints(x, damping):
        p, v, u = x.reshape(3, -1)
        a = damping * (1 - p**2) * v - p + u
        defects = [jnp.diff(z) - h / 2 * (rate[1:] + rate[:-1]) for z, rate in ((p, v), (v, a))]
        return p[0] - 1, v[0], *defects

    limits = np.repeat([np.inf, np.inf, LIMIT], steps + 1)
    return Problem(
        objective,
        np.zeros(limits.size),
        constraints=constraints,
        parameters=1.0,
        bounds=(-limits, limits),
        constraint_bounds=(0, 0),
    )


def in_pyomo(steps):
    import pyomo.environ as pyo

    model, h = pyo.ConcreteModel(), HORIZON / steps
    nodes, intervals = range(steps + 1), range(steps)
    model.damping = pyo.Param(initialize=1.0, mutable=True)
    model.p, model.v = p, v = pyo.Var(nodes), pyo.Var(nodes)
    model.u = u = pyo.Var(nodes, bounds=(-LIMIT, LIMIT))
    model.a = a = pyo.Expression(
        nodes, rule=lambda _, k: model.damping * (1 - p[k] ** 2) * v[k] - p[k] + u[k]
    )
    model.moves = pyo.Constraint(
        intervals, rule=lambda _, k: p[k + 1] - p[k] == h / 2 * (v[k] + v[k + 1])
    )
    model.accelerates = pyo.Constraint(
        intervals, rule=lambda _, k: v[k + 1] - v[k] == h / 2 * (a[k] + a[k + 1])
    )
    weights = {0: h / 2, steps: h / 2}
    model.cost = pyo.Objective(
        expr=sum(weights.get(k, h) * (p[k] ** 2 + v[k] ** 2 + u[k] ** 2) for k in nodes)
    )
    p[0].fix(1)
    v[0].fix(0)
    return model
