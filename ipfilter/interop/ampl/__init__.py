"""AMPL's .nl files and solver protocol."""

import os
from pathlib import Path
from typing import TYPE_CHECKING

from ipfilter.interop.files import unpacked_name

if TYPE_CHECKING:
    from ipfilter.interop.ampl.problem import NlProblem

__all__ = ["read_nl", "warm_up"]


def read_nl(
    path: str | os.PathLike[str],
    *,
    relax_integers: bool = False,
    objective: int | None = 0,
    hessian: bool = True,
) -> "NlProblem":
    """Read an AMPL .nl file as a problem with exact sparse derivatives.

    Args:
        path: A text or binary file. It may be packed with gzip, bzip2, xz or zip.
        relax_integers: Take integer variables as continuous, and drop special ordered sets.
        objective: Which of several objectives, or None for none.
        hessian: False spares the work of preparing second derivatives.

    Returns:
        A `Problem` with the file's order of variables and constraints. If its `maximize` is true,
            it minimises the negative of the file's objective.

    Raises:
        ValueError: The file is broken, too large, or has discrete parts. The message names the
            file and the cause.
        OSError: The file cannot be opened.

    Examples:
        >>> from pathlib import Path
        >>> header = "g3 1 1 0;1 0 1 0 0;0 1;0 0;0 1 0;0 0 0 1;0 0 0 0 0;0 1;0 0;0 0 0 0 0;"
        >>> square = "O0 0;o5;v0;n2;b;2 3;k0;G0 1;0 0;"  # minimise x^2 with x >= 3
        >>> _ = Path("bowl.nl").write_text((header + square).replace(";", "\\n"))
        >>> ipfilter.solve(read_nl("bowl.nl")).x.round(4)
        array([3.])
    """
    from ipfilter.interop.ampl.problem import NlProblem, load, refuse_discrete  # imports Numba

    model = load(path := Path(path), objective)
    try:
        refuse_discrete(model, relax_integers, "relax_integers=True takes them as continuous.")
        return NlProblem(model, unpacked_name(path).stem, hessian)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def warm_up() -> None:
    """Load the compiled reader and evaluator of .nl files, as before a clock is started.

    Examples:
        >>> warm_up()
    """
    from ipfilter.interop.ampl.model import parse
    from ipfilter.interop.ampl.problem import functions

    header = b"3 1 1 0\n1 0 1\n0 0\n0 0\n0 0 0\n0 0\n0 0 0 0 0\n0 0\n0 0\n0 0 0 0 0\n"
    text, binary = b"O0 0\nn0\nb\n3\n", b"O" + bytes(8) + b"n" + bytes(8) + b"b3"
    for data in b"g" + header + text, b"b" + header + binary:
        functions(parse(data, "warm_up"), has_hessian=True)
