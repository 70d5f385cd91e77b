"""Gives the tables of a MATPOWER case (format version 2) their meaning."""

import os
import warnings
from pathlib import Path

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import connected_components

from cutest_bench.problems import matpower_outputs as outputs
from cutest_bench.problems.matlab import Fields, MatpowerError, Table, read_fields
from cutest_bench.problems.network import Branches, Buses, Indices, Network
from cutest_bench.problems.power_flow import optimal_power_flow
from cutest_bench.text import plain_path
from ipfilter import Problem

# Columns, named as in MATPOWER's manual and counted from 0.
BUS_I, BUS_TYPE, PD, QD, GS, BS, VA, VMAX, VMIN = 0, 1, 2, 3, 4, 5, 8, 11, 12
F_BUS, T_BUS, BR_R, BR_X, BR_B, RATE_A, TAP, SHIFT, BR_STATUS = 0, 1, 2, 3, 4, 5, 8, 9, 10
ANGMIN, ANGMAX = 11, 12
GEN_BUS, GEN_STATUS, DC_STATUS = 0, 7, 2

REFERENCE, ISOLATED = 3, 4

_LEAST_COLUMNS = {"baseMVA": 1, "bus": 13, "gen": 10, "branch": 11, "gencost": 4}
_OPTIONAL = {"dcline": 17, "dclinecost": 4}
# What MATPOWER's extensions and PowerModels add to the optimal power flow.
_UNSUPPORTED = {
    "A": "extra linear constraints",
    "N": "extra cost terms",
    "user_constraints": "extra nonlinear constraints",
    "userfcn": "callbacks",
    "reserves": "reserve requirements",
    "if": "interface flow limits",
    "softlims": "soft limits",
    "bus3p": "three-phase buses",
    "storage": "storage units",
    "switch": "switches",
    "ne_branch": "candidate branches",
    "branch_currents": "current limits",
    "branch_oltc_pst": "adjustable transformers",
}
# Labels, and what a solve leaves in a saved case.
_WITHOUT_EFFECT = ("version", "areas", "f", "et", "success", "iterations", "time_elapsed")


def opf(path: str | os.PathLike[str], load: float = 1.0) -> Problem:
    """AC optimal power flow on a MATPOWER case.

    Args:
        path: A case in MATPOWER's format, version 2.
        load: A factor on every bus's active and reactive demand.

    Returns:
        The problem, per unit and in radians. Its objective is the cost per hour.

    Raises:
        MatpowerError: The file cannot be read, or has a part that the model lacks.

    Examples:
        >>> from pathlib import Path
        >>> _ = Path("one.m").write_text('''
        ... mpc.version = '2'; mpc.baseMVA = 100;
        ... mpc.bus = [1 3 0 0 0 0 1 1 0 230 1 1.1 0.9; 2 1 50 0 0 0 1 1 0 230 1 1.1 0.9];
        ... mpc.gen = [1 0 0 50 -50 1 100 1 80 0];
        ... mpc.branch = [1 2 0 0.1 0 0 0 0 0 0 1 -360 360];
        ... mpc.gencost = [2 0 0 2 20 0];''')
        >>> round(ipfilter.solve(opf("one.m")).fun)  # 50 MW at 20 each, with no losses
        1000
    """
    return optimal_power_flow(read_network(Path(path)), load)


