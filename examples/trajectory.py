"""Steer a spacecraft with a weak engine to the widest circular orbit that it can reach.

This is the orbit raising of Bryson and Ho, in units of the first orbit. The model is plain NumPy,
and ipfilter traces it for its derivatives.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.integrate import cumulative_trapezoid

import ipfilter

THRUST, FUEL_RATE, DURATION, STEPS = 0.1405, 0.0749, 3.32, 400
time, dt = np.linspace(0, DURATION, STEPS + 1, retstep=True)
push = THRUST / (1 - FUEL_RATE * time)


def constraints(z):
    radius, outward, along, steering = z.reshape(4, -1)
    states = np.array([radius, outward, along])
    rates = np.array(
        [
            outward,
            along**2 / radius - 1 / radius**2 + push * np.sin(steering),
            -outward * along / radius + push * np.cos(steering),
        ]
    )
    trapezoids = np.diff(states) - dt * (rates[:, 1:] + rates[:, :-1]) / 2
    first_orbit = states[:, 0] - [1, 0, 1]
    last_is_circular = [outward[-1], radius[-1] * along[-1] ** 2 - 1]
    return np.concatenate([trapezoids.ravel(), first_orbit, last_is_circular])


# The guess stays in the first orbit, and turns the engine slowly from outward to inward.
guess = [
    np.ones_like(time),
    np.zeros_like(time),
    np.ones_like(time),
    np.linspace(0.5, 5.5, time.size),
]
problem = ipfilter.Problem(
    lambda z: -z[STEPS],  # the last radius
    np.concatenate(guess),
    constraints=constraints,
    constraint_bounds=(0, 0),
)
result = ipfilter.solve(problem)
print(f"{result.status} after {result.nit} iterations: the last radius is {-result.fun:.4f}")

radius, _, along, steering = result.x.reshape(4, -1)
angle = cumulative_trapezoid(along / radius, time, initial=0)
x, y, heading = radius * np.cos(angle), radius * np.sin(angle), angle + np.pi / 2 - steering
figure, axes = plt.subplots(subplot_kw={"aspect": "equal"})
for orbit in radius[[0, -1]]:
    axes.add_patch(plt.Circle((0, 0), orbit, fill=False, linestyle=":"))
axes.plot(x, y)
axes.quiver(*np.array([x, y, np.cos(heading), np.sin(heading)])[:, ::20], width=0.004)
axes.set_title("The transfer, and the direction of the thrust")
figure.savefig("trajectory.png")
