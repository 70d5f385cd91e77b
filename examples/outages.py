"""Dispatch a power grid again after the loss of each single line, on a Dask cluster.

    python examples/outages.py [SCHEDULER]

Without a scheduler's address it starts a cluster on this machine. The model is plain NumPy. Each
task gets a copy of the solver, and starts from the result for the whole grid.
"""

import sys
from copy import deepcopy
from types import SimpleNamespace

import matplotlib.pyplot as plt
import numpy as np
from distributed import Client, as_completed
from tqdm import tqdm

import ipfilter


class Grid:
    """A ring of buses with a few cross links, and a last bus that hangs on one line."""

    def __init__(self, buses=16):
        random, ring = np.random.default_rng(0), np.arange(buses - 1)
        links = ring[: buses // 2 : 3]
        self.tails = np.concatenate([ring, links, [1]])
        self.heads = np.concatenate([np.roll(ring, -1), links + buses // 2, [buses - 1]])
        self.admittance = 1 / (random.uniform(0.04, 0.08, self.tails.size) * (0.2 + 1j))
        self.demand = random.uniform(0.2, 0.4, buses) * (1 + 0.2j)
        self.capacity = np.where(np.arange(buses) % 4 == 0, 2.5, 0.0)
        self.price = random.uniform(1000, 4000, buses)

    def cost(self, z):
        active = z.reshape(4, -1)[2]
        return self.price @ active + 200 * active @ active

    def constraints(self, z):
        """The active and reactive balance of each bus, then each line's current, squared."""
        angle, magnitude, active, reactive = z.reshape(4, -1)
        voltage = magnitude * np.exp(1j * angle)
        current = self.admittance * (voltage[self.tails] - voltage[self.heads])
        leaving = np.zeros(angle.size, complex)
        np.add.at(leaving, self.tails, current)
        np.add.at(leaving, self.heads, -current)
        surplus = active + 1j * reactive - self.demand - voltage * leaving.conj()
        return np.concatenate([surplus.real, surplus.imag, current.real**2 + current.imag**2])

    def problem(self):
        ones, counts = np.ones(self.demand.size), [2 * self.demand.size, self.tails.size]
        swing = np.append(0, np.pi * ones[1:])  # the first angle is the reference
        return ipfilter.Problem(
            self.cost,
            np.concatenate([0 * ones, ones, 0 * ones, 0 * ones]),
            constraints=self.constraints,
            bounds=(
                np.concatenate([-swing, 0.94 * ones, 0 * ones, -self.capacity / 2]),
                np.concatenate([swing, 1.06 * ones, self.capacity, self.capacity / 2]),
            ),
            constraint_bounds=(np.repeat([0, -np.inf], counts), np.repeat([0, 1.0], counts)),
        )


def without_line(line, study):
    study = deepcopy(study)  # the tasks on one worker share their arguments
    study.grid.admittance[line] = 0
    return study.solver.solve(start=study.whole)


def each_outage(client, study, lines):
    """The result of each line's outage, or the exception that ended its task."""
    shared = client.scatter(study, broadcast=True)
    futures = {client.submit(without_line, line, shared): line for line in lines}
    return {
        futures[future]: future.exception() or future.result()
        for future in tqdm(as_completed(futures), total=len(futures), unit="outage")
    }


if __name__ == "__main__":
    grid = Grid()
    solver = ipfilter.Solver(grid.problem(), tracing="always")
    whole = solver.solve()
    # Dask would send a tuple's parts one by one, and the solver would then read another grid.
    study = SimpleNamespace(grid=grid, solver=solver, whole=whole)
    local = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": "127.0.0.1:0"}
    with Client(sys.argv[1]) if sys.argv[1:] else Client(**local) as client:
        results = each_outage(client, study, range(grid.tails.size))

    figure, axes = plt.subplots()
    print(f"The whole grid costs {whole.fun:,.0f} an hour.")
    for line, result in sorted(results.items()):
        if isinstance(result, ipfilter.Result) and result.success:
            print(f"Without line {line}: {result.fun:,.0f}, in {result.nit} iterations")
            axes.bar(line, 100 * (result.fun / whole.fun - 1), color="C0")
        else:
            print(f"Without line {line}: {getattr(result, 'status', repr(result))}")
            axes.axvspan(line - 0.4, line + 0.4, color="C3", alpha=0.3)
    axes.set(xlabel="line out of service (red: no dispatch found)", ylabel="rise in cost, %")
    figure.savefig("outages.png")
