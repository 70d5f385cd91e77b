"""The little language of the data part: parameters, indexed names and DO loops.

Each card is turned once into a closure, so a loop does not parse its body again on every pass.
"""

from __future__ import annotations

import math
import operator
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeVar

from cutest_bench.sif.cards import Card
from cutest_bench.sif.errors import SifError

MAX_CARDS_RUN = 50_000_000
MAX_LOOP_DEPTH = 10
MAX_INTEGER = 2**63

Step = Callable[[], object]
Value = TypeVar("Value")

_INTEGER_CODES = {"I" + operation for operation in "ERASMD=+-*/"}
_PARAMETER_CODES = _INTEGER_CODES | {kind + how for kind in "RA" for how in "EIASMDF=+-*/("}
_FUNCTIONS: dict[str, Callable[[float], float]] = {
    "ABS": abs,
    "SQRT": math.sqrt,
    "EXP": math.exp,
    "LOG": math.log,
    "LOG10": math.log10,
    "SIN": math.sin,
    "COS": math.cos,
    "TAN": math.tan,
    "ARCSIN": math.asin,
    "ARCCOS": math.acos,
    "ARCTAN": math.atan,
    "HYPSIN": math.sinh,
    "HYPCOS": math.cosh,
    "HYPTAN": math.tanh,
}
# These combine the card's number, on the left, with one parameter.
_WITH_NUMBER = {"A": "+", "S": "-", "M": "*", "D": "/"}
_ARITHMETIC = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv}
_ARRAY_NAME = re.compile(r"([^(]*)\(([^)]*)\)")


class Table(dict[str, Value]):
    """Things of one kind by name. Asking for a missing one is the file's fault."""

    def __init__(self, kind: str) -> None:
        super().__init__()
        self.kind = kind

    def __missing__(self, name: str) -> Value:
        raise SifError(f"{self.kind} {name!r} is not defined")


@dataclass
class _Loop:
    card: Card
    stride: str | None = None
    body: list[tuple[int, Step]] = field(default_factory=list)
    # What decides the limits of loops: the integer cards, by the name they set, and inner loops.
    outline: list[tuple[str, Step] | _Loop] = field(default_factory=list)
    assigned: set[str] = field(default_factory=set)  # The integers set anywhere inside.
    inner_limits: set[str] = field(default_factory=set)

    def cards(self, passes: range) -> int:
        return _length(passes) * max(len(self.body), 1)


class _Runaway(SifError):
    pass


