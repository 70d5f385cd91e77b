"""Time ipfilter side by side with the Ipopt that CasADi ships."""

import math
from argparse import ArgumentParser, Namespace
from collections import defaultdict
from contextlib import closing
from dataclasses import replace
from statistics import geometric_mean

from tqdm import tqdm

from cutest_bench.commands.arguments import (
    at_least,
    comma_list,
    configurations,
    declare_configurations,
    declare_limits,
    declare_selection,
    selected,
)
from cutest_bench.report.comparison import ends_higher
from cutest_bench.report.runs import Run, arrange, cost
from cutest_bench.report.tables import aligned
from cutest_bench.results import Row
from cutest_bench.selection import Catalogue
from cutest_bench.solvers import OURS
from cutest_bench.sweep.executors import run_here
from cutest_bench.sweep.tasks import Task

PEER = "casadi-ipopt"
TIME = "solver_seconds"


def declare(parser: ArgumentParser) -> None:
    declare_selection(parser)
    declare_configurations(parser).add_argument(
        "--threads",
        type=lambda text: [at_least(1)(word) for word in comma_list(text)],
        default=[1],
        metavar="LIST",
        help="ipfilter's threads; Ipopt always has one (default: 1)",
    )
    group = parser.add_argument_group("running")
    group.add_argument(
        "--repeat", type=at_least(1), default=1, metavar="N", help="give the median of N runs"
    )
    declare_limits(group, seconds=300.0, megabytes=Task.memory_limit)


def execute(arguments: Namespace) -> int:
    peer, *others = configurations(arguments, [PEER, OURS])
    if others[0].solver == PEER:
        raise ValueError("give each of Ipopt's options one value: it is the only reference")
    ours = [replace(other, threads=count) for other in others for count in arguments.threads]
    if not (arguments.names or arguments.set):
        arguments.set = ["models"]
    catalogue = Catalogue(arguments.sif_dir)
    limits = arguments.time_limit, arguments.memory_limit
    tasks = [
        Task(instance, configuration, *limits, sif_dir=catalogue.sif_dir)
        for instance in selected(arguments, catalogue)
        for configuration in [peer, *ours] * arguments.repeat
    ]
    with closing(run_here(tasks)) as finished:
        rows = list(tqdm(finished, total=len(tasks), unit="solve", leave=False, disable=None))
    runs = arrange(median_rows(rows))
    cases = list(dict.fromkeys(task.instance.label for task in tasks))
    print("Seconds are solver time without function evaluations.")
    for configuration in ours:
        print(f"\n{configuration.label}")
        print(side_by_side(cases, runs[configuration.label], runs[peer.label]))
    return 0 if all(row.solved for row in rows if row.solver == OURS) else 1


def median_rows(rows: list[Row]) -> list[Row]:
    """The middle one of each solve's repeats, or the slower of two. A failure is the slowest."""
    repeats = defaultdict(list)
    for row in sorted(rows, key=lambda row: cost(row, TIME) if row.solved else math.inf):
        repeats[row.key].append(row)
    return [same[len(same) // 2] for same in repeats.values()]


def side_by_side(cases: list[str], ours: Run, peer: Run) -> str:
    table = [
        [
            *("problem", "backend", "n", "m", "iterations", "seconds", "factorising"),
            *("Ipopt iterations", "Ipopt seconds", "speed-up"),
        ]
    ]
    ratios, warnings = [], []
    for case in cases:
        row, reference = ours[case], peer[case]
        share = (row.factorization_seconds or math.nan) / cost(row, TIME)
        ratio = "-"
        if row.solved and reference.solved:
            ratios.append(cost(reference, TIME) / cost(row, TIME))
            ratio = f"{ratios[-1]:.2f}"
            if ends_higher(row, reference):
                objectives = f"{row.objective:.8g} against Ipopt's {reference.objective:.8g}"
                warnings.append(f"{case} ended at a higher objective: {objectives}.")
        sizes = ["-" if size is None else f"{size:,}" for size in (row.n, row.m)]
        factorising = "-" if math.isnan(share) else f"{share:.0%}"
        effort = [*_effort(row), factorising, *_effort(reference), ratio]
        table.append([case, row.linear_solver or "-", *sizes, *effort])
    verdict = f"Both solved {len(ratios)} of {len(cases)}."
    if ratios:
        verdict += (
            f" Speed-up: geometric mean {geometric_mean(ratios):.2f}, least {min(ratios):.2f}."
        )
    return "\n".join([aligned(table, text_columns=2), verdict, *warnings])


def _effort(row: Row) -> list[str]:
    if row.solved:
        return [str(row.iterations), f"{row.solver_seconds:.3f}"]
    return ["-", "false success" if row.false_success else row.status]
