"""From an MPS file to a Problem."""

import os
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from cutest_bench.errors import FileError, blaming
from cutest_bench.mps.records import fixed_fields, free_fields, records
from cutest_bench.mps.sections import Program
from cutest_bench.text import plain_path, read_lines
from ipfilter import Problem

SUFFIXES = (".mps", ".qps")
MAX_MEGABYTES = 256

Floats = NDArray[np.float64]


def load(path: str | os.PathLike[str], relax_integers: bool = False) -> Problem:
    """Read a linear or quadratic program. A maximisation becomes the minimisation of -f.

    Args:
        path: An MPS or QPS file of any name, compressed or not.
        relax_integers: Take integer variables as continuous.

    Returns:
        The problem, with the file's order and names.

    Raises:
        ValueError: The file has a fault. The error has its `file`, `line` and `cause`.

    Examples:
        >>> from pathlib import Path
        >>> lines = "NAME", "ROWS", " N cost", " G need", "COLUMNS", " x cost 2 need 1"
        >>> _ = Path("buy.mps").write_text("\\n".join([*lines, "RHS", " b need 3", "ENDATA"]))
        >>> round(ipfilter.solve(load("buy.mps")).fun, 4)
        6.0
    """
    path = Path(path).expanduser()
    with blaming(path):
        program = _free_or_fixed(read_lines(path, MAX_MEGABYTES))
        if program.integers and not relax_integers:
            column, line = next(iter(program.integers.items()))
            raise FileError(
                f"integer variables, such as {list(program.columns)[column]!r}, are not "
                "supported; relax_integers=true solves the continuous relaxation",
                line,
            )
        return _problem(plain_path(path).stem, program)


def _free_or_fixed(lines: list[str]) -> Program:
    """The formats differ only where a name holds a blank, and then the free reading fails."""
    faults = []
    for fields in (free_fields, fixed_fields):
        try:
            return Program(records(lines, fields))
        except FileError as error:
            faults.append(error)
    raise max(faults, key=lambda fault: fault.line or len(lines) + 1)


class _Functions:
    """constant + c'x + x'Qx / 2, and Ax."""

    def __init__(self, constant: float, c: Floats, q: sp.csr_array, a: sp.csr_array) -> None:
        self._constant, self._c, self._q, self._a = constant, c, q, a
        self.entries, self.triangle = a.tocoo(), sp.tril(q, format="coo")

    def objective(self, x: Floats) -> float:
        return float(self._constant + (self._c + self._q @ x / 2) @ x)

    def gradient(self, x: Floats) -> Floats:
        return self._c + self._q @ x

    def constraints(self, x: Floats) -> Floats:
        return self._a @ x

    def jacobian(self, x: Floats) -> Floats:
        return self.entries.data.copy()

    def hessian(self, x: Floats, y: Floats, objective_weight: float = 1.0) -> Floats:
        return objective_weight * self.triangle.data


def _problem(name: str, program: Program) -> Problem:
    if not program.columns:
        raise FileError("the problem has no columns")
    # A row of kind N that is not the objective constrains nothing.
    kept = np.flatnonzero(np.array(program.kinds, str) != "N")
    functions, row_names = _functions(program, kept), list(program.rows)
    bounds = _column_bounds(program)
    rows = {
        "constraints": functions.constraints,
        "jacobian": functions.jacobian,
        "jacobian_pattern": (functions.entries.row, functions.entries.col),
        "constraint_bounds": tuple(side[kept] for side in _row_bounds(program)),
        "constraint_names": [row_names[row] for row in kept],
        "linear_constraints": True,
    }
    try:
        return Problem(
            functions.objective,
            np.nan_to_num(np.clip(0.0, *bounds)),
            gradient=functions.gradient,
            hessian=functions.hessian,
            hessian_pattern=(functions.triangle.row, functions.triangle.col),
            bounds=bounds,
            variable_names=list(program.columns),
            name=name,
            **(rows if kept.size else {}),  # type: ignore[arg-type]
        )
    except ValueError as error:
        raise FileError(str(error)) from None


def _functions(program: Program, kept: NDArray[np.intp]) -> _Functions:
    n, row, sense = len(program.columns), program.objective, program.sense
    matrix, q = _matrix(program.entries, len(program.rows), n), _matrix(program.quadratic, n, n)
    for first, second in np.transpose((q != q.T).nonzero())[:1]:
        names = " and ".join(repr(list(program.columns)[k]) for k in (first, second))
        raise FileError(f"QMATRIX is not symmetric at {names}; for one triangle, use QUADOBJ")
    c = np.zeros(n) if row is None else matrix[[row]].toarray()[0]
    constant = 0.0 if row is None else -program.sides.get(row, 0.0)
    if not np.isfinite(constant):
        raise FileError("the objective's RHS value, which is minus its constant, must be finite")
    return _Functions(sense * constant, sense * c, sense * q, matrix[kept])


def _matrix(entries: Mapping[tuple[int, int], float], height: int, width: int) -> sp.csr_array:
    rows, columns = np.array(list(entries), np.intp).reshape(-1, 2).T
    matrix = sp.csr_array((np.array(list(entries.values())), (rows, columns)), (height, width))
    matrix.eliminate_zeros()
    return matrix


def _vector(values: Mapping[int, float], size: int, default: float) -> Floats:
    vector = np.full(size, default)
    vector[list(values)] = list(values.values())
    return vector


def _column_bounds(program: Program) -> tuple[Floats, Floats]:
    n = len(program.columns)
    # An integer variable with no bound at all is binary.
    binary = dict.fromkeys(program.integers.keys() - program.lower.keys(), 1.0)
    lower, upper = _vector(program.lower, n, 0.0), _vector(binary | program.upper, n, np.inf)
    for column in np.flatnonzero(upper < 0):
        if column not in program.lower:
            raise FileError(
                f"column {list(program.columns)[column]!r} has a negative upper bound and no lower "
                "one, which some readers take as 0 and others as none; add an MI or LO bound"
            )
    return lower, upper


@np.errstate(invalid="ignore")
def _row_bounds(program: Program) -> tuple[Floats, Floats]:
    kinds, count = np.array(program.kinds, str), len(program.kinds)
    side, given = _vector(program.sides, count, 0.0), _vector(program.ranges, count, np.nan)
    width = np.where(np.isnan(given), np.inf, abs(given))
    # The range of an equality lies on the side that its sign gives.
    below = (kinds == "L") | ((kinds == "E") & (given < 0))
    above = (kinds == "G") | ((kinds == "E") & (given > 0))
    return (
        np.where(below, np.where(width == np.inf, -np.inf, side - width), side),
        np.where(above, np.where(width == np.inf, np.inf, side + width), side),
    )
