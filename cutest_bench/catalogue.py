"""Finds the problem that a name or a path stands for."""

import inspect
import os
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from cutest_bench import sif
from cutest_bench.problems import MODELS, opf
from ipfilter import Problem

Location = str | os.PathLike[str]

_CLASSES = {
    "rocket": "LOR2-MN-V-V",
    "beam": "OOR2-MN-V-V",
    "pde2d": "QOR2-AN-V-V",
    "pde3d": "QOR2-AN-V-V",
    "chain": "SOR2-AN-V-V",
    "electrons": "OQR2-AN-V-V",
    "grid": "QOR2-MY-V-V",
}


def load(name: Location, /, *, sif_dir: Location | None = None, **parameters: Any) -> Problem:
    """Load a built-in model, a MATPOWER case or a SIF problem.

    A built-in model's name is in lower case: "chain" is built in, while "CHAIN" is CUTEst's.
    A path that ends in ".m" is a MATPOWER case. Anything else is a SIF file, or a name in the
    folder `sif_dir` (by default `MASTSIF`, or else the fetched collection).
    """
    build = _builder(name)
    if build is None:
        return sif.load(name, sif_dir=sif_dir, **parameters)
    known = default_parameters(name)
    for key in parameters.keys() - known:
        raise ValueError(f"{name} has no parameter {key!r}; it has {', '.join(known)}")
    return build(**parameters)


def default_parameters(name: Location, sif_dir: Location | None = None) -> dict[str, Any]:
    """The parameters that `load` takes for this problem, with their defaults."""
    build = _builder(name)
    if build is None:
        return {key: value.default for key, value in sif.parameters(name, sif_dir).items()}
    return {key: value.default for key, value in inspect.signature(build).parameters.items()}


def classification(name: Location, sif_dir: Location | None = None) -> str:
    """The problem's class in CUTEst's scheme."""
    if _builder(name) is None:
        return sif.classification(name, sif_dir)
    return _CLASSES.get(str(name), "OOR2-RY-V-V")


def _builder(name: Location) -> Callable[..., Problem] | None:
    if Path(name).suffix.lower() == ".m":
        return partial(opf, name)
    return MODELS.get(name) if isinstance(name, str) else None
