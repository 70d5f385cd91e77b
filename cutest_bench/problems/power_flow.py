"""AC optimal power flow in polar coordinates, with the branch flows as variables."""

import math
from numbers import Real

import numpy as np
import scipy.sparse
from numpy.polynomial.polynomial import polyder, polyval
from numpy.typing import ArrayLike

from cutest_bench.problems.building import Blocks, Vector, sparse_problem
from cutest_bench.problems.names import NumberedNames
from cutest_bench.problems.network import Indices, Network
from ipfilter import Problem


def optimal_power_flow(network: Network, load: float = 1.0) -> Problem:
    """Meet `load` times the network's demand at the least cost of generation."""
    if isinstance(load, bool) or not isinstance(load, Real) or not 0 <= load < math.inf:
        raise ValueError(f"load must be a finite factor of at least 0, not {load!r}")
    model = _PowerFlow(network, load)
    return sparse_problem(
        model.objective,
        model.flat_start(),
        gradient=model.gradient,
        constraints=model.constraints,
        jacobian=model.jacobian,
        hessian=model.hessian,
        bounds=model.variables.bounds(),
        constraint_bounds=model.rows.bounds(),
        variable_names=model.variables.names,
        constraint_names=model.rows.names,
        linear_constraints=model.linear_rows(),
        name=network.name,
    )


class _Layout:
    """Hands out consecutive positions to named groups of variables or constraints."""

    def __init__(self) -> None:
        self.names = NumberedNames()
        self._bounds: list[Vector] = []

    def add(
        self, labels: list[str], numbers: Indices, lower: ArrayLike = 0.0, upper: ArrayLike = 0.0
    ) -> Indices:
        """Add one group for each label, each with one member for each number."""
        first = len(self.names)
        for label in labels:
            self.names.add(label, numbers)
        positions = np.arange(first, len(self.names))
        self._bounds.append(np.array(np.broadcast_arrays(lower, upper, positions)[:2], float))
        return positions

    def bounds(self) -> tuple[Vector, Vector]:
        lower, upper = np.hstack(self._bounds)
        return lower, upper