def read_network(path: Path) -> Network:
    """The part of a case that is in service."""
    base_table, bus, gen, branch, gencost, dcline, dclinecost = _tables(path)
    if base_table.values.size != 1 or not 0 < (base := base_table.values.item()) < np.inf:
        raise base_table.error("mpc.baseMVA must be one positive number")
    if len(gencost) not in (len(gen), 2 * len(gen)):
        raise gencost.error(f"mpc.gencost has {len(gencost)} rows for {len(gen)} generators")
    if len(dclinecost) not in (0, len(dcline)):
        raise dclinecost.error(f"mpc.dclinecost has {len(dclinecost)} rows for {len(dcline)} lines")

    position = _bus_positions(bus)

    def in_service(table: Table, status: int, *ends: int) -> tuple[Indices, list[Indices]]:
        """The rows that are switched on between buses in service, and those buses."""
        buses = np.array([position[_find_buses(bus, table, end)] for end in ends])
        rows = np.flatnonzero((table.values[:, status] > 0) & (buses >= 0).all(axis=0))
        return rows, list(buses[:, rows])

    running, (at,) = in_service(gen, GEN_STATUS, GEN_BUS)
    closed, (start, end) = in_service(branch, BR_STATUS, F_BUS, T_BUS)
    linked, (rectifier, inverter) = in_service(dcline, DC_STATUS, F_BUS, T_BUS)
    if running.size == 0:
        raise gen.error("no generator is in service")
    branches = _branches(branch.rows(closed), closed + 1, start, end, base)

    # A second block of cost rows, if there is one, prices reactive power.
    priced = np.arange(len(gencost)).reshape(-1, len(gen))[:, running].ravel()
    cost_tables = {0: gencost.rows(priced)}
    if len(dclinecost):
        cost_tables[2 * running.size] = dclinecost.rows(linked)
    return Network(
        name=plain_path(path).stem,
        buses=_buses(bus.rows(position >= 0), branches, base),
        generators=outputs.generators(gen.rows(running), running + 1, at, base),
        branches=branches,
        costs=outputs.costs(cost_tables, 2 * running.size + 4 * linked.size, base),
        dc_lines=outputs.dc_lines(dcline.rows(linked), linked + 1, rectifier, inverter, base),
    )


def _tables(path: Path) -> list[Table]:
    fields = read_fields(path)
    _refuse_unsupported(path, fields)
    tables = []
    for name, least in (_LEAST_COLUMNS | _OPTIONAL).items():
        table = fields.pop(name.lower(), None)
        if isinstance(table, MatpowerError):
            raise table
        if table is None and name not in _OPTIONAL:
            raise MatpowerError(path, None, f"there is no mpc.{name}, which the model needs")
        if table and name == "dcline" and _is_switched_off(table):
            table = None
            fields.pop("dclinecost", None)
        if not table:
            first_line = 0 if table is None else table.first_line
            table = Table(path, first_line, np.empty((0, least)), np.empty(0, int))
        if (columns := table.values.shape[1]) < least:
            raise table.error(f"mpc.{name} has {columns} columns but needs {least}")
        tables.append(table)
    if len(tables[1]) == 0:
        raise tables[1].error("mpc.bus is empty")
    if unknown := [f"mpc.{name}" for name in fields if name not in _WITHOUT_EFFECT]:
        warnings.warn(f"{path}: the model makes no use of {', '.join(unknown)}", stacklevel=2)
    return tables


def _is_switched_off(dcline: Table) -> bool:
    return dcline.values.shape[1] > DC_STATUS and not (dcline.values[:, DC_STATUS] > 0).any()


def _refuse_unsupported(path: Path, fields: Fields) -> None:
    for name, feature in _UNSUPPORTED.items():
        for key in [key for key in fields if key.partition(".")[0] == name.lower()]:
            # An empty table asks for nothing.
            if field := fields.pop(key):
                line = field.first_line if isinstance(field, Table) else field.args[1]
                raise MatpowerError(path, line, f"{feature} (mpc.{name}) are not supported")


def _bus_positions(bus: Table) -> Indices:
    """Each bus's position among those in service, or -1."""
    number, kind = bus.finite(BUS_I=BUS_I, BUS_TYPE=BUS_TYPE)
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
    p, q, conductance, susceptance, angle = bus.finite(PD=PD, QD=QD, GS=GS, BS=BS, VA=VA)
    lower, upper = bus.limits("V", bus.values[:, VMIN], bus.values[:, VMAX])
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


def _branches(
    branch: Table, number: Indices, start: Indices, end: Indices, base: float
) -> Branches:
    r, x, charging, tap, shift = branch.finite(
        BR_R=BR_R, BR_X=BR_X, BR_B=BR_B, TAP=TAP, SHIFT=SHIFT
    )
    rating = branch.values[:, RATE_A]
    branch.refuse(start == end, "this branch joins a bus to itself")
    branch.refuse((r == 0) & (x == 0), "this branch has no impedance")
    branch.refuse(~(rating >= 0), "RATE_A must be positive, or 0 for no limit")
    has_limits = branch.values.shape[1] > ANGMAX
    limits = branch.values[:, ANGMIN : ANGMAX + 1].T if has_limits else np.zeros((2, len(branch)))
    lower, upper = branch.limits("ANG", *limits)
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
