"""Hold an exothermic reactor at an unstable operating point, by model predictive control.

At each sample the controller plans the coolant's temperature over a horizon, and applies the first
move. One `Solver` serves every sample, and each solve starts from the last one's result.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.integrate import solve_ivp

import ipfilter

SAMPLE, HORIZON, SAMPLES = 0.05, 20, 40  # a sample is in minutes
TARGET = np.array([0.5, 350.0, 300.0])  # concentration in mol/l; temperature and coolant in K
WEIGHTS = np.array([100.0, 0.1, 0.01])


def rates(concentration, temperature, coolant):
    reaction = 7.2e10 * np.exp(-8750 / temperature) * concentration
    heating = 350 - temperature + 209.2 * reaction + 2.092 * (coolant - temperature)
    return np.array([1 - concentration - reaction, heating])


def cost(z):
    return np.sum(WEIGHTS * (z.reshape(-1, 3) - TARGET) ** 2)


def dynamics(z):
    plan = z.reshape(-1, 3).T
    states, coolant = plan[:2], plan[2, :-1]
    midpoints = (states[:, 1:] + states[:, :-1]) / 2
    return (np.diff(states) - SAMPLE * rates(*midpoints, coolant)).ravel()


def plant(state, coolant):
    """The reactor itself, which is integrated more finely than the controller's model."""
    return solve_ivp(lambda _, y: rates(*y, coolant), (0, SAMPLE), state, rtol=1e-6).y[:, -1]


lower, upper = np.tile([0.0, 280, 280], HORIZON + 1), np.tile([1.0, 400, 320], HORIZON + 1)
problem = ipfilter.Problem(
    cost, np.tile(TARGET, HORIZON + 1), constraints=dynamics, constraint_bounds=(0, 0)
)
solver = ipfilter.Solver(problem, tracing="always")

state, result, log = np.array([0.877, 324.5]), None, []  # the cold steady state
for sample in range(SAMPLES):
    lower[:2] = upper[:2] = state  # equal bounds fix the plan's first state
    problem.bounds = lower, upper
    result = solver.solve(start=result)
    if not result.success:
        raise RuntimeError(result.message)
    coolant = result.x[2]
    log.append([sample * SAMPLE, *state, coolant, result.nit])
    state = plant(state, coolant)

minutes, *curves, iterations = np.transpose(log)
print(f"After {SAMPLES} samples the reactor is at {state[0]:.3f} mol/l and {state[1]:.1f} K.")
print(f"Iterations: {iterations[0]:.0f} at first, and a median of {np.median(iterations):.0f}.")

figure, panels = plt.subplots(3, sharex=True, layout="constrained")
labels = "reactant, mol/l", "reactor, K", "coolant, K"
for panel, curve, target, label in zip(panels, curves, TARGET, labels, strict=True):
    panel.step(minutes, curve, where="post")
    panel.axhline(target, color="gray", linestyle=":")
    panel.set_ylabel(label)
panels[-1].set_xlabel("minutes")
figure.savefig("controller.png")
