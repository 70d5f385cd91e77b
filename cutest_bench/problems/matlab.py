"""Reads the numbers out of a MATPOWER case file.

The file is data, and nothing in it is run. Its assignments are worked out by a calculator that has
no loops and reaches nothing outside the file.
"""

import re
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from cutest_bench.errors import FileError
from cutest_bench.problems.building import Vector
from cutest_bench.problems.matlab_arithmetic import NOT_RUN, Calculator, Matrix
from cutest_bench.problems.matlab_statements import STRING, Statement, statements
from cutest_bench.problems.matpower_columns import INDEX_FUNCTIONS
from cutest_bench.text import read_lines

MAX_MEGABYTES = 256

_ASSIGNMENT = re.compile(r"([a-z][\w.\s]*)(\(.*?\)\s*)?=(?!=)\s*", re.ASCII | re.I)
_UNPACKING = re.compile(r"\[([\w\s,~]*)\]\s*=\s*(\w+)\s*(?:\(\))?")
_KEYWORD = re.compile(r"([a-z_]+)\b\s*(.*)", re.I)
_BLOCKS = ("if", "for", "while", "switch", "try")
_ENDS = ("end", "endif", "endfor", "endwhile", "endswitch", "endfunction")


class MatpowerError(ValueError):
    """A case file that cannot be read.

    Args:
        path: The file.
        line: The line, if there is one.
        cause: What is wrong.

    Examples:
        >>> print(MatpowerError("case9.m", 12, "a row is too short"))
        case9.m, line 12: a row is too short
    """

    def __init__(self, path: Path, line: int | None, cause: str) -> None:
        super().__init__(path, line, cause)

    def __str__(self) -> str:
        path, line, cause = self.args
        return f"{path}: {cause}" if line is None else f"{path}, line {line}: {cause}"


@dataclass(frozen=True)
class Table:
    """A matrix of the file, which remembers the line of each row for error messages."""

    path: Path
    first_line: int
    values: Vector
    lines: np.ndarray

    def __len__(self) -> int:
        return len(self.values)

    def rows(self, selection: np.ndarray | slice) -> "Table":
        return Table(self.path, self.first_line, self.values[selection], self.lines[selection])

    def error(self, cause: str) -> MatpowerError:
        return MatpowerError(self.path, self.first_line, cause)

    def refuse(self, bad_rows: ArrayLike, cause: str) -> None:
        """Raise for the first row that is marked."""
        for row in np.flatnonzero(bad_rows)[:1]:
            raise MatpowerError(self.path, int(self.lines[row]), cause)

    def finite(self, **columns: int) -> list[Vector]:
        for name, column in columns.items():
            self.refuse(~np.isfinite(self.values[:, column]), f"{name} must be a finite number")
        return [self.values[:, column] for column in columns.values()]

    def limits(self, name: str, lower: Vector, upper: Vector) -> Vector:
        valid = (lower <= upper) & (lower < np.inf) & (upper > -np.inf)
        self.refuse(~valid, f"no value lies between {name}MIN and {name}MAX")
        return np.array([lower, upper])


Fields = dict[str, Table | MatpowerError]
"""By lower-case name. A field that cannot be worked out holds the reason, as it may not matter."""


def read_fields(path: Path) -> Fields:
    """The fields that a file assigns. A number is a 1 by 1 table; labels are left out."""
    reader, line = _Reader(path), None
    try:
        for statement in statements(read_lines(path, MAX_MEGABYTES)):
            line = statement[0][0]
            if not reader.take(statement):
                break
        else:
            if reader.branches:
                raise FileError("an `if` has no `end`")
    except FileError as error:
        raise MatpowerError(path, error.line or line, error.cause) from None
    return reader.fields


@dataclass
class _Branch:
    active: bool
    settled: bool
    """Whether no later branch of the same `if` can be taken."""


