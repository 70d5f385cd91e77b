"""Heat a plate so that a ring on it is evenly warm, while the plate conducts and radiates.

The temperature t and the heating h obey -laplace(t) + t^4 = h on a square mesh, with cold edges.
ipfilter traces the products with the scipy.sparse matrix, so the model states no derivative.
"""

import matplotlib.pyplot as plt
import numpy as np
import scipy.sparse as sp

import ipfilter

SIDE, MOST_HEATING, PRICE = 50, 60.0, 1e-6  # the price of heating, beside the error on the ring
inner = np.arange(1, SIDE + 1) / (SIDE + 1)
x, y = (coordinate.ravel() for coordinate in np.meshgrid(inner, inner))
on_ring = abs(np.hypot(x - 0.5, y - 0.5) - 0.25) < 0.08
line = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(SIDE, SIDE))
conduction = (SIDE + 1) ** 2 * sp.kronsum(line, line, format="csr")


def cost(z):
    temperature, heating = z.reshape(2, -1)
    return np.sum(on_ring * (temperature - 1) ** 2 + PRICE * heating**2) / 2


def heat_balance(z):
    temperature, heating = z.reshape(2, -1)
    return conduction @ temperature + temperature**4 - heating


problem = ipfilter.Problem(
    cost,
    np.zeros(2 * SIDE**2),
    constraints=heat_balance,
    constraint_bounds=(0, 0),
    bounds=(np.repeat([-np.inf, 0], SIDE**2), np.repeat([np.inf, MOST_HEATING], SIDE**2)),
)
result = ipfilter.solve(problem)
temperature, heating = result.x.reshape(2, -1)
print(f"{result.status} after {result.nit} iterations, in {problem.n} variables.")
print(f"The ring is between {temperature[on_ring].min():.2f} and {temperature[on_ring].max():.2f}.")

figure, panels = plt.subplots(1, 2, figsize=(9, 4), layout="constrained")
for panel, field, title in zip(
    panels, (temperature, heating), ("temperature", "heating"), strict=True
):
    figure.colorbar(panel.imshow(field.reshape(SIDE, SIDE), extent=(0, 1, 0, 1)))
    panel.set_title(title)
figure.savefig("heated_plate.png")
