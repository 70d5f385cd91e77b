"""Reads the numbers out of a MATPOWER case file. The file is data: nothing in it is run."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from cutest_bench.problems.building import Vector
from cutest_bench.text import read_lines

MAX_MEGABYTES = 256

_STRING_OR_COMMENT = re.compile(r"""'[^']*'|"[^"]*"|([%#].*)|(\.\.\..*)""")
_ASSIGNMENT = re.compile(r"\w+\s*\.\s*([\w.]+)\s*=\s*")
_FRAME = re.compile(
    r"function\b[^;]*;?|(?:end|endfunction|return|define_constants)\s*(?:;|$)", re.I
)
_STRING = "''"


class MatpowerError(ValueError):
    """A case file that cannot be read, with its name, line and cause."""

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


def read_tables(path: Path, wanted: set[str]) -> dict[str, Table]:
    """The `wanted` fields that the file assigns, by lower-case name. A number is a 1 by 1 table."""
    tables = {}
    lines = _code_lines(path)
    for number, text in lines:
        while text := text.lstrip(";, \t"):
            if frame := _FRAME.match(text):
                text = text[frame.end() :]
                continue
            assignment = _ASSIGNMENT.match(text)
            if assignment is None:
                raise MatpowerError(
                    path,
                    number,
                    f"expected `mpc.NAME = VALUE;` but found {text[:40]!r}. MATLAB code is not "
                    "run: if the case needs it, write the case out with MATPOWER's savecase",
                )
            name, first_line = assignment[1].lower(), number
            body, text = _value(path, assignment[1], number, text[assignment.end() :], lines)
            number = body[-1][0]
            if name in wanted:
                tables[name] = _table(path, assignment[1], first_line, body)
    return tables


def _code_lines(path: Path) -> Iterator[tuple[int, str]]:
    """Numbered lines without comments, with strings emptied and continued lines joined."""
    depth, held, held_from = 0, list[str](), 0
    for number, line in enumerate(read_lines(path, MAX_MEGABYTES), 1):
        line = line.strip()
        if line == "%{" or depth:
            depth += (line == "%{") - (line == "%}")
            continue
        line = _STRING_OR_COMMENT.sub(lambda m: "" if m[1] else "..." if m[2] else _STRING, line)
        held_from = held_from if held else number
        held.append(line.removesuffix("..."))
        if not line.endswith("..."):
            yield held_from, " ".join(held).strip()
            held = []
    yield held_from, " ".join(held).strip()


def _value(
    path: Path, name: str, number: int, text: str, lines: Iterator[tuple[int, str]]
) -> tuple[list[tuple[int, str]], str]:
    """The numbered lines of the value that `text` starts, and what follows on its last line."""
    closer = {"[": "]", "{": "}"}.get(text[:1])
    if closer is None:
        value, _, rest = text.partition(";")
        return [(number, value)], rest
    body, first_line, text = [], number, text[1:]
    while "=" not in (inside := text.partition(closer))[0]:
        body.append((number, inside[0]))
        if inside[1]:
            return body, inside[2]
        number, text = next(lines, (number, "="))
    raise MatpowerError(path, first_line, f"mpc.{name} has no closing {closer!r}")


def _table(path: Path, name: str, first_line: int, body: list[tuple[int, str]]) -> Table:
    rows, lines = list[list[float]](), []
    for number, text in body:
        for row in text.replace(",", " ").split(";"):
            if words := row.split():
                rows.append([_number(path, number, word) for word in words])
                lines.append(number)
    widths = np.array([len(row) for row in rows], int)
    usual = int(np.bincount(widths, minlength=1).argmax())
    for odd in np.flatnonzero(widths != usual)[:1]:
        cause = f"this row of mpc.{name} has {widths[odd]} numbers, but others have {usual}"
        raise MatpowerError(path, lines[odd], cause)
    return Table(path, first_line, np.array(rows).reshape(len(rows), usual), np.array(lines, int))


def _number(path: Path, line: int, word: str) -> float:
    try:
        # MATLAB also writes exponents with a d; Python alone allows underscores.
        return float(word.lower().replace("d", "e").replace("_", "?"))
    except ValueError:
        found = "text in quotes" if word == _STRING else repr(word[:40])
        raise MatpowerError(path, line, f"expected a number but found {found}") from None
