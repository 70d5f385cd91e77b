"""The results file: JSON Lines, one row for each solve, readable by every later release."""

import codecs
import json
import math
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import MISSING, asdict, dataclass, field, fields
from pathlib import Path
from typing import Any, BinaryIO, get_origin

from cutest_bench.check import is_gross
from cutest_bench.text import read_lines

FORMAT = 3
MAX_MEGABYTES = 1024
_ROW_START = '{"format": '

BROKEN = ("error", "crashed", "hung", "memory_limit")
"""The statuses of a solve that returned no answer."""
SUCCESSES = ("optimal", "acceptable")

Key = tuple[str, str, int | None, int | None, str | None]


@dataclass(frozen=True, kw_only=True)
class Row:
    """One solve. A field may be added with a default; any other change needs a new FORMAT."""

    problem: str
    configuration: str
    status: str
    solved: bool = False
    shake: int | None = None
    n: int | None = None
    m: int | None = None
    objective: float | None = None
    violation: float | None = None
    stationarity: float | None = None
    iterations: int | None = None
    objective_calls: int | None = None
    gradient_calls: int | None = None
    factorizations: int | None = None
    linear_solver: str | None = None
    seconds: float | None = None
    solver_seconds: float | None = None
    factorization_seconds: float | None = None
    load_seconds: float | None = None
    peak_megabytes: float | None = None
    message: str = ""
    solver: str = ""
    options: dict[str, Any] = field(default_factory=dict)
    parameters: dict[str, Any] = field(default_factory=dict)
    time_limit: float | None = None
    memory_limit: float | None = None
    versions: dict[str, str] = field(default_factory=dict)
    units: int | None = None
    folder: str | None = None
    content: str | None = None
    format: int = FORMAT
    start: str | None = None

    @property
    def key(self) -> Key:
        """Of two rows with the same key and content, the later one counts."""
        return self.problem, self.configuration, self.shake, self.units, self.start

    @property
    def case(self) -> str:
        """The problem with its start and units: what configurations are compared on."""
        seeds = {"shake": self.shake, "units": self.units, "start": self.start}
        given = ", ".join(f"{name} {seed}" for name, seed in seeds.items() if seed is not None)
        return f"{self.problem} ({given})" if given else self.problem

    @property
    def false_success(self) -> bool:
        return self.status in SUCCESSES and not self.solved

    @property
    def gross_false_success(self) -> bool:
        return self.false_success and is_gross(self.objective, self.violation, self.stationarity)

    def to_line(self) -> str:
        return json.dumps({"format": FORMAT} | _strict(asdict(self)), allow_nan=False) + "\n"

    @classmethod
    def from_line(cls, line: str) -> "Row":
        stored = json.loads(line)
        if not isinstance(stored, dict) or not isinstance(stored.get("format"), int):
            raise ValueError("this is not a row of sweep results")
        if stored["format"] > FORMAT:
            raise ValueError(f"format {stored['format']} needs a newer release of ipfilter")
        for name, (kind, required) in _FIELDS.items():
            if (required or name in stored) and not _fits(stored.get(name), kind):
                raise ValueError(f"the field {name!r} is missing or of the wrong type")
        return cls(**{name: stored[name] for name in _FIELDS if name in stored})


_FIELDS = {
    f.name: (
        dict if get_origin(f.type) is dict else f.type,
        f.default is f.default_factory is MISSING,
    )
    for f in fields(Row)
}


def _fits(value: Any, kind: Any) -> bool:
    return isinstance(value, kind) or (type(value) is int and isinstance(0.0, kind))


def _strict(values: dict[str, Any]) -> dict[str, Any]:
    """JSON has no NaN or infinity: a measurement becomes null, and a setting becomes text."""

    def is_special(value: Any) -> bool:
        return isinstance(value, float) and not math.isfinite(value)

    for name in ("options", "parameters"):
        values[name] = {k: str(v) if is_special(v) else v for k, v in values[name].items()}
    return {name: None if is_special(value) else value for name, value in values.items()}


def current(rows: Iterable[Row]) -> list[Row]:
    """The rows, less those of a problem whose file has been changed and solved again since."""
    rows = list(rows)
    content = {(row.problem, row.folder): row.content for row in rows if row.content is not None}
    return [row for row in rows if row.content in (None, content.get((row.problem, row.folder)))]


def read_rows(path: Path) -> list[Row]:
    """Every row of a file, apart from a last one that a killed sweep left half written."""
    lines, rows = read_lines(path, MAX_MEGABYTES), []
    if _is_torn(lines[-1]):
        lines.pop()
    for number, line in enumerate(lines, 1):
        try:
            if line.strip():
                rows.append(Row.from_line(line))
        except (json.JSONDecodeError, RecursionError):
            raise ValueError(f"{path}, line {number}: this is not a row of sweep results") from None
        except ValueError as error:
            raise ValueError(f"{path}, line {number}: {error}") from None
    return rows


def _is_torn(last_line: str) -> bool:
    if not last_line or not _ROW_START.startswith(last_line[: len(_ROW_START)]):
        return False
    try:
        json.loads(last_line)
    except (json.JSONDecodeError, RecursionError):
        return True
    return False


class ResultsFile:
    """The rows so far, and a way to add more that survives being killed."""

    def __init__(self, path: Path, file: BinaryIO) -> None:
        self.rows = read_rows(path)
        self._file = file
        file.seek(0)
        data = file.read()
        if data.removeprefix(codecs.BOM_UTF8).lstrip()[:2] not in (b"", b"{", b'{"', b"{ "):
            raise ValueError(f"{path}: save this file as UTF-8, unpacked, to add rows to it")
        tail = data[data.rfind(b"\n") + 1 :]
        if _is_torn(tail.decode(errors="replace")):
            file.truncate(len(data) - len(tail))
        elif tail:
            file.write(b"\n")

    def append(self, row: Row) -> None:
        self._file.write(row.to_line().encode())
        self._file.flush()
        self.rows.append(row)


@contextmanager
def open_results(path: Path) -> Iterator[ResultsFile]:
    with path.open("a+b") as file:
        yield ResultsFile(path, file)
        os.fsync(file.fileno())
