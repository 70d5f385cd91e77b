"""Finds the problem that a name or a path stands for."""

import inspect
import os
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from cutest_bench import mps, sif
from cutest_bench.problems import MODELS, opf
from cutest_bench.sif.collection import locate
from cutest_bench.text import format_of
from ipfilter import Problem, read_nl

Location = str | os.PathLike[str]


def _nl(path: Location, relax_integers: bool = False) -> Problem:
    return read_nl(path, relax_integers=relax_integers)


_READERS: dict[str, Callable[..., Problem]] = {
    ".m": opf,
    ".mps": mps.load,
    ".qps": mps.load,
    ".nl": _nl,
}
FORMATS = (".sif", *_READERS)

_CLASSES = {
    "rocket": "LOR2-MN-V-V",
    "beam": "OOR2-MN-V-V",
    "pde2d": "QOR2-AN-V-V",
    "pde3d": "QOR2-AN-V-V",
    "chain": "SOR2-AN-V-V",
    "electrons": "OQR2-AN-V-V",
    "grid": "QOR2-MY-V-V",
    ".m": "OOR2-RY-V-V",
}


def load(name: Location, /, *, sif_dir: Location | None = None, **parameters: Any) -> Problem:
    """Load a built-in model, a problem file or a CUTEst problem.

    Args:
        name: A built-in model's name is in lower case: "chain" is built in, while "CHAIN" is
            CUTEst's. A path's suffix gives its format: ".m" is a MATPOWER case, ".mps" and ".qps"
            are MPS, and ".nl" is AMPL's. Anything else is SIF. A file may be compressed.
        sif_dir: Where CUTEst names are looked up. The default is `MASTSIF`, or else the fetched
            collection.
        **parameters: The problem's own, such as `size=100` or `N=1000`.

    Returns:
        The problem, with exact sparse derivatives.

    Raises:
        ValueError: The problem cannot be found or read, or has no such parameter.

    Examples:
        >>> load("chain", size=100)
        <Problem chain: 100 variables, 98 constraints>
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
    """The problem's class in CUTEst's scheme, or "" if its file states none."""
    if _builder(name) is None or format_of(name) in mps.SUFFIXES:
        return sif.classification(name, sif_dir)
    return _CLASSES.get(format_of(name) or str(name), "")


def file_of(name: Location, sif_dir: Location | None = None) -> Path | None:
    """The file that `load` would read, or None for a built-in model."""
    if _builder(name) is None:
        return locate(name, sif_dir)
    return Path(name) if format_of(name) else None


def _builder(name: Location) -> Callable[..., Problem] | None:
    if reader := _READERS.get(format_of(name)):
        return partial(reader, name)
    return MODELS.get(name) if isinstance(name, str) else None
