"""Size parameters: the IE and RE cards that a file marks with $-PARAMETER."""

from __future__ import annotations

import contextlib
import math
import numbers
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from cutest_bench.sif.cards import Card, classification_in
from cutest_bench.sif.errors import SifError, suggestion


class Parameter(NamedTuple):
    """A size parameter of a SIF file.

    Attributes:
        default: Its value in the file.
        suggested: The others that the file's comments suggest.

    Examples:
        >>> Parameter(10, (100, 1000)).default
        10
    """

    default: int | float
    suggested: tuple[int | float, ...]


class _Assignment(NamedTuple):
    card: Card
    active: bool
    marked: bool


def list_parameters(lines: list[str]) -> dict[str, Parameter]:
    parameters = {}
    for name, assignments in _by_parameter(lines).items():
        default = _value(_settable(assignments)[-1])
        values = set()
        for assignment in assignments:
            with contextlib.suppress(SifError):  # A comment need not be a valid card.
                if assignment.marked:
                    values.add(_value(assignment.card))
        parameters[name] = Parameter(default, tuple(sorted(values - {default})))
    return parameters


def values_by_line(lines: list[str], chosen: Mapping[str, object]) -> dict[int, int | float]:
    """The user's values, keyed by the line of each card whose number they replace."""
    known = _by_parameter(lines) if chosen else {}
    spelling = {name.upper(): name for name in known}
    values = {}
    for given, value in chosen.items():
        name = given if given in known else spelling.get(given.upper())
        if name is None:
            hint = suggestion(given, known) or f"; it has {', '.join(known) or 'none'}"
            raise SifError(f"no size parameter {given}{hint}")
        for card in _settable(known[name]):
            if card.line in values:
                raise SifError(f"size parameter {name} is given twice")
            values[card.line] = _checked(name, value, whole=card.code == "IE")
    return values


def _checked(name: str, value: object, whole: bool) -> int | float:
    number = math.nan
    if isinstance(value, numbers.Real | str) and not isinstance(value, bool):
        with contextlib.suppress(ValueError, OverflowError):
            number = float(value)
    if not math.isfinite(number) or (whole and not number.is_integer()):
        kind = "a whole number" if whole else "a finite number"
        raise SifError(f"size parameter {name} must be {kind}, not {value!r}")
    return int(number) if whole else number


def _value(card: Card) -> int | float:
    return int(card.field4()) if card.code == "IE" else card.field4()


def _assignments(lines: list[str]) -> Iterator[_Assignment]:
    for line, text in enumerate(lines, 1):
        if text[:3].upper() in (" IE", " RE", "*IE", "*RE"):
            card = Card.parse(line, text.expandtabs(1))
            yield _Assignment(card, text[0] == " ", "$-PARAMETER" in text.upper())


def _by_parameter(lines: list[str]) -> dict[str, list[_Assignment]]:
    by_name: dict[str, list[_Assignment]] = {}
    assignments = list(_assignments(lines))
    # Some older files have a variable size, by their classification, and mark nothing.
    if not any(a.marked for a in assignments) and "-V-" in classification_in(lines):
        named = (a for a in assignments if a.card.code == "IE" and a.card.field2.isalpha())
        assignments = [a._replace(marked=True) for a in named]
    for assignment in assignments:
        by_name.setdefault(assignment.card.field2, []).append(assignment)
    return {
        name: found
        for name, found in by_name.items()
        if any(a.marked for a in found) and any(a.active for a in found)
    }


def _settable(assignments: list[_Assignment]) -> list[Card]:
    """The cards that give a parameter its value. Some files mark only the commented ones."""
    active = [a for a in assignments if a.active]
    return [a.card for a in active if a.marked] or [active[0].card]
