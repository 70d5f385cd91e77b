"""Gives the tables of a MATPOWER case (format version 2) their meaning."""

import os
from pathlib import Path

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import connected_components

from cutest_bench.problems.building import Vector
from cutest_bench.problems.matlab import MatpowerError, Table, read_tables
from cutest_bench.problems.network import Branches, Buses, Costs, Generators, Indices, Network
from cutest_bench.problems.power_flow import optimal_power_flow
from ipfilter import Problem

# Columns, named as in MATPOWER's manual.
BUS_I, BUS_TYPE, PD, QD, GS, BS, VA, VMAX, VMIN = 0, 1, 2, 3, 4, 5, 8, 11, 12
GEN_BUS, QMAX, QMIN, GEN_STATUS, PMAX, PMIN, PC1, PC2 = 0, 3, 4, 7, 8, 9, 10, 11
F_BUS, T_BUS, BR_R, BR_X, BR_B, RATE_A, TAP, SHIFT, BR_STATUS = 0, 1, 2, 3, 4, 5, 8, 9, 10
ANGMIN, ANGMAX = 11, 12
MODEL, NCOST, COST = 0, 3, 4
DC_STATUS = 2

REFERENCE, ISOLATED = 3, 4
PIECEWISE_LINEAR, POLYNOMIAL = 1, 2

_LEAST_COLUMNS = {"baseMVA": 1, "bus": 13, "gen": 10, "branch": 11, "gencost": 4}
_UNSUPPORTED = {"dcline": "DC lines", "a": "extra linear constraints", "n": "extra cost terms"}


def opf(path: str | os.PathLike[str], load: float = 1.0) -> Problem:
    """AC optimal power flow on the MATPOWER case at `path`, at `load` times its demand."""
    return optimal_power_flow(read_network(Path(path)), load)


def read_network(path: Path) -> Network:
    """The part of a case that is in service."""
    base_table, bus, gen, branch, gencost = _required_tables(path)
    if base_table.values.size != 1 or not 0 < (base := base_table.values.item()) < np.inf:
        raise base_table.error("mpc.baseMVA must be one positive number")
    if len(gencost) not in (len(gen), 2 * len(gen)):
        raise gencost.error(f"mpc.gencost has {len(gencost)} rows for {len(gen)} generators")

    position = _bus_positions(bus)
    at, start, end = (
        position[_find_buses(bus, table, column)]
        for table, column in ((gen, GEN_BUS), (branch, F_BUS), (branch, T_BUS))
    )
    running = np.flatnonzero((gen.values[:, GEN_STATUS] > 0) & (at >= 0))
    closed = np.flatnonzero((branch.values[:, BR_STATUS] > 0) & (start >= 0) & (end >= 0))
    if running.size == 0:
        raise gen.error("no generator is in service")
    branches = _branches(branch.rows(closed), closed + 1, start[closed], end[closed], base)
    # A second block of cost rows, if there is one, prices reactive power.
    priced = np.arange(len(gencost)).reshape(-1, len(gen))[:, running].ravel()
    return Network(
        name=path.stem,
        buses=_buses(bus.rows(position >= 0), branches, base),
        generators=_generators(gen.rows(running), running + 1, at[running], base),
        branches=branches,
        costs=_costs(gencost.rows(priced), 2 * running.size, base),
    )


def _required_tables(path: Path) -> list[Table]:
    tables = read_tables(path, {name.lower() for name in _LEAST_COLUMNS} | set(_UNSUPPORTED))
    for name, feature in _UNSUPPORTED.items():
        if table := tables.get(name):
            switched = name == "dcline" and table.values.shape[1] > DC_STATUS
            used = table.values[:, DC_STATUS] > 0 if switched else True
            table.refuse(used, f"{feature} are not supported")
    required = []
    for name, least in _LEAST_COLUMNS.items():
        if (table := tables.get(name.lower())) is None:
            raise MatpowerError(path, None, f"there is no mpc.{name}, which the model needs")
        if len(table) == 0:
            table = Table(path, table.first_line, np.empty((0, least)), table.lines)
        if (columns := table.values.shape[1]) < least:
            raise table.error(f"mpc.{name} has {columns} columns but needs {least}")
        required.append(table)
    if len(required[1]) == 0:
        raise required[1].error("mpc.bus is empty")
    return required


def _finite(table: Table, **columns: int) -> list[Vector]:
    for name, column in columns.items():
        table.refuse(~np.isfinite(table.values[:, column]), f"{name} must be a finite number")
    return [table.values[:, column] for column in columns.values()]


def _range(table: Table, name: str, lower: Vector, upper: Vector) -> Vector:
    valid = (lower <= upper) & (lower < np.inf) & (upper > -np.inf)
    table.refuse(~valid, f"no value lies between {name}MIN and {name}MAX")
    return np.array([lower, upper])


def _bus_positions(bus: Table) -> Indices:
    """Each bus's position among those in service, or -1."""
    number, kind = _finite(bus, BUS_I=BUS_I, BUS_TYPE=BUS_TYPE)
    bus.refuse((number % 1 != 0) | (abs(number) > 2**53), "a bus number must be a whole number")
    repeated = np.ones(len(bus), bool)
    repeated[np.unique(number, return_index=True)[1]] = False
    bus.refuse(repeated, "an earlier bus has the same number")
    bus.refuse(~np.isin(kind, [1, 2, REFERENCE, ISOLATED]), "the bus type must be 1, 2, 3 or 4")
    return np.where(kind == ISOLATED, -1, np.cumsum(kind != ISOLATED) - 1)


