"""A power network as the optimal power flow model sees it: per unit, radians, all in service."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from cutest_bench.problems.building import Vector

Indices = NDArray[np.intp]
Phasors = NDArray[np.inexact]


@dataclass(frozen=True)
class Buses:
    number: Indices
    load: Phasors
    shunt: Phasors
    """Admittance to ground."""
    voltage_range: tuple[Vector, Vector]
    reference: Indices
    """The buses whose angle is held: at least one in each island."""
    reference_angle: Vector


@dataclass(frozen=True)
class Generators:
    number: Indices
    bus: Indices
    output_range: tuple[Vector, Vector]
    """Limits on the outputs: every active power, then every reactive power."""


@dataclass(frozen=True)
class Branches:
    number: Indices
    from_bus: Indices
    to_bus: Indices
    impedance: Phasors
    charging: Vector
    tap: Vector
    shift: Vector
    rating: Vector
    """Greatest apparent power at either end; infinite where there is no limit."""
    angle_range: tuple[Vector, Vector]


@dataclass(frozen=True)
class Costs:
    """The cost of an output is its polynomial plus the highest of its line segments, if any."""

    polynomial: Vector
    """One column for each output, lowest degree first."""
    segment_output: Indices = field(default_factory=lambda: np.empty(0, np.intp))
    segment_slope: Vector = field(default_factory=lambda: np.empty(0))
    segment_intercept: Vector = field(default_factory=lambda: np.empty(0))


@dataclass(frozen=True)
class Network:
    name: str
    buses: Buses
    generators: Generators
    branches: Branches
    costs: Costs
