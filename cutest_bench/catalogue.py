"""Finds the problem that a name or a path stands for."""

import importlib
import inspect
import os
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from cutest_bench.problems import MODELS, opf
from ipfilter import Problem

Location = str | os.PathLike[str]


def load(name: Location, /, *, sif_dir: Location | None = None, **parameters: Any) -> Problem:
    """Load a built-in model, a MATPOWER case or a SIF problem.

    A built-in model's name is in lower case: "chain" is built in, while "CHAIN" is CUTEst's.
    A path that ends in ".m" is a MATPOWER case. Anything else is a SIF file, or a name in the
    folder `sif_dir` (by default `MASTSIF`, or else the fetched collection).
    """
    build = _builder(name)
    if build is None:
        return importlib.import_module("cutest_bench.sif").load(name, sif_dir=sif_dir, **parameters)
    known = inspect.signature(build).parameters
    for key in parameters.keys() - known:
        raise ValueError(f"{name} has no parameter {key!r}; it has {', '.join(known)}")
    return build(**parameters)


def _builder(name: Location) -> Callable[..., Problem] | None:
    if Path(name).suffix.lower() == ".m":
        return partial(opf, name)
    return MODELS.get(name) if isinstance(name, str) else None