def _find_buses(bus: Table, table: Table, column: int) -> Indices:
    """The rows of `bus` that a column of `table` names."""
    numbers, named = bus.values[:, BUS_I], table.values[:, column]
    order = np.argsort(numbers)
    rows = order[np.searchsorted(numbers[order], named).clip(max=len(bus) - 1)]
    if (unknown := numbers[rows] != named).any():
        table.refuse(unknown, f"there is no bus {named[unknown][0]:.15g}")
    return rows


def _buses(bus: Table, branches: Branches, base: float) -> Buses:
    p, q, conductance, susceptance, angle = _finite(bus, PD=PD, QD=QD, GS=GS, BS=BS, VA=VA)
    lower, upper = _range(bus, "V", bus.values[:, VMIN], bus.values[:, VMAX])
    reference = _references(bus.values[:, BUS_TYPE] == REFERENCE, branches)
    return Buses(
        number=bus.values[:, BUS_I].astype(np.intp),
        load=(p + 1j * q) / base,
        shunt=(conductance + 1j * susceptance) / base,
        voltage_range=(lower, upper),
        reference=reference,
        reference_angle=np.radians(angle[reference]),
    )


def _references(marked: np.ndarray, branches: Branches) -> Indices:
    """The marked buses, and the first bus of each island that has none: its angles would drift."""
    ends = branches.from_bus, branches.to_bus
    links = scipy.sparse.coo_array((np.ones(ends[0].size), ends), shape=(marked.size, marked.size))
    _, island = connected_components(links, directed=False)
    islands, first_bus = np.unique(island, return_index=True)
    return np.union1d(np.flatnonzero(marked), first_bus[~np.isin(islands, island[marked])])


def _generators(gen: Table, number: Indices, bus: Indices, base: float) -> Generators:
    curve = gen.values[:, PC1 : PC2 + 1]
    gen.refuse(curve.any(axis=1), "capability curves (PC1, PC2) are not supported")
    active = _range(gen, "P", gen.values[:, PMIN], gen.values[:, PMAX])
    reactive = _range(gen, "Q", gen.values[:, QMIN], gen.values[:, QMAX])
    lower, upper = np.hstack([active, reactive]) / base
    return Generators(number, bus, (lower, upper))


def _branches(
    branch: Table, number: Indices, start: Indices, end: Indices, base: float
) -> Branches:
    r, x, charging, tap, shift = _finite(
        branch, BR_R=BR_R, BR_X=BR_X, BR_B=BR_B, TAP=TAP, SHIFT=SHIFT
    )
    rating = branch.values[:, RATE_A]
    branch.refuse(start == end, "this branch joins a bus to itself")
    branch.refuse((r == 0) & (x == 0), "this branch has no impedance")
    branch.refuse(~(rating >= 0), "RATE_A must be positive, or 0 for no limit")
    has_limits = branch.values.shape[1] > ANGMAX
    limits = branch.values[:, ANGMIN : ANGMAX + 1].T if has_limits else np.zeros((2, len(branch)))
    lower, upper = _range(branch, "ANG", *limits)
    free = (lower == 0) & (upper == 0)
    return Branches(
        number=number,
        from_bus=start,
        to_bus=end,
        impedance=r + 1j * x,
        charging=charging,
        tap=np.where(tap == 0, 1.0, tap),
        shift=np.radians(shift),
        rating=np.where(rating == 0, np.inf, rating / base),
        angle_range=(
            np.where(free | (lower <= -360), -np.inf, np.radians(lower)),
            np.where(free | (upper >= 360), np.inf, np.radians(upper)),
        ),
    )


def _costs(gencost: Table, outputs: int, base: float) -> Costs:
    model, count, data = (
        gencost.values[:, MODEL],
        gencost.values[:, NCOST],
        gencost.values[:, COST:],
    )
    piecewise = model == PIECEWISE_LINEAR
    gencost.refuse(~np.isfinite(gencost.values).all(axis=1), "costs must be finite numbers")
    gencost.refuse(~piecewise & (model != POLYNOMIAL), "the cost model must be 1 or 2")
    gencost.refuse((count % 1 != 0) | (count < 0), "NCOST must be a whole number")
    gencost.refuse(piecewise & (count < 2), "a piecewise-linear cost needs two points")
    gencost.refuse(count * (1 + piecewise) > data.shape[1], "NCOST asks for more numbers than this")
    terms = count.astype(int)

    # The file lists the highest degree first.
    output, degree = np.nonzero(~piecewise[:, None] & (np.arange(data.shape[1]) < count[:, None]))
    polynomial = np.zeros((degree.max(initial=0) + 1, outputs))
    polynomial[degree, output] = data[output, terms[output] - 1 - degree] * base**degree

    output, k = np.nonzero(piecewise[:, None] & (np.arange(data.shape[1]) < count[:, None] - 1))
    power, cost = data[output, 2 * k] / base, data[output, 2 * k + 1]
    width = data[output, 2 * k + 2] / base - power
    segments = gencost.rows(output)
    segments.refuse(width <= 0, "the points of a piecewise-linear cost must rise in power")
    slope = (data[output, 2 * k + 3] - cost) / width
    # Rounded data leaves points on one line slightly out of line.
    falls = np.diff(slope, prepend=0) < -1e-4 * np.maximum(1, abs(slope))
    segments.refuse(falls & (k > 0), "a piecewise-linear cost must be convex")
    return Costs(polynomial, output, slope, cost - slope * power)
