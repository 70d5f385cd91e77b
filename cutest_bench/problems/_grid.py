"""A made-up power network of any size, for optimal power flow without a data file."""

import math

import numpy as np

from cutest_bench.problems.building import MAX_VARIABLES, check_size
from cutest_bench.problems.network import Branches, Buses, Costs, Generators, Network
from cutest_bench.problems.power_flow import optimal_power_flow
from ipfilter import Problem

BUSES_PER_GENERATOR = 5
CROSS_LINK_SPACING = 3


def grid(size: int = 2000, load: float = 1.0) -> Problem:
    """AC optimal power flow on a seeded random mesh of `size` buses, at `load` times its demand.

    One line snakes through the rows of a square, and every third bus also has a line to the next
    row. Generators can supply their neighbours, but prices differ, so lines fill up.

    Args:
        size: The number of buses.
        load: A factor on every bus's demand.

    Returns:
        The problem, with exact sparse derivatives.

    Raises:
        ValueError: An argument is out of range.

    Examples:
        >>> grid(10).constraint_names[0]
        'p_from_flow[1]'
    """
    check_size("grid", size, 2, MAX_VARIABLES // 10)
    random = np.random.default_rng(0)
    bus, width = np.arange(size), math.isqrt(size - 1) + 1
    across = bus + 2 * (width - bus % width) - 1
    linked = (bus % CROSS_LINK_SPACING == 0) & (across > bus + 1) & (across < size)
    from_bus = np.concatenate([bus[:-1], bus[linked]])
    to_bus = np.concatenate([bus[1:], across[linked]])
    lines, sites = from_bus.size, bus[::BUSES_PER_GENERATOR]

    buses = Buses(
        number=bus + 1,
        load=random.uniform(0.1, 0.3, size) * (1 + 1j * random.uniform(0.1, 0.4, size)),
        shunt=np.zeros(size, complex),
        voltage_range=(np.full(size, 0.94), np.full(size, 1.06)),
        reference=bus[:1],
        reference_angle=np.zeros(1),
    )
    capacity = random.uniform(1.6, 3.0, sites.size)
    generators = Generators(
        number=1 + np.arange(sites.size),
        bus=sites,
        output_range=(np.outer([0, -0.5], capacity).ravel(), np.outer([1, 0.5], capacity).ravel()),
    )
    branches = Branches(
        number=1 + np.arange(lines),
        from_bus=from_bus,
        to_bus=to_bus,
        impedance=random.uniform(0.02, 0.06, lines) * (random.uniform(0.1, 0.3, lines) + 1j),
        charging=random.uniform(0.0, 0.03, lines),
        tap=np.ones(lines),
        shift=np.zeros(lines),
        rating=random.uniform(1.2, 2.0, lines),
        angle_range=(np.full(lines, -np.pi / 6), np.full(lines, np.pi / 6)),
    )
    polynomial = np.zeros((3, 2 * sites.size))
    polynomial[1, : sites.size] = random.uniform(1000, 4000, sites.size)
    polynomial[2, : sites.size] = random.uniform(50, 300, sites.size)
    return optimal_power_flow(Network("grid", buses, generators, branches, Costs(polynomial)), load)
