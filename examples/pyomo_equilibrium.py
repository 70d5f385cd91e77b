"""Find what a steam reformer makes at 1000 K and at each pressure, with a Pyomo model.

A mixture is at equilibrium where its Gibbs energy is least and every atom is accounted for.
"""

import matplotlib.pyplot as plt
import numpy as np
import pyomo.environ as pyo

import ipfilter.interop.pyomo  # noqa: F401  (registers the solver)

RT = 8.314 * 1000
FORMATION = {"CH4": 19720, "H2O": -192420, "CO": -200240, "CO2": -395790, "H2": 0}  # J/mol
ATOMS = {
    "C": {"CH4": 1, "CO": 1, "CO2": 1},
    "H": {"CH4": 4, "H2O": 2, "H2": 2},
    "O": {"H2O": 1, "CO": 1, "CO2": 2},
}
FEED = {"CH4": 2, "H2O": 3}

model = pyo.ConcreteModel()
model.pressure = pyo.Param(initialize=1.0, mutable=True)  # bar
model.moles = pyo.Var(list(FORMATION), bounds=(0, None), initialize=1.0)
total = sum(model.moles.values())
model.gibbs = pyo.Objective(
    expr=sum(
        moles * (FORMATION[gas] / RT + pyo.log(model.pressure * moles / total))
        for gas, moles in model.moles.items()
    )
)


@model.Constraint(list(ATOMS))
def balance(model, atom):
    return sum(n * (model.moles[gas] - FEED.get(gas, 0)) for gas, n in ATOMS[atom].items()) == 0


solver, pressures, fractions = pyo.SolverFactory("ipfilter"), np.geomspace(1, 40, 12), []
for pressure in pressures:
    model.pressure = pressure
    pyo.assert_optimal_termination(solver.solve(model, warmstart=True))
    fractions.append([pyo.value(moles / total) for moles in model.moles.values()])
print(
    "At 1 bar:", ", ".join(f"{y:.1%} {gas}" for gas, y in zip(FORMATION, fractions[0], strict=True))
)

figure, axes = plt.subplots()
axes.semilogx(pressures, fractions, label=list(FORMATION))
axes.set(xlabel="pressure, bar", ylabel="mole fraction")
axes.legend()
figure.savefig("pyomo_equilibrium.png")
