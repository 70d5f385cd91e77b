"""All the elements of a problem, or all its nonlinear groups, evaluated a type at a time."""

from __future__ import annotations

import operator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cutest_bench.sif.routines import Routines
from cutest_bench.sif.structure import FunctionType, Uses
from cutest_bench.sif.tape import Tape

# A NumPy call on an array costs as much as about ten on scalars, however short the array.
SCALAR_BATCH = 6

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]


class Results:
    """The values (order 0), or the structurally nonzero derivatives of one order.

    Entry k belongs to member `owners[k]` and is its derivative by the inputs `inputs[:, k]`.
    """

    def __init__(self, tape: Tape, order: int, blocks: list[tuple[int, Indices]]) -> None:
        labels = np.hstack([np.zeros((order + 1, 0), np.intp), *(label for _, label in blocks)])
        self.owners: Indices = labels[0]
        self.inputs: Indices = labels[1:]
        self.values = np.zeros(labels.shape[1])
        self._tape = tape
        self._instructions = tape.schedule(register for register, _ in blocks)
        self._copies: list[tuple[int | slice, int]] = []
        start = 0
        for register, label in blocks:
            place = _place(start, label.shape[1])
            start += label.shape[1]
            if tape.value(register) is None:
                self._copies.append((place, register))
            else:
                self.values[place] = tape.value(register)

    def update(self) -> Floats:
        """Evaluate at the current inputs. The lower orders must have been updated there."""
        self._tape.run(self._instructions)
        values, registers = self.values, self._tape.registers
        for place, register in self._copies:
            values[place] = registers[register]
        return values


class Batches:
    """Functions of one input vector, which holds for each type in turn its first variable for
    every member, then its second, and so on. `members` lists them in that order.
    """

    def __init__(
        self, uses: Uses, by_type: dict[FunctionType, list[int]], routines: Routines
    ) -> None:
        self._tape = Tape()
        self._inputs = self._tape.blank()
        self._blocks: list[list[tuple[int, Indices]]] = [[], [], []]
        self.has_second_derivatives = True
        start = 0
        for function_type, members in by_type.items():
            width = len(function_type.internal_variables or function_type.variables)
            inputs = start + np.arange(width * len(members)).reshape(width, len(members))
            start += inputs.size
            parameters = [uses.arguments("parameter", p, members) for p in function_type.parameters]
            owners = np.array(members)
            count = len(members)
            for part in [slice(count)] if count > SCALAR_BATCH else map(_one, range(count)):
                own = [values[part] for values in parameters]
                self._record(routines, function_type, owners[part], inputs[:, part], own)
        self.values, self.first, self.second = (
            Results(self._tape, order, blocks) for order, blocks in enumerate(self._blocks)
        )
        self.members = self.values.owners

    def evaluate(self, inputs: Floats) -> Floats:
        self._tape.registers[self._inputs] = inputs
        return self.values.update()

    def _record(
        self,
        routines: Routines,
        function_type: FunctionType,
        owners: Indices,
        inputs: Indices,
        parameters: list[Floats],
    ) -> None:
        tape = self._tape
        places = [tape.constant(_place(int(row[0]), len(row))) for row in inputs]
        results = routines.record(
            tape,
            function_type,
            [tape.apply(operator.getitem, self._inputs, place) for place in places],
            [tape.constant(_scalar_if_uniform(values)) for values in parameters],
        )
        for by, register in results.items():
            constant = tape.value(register)
            if not by or constant is None or np.any(constant):
                labels = np.array([owners, *(inputs[i] for i in by)])
                self._blocks[len(by)].append((register, labels))
        curved = any(by and tape.value(register) is None for by, register in results.items())
        if curved and all(len(by) < 2 for by in results):
            self.has_second_derivatives = False


def _one(index: int) -> slice:
    return slice(index, index + 1)


def _place(start: int, count: int) -> int | slice:
    return start if count == 1 else slice(start, start + count)


def _scalar_if_uniform(values: Floats) -> Any:
    return values[0] if (values == values[0]).all() else values
