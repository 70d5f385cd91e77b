"""Fit the two rate constants of A -> B -> C to measurements, with confidence intervals.

The concentrations are variables, and the rate equations are constraints. The sensitivities say how
each constant moves with each measurement, so they carry the noise through to the constants.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy import stats

import ipfilter

STEPS = 200
time, dt = np.linspace(0, 10, STEPS + 1, retstep=True)
sampled = np.arange(5, STEPS + 1, 5)

# Measurements of B, made up from the constants 0.9 and 0.3. Put your own here.
exact = 0.9 / (0.9 - 0.3) * (np.exp(-0.3 * time[sampled]) - np.exp(-0.9 * time[sampled]))
measured = exact + np.random.default_rng(0).normal(0, 0.02, sampled.size)

# The variables are the two constants, then A at each time, then B.
observed = 2 + time.size + sampled


def kinetics(z):
    states = z[2:].reshape(2, -1)
    a, b = (states[:, 1:] + states[:, :-1]) / 2
    rates = np.array([-z[0] * a, z[0] * a - z[1] * b])
    return np.concatenate([(np.diff(states) - dt * rates).ravel(), states[:, 0] - [1, 0]])


problem = ipfilter.Problem(
    lambda z: np.sum((z[observed] - measured) ** 2) / 2,
    np.concatenate([[1.0, 0.5], np.exp(-time), np.interp(time, time[sampled], measured)]),
    constraints=kinetics,
    constraint_bounds=(0, 0),
)
solver = ipfilter.Solver(problem)
result = solver.solve()
sensitivity = solver.sensitivity(result)

# A higher measurement lowers the gradient at its own variable. The response is symmetric, so one
# query for each constant gives its slope to every measurement.
zeros = np.zeros(problem.m), np.zeros(problem.n)
slopes = np.array(
    [sensitivity.to_shifts(-unit, *zeros).x[observed] for unit in np.eye(2, problem.n)]
)

freedom = sampled.size - 2
covariance = 2 * result.fun / freedom * slopes @ slopes.T
constants, margins = result.x[:2], stats.t.ppf(0.975, freedom) * np.sqrt(np.diag(covariance))
for name, constant, margin in zip(("A -> B", "B -> C"), constants, margins, strict=True):
    print(f"{name}: {constant:.3f} +- {margin:.3f}, with 95% confidence")

figure, axes = plt.subplots()
axes.plot(time, result.x[2:].reshape(2, -1).T, label=["A, fitted", "B, fitted"])
axes.plot(time[sampled], measured, "k.", label="B, measured")
axes.set(xlabel="time", ylabel="concentration")
axes.legend()
figure.savefig("parameter_fit.png")