class _Reader:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.fields: Fields = {}
        self.branches: list[_Branch] = []
        self._variables: dict[str, Matrix] = {}
        self._calculator = Calculator(self._look_up)

    def take(self, statement: Statement) -> bool:
        """Whether to read on."""
        text, is_active = statement[0][1], not self.branches or self.branches[-1].active
        keyword = _KEYWORD.fullmatch(text)
        word, rest = (keyword[1].lower(), keyword[2]) if keyword else ("", "")
        if word in _ENDS:
            del self.branches[-1:]
        elif word in ("else", "elseif") and self.branches:
            branch = self.branches[-1]
            branch.active = not branch.settled and (word == "else" or self._holds(rest))
            branch.settled |= branch.active
            if word == "else" and rest:
                return self.take([(statement[0][0], rest), *statement[1:]])
        elif not is_active:
            self.branches += [_Branch(False, True)] * (word in _BLOCKS)
        elif word == "if":
            self.branches.append(_Branch(holds := self._holds(rest), holds))
        elif word == "return" or (word == "function" and self.fields):
            return False
        elif word == "function" and re.search(r"\[\s*baseMVA", rest):
            raise FileError("case format version 1 is not supported; convert it with savecase")
        elif word == "define_constants":
            for columns in INDEX_FUNCTIONS.values():
                self._define(list(columns), columns)
        elif word != "function":
            self._assign(statement)
        return True

    def _holds(self, condition: str) -> bool:
        value = self._calculator.value(condition)
        return bool(value.size and value.all())

    def _define(self, names: list[str], columns: dict[str, int]) -> None:
        numbers = zip(names, columns.values(), strict=False)
        self._variables |= {name: np.array([[float(number)]]) for name, number in numbers}

    def _look_up(self, name: str) -> Matrix | None:
        if "." not in name:
            return self._variables.get(name)
        if isinstance(field := self.fields.get(_field_name(name)), MatpowerError):
            raise field
        return None if field is None else field.values

    def _assign(self, statement: Statement) -> None:
        line, text = statement[0]
        unpacking, assignment = _UNPACKING.fullmatch(text), _ASSIGNMENT.match(text)
        if unpacking and (columns := INDEX_FUNCTIONS.get(unpacking[2].lower())):
            return self._define(unpacking[1].replace(",", " ").split(), columns)
        if assignment is None or len(re.sub(r"\s*\.\s*", ".", assignment[1]).split()) > 1:
            raise FileError(f"expected `mpc.NAME = VALUE;` but found {text[:40]!r}. {NOT_RUN}")
        name, index = "".join(assignment[1].split()), assignment[2]
        body = [(line, text[assignment.end() :]), *statement[1:]]
        if "." in name and not index:
            return self._set_field(name, body)
        value = self._calculator.value(_joined(body))
        if index:
            value = self._changed(name, index, value)
        if "." not in name:
            self._variables[name] = value
        elif isinstance(table := self.fields[_field_name(name)], Table):
            self.fields[_field_name(name)] = replace(table, values=value)
        return None

    def _changed(self, name: str, index: str, value: Matrix) -> Matrix:
        if (matrix := self._look_up(name)) is None:
            raise FileError(f"{name} has no numbers to change. {NOT_RUN}")
        rows, columns = self._calculator.places(matrix, index)
        shape = rows.size, columns.size
        if value.size == rows.size * columns.size and 1 in shape and 1 in value.shape:
            value = value.reshape(shape)  # A row may fill a column.
        if value.size != 1 and value.shape != shape:
            raise FileError(f"the value must be one number, or {shape[0]} by {shape[1]}")
        self._calculator.count(matrix.size)
        changed = matrix.astype(float)
        changed[rows, columns] = value
        return changed

    def _set_field(self, name: str, body: Statement) -> None:
        (line, first), key = body[0], _field_name(name)
        if first.startswith(("{", STRING)):
            self.fields.pop(key, None)
            return
        try:
            self.fields[key] = self._table(name, body)
        except FileError as error:
            self.fields[key] = MatpowerError(self.path, error.line or line, error.cause)

    def _table(self, name: str, body: Statement) -> Table:
        first_line, text = body[0][0], _joined(body)
        if not re.fullmatch(r"\[[^][]*\]", text):
            values = self._calculator.value(text).astype(float)
            return Table(self.path, first_line, values, np.full(len(values), first_line))
        rows, lines = list[list[float]](), list[int]()
        for line, text in body:
            for row in text.strip("[]").split(";"):
                found = self._rows(line, row)
                rows += found
                lines += [line] * len(found)
        widths = np.array([len(row) for row in rows], int)
        usual = int(np.bincount(widths, minlength=1).argmax())
        for odd in np.flatnonzero(widths != usual)[:1]:
            cause = f"this row of {name} has {widths[odd]} numbers, but others have {usual}"
            raise FileError(cause, lines[odd])
        values = np.array(rows, float).reshape(len(rows), usual)
        return Table(self.path, first_line, values, np.array(lines, int))

    def _rows(self, line: int, text: str) -> list[list[float]]:
        if "_" not in text:  # Python alone allows underscores in a number.
            with suppress(ValueError):
                numbers = list(map(float, text.replace(",", " ").split()))
                return [numbers] if numbers else []
        try:
            return self._calculator.value(f"[{text}]").tolist()
        except FileError as error:
            raise FileError(error.cause, line) from None


def _field_name(name: str) -> str:
    return name.partition(".")[2].lower()


def _joined(statement: Statement) -> str:
    return ";".join(text for _, text in statement)
