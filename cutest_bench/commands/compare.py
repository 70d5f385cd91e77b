"""List what was won and lost between two runs."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from cutest_bench.report.comparison import comparison
from cutest_bench.report.runs import Run, read_runs
from cutest_bench.report.tables import printable


def declare(parser: ArgumentParser) -> None:
    parser.add_argument("first", type=Path, metavar="BEFORE", help="a results file")
    parser.add_argument(
        "second",
        type=Path,
        nargs="?",
        metavar="AFTER",
        help="another; without it, two configurations of the first are compared",
    )
    for side in ("before", "after"):
        text = f"the configuration to take as {side}, as `report` names it"
        parser.add_argument(f"--{side}", metavar="LABEL", help=text)


def execute(arguments: Namespace) -> int:
    first = _only(read_runs([arguments.first]), arguments.before)
    second = _only(read_runs([arguments.second or arguments.first]), arguments.after)
    pairs = [(old, new) for old in first for new in second if arguments.second or old != new]
    if arguments.second is None and not (arguments.before or arguments.after):
        pairs = [(old, new) for old, new in pairs if old == next(iter(first))]
    elif len(first) > 1 and len(second) > 1:
        pairs = [(old, new) for old, new in pairs if old == new]
    if not pairs:
        raise ValueError("found no two runs to compare: give two files, or --before and --after")
    print(
        "\n\n".join(
            printable(f"{old} -> {new}") + "\n" + comparison(first[old], second[new])
            for old, new in pairs
        )
    )
    return 0


def _only(runs: dict[str, Run], label: str | None) -> dict[str, Run]:
    if label is None:
        return runs
    if label not in runs:
        raise ValueError(f"there is no configuration {label!r}; choose from {list(runs)}")
    return {label: runs[label]}
