"""Solve every selected problem under every configuration, adding to a results file."""

from argparse import ArgumentParser, Namespace
from collections.abc import Generator
from contextlib import closing
from pathlib import Path

from tqdm import tqdm

from cutest_bench.commands.arguments import (
    at_least,
    comma_list,
    configurations,
    declare_configurations,
    declare_limits,
    declare_selection,
    note,
    selected,
)
from cutest_bench.report.runs import arrange, summary
from cutest_bench.report.tables import aligned, printable
from cutest_bench.results import BROKEN, ResultsFile, Row, open_results
from cutest_bench.selection import Catalogue
from cutest_bench.solvers import OURS, SOLVERS
from cutest_bench.sweep.executors import run_here, run_on_cluster
from cutest_bench.sweep.tasks import Task, unfinished

MAX_FAULTS_SHOWN = 10


def declare(parser: ArgumentParser) -> None:
    declare_selection(parser)
    group = declare_configurations(parser)
    group.add_argument(
        "--solver",
        type=comma_list,
        action="extend",
        metavar="LIST",
        help=f"from {', '.join(SOLVERS)} (default: {OURS})",
    )
    group = parser.add_argument_group("running")
    group.add_argument(
        "--out",
        type=Path,
        default=Path("results.jsonl"),
        metavar="FILE",
        help="the results file; solves that it has are not repeated (default: %(default)s)",
    )
    group.add_argument("--shake", type=at_least(0), metavar="SEED", help="move every start")
    declare_limits(group, Task.time_limit, Task.memory_limit)
    place = group.add_mutually_exclusive_group()
    place.add_argument("--jobs", type=at_least(1), metavar="N", help="solves at once (default: 1)")
    place.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster instead")


def execute(arguments: Namespace) -> int:
    crossed = configurations(arguments, arguments.solver or [OURS])
    catalogue = Catalogue(arguments.sif_dir)
    limits = arguments.time_limit, arguments.memory_limit
    tasks = [
        Task(instance, configuration, *limits, arguments.shake, catalogue.sif_dir)
        for instance in selected(arguments, catalogue)
        for configuration in crossed
    ]
    with open_results(arguments.out) as results:
        left = unfinished(tasks, results.rows)
        if len(left) < len(tasks):
            note(f"{arguments.out} already has {len(tasks) - len(left)} of {len(tasks)} solves.")
        if left and arguments.scheduler:
            _record(run_on_cluster(left, arguments.scheduler), len(left), results)
        elif left:
            _record(run_here(left, arguments.jobs or 1), len(left), results)

    latest = {row.key: row for row in results.rows}
    rows = [latest[task.key] for task in tasks]
    for row in [row for row in rows if row.status in BROKEN][:MAX_FAULTS_SHOWN]:
        note(printable(f"{row.case}, {row.configuration}: {row.status}: {row.message}"))
    table, explanation = summary(arrange(rows))
    print(aligned(table), explanation, sep="\n")
    return 0


def _record(rows: Generator[Row, None, None], count: int, results: ResultsFile) -> None:
    solved = 0
    try:
        with closing(rows), tqdm(total=count, unit="solve", disable=None) as bar:
            for row in rows:
                results.append(row)
                solved += row.solved
                bar.set_postfix(solved=solved, refresh=False)
                bar.update()
    except KeyboardInterrupt:
        note("Stopped. The finished solves are saved, and the same command resumes.")
        raise
