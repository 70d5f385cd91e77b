"""What Ipopt's executable does with its arguments: for the command, and inside Pyomo."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from ipfilter import __version__
from ipfilter.interop.ampl.options import apply_options
from ipfilter.interop.files import PACKED_SUFFIXES, unpacked_name
from ipfilter.interop.ipopt import IPOPT_VERSION, table
from ipfilter.interop.ipopt.option_text import pairs_from_text, pairs_from_words
from ipfilter.interop.ipopt.options import DEFAULT_FILE

NOT_SOLVED = 1
USAGE = f"""\
usage: ipfilter MODEL.nl [-s] [NAME=VALUE ...]   solve, and with -s write MODEL.sol
       ipfilter STUB -AMPL [NAME=VALUE ...]      solve STUB.nl for AMPL, Pyomo or JuMP
       ipfilter run SCRIPT.py [ARGUMENT ...]     run a script, with ipfilter in place of Ipopt
       ipfilter -= | --print-options             list the options
       ipfilter -v                               give the version

Options are read from the variables ipopt_options and ipfilter_options, and then the command line.
The last value holds, but {DEFAULT_FILE} beats them all."""
# Pyomo accepts an executable whose answer starts with Ipopt's name and a version.
_AS_IPOPT = f"Ipopt {'.'.join(map(str, IPOPT_VERSION))} interface, served by ipfilter {__version__}"


def execute(
    words: Sequence[str],
    environment: Mapping[str, str],
    is_ipopt: bool,
    names: tuple[Any, Any] | None = None,
) -> int:
    """The exit status. `names` are those of the variables and rows, if no file has them.

    If it `is_ipopt`, it was called by that name, and so relaxes integers as Ipopt does.
    """
    flags = {word for word in words if word.startswith("-") and not word[1:2].isdigit()}
    words = [word for word in words if word not in flags]
    if flags & {"-v", "--version"}:
        print(_AS_IPOPT if is_ipopt or "--version" in flags else f"ipfilter {__version__}")
    elif flags & {"-h", "--help", "-?"}:
        print(USAGE)
    elif flags & {"-=", "--print-options"}:
        print(table.listing())
    elif unknown := sorted(flags - {"-AMPL", "-s", "-e", "--"}):
        raise ValueError(f"unknown flag {unknown[0]}\n{USAGE}")
    elif not words:
        raise ValueError(f"name a model\n{USAGE}")
    else:
        return _solve(words, flags, environment, is_ipopt, names)
    return 0


def _find(stub: str) -> Path:
    """AMPL leaves out the suffix, and Pyomo does not."""
    paths = [Path(f"{stub}.nl"), Path(stub), *(Path(f"{stub}.nl{end}") for end in PACKED_SUFFIXES)]
    return next((path for path in paths if path.is_file()), Path(stub))


def _solve(
    words: list[str], flags: set[str], environment: Mapping[str, str], is_ipopt: bool, names: Any
) -> int:
    # These import Numba, which the other uses of the command need not wait for.
    from ipfilter.interop.ampl.problem import load
    from ipfilter.interop.ampl.solution import write_solution
    from ipfilter.interop.ampl.solver import AmplSolver

    given = []
    for variable in ("ipopt_options", "ipfilter_options"):
        given += pairs_from_text(environment.get(variable, ""))
    solver, path = AmplSolver(), _find(words[0])
    driver, stub = solver.driver, unpacked_name(path)
    apply_options(driver.options, given + pairs_from_words(words[1:]), DEFAULT_FILE)
    number = driver.options.theirs.get("objno", 1)
    model = load(path, number - 1 if number else None)
    if names is not None:
        model.variable_names, model.constraint_names = names
    solver.check_continuous(model, is_ipopt, "relax_integers=yes relaxes them.")

    result = solver.solve(model, stub.stem, environment.get("AMPLFUNC", "").splitlines())
    # Pyomo's appsi_ipopt takes exactly two lines, and looks for Ipopt's words in the second.
    message = f"ipfilter {__version__}: {result.status}. {' '.join(result.message.split())}\n"
    message += driver.ending(result).ampl_message
    if is_evaluated := result.history["objective"].size:
        objective = -result.fun if model.maximize else result.fun
        message += f": {result.nit} iterations, objective {objective:.12g}"
    is_logged = driver.shows_summary and is_evaluated and not model.maximize
    if not is_logged and "-AMPL" not in flags:  # AMPL shows the message itself
        print(message)
    if flags & {"-AMPL", "-s"} or driver.options.theirs.get("wantsol", 0) % 2:
        written = stub.with_name(f"{stub.name.removesuffix('.nl')}.sol")
        write_solution(written, model, result, message, solver.estimates)
    return 0 if result.success or "-AMPL" in flags else NOT_SOLVED
