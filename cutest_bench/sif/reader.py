"""From a SIF file to a Problem."""

from __future__ import annotations

import numpy as np

from cutest_bench import mps
from cutest_bench.errors import blaming
from cutest_bench.sif.batches import Floats
from cutest_bench.sif.cards import classification_in, read_file, split_parts
from cutest_bench.sif.collection import PathLike, locate
from cutest_bench.sif.errors import SifError
from cutest_bench.sif.evaluator import Evaluator
from cutest_bench.sif.routines import Routines
from cutest_bench.sif.sections import read_structure
from cutest_bench.sif.sizes import Parameter, list_parameters, values_by_line
from cutest_bench.sif.structure import Structure
from cutest_bench.text import format_of, plain_path
from ipfilter import Problem

INFINITE_BOUND = 1e20


def load(
    name_or_path: PathLike, /, *, sif_dir: PathLike | None = None, **parameters: float
) -> Problem:
    """Read a SIF problem. Its variables and constraints keep the file's order and names.

    Args:
        name_or_path: A file, or a name in `folder(sif_dir)`.
        sif_dir: As for `folder`.
        **parameters: Values for the file's size parameters.

    Returns:
        The problem, with the file's own derivatives. The Hessian is the lower triangle.

    Raises:
        SifError: The problem cannot be found or read.

    Examples:
        >>> load("LUKVLE1", N=1000).m
        998
    """
    path = locate(name_or_path, sif_dir)
    if format_of(path) in mps.SUFFIXES and not parameters:
        return mps.load(path)  # SIF gives the same lines other meanings.
    with blaming(path), np.errstate(all="ignore"):
        lines = read_file(path)
        parts = split_parts(lines)
        elements = Routines("element", parts.get("ELEMENTS", []))
        groups = Routines("group", parts.get("GROUPS", []))
        structure = read_structure(parts["NAME"], values_by_line(lines, parameters))
        if not structure.variables:
            raise SifError("the problem has no variables")
        return _problem(plain_path(path).stem, structure, Evaluator(structure, elements, groups))


def parameters(name_or_path: PathLike, sif_dir: PathLike | None = None) -> dict[str, Parameter]:
    """Find the parameters that `load` can set.

    They are those marked `$-PARAMETER`. In a file of variable size that marks none, each integer
    set by an `IE` card counts.

    Args:
        name_or_path: As for `load`.
        sif_dir: As for `folder`.

    Returns:
        Each parameter by its name.

    Raises:
        SifError: The problem cannot be found or read.

    Examples:
        >>> list(parameters("LUKVLE1"))
        ['N']
    """
    path = locate(name_or_path, sif_dir)
    with blaming(path):
        return list_parameters(read_file(path))


def classification(name_or_path: PathLike, sif_dir: PathLike | None = None) -> str:
    """Read a problem's CUTEst classification.

    Args:
        name_or_path: As for `load`.
        sif_dir: As for `folder`.

    Returns:
        The classification, or "" if the file states none.

    Raises:
        SifError: The problem cannot be found or read.

    Examples:
        >>> classification("LUKVLE1")
        'OOR2-AY-V-V'
    """
    path = locate(name_or_path, sif_dir)
    with blaming(path):
        return classification_in(read_file(path))


def _problem(name: str, structure: Structure, evaluator: Evaluator) -> Problem:
    n, constrained = evaluator.n, evaluator.m > 0
    group_names = list(structure.groups.index)
    bounds = _widened(structure.lower.dense(n), structure.upper.dense(n))
    constraint_bounds = _constraint_bounds(structure, evaluator) if constrained else None
    try:
        return Problem(
            evaluator.objective,
            structure.start.dense(n),
            gradient=evaluator.gradient,
            constraints=evaluator.constraints if constrained else None,
            jacobian=evaluator.jacobian if constrained else None,
            hessian=evaluator.hessian if evaluator.has_hessian else None,
            bounds=bounds,
            constraint_bounds=constraint_bounds,
            jacobian_pattern=evaluator.jacobian_pattern if constrained else None,
            hessian_pattern=evaluator.hessian_pattern if evaluator.has_hessian else None,
            variable_names=list(structure.variables),
            constraint_names=[group_names[g] for g in evaluator.constraint_groups] or None,
            linear_constraints=evaluator.linear_constraints,
            name=name,
        )
    except ValueError as error:
        raise SifError(str(error)) from None


def _constraint_bounds(structure: Structure, evaluator: Evaluator) -> tuple[Floats, Floats]:
    senses = np.array(structure.senses)[evaluator.constraint_groups]
    ranges = abs(structure.ranges.dense(len(structure.senses)))[evaluator.constraint_groups]
    return _widened(np.where(senses == "L", -ranges, 0.0), np.where(senses == "G", ranges, 0.0))


def _widened(lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    return (
        np.where(lower <= -INFINITE_BOUND, -np.inf, lower),
        np.where(upper >= INFINITE_BOUND, np.inf, upper),
    )
