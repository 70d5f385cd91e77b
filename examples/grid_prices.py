"""Dispatch a power grid at the least cost, and read the price of power at each bus.

    python examples/grid_prices.py [CASE.m]

Without a MATPOWER case it takes a made-up grid. A bus's price is the cost of one more unit of
demand there, which is the multiplier of its power balance with the sign changed.
"""

import sys

import matplotlib.pyplot as plt
import numpy as np

import cutest_bench
import ipfilter

BASE = 100  # megawatts in one per unit, as in most cases

problem = cutest_bench.load(sys.argv[1]) if sys.argv[1:] else cutest_bench.load("grid", size=200)
result = ipfilter.solve(problem)
if not result.success:
    sys.exit(result.message)

names = np.array(list(problem.constraint_names))
is_balance, is_rating = (np.char.startswith(names, kind) for kind in ("p_balance", "rating"))
prices = -result.y[is_balance] / BASE
is_full = is_rating & (result.constraints > 0.9999 * problem.constraint_bounds[1])

print(f"The dispatch costs {result.fun:,.0f} an hour.")
print(f"Prices run from {prices.min():.2f} to {prices.max():.2f} for one MWh.")
print("Lines at their limit:", ", ".join(names[is_full]) or "none")

figure, axes = plt.subplots()
axes.plot(prices, ".")
axes.set(xlabel="bus", ylabel="price of one MWh", title="Losses and full lines set prices apart")
figure.savefig("grid_prices.png")
