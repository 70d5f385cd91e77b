"""Straight-line NumPy programs: recorded once, then replayed at each point.

A tape is a list of calls on numbered registers. No Python source is ever generated.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any

Instruction = tuple[int, Callable[..., Any], int, int]
NO_OPERAND = -1


class Tape:
    """Work on constants is done while recording, and a repeated calculation is recorded once."""

    def __init__(self) -> None:
        self.registers: list[Any] = []
        self._constants: set[int] = set()
        self._known: dict[object, int] = {}
        self._unscheduled: dict[int, Instruction] = {}

    def blank(self) -> int:
        """A register that the caller fills before each run."""
        self.registers.append(None)
        return len(self.registers) - 1

    def constant(self, value: Any) -> int:
        key = (type(value), repr(value)) if not getattr(value, "ndim", 0) else id(value)
        if key not in self._known:
            register = self._known[key] = self.blank()
            self.registers[register] = value
            self._constants.add(register)
        return self._known[key]

    def value(self, register: int) -> Any:
        """The register's value if it never changes, else None."""
        return self.registers[register] if register in self._constants else None

    def apply(self, function: Callable[..., Any], first: int, second: int = NO_OPERAND) -> int:
        key = (function, first, second)
        if key not in self._known:
            operands = [first] if second == NO_OPERAND else [first, second]
            if self._constants.issuperset(operands):
                register = self.constant(function(*(self.registers[r] for r in operands)))
            else:
                register = self.blank()
                self._unscheduled[register] = (register, function, first, second)
            self._known[key] = register
        return self._known[key]

    def schedule(self, results: Iterable[int]) -> list[Instruction]:
        """The instructions that these results need, beyond those scheduled before."""
        needed, pending = [], list(results)
        while pending:
            if instruction := self._unscheduled.pop(pending.pop(), None):
                needed.append(instruction)
                pending += instruction[2:]
        return sorted(needed, key=lambda instruction: instruction[0])

    def run(self, instructions: list[Instruction]) -> None:
        registers = self.registers
        for result, function, first, second in instructions:
            if second < 0:
                registers[result] = function(registers[first])
            else:
                registers[result] = function(registers[first], registers[second])
