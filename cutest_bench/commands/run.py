"""Solve every selected problem under every configuration, adding to a results file."""

from argparse import ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Generator
from contextlib import closing
from pathlib import Path

from tqdm import tqdm

from cutest_bench.catalogue import file_of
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
from cutest_bench.report.runs import arrange
from cutest_bench.report.summary import as_text, summary
from cutest_bench.report.tables import printable
from cutest_bench.results import BROKEN, ResultsFile, Row, open_results
from cutest_bench.selection import Catalogue
from cutest_bench.solvers import OURS, SOLVERS
from cutest_bench.starts import KINDS, spelled
from cutest_bench.sweep.executors import run_here, run_on_cluster
from cutest_bench.sweep.resume import content_of, finished
from cutest_bench.sweep.tasks import Task

MAX_FAULTS_SHOWN = 10
_CONDITIONS = ("time_limit", "memory_limit", "shake", "units", "start")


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
    starts = group.add_mutually_exclusive_group()
    starts.add_argument("--shake", type=at_least(0), metavar="SEED", help="move every start")
    starts.add_argument(
        "--start",
        type=_start,
        metavar="KIND:SEED",
        help=f"a start that says nothing about size: {', '.join(KINDS)}",
    )
    group.add_argument(
        "--units", type=at_least(0), metavar="SEED", help="restate every problem in random units"
    )
    declare_limits(group, Task.time_limit, Task.memory_limit)
    place = group.add_mutually_exclusive_group()
    place.add_argument("--jobs", type=at_least(1), metavar="N", help="solves at once (default: 1)")
    place.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster instead")


def _start(text: str) -> str:
    try:
        return spelled(text)
    except ValueError as error:
        raise ArgumentTypeError(str(error)) from None


def execute(arguments: Namespace) -> int:
    tasks = _tasks(arguments)
    with open_results(arguments.out) as results:
        done = finished(tasks, results.rows)
        left = [task for task, row in zip(tasks, done, strict=True) if row is None]
        if len(left) < len(tasks):
            note(f"{arguments.out} already has {len(tasks) - len(left)} of {len(tasks)} solves.")
        if left and arguments.scheduler:
            _record(run_on_cluster(left, arguments.scheduler), len(left), results)
        elif left:
            _record(run_here(left, arguments.jobs or 1), len(left), results)

    rows = list(filter(None, finished(tasks, results.rows)))
    for row in [row for row in rows if row.status in BROKEN][:MAX_FAULTS_SHOWN]:
        note(printable(f"{row.case}, {row.configuration}: {row.status}: {row.message}"))
    print(as_text(summary(arrange(rows))))
    return 0


def _tasks(arguments: Namespace) -> list[Task]:
    crossed = configurations(arguments, arguments.solver or [OURS])
    catalogue = Catalogue(arguments.sif_dir)
    shared = {name: getattr(arguments, name) for name in _CONDITIONS}
    tasks = []
    for instance in selected(arguments, catalogue):
        file = file_of(instance.source, catalogue.sif_dir)
        content = content_of(file, instance.settings)
        tasks += [
            Task(instance, each, sif_dir=catalogue.sif_dir, file=file, content=content, **shared)
            for each in crossed
        ]
    return tasks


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
