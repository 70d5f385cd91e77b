"""Writes the .sol file of Gay's "Hooking Your Solver to AMPL", as text, which all readers take."""

from pathlib import Path

import numpy as np

from ipfilter.interop.ampl.estimates import Suffixes
from ipfilter.interop.ampl.model import NlModel
from ipfilter.interop.ampl.solver import ampl_multipliers
from ipfilter.result import Result, Status
from linsolve.sparse import Indices, Vector

# AMPL reads the hundreds: solved, infeasible, unbounded, limit, failure.
RESULT_CODES = {
    Status.OPTIMAL: 0,
    Status.ACCEPTABLE: 1,
    Status.INFEASIBLE: 200,
    Status.UNBOUNDED: 300,
    Status.ITERATION_LIMIT: 400,
    Status.TIME_LIMIT: 401,
    Status.STOPPED: 402,
    Status.STALLED: 500,
    Status.EVALUATION_ERROR: 550,
}
_REAL_SUFFIX = {"variables": 4, "constraints": 5}


def write_solution(
    path: Path, model: NlModel, result: Result, message: str, more: Suffixes | None = None
) -> None:
    header, multipliers = model.header, ampl_multipliers(result, model.maximize)
    lines: list[object] = [*filter(str.strip, message.splitlines()), ""]
    count = int(header.options[0]) if header.options else 0
    if options := header.options[1 : 1 + count]:
        # A second option of 3 announces a tolerance, which counts as two options.
        tolerance = header.options[1 + count : 2 + count] if options[1:2] == ("3",) else ()
        lines += "Options", len(options) + 2 * len(tolerance), *options
        lines += header.m, header.m, header.n, header.n, *tolerance
    lines += *multipliers["dual"].tolist(), *result.x.tolist()
    lines.append(f"objno {model.objective or 0} {RESULT_CODES[result.status]}")
    # As from Ipopt: these two in this order, with an entry for each bound.
    for name, side in ("ipopt_zU_out", model.bounds[1]), ("ipopt_zL_out", model.bounds[0]):
        is_listed = np.isfinite(side) | (multipliers[name] != 0)
        lines += _suffix("variables", name, multipliers[name], np.flatnonzero(is_listed))
    for kind, named in (more or {}).items():
        for name, values in named.items():
            lines += _suffix(kind, name, values, np.arange(values.size))
    path.write_text("".join(f"{line}\n" for line in lines), encoding="utf-8")


def _suffix(kind: str, name: str, values: Vector, indices: Indices) -> list[str]:
    entries = map("{} {!r}".format, indices.tolist(), values[indices].tolist())
    return [f"suffix {_REAL_SUFFIX[kind]} {indices.size} {len(name) + 1} 0 0", name, *entries]
