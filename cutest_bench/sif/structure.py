"""What the data part of a file declares: variables, groups, elements and how they connect."""

from __future__ import annotations

import math
from array import array
from dataclasses import dataclass, field

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from cutest_bench.sif.errors import SifError
from cutest_bench.sif.program import Table


class Entries:
    """A sparse matrix under construction. Repeated entries add up."""

    def __init__(self) -> None:
        self.rows, self.columns, self.values = array("q"), array("q"), array("d")

    def add(self, row: int, column: int, value: float) -> None:
        self.rows.append(row)
        self.columns.append(column)
        self.values.append(value)

    def matrix(self, height: int, width: int) -> sp.csr_array:
        at = np.array(self.rows, dtype=np.intp), np.array(self.columns, dtype=np.intp)
        return sp.csr_array((np.array(self.values), at), shape=(height, width))


class Vector(dict[int, float]):
    """Values by index, with a default for the rest."""

    def __init__(self, default: float) -> None:
        super().__init__()
        self.default = default

    def __missing__(self, index: int) -> float:
        return self.default

    def dense(self, size: int) -> NDArray[np.float64]:
        values = np.full(size, self.default)
        values[list(self)] = list(self.values())
        return values


@dataclass(eq=False)
class FunctionType:
    """An element type or a group type. The names are Fortran's, so upper case."""

    name: str
    line: int
    variables: list[str] = field(default_factory=list)
    internal_variables: list[str] = field(default_factory=list)
    parameters: list[str] = field(default_factory=list)


class Uses:
    """The elements, or the groups: their names, types, and the arguments given to each."""

    def __init__(self, kind: str) -> None:
        self.kind = kind
        self.index: Table[int] = Table(kind)
        self.lines: list[int] = []
        self.types: Table[FunctionType] = Table(f"{kind} type")
        self.default_type: FunctionType | None = None
        self.type_of: dict[int, FunctionType] = {}
        self.variables: dict[str, dict[int, int]] = {}
        self.parameters: dict[str, dict[int, float]] = {}

    def declare(self, name: str, line: int) -> int:
        index = self.index.get(name)
        if index is None:
            index = self.index[name] = len(self.lines)
            self.lines.append(line)
        return index

    def by_type(self, members: list[int]) -> dict[FunctionType, list[int]]:
        """Sort members by type, leaving out those that have none."""
        found: dict[FunctionType, list[int]] = {}
        for member in members:
            if function_type := self.type_of.get(member, self.default_type):
                found.setdefault(function_type, []).append(member)
        return found

    def arguments(self, role: str, name: str, members: list[int]) -> NDArray[np.float64]:
        """What each member was given for the "variable" or the "parameter" of this name."""
        given = (self.variables if role == "variable" else self.parameters).get(name, {})
        try:
            return np.array([given[member] for member in members])
        except KeyError as error:
            (member,) = error.args
            owner = f"{self.kind} {list(self.index)[member]!r}"
            raise SifError(f"{owner} is not given its {role} {name}", self.lines[member]) from None


class Structure:
    """Group i is g_i(linear_i x + weights_i elements(x) - constants_i) / scales_i."""

    def __init__(self) -> None:
        self.variables: Table[int] = Table("variable")
        self.lower, self.upper, self.start = Vector(0.0), Vector(math.inf), Vector(0.0)
        self.groups, self.elements = Uses("group"), Uses("element")
        self.senses: list[str] = []  # For each group: N (objective), E, L or G.
        self.constants, self.ranges, self.scales = Vector(0.0), Vector(math.inf), Vector(1.0)
        self.linear = Entries()
        self.combinations = Entries()  # Linear parts that are sums of other groups' linear parts.
        self.weights = Entries()
        self.quadratic = Entries()  # One triangle of the objective's extra term x'Qx / 2.