class Program:
    """Runs the sections of one file in turn, and holds the parameters between them."""

    def __init__(self, chosen: Mapping[int, int | float]) -> None:
        self.integers: Table[int] = Table("integer parameter")
        self.reals: Table[float] = Table("real parameter")
        self._chosen = chosen
        self._cards_run = 0

    def run(self, cards: list[Card], translate: Callable[[Card], Step | None]) -> None:
        """Run a section. `translate` makes the step for a card that is special to it."""
        loops: list[_Loop] = []
        for card in cards:
            try:
                self._take(card, loops, translate)
            except SifError as error:
                error.line = error.line or card.line
                raise
        if loops:
            raise SifError("this DO loop is not closed by OD or ND", loops[-1].card.line)

    def name(self, text: str, indexed: bool = True) -> Callable[[], str]:
        """A function that gives the name now: X(I,J) is X3,4 while I is 3 and J is 4."""
        if not indexed or "(" not in text:
            return lambda: text
        match = _ARRAY_NAME.match(text)
        if not match:
            raise SifError(f"the array name {text!r} has no closing bracket")
        stem, integers = match[1], self.integers
        indices = [index.strip() for index in match[2].split(",") if index.strip()]
        if len(indices) == 1:
            (only,) = indices
            return lambda: f"{stem}{integers[only]}"
        if len(indices) == 2:
            first, second = indices
            return lambda: f"{stem}{integers[first]},{integers[second]}"
        return lambda: stem + ",".join([str(integers[index]) for index in indices])

    def real(self, text: str, indexed: bool = True) -> Callable[[], float]:
        """A function that gives a real parameter's value now."""
        reals = self.reals
        if not indexed or "(" not in text:
            return lambda: reals[text]
        name = self.name(text)
        return lambda: reals[name()]

    def _take(
        self, card: Card, loops: list[_Loop], translate: Callable[[Card], Step | None]
    ) -> None:
        if card.code == "DO" or card.code in _INTEGER_CODES:
            for loop in loops:
                loop.assigned.add(card.field2)
        if card.code == "DO":
            if len(loops) == MAX_LOOP_DEPTH:
                raise SifError(f"DO loops are nested past the limit of {MAX_LOOP_DEPTH}")
            loops.append(_Loop(card, assigned={card.field2}))
        elif card.code == "DI":
            if not loops:
                raise SifError("a DI card must follow the DO card of its loop")
            loops[-1].stride = card.field3
        elif card.code in ("OD", "ND"):
            for _ in range(len(loops) if card.code == "ND" else min(len(loops), 1)):
                self._close(loops)
        else:
            step = self._assignment(card) if card.code in _PARAMETER_CODES else translate(card)
            if step and loops:
                loops[-1].body.append((card.line, step))
                if card.code in _INTEGER_CODES:
                    loops[-1].outline.append((card.field2, step))
            elif step:
                step()

    def _close(self, loops: list[_Loop]) -> None:
        loop = loops.pop()
        if loops:
            for outer in loops:
                outer.inner_limits |= {loop.card.field3, loop.card.field5, loop.stride or ""}
            loops[-1].outline.append(loop)
            loops[-1].body.append((loop.card.line, lambda: self._repeat(loop)))
        else:
            if loop.inner_limits:
                self._refuse_runaway(loop)
            self._repeat(loop)

    def _repeat(self, loop: _Loop) -> None:
        integers, index, body, line = self.integers, loop.card.field2, loop.body, loop.card.line
        try:
            passes = self._passes(loop)
            self._count(loop.cards(passes))
            for integers[index] in passes:
                for line, step in body:  # noqa: B007 (the handler reads it)
                    step()
        except SifError as error:
            raise SifError(error.cause, error.line or line) from None

    def _passes(self, loop: _Loop) -> range:
        first, last = self.integers[loop.card.field3], self.integers[loop.card.field5]
        stride = 1 if loop.stride is None else self.integers[loop.stride]
        if stride == 0:
            raise SifError("the loop's increment is zero", loop.card.line)
        return range(first, last + (1 if stride > 0 else -1), stride)

    def _count(self, cards: int) -> None:
        self._cards_run += cards
        if self._cards_run > MAX_CARDS_RUN:
            raise _Runaway(f"the loops would run more than the limit of {MAX_CARDS_RUN:,} cards")

    def _refuse_runaway(self, nest: _Loop) -> None:
        """Count a nest's cards first, so that a hopeless one takes no time or memory."""
        integers, cards_run = dict(self.integers), self._cards_run
        try:
            self._rehearse(nest)
        except _Runaway as error:
            raise SifError(error.cause, nest.card.line) from None
        except SifError:
            pass  # A limit depends on work that the rehearsal skips; the real run counts too.
        self.integers.update(integers)
        self._cards_run = cards_run

    def _rehearse(self, loop: _Loop) -> None:
        """Count a loop's cards. Where all passes are alike, one stands for the rest, and the
        integers that they would have set become unknown.
        """
        passes = self._passes(loop)
        self._count(loop.cards(passes))
        alike = loop.assigned.isdisjoint(loop.inner_limits)
        for self.integers[loop.card.field2] in passes[:1] if alike else passes:
            before = self._cards_run
            for item in loop.outline:
                if isinstance(item, _Loop):
                    self._rehearse(item)
                elif not alike:
                    self._try_assignment(*item)
            if alike:
                self._count((self._cards_run - before) * (_length(passes) - 1))
        for name in loop.assigned if alike else ():
            self.integers.pop(name, None)

    def _try_assignment(self, name: str, step: Step) -> None:
        try:
            step()
        except SifError:
            self.integers.pop(name, None)

    def _assignment(self, card: Card) -> Step:
        if card.code[0] == "I":
            integers, name, integer = self.integers, card.field2, self._integer_value(card)

            def assign_integer() -> None:
                integers[name] = value = integer()
                if not -MAX_INTEGER < value < MAX_INTEGER:
                    raise SifError(f"integer parameter {name!r} overflows 64 bits")

            return assign_integer

        reals, real = self.reals, self._real_value(card)
        target = self.name(card.field2, indexed=card.code[0] == "A")

        def assign_real() -> None:
            try:
                reals[target()] = value = real()
            except SifError:
                raise
            except (ArithmeticError, ValueError) as error:
                raise SifError(f"real parameter {target()!r} has no value: {error}") from None
            if not math.isfinite(value):
                raise SifError(f"real parameter {target()!r} overflows")

        return assign_real

    def _integer_value(self, card: Card) -> Callable[[], int]:
        integers, operation, left, right = self.integers, card.code[1], card.field3, card.field5
        if operation == "R":
            return lambda: int(self.reals[left])
        if operation == "=":
            return lambda: integers[left]
        symbol = _WITH_NUMBER.get(operation, operation)
        combine: Any = _truncated_quotient if symbol == "/" else _ARITHMETIC.get(symbol)
        if operation in _ARITHMETIC:
            return lambda: combine(integers[left], integers[right])
        given = self._number(card)
        number = int(given)
        if number != given:
            raise SifError(f"{given} is not a whole number")
        if operation == "E":
            return lambda: number
        return lambda: combine(number, integers[left])

    def _real_value(self, card: Card) -> Callable[[], float]:
        indexed, operation = card.code[0] == "A", card.code[1]
        if operation == "I":
            integer = self.name(card.field3, indexed)
            return lambda: float(self.integers[integer()])
        if operation in "F(":
            function = _FUNCTIONS.get(card.field3.upper())
            if function is None:
                raise SifError(f"unknown function {card.field3!r}; use {', '.join(_FUNCTIONS)}")
            argument = card.field4 if operation == "F" else self.real(card.field5, indexed)
            return lambda: function(argument())
        if operation == "E":
            number = self._number(card)
            return lambda: number
        left = self.real(card.field3, indexed)
        if operation == "=":
            return left
        combine = _ARITHMETIC[_WITH_NUMBER.get(operation, operation)]
        if operation in _WITH_NUMBER:
            number = self._number(card)
            return lambda: combine(number, left())
        right = self.real(card.field5, indexed)
        return lambda: combine(left(), right())

    def _number(self, card: Card) -> float:
        return self._chosen[card.line] if card.line in self._chosen else card.field4()


def _length(passes: range) -> int:
    """Like len, which fails past 63 bits."""
    return max(0, -((passes.start - passes.stop) // passes.step))


def _truncated_quotient(numerator: int, denominator: int) -> int:
    if denominator == 0:
        raise SifError("integer division by zero")
    quotient = abs(numerator) // abs(denominator)
    return quotient if (numerator < 0) == (denominator < 0) else -quotient
