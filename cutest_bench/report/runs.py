"""Rows arranged by configuration and problem, and the figures that sum them up."""

from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path
from statistics import geometric_mean

from cutest_bench.results import BROKEN, Row, read_rows

Run = dict[str, Row]
"""One configuration's latest row for each case."""

MEASURES = {
    "solver_seconds": "solver time",
    "iterations": "iterations",
    "objective_calls": "objective calls",
}


def arrange(rows: Iterable[Row]) -> dict[str, Run]:
    runs: dict[str, Run] = {}
    for row in rows:
        runs.setdefault(row.configuration, {})[row.case] = row
    return runs


def read_runs(paths: Sequence[Path]) -> dict[str, Run]:
    """The runs of several files. They merge, unless they hold the same solve: then each file's
    run keeps apart under the file's name."""
    files = {path: arrange(read_rows(path)) for path in paths}
    solves = Counter(
        (k, case) for runs in files.values() for k, run in runs.items() for case in run
    )
    repeated = {label for (label, _), count in solves.items() if count > 1}
    stems_differ = len({path.stem for path in files}) == len(files)
    merged: dict[str, Run] = {}
    for path, runs in files.items():
        if not runs:
            raise ValueError(f"{path} holds no results")
        for label, run in runs.items():
            prefix = f"{path.stem if stems_differ else path}: " if label in repeated else ""
            merged.setdefault(prefix + label, {}).update(run)
    return merged


def shared_cases(runs: Iterable[Run]) -> list[str]:
    first, *others = runs
    return sorted(set(first).intersection(*others))


def solved_by_all(runs: Sequence[Run]) -> list[str]:
    return [case for case in shared_cases(runs) if all(run[case].solved for run in runs)]


def cost(row: Row, measure: str) -> float:
    """A positive cost. Counts get one added, as a solve may need no iteration at all."""
    value = max(getattr(row, measure) or 0, 0)
    return max(value, 1e-6) if measure == "solver_seconds" else value + 1


def mean_ratio(run: Run, reference: Run, cases: list[str], measure: str) -> float:
    return geometric_mean(cost(run[c], measure) / cost(reference[c], measure) for c in cases)


def summary(runs: dict[str, Run]) -> tuple[list[list[str]], str]:
    """A table with its heading row, and the note that goes under it."""
    counted = {
        "solved": lambda row: row.solved,
        "false success": lambda row: row.false_success,
        "infeasible": lambda row: row.status == "infeasible",
        "at a limit": lambda row: row.status in ("iteration_limit", "time_limit"),
        "no answer": lambda row: row.status in BROKEN,
    }
    common = solved_by_all(list(runs.values()))
    table = [["configuration", "problems", *counted, *MEASURES.values()]]
    for label, run in runs.items():
        counts = [str(sum(map(applies, run.values()))) for applies in counted.values()]
        means = ["-"] * len(MEASURES)
        if common:
            time, *others = (geometric_mean(cost(run[c], m) for c in common) for m in MEASURES)
            means = [f"{time:.3g} s", *(f"{mean - 1:.1f}" for mean in others)]
        table.append([label, str(len(run)), *counts, *means])
    note = (
        "The last three columns are geometric means over the problems that every configuration "
        f"solved ({len(common)})."
    )
    return table, note