class _PowerFlow:
    """The model's functions. Each branch has four flows, which all have the form

    own * v_near^2 + v_from v_to (even * cos(d) + odd * sin(d)),   d = a_from - a_to - shift.
    """

    def __init__(self, network: Network, load: float) -> None:
        self.network = network
        self._add_variables()
        self._add_rows()
        self._find_flow_coefficients()
        self.linear = self._linear_part()
        self.demand = load * np.concatenate([network.buses.load.real, network.buses.load.imag])
        self.shunt = np.array([network.buses.shunt.real, -network.buses.shunt.imag])
        self.marginal_cost = polyder(network.costs.polynomial)
        self.cost_curvature = polyder(self.marginal_cost)
        self.curved = np.flatnonzero(self.cost_curvature.any(axis=0))

    def _add_variables(self) -> None:
        buses, branches = self.network.buses, self.network.branches
        generators, rating = self.network.generators, np.tile(branches.rating, 4)
        self.variables = _Layout()
        add = self.variables.add
        self.angle = add(["angle"], buses.number, -np.inf, np.inf)
        self.voltage = add(["voltage"], buses.number, *buses.voltage_range)
        self.generation = add(["p_gen", "q_gen"], generators.number, *generators.output_range)
        dc_lines = self.network.dc_lines
        terminals = ["p_dc_from", "p_dc_to", "q_dc_from", "q_dc_to"]
        self.dc_output = add(terminals, dc_lines.number, *dc_lines.output_range)
        self.output = np.concatenate([self.generation, self.dc_output])
        self.flow = add(["p_from", "q_from", "p_to", "q_to"], branches.number, -rating, rating)
        # A piecewise-linear cost is a variable that must lie above each of its segments.
        priced, self.segment_owner = np.unique(
            self.network.costs.segment_output, return_inverse=True
        )
        self.cost = add(["cost"], priced + 1, -np.inf, np.inf)

    def _add_rows(self) -> None:
        buses, branches, costs = self.network.buses, self.network.branches, self.network.costs
        low, high = branches.angle_range
        self.angle_limited = np.flatnonzero(np.isfinite(low) | np.isfinite(high))
        limited, rated = self.angle_limited, np.flatnonzero(np.isfinite(branches.rating))
        self.rows = _Layout()
        add = self.rows.add
        flows = ["p_from_flow", "q_from_flow", "p_to_flow", "q_to_flow"]
        self.flow_rows = add(flows, branches.number)
        self.balance_rows = add(["p_balance", "q_balance"], buses.number)
        held = buses.reference_angle
        self.reference_rows = add(["reference_angle"], buses.number[buses.reference], held, held)
        self.angle_rows = add(
            ["angle_limit"], branches.number[limited], low[limited], high[limited]
        )
        squared = np.tile(branches.rating[rated] ** 2, 2)
        self.rating_rows = add(
            ["rating_from", "rating_to"], branches.number[rated], -np.inf, squared
        )
        segments = 1 + np.arange(costs.segment_output.size)
        self.segment_rows = add(["cost_segment"], segments, costs.segment_intercept, np.inf)
        generators, dc_lines = self.network.generators, self.network.dc_lines
        self.rule_rows = [
            add([rule.name], generators.number[rule.generator], rule.lower, rule.upper)
            for rule in generators.rules
        ]
        self.loss_rows = add(["dc_loss"], dc_lines.number, *[dc_lines.fixed_loss] * 2)
        rated_flows = self.flow.reshape(4, -1)[:, rated]
        self.rated_p, self.rated_q = rated_flows[0::2].ravel(), rated_flows[1::2].ravel()

    def _find_flow_coefficients(self) -> None:
        branches = self.network.branches
        admittance, tap = 1 / branches.impedance, branches.tap
        g, b = admittance.real, admittance.imag
        charged = b + branches.charging / 2
        self.own = np.array([g / tap**2, -charged / tap**2, g, -charged])
        self.even = np.array([-g, b, -g, b]) / tap
        self.odd = np.array([-b, -g, b, g]) / tap
        self.a_from, self.a_to = self.angle[branches.from_bus], self.angle[branches.to_bus]
        self.v_from, self.v_to = self.voltage[branches.from_bus], self.voltage[branches.to_bus]
        self.v_near = np.array([self.v_from, self.v_from, self.v_to, self.v_to])
        self.v_far = self.v_near[::-1]
        self.flow_columns = [np.tile(self.a_from, 4), np.tile(self.a_to, 4)]

    def _linear_part(self) -> scipy.sparse.coo_array:
        branches, costs = self.network.branches, self.network.costs
        balance = self.balance_rows.reshape(2, -1)
        ends = np.concatenate([balance[:, branches.from_bus], balance[:, branches.to_bus]])
        blocks: Blocks = [
            (self.flow_rows, self.flow, 1.0),
            (balance[:, self.network.generators.bus].ravel(), self.generation, 1.0),
            (ends.ravel(), self.flow, -1.0),
            (self.reference_rows, self.angle[self.network.buses.reference], 1.0),
            (self.angle_rows, self.a_from[self.angle_limited], 1.0),
            (self.angle_rows, self.a_to[self.angle_limited], -1.0),
            (self.segment_rows, self.cost[self.segment_owner], 1.0),
            (self.segment_rows, self.output[costs.segment_output], -costs.segment_slope),
            *self._dc_blocks(balance),
        ]
        active, reactive = self.generation.reshape(2, -1)
        for at, rule in zip(self.rule_rows, self.network.generators.rules, strict=True):
            blocks.append((at, reactive[rule.generator], 1.0))
            blocks.append((at, active[rule.generator], -rule.slope))
        entries = zip(*(np.broadcast_arrays(i, j, v) for i, j, v in blocks), strict=True)
        rows, columns, values = map(np.concatenate, entries)
        shape = len(self.rows.names), len(self.variables.names)
        return scipy.sparse.coo_array((values, (rows, columns)), shape=shape)

    def _dc_blocks(self, balance: Indices) -> Blocks:
        lines = self.network.dc_lines
        p_from, p_to, q_from, q_to = self.dc_output.reshape(4, -1)
        return [
            (balance[0, lines.from_bus], p_from, -1.0),
            (balance[0, lines.to_bus], p_to, 1.0),
            (balance[1, lines.from_bus], q_from, 1.0),
            (balance[1, lines.to_bus], q_to, 1.0),
            (self.loss_rows, p_from, 1 - lines.loss_rate),
            (self.loss_rows, p_to, -1.0),
        ]

    def linear_rows(self) -> np.ndarray:
        linear = np.ones(len(self.rows.names), bool)
        linear[self.flow_rows] = linear[self.rating_rows] = False
        linear[self.balance_rows] = self.shunt.ravel() == 0
        return linear

    def flat_start(self) -> Vector:
        x = np.zeros(len(self.variables.names))
        x[self.angle] = self.network.buses.reference_angle[0]
        x[self.voltage] = 1.0
        return x

    def objective(self, x: Vector) -> float:
        smooth = polyval(x[self.output], self.network.costs.polynomial, tensor=False)
        return float(np.sum(smooth) + x[self.cost].sum())

    def gradient(self, x: Vector) -> Vector:
        out = np.zeros(x.size)
        out[self.output] = polyval(x[self.output], self.marginal_cost, tensor=False)
        out[self.cost] = 1.0
        return out

    def _waves(self, x: Vector) -> tuple[Vector, Vector]:
        """even * cos(d) + odd * sin(d) for every flow, and its derivative by d."""
        difference = x[self.a_from] - x[self.a_to] - self.network.branches.shift
        cosine, sine = np.cos(difference), np.sin(difference)
        return self.even * cosine + self.odd * sine, self.odd * cosine - self.even * sine

    def constraints(self, x: Vector) -> Vector:
        wave, _ = self._waves(x)
        near, far = x[self.v_near], x[self.v_far]
        out = self.linear @ x
        out[self.flow_rows] -= (near * (self.own * near + far * wave)).ravel()
        out[self.balance_rows] -= (self.shunt * x[self.voltage] ** 2).ravel() + self.demand
        out[self.rating_rows] = x[self.rated_p] ** 2 + x[self.rated_q] ** 2
        return out

    def jacobian(self, x: Vector) -> Blocks:
        wave, slope = self._waves(x)
        near, far = x[self.v_near], x[self.v_far]
        by_angle = (near * far * slope).ravel()
        kind, bus = np.nonzero(self.shunt)
        return [
            (self.linear.row, self.linear.col, self.linear.data),
            (self.flow_rows, self.flow_columns[0], -by_angle),
            (self.flow_rows, self.flow_columns[1], by_angle),
            (self.flow_rows, self.v_near.ravel(), -(2 * self.own * near + far * wave).ravel()),
            (self.flow_rows, self.v_far.ravel(), -(near * wave).ravel()),
            (
                self.balance_rows.reshape(2, -1)[kind, bus],
                self.voltage[bus],
                -2 * self.shunt[kind, bus] * x[self.voltage[bus]],
            ),
            (self.rating_rows, self.rated_p, 2 * x[self.rated_p]),
            (self.rating_rows, self.rated_q, 2 * x[self.rated_q]),
        ]

    def hessian(self, x: Vector, y: Vector, objective_weight: float) -> Blocks:
        on_flow = -y[self.flow_rows].reshape(4, -1)
        wave, slope = ((on_flow * part).sum(axis=0) for part in self._waves(x))
        v_from, v_to, own = x[self.v_from], x[self.v_to], 2 * on_flow * self.own
        bend = v_from * v_to * wave
        branches, buses = self.network.branches, self.angle.size

        def at_buses(from_end: Vector, to_end: Vector) -> Vector:
            from_sum = np.bincount(branches.from_bus, from_end, buses)
            return np.add(from_sum, np.bincount(branches.to_bus, to_end, buses), dtype=float)

        shunt = -2 * (self.shunt * y[self.balance_rows].reshape(2, -1)).sum(axis=0)
        curved = self.output[self.curved]
        curvature = polyval(x[curved], self.cost_curvature[:, self.curved], tensor=False)
        return [
            (self.angle, self.angle, -at_buses(bend, bend)),
            (self.voltage, self.angle, at_buses(v_to * slope, -v_from * slope)),
            (self.voltage, self.voltage, at_buses(own[0] + own[1], own[2] + own[3]) + shunt),
            (self.a_from, self.a_to, bend),
            (self.v_from, self.a_to, -v_to * slope),
            (self.v_to, self.a_from, v_from * slope),
            (self.v_from, self.v_to, wave),
            (curved, curved, objective_weight * curvature),
            (self.rated_p, self.rated_p, 2 * y[self.rating_rows]),
            (self.rated_q, self.rated_q, 2 * y[self.rating_rows]),
        ]
