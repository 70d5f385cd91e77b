"""An .nl file as a `Problem`."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ipfilter.expressions import Evaluator, build_graph
from ipfilter.interop.ampl.imported import ImportedFunctions, named_libraries
from ipfilter.interop.ampl.model import NlModel, parse
from ipfilter.interop.files import PACKED_SUFFIXES, as_utf8, read_bytes, unpacked_name
from ipfilter.interop.warning import warn
from ipfilter.problem import Problem
from linsolve.sparse import Indices, Vector

MAX_MEGABYTES = 1024  # so that every position in a file, and in its graph, fits in 32 bits
_FUNCTIONS = ("objective", "gradient", "constraints", "jacobian", "hessian")
_MOST_NAMED = 3


class NlProblem(Problem):
    """`maximize` says that the file maximises, so that `objective` is the negative of its own.

    `y0` holds the file's initial duals as our multipliers, or None. `suffixes[kind][name]` is a
    vector over the "variables", "constraints", "objectives" or "problem", zero where not given.
    """

    def __init__(self, model: NlModel, name: str, has_hessian: bool = True) -> None:
        objective_scale, variable_scales, constraint_scales = scales(model)
        super().__init__(
            x0=model.x0,
            bounds=model.bounds,
            constraint_bounds=model.constraint_bounds,
            variable_names=model.variable_names,
            constraint_names=model.constraint_names,
            objective_scale=objective_scale,
            variable_scales=variable_scales,
            constraint_scales=constraint_scales,
            name=name,
            **functions(model, has_hessian),
        )
        self.maximize, self.suffixes = model.maximize, model.suffixes
        self.y0 = None if model.duals is None else model.duals * (1 if model.maximize else -1)


def load(path: Path, objective: int | None = 0) -> NlModel:
    """The file's model, with the names from the .row and .col files beside it."""
    model = parse(read_bytes(path, MAX_MEGABYTES), str(path), objective)
    n, m, objectives = model.header.n, model.header.m, model.header.objectives
    model.variable_names = _names(path, ".col", n, n)
    model.constraint_names = _names(path, ".row", m, m + objectives)
    return model


def functions(model: NlModel, has_hessian: bool, libraries: Sequence[str] = ()) -> dict[str, Any]:
    """Those keywords of `Problem` that the expressions decide. `libraries` add to `AMPLFUNC`."""
    n = model.header.n
    graph, roots = build_graph(n, model.formulas)
    imported = None
    if model.function_names:
        libraries = [*dict.fromkeys(filter(None, [*libraries, *named_libraries()]))]
        imported = ImportedFunctions(graph, model.function_names, model.strings, libraries)
    calls = None if imported is None else imported.calls
    evaluator = Evaluator(graph, n, roots[model.outputs], calls, has_hessian)
    keywords = {name: getattr(evaluator, name) for name in _FUNCTIONS}
    if imported is not None:
        keywords = {name: imported.reporting(function) for name, function in keywords.items()}
    if evaluator.hessian_pattern is None:
        keywords["hessian"] = None
        if has_hessian:
            warn("the Hessian is too large to form, so it is approximated")
    return keywords | {
        "jacobian_pattern": evaluator.jacobian_pattern,
        "hessian_pattern": evaluator.hessian_pattern,
        "linear_constraints": evaluator.linear_constraints,
    }


def scales(model: NlModel) -> tuple[float | None, Vector | None, Vector | None]:
    """The `scaling_factor` of the objective, variables and constraints; NaN where not given."""
    given = [model.suffixes[kind].get("scaling_factor") for kind in ("variables", "constraints")]
    variables, rows = (None if s is None else np.where(s == 0, np.nan, abs(s)) for s in given)
    objectives = model.suffixes["objectives"].get("scaling_factor")
    if objectives is None or model.objective is None:
        return None, variables, rows
    return abs(objectives.item(model.objective)) or None, variables, rows


def refuse_discrete(model: NlModel, relax_integers: bool, remedy: str) -> None:
    """Raise if the model is more than a continuous program. `remedy` says how to relax it."""
    if model.complementarities.size:
        rows = _some(model.complementarities, model.constraint_names, "constraint")
        raise ValueError(
            f"ipfilter cannot solve complementarity constraints, and this model has "
            f"{model.complementarities.size} ({rows}). State them as products or smooth them."
        )
    if relax_integers:
        return
    ordered = [model.suffixes["variables"].get(name, ()) for name in ("sosno", "sos")]
    kinds = [("integer or discrete variables", model.header.integers)]
    kinds += [("variables in special ordered sets", np.flatnonzero(each)) for each in ordered]
    for kind, indices in kinds:
        if indices.size:
            raise ValueError(
                f"ipfilter solves continuous problems only, and this model has {indices.size} "
                f"{kind} ({_some(indices, model.variable_names, 'variable')}). {remedy}"
            )


def _some(indices: Indices, names: Sequence[str] | None, kind: str) -> str:
    labels = [f"{kind} {i}" if names is None else names[i] for i in indices[:_MOST_NAMED]]
    return ", ".join(labels + ["..."] * (indices.size > _MOST_NAMED))


def _names(path: Path, suffix: str, count: int, most: int) -> list[str] | None:
    plain = unpacked_name(path).with_suffix(suffix)
    for beside in (plain.with_name(plain.name + packing) for packing in ("", *PACKED_SUFFIXES)):
        if beside.is_file():
            text = as_utf8(read_bytes(beside, MAX_MEGABYTES)).decode(errors="replace")
            names = [name for line in text.split("\n") if (name := line.strip())]
            if count <= len(names) <= most:
                return names[:count]
            if names:  # Pyomo leaves an empty file where it writes no names
                warn(f"{beside} is ignored: it has {len(names)} names, not {most}")
    return None
