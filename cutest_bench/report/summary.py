"""The tables that sum up a sweep."""

from collections.abc import Callable
from statistics import geometric_mean
from typing import NamedTuple

from cutest_bench.check import GROSS_STATIONARITY, GROSS_VIOLATION
from cutest_bench.report.comparison import ends_higher
from cutest_bench.report.runs import MEASURES, Run, accepted_by_all, cost, mean_ratio, solved_by_all
from cutest_bench.report.tables import aligned, printable
from cutest_bench.results import BROKEN, Row
from cutest_bench.solvers import OURS

FAR_FACTOR, FAR_MARGIN = 3, 10  # the margin spares solves of a few iterations


class Table(NamedTuple):
    rows: list[list[str]]
    """The first is the heading."""
    note: str


def summary(runs: dict[str, Run], against: str | None = None) -> list[Table]:
    """`against` names the run that the others are compared with: by default the first peer's."""
    peers = [label for label, run in runs.items() if any(r.solver != OURS for r in run.values())]
    against = against or (peers or list(runs))[0]
    if against not in runs:
        raise ValueError(f"there is no configuration {against!r}; choose from {list(runs)}")
    tables = [_outcomes(runs)]
    if any(row.false_success for run in runs.values() for row in run.values()):
        tables.append(_false_successes(runs))
    if len(runs) > 1:
        tables += [_head_to_head(runs, against), _worst_cases(runs, against)]
    return tables


def as_text(tables: list[Table]) -> str:
    return "\n\n".join(f"{aligned(rows)}\n{printable(note)}" for rows, note in tables)


def _counts(run: Run, counted: dict[str, Callable[[Row], bool]]) -> list[str]:
    return [str(sum(map(applies, run.values()))) for applies in counted.values()]


def _outcomes(runs: dict[str, Run]) -> Table:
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
        means = ["-"] * len(MEASURES)
        if common:
            time, *others = (geometric_mean(cost(run[c], m) for c in common) for m in MEASURES)
            means = [f"{time:.3g} s", *(f"{mean - 1:.1f}" for mean in others)]
        table.append([label, str(len(run)), *_counts(run, counted), *means])
    note = (
        "The last three columns are geometric means over the problems that every configuration "
        f"solved ({len(common)})."
    )
    if old := sum(row.format == 1 for run in runs.values() for row in run.values()):
        note += f" Solves in format 1 ({old}) were judged by an earlier, looser check."
    return Table(table, note)


def _false_successes(runs: dict[str, Run]) -> Table:
    counted = {
        "gross": lambda row: row.gross_false_success,
        "near miss": lambda row: row.false_success and not row.gross_false_success,
    }
    return Table(
        [["false successes", *counted], *([k, *_counts(run, counted)] for k, run in runs.items())],
        f"Gross: a violation over {GROSS_VIOLATION:g}, or a stationarity over "
        f"{GROSS_STATIONARITY:g}.",
    )


def _head_to_head(runs: dict[str, Run], against: str) -> Table:
    theirs = runs[against]
    heading = ["both accept", "solved", "it solved", "both solved", "lower", "higher"]
    table = [[f"against {against}", *heading, *MEASURES.values()]]
    for label, run in runs.items():
        if label == against:
            continue
        accepted, both = accepted_by_all([run, theirs]), solved_by_all([run, theirs])
        counts = [
            len(accepted),
            *(sum(side[case].solved for case in accepted) for side in (run, theirs)),
            len(both),
            sum(ends_higher(theirs[case], run[case]) for case in both),
            sum(ends_higher(run[case], theirs[case]) for case in both),
        ]
        ratios = [f"{mean_ratio(run, theirs, both, m):.2f}" if both else "-" for m in MEASURES]
        table.append([label, *map(str, counts), *ratios])
    note = (
        "Where both solved: how often the objective was lower or higher than its, and the "
        "geometric means of the ratios to its costs."
    )
    return Table(table, note)


def _worst_cases(runs: dict[str, Run], against: str) -> Table:
    theirs = runs[against]
    table = [[f"worst cases against {against}", "far slower", "share", *MEASURES.values()]]
    for label, run in runs.items():
        if label == against:
            continue
        cells = ["-"] * (len(table[0]) - 1)
        if both := solved_by_all([run, theirs]):
            far = sum(_is_far_slower(run[case], theirs[case]) for case in both)
            largest = (_largest_ratio(run, theirs, both, measure) for measure in MEASURES)
            cells = [str(far), f"{far / len(both):.1%}", *largest]
        table.append([label, *cells])
    note = (
        f"Where both solved. Far slower: more than {FAR_FACTOR} times its iterations plus "
        f"{FAR_MARGIN}. The last three columns are the largest ratios to its costs."
    )
    return Table(table, note)


def _is_far_slower(row: Row, other: Row) -> bool:
    return (row.iterations or 0) > FAR_FACTOR * (other.iterations or 0) + FAR_MARGIN


def _largest_ratio(run: Run, reference: Run, cases: list[str], measure: str) -> str:
    ratio, case = max((cost(run[c], measure) / cost(reference[c], measure), c) for c in cases)
    return f"{ratio:.2f} on {case}"
