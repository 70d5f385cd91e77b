import csv
from dataclasses import replace
from math import inf
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest

from cutest_bench.commands.speed import median_rows, side_by_side
from cutest_bench.report.profiles import performance_ratios, profile_svg
from cutest_bench.report.runs import arrange
from cutest_bench.results import Row


def row(problem, configuration, seconds=None, status="optimal", **fields):
    fields = {"solved": seconds is not None, "iterations": 5, "objective": 1.0} | fields
    return Row(
        problem=problem,
        configuration=configuration,
        status=status,
        solver_seconds=seconds,
        **fields,
    )


OLD = [row("A", "old", 1.0), row("B", "old", 8.0), row("C", "old", 2.0), row("D", "old")]
NEW = [
    row("A", "new", 2.0, objective=0.5),
    row("B", "new", 1.0, factorization_seconds=0.25),
    row("C", "new", status="infeasible"),
    row("D", "new", 3.0),
]


def save(name, rows):
    Path(name).write_text("".join(row.to_line() for row in rows))
    return name


def words(output, start):
    return next(line for line in output.splitlines() if line.startswith(start)).split()


@pytest.mark.parametrize(
    ("times", "median"), [([1, 9, 2], 2), ([3, 1], 3), ([None, 1, 2], 2), ([None, 1, None], None)]
)
def test_repeated_solves_count_by_their_median(times, median):
    rows = [row("A", "new", seconds) for seconds in times] + [row("A", "old", 5)]
    assert {r.configuration: r.solver_seconds for r in median_rows(rows)} == {
        "new": median,
        "old": 5,
    }


def test_ratios_are_to_the_best_run_that_solved_the_problem():
    unsolved, unshared = [row("E", "old"), row("E", "new")], [row("F", "new", 1.0)]
    ratios = performance_ratios(arrange(OLD + NEW + unsolved + unshared), "solver_seconds")
    np.testing.assert_array_equal(ratios["old"], [1, 8, 1, inf, inf])
    np.testing.assert_array_equal(ratios["new"], [2, 1, inf, 1, inf])


def test_the_profile_steps_up_at_each_ratio():
    drawing = ElementTree.fromstring(profile_svg(arrange(OLD + NEW), "solver_seconds"))
    old = next(element.get("d") for element in drawing if element.get("stroke-width"))
    # The axes run from 1 at x = 54 to 16 at x = 460, and from 0 at y = 276 to 1 at y = 36.
    assert old.endswith(f"V{276 - 240 * 0.5}H{54 + 406 * 3 / 4}V{276 - 240 * 0.75}H460")


def test_the_table_counts_outcomes_and_averages_over_common_successes(bench):
    code, output = bench("report", save("r.jsonl", OLD + NEW))
    assert code == 0
    assert words(output, "old")[1:8] == ["4", "3", "1", "0", "0", "0", f"{8**0.5:.3g}"]
    assert words(output, "new")[1:8] == ["4", "3", "0", "1", "0", "0", f"{2**0.5:.3g}"]


def test_files_merge_unless_they_hold_the_same_solve(bench):
    assert words(bench("report", save("a", OLD[:1]), save("b", OLD[1:]))[1], "old")[1] == "4"
    assert words(bench("report", save("a", OLD), save("b", OLD[1:]))[1], "b: old")[2] == "3"


@pytest.mark.parametrize("files", [[OLD, NEW], [OLD + NEW]], ids=["two files", "one file"])
def test_compare_lists_what_was_won_and_lost(bench, files):
    code, output = bench("compare", *(save(f"{k}.jsonl", rows) for k, rows in enumerate(files)))
    assert code == 0
    for part in (
        "old -> new\nsolved: 3 -> 3 of the 4",
        "won: 1\n    D (optimal)",
        "lost: 1\n    C (infeasible)",
        "lower objective: 1\n    A\nhigher objective: 0",
        "solver time: 0.50",
    ):
        assert part in output


def test_compare_takes_chosen_configurations_and_refuses_unrelated_runs(bench):
    assert "new -> old" in bench("compare", save("r", OLD + NEW), "--before", "new")[1]
    code, output = bench("compare", save("a", OLD), save("b", [row("A", "old", 1.0, shake=3)]))
    assert code == 2
    assert "no problem in common" in output


def test_text_from_a_results_file_stays_text(bench):
    name, label = "=1+1<b>$note\x1b[2J", '"><i>&'
    file = save("r.jsonl", [row(name, label, 1.0, message='"><u>', objective=-1.0)])
    code, _ = bench("report", file, "--csv", "r.csv", "--html", "r.html", "--svg", "r.svg")
    assert code == 0
    page = Path("r.html").read_text(encoding="utf-8")
    assert "&lt;b&gt;$note" in page
    assert not any(markup in page for markup in ("<b>", "<i>", "<u>", "src=", "href="))
    assert label in "".join(ElementTree.parse("r.svg").getroot().itertext())
    with open("r.csv", newline="", encoding="utf-8") as table:
        (stored,) = csv.DictReader(table)
    assert (stored["problem"], stored["objective"]) == ("'" + name, "-1.0")
    assert "\x1b" not in bench("compare", save("none", [row(name, label)]), file)[1]


def test_a_report_never_overwrites_its_results(bench):
    before = Path(save("r.jsonl", OLD)).read_text()
    assert bench("report", "r.jsonl", "--csv", "./r.jsonl")[0] == 2
    assert Path("r.jsonl").read_text() == before


def test_speed_up_is_the_geometric_mean_where_both_solved():
    table = side_by_side(list("ABCD"), arrange(NEW)["new"], arrange(OLD)["old"])
    assert "Both solved 2 of 4. Speed-up: geometric mean 2.00, least 0.50." in table
    assert words(table, "B")[-4:] == ["25%", "5", "8.000", "8.00"]
    assert "infeasible" in words(table, "C")
    assert "higher objective" not in table
    reverse = side_by_side(["A"], arrange(OLD)["old"], arrange(NEW)["new"])
    assert "A ended at a higher objective: 1 against Ipopt's 0.5." in reverse


def test_false_successes_are_gross_or_near_misses(bench):
    rows = [
        row("A", "x", violation=2e-6, stationarity=0.0),
        row("B", "x", status="acceptable", violation=0.0, stationarity=1e-3),
        row("C", "x", violation=0.0, stationarity=0.5),
        row("D", "x", status="stalled", violation=1.0, stationarity=1.0),
    ]
    outcomes, false_successes = bench("report", save("r", rows))[1].split("\n\n")
    assert words(outcomes, "x")[3] == "3"
    assert words(false_successes, "x") == ["x", "1", "2"]


def test_each_run_is_set_against_the_peer_where_both_accept(bench):
    ours = {"configuration": "ours", "solver": "ipfilter", "n": 2, "m": 1, "seconds": 1.0}
    peer = ours | {"configuration": "peer", "solver": "ipopt", "seconds": 4.0, "iterations": 11}
    pairs = {
        "lower": ({"objective": 0.5}, {}),
        "also lower": ({"objective": -7.0}, {}),
        "higher": ({"objective": 1.001}, {}),
        "equal": ({"objective": 1.00001}, {}),
        "won": ({}, {"seconds": None, "status": "stalled"}),
        "refused": ({}, {"seconds": None, "status": "refused"}),
        "unreadable": ({"seconds": None, "status": "error", "n": None, "m": None},) * 2,
        "resized": ({}, {"n": 3}),
    }
    rows = [row(name, **ours | a) for name, (a, _) in pairs.items()]
    file = save("r", rows + [row(name, **peer | b) for name, (_, b) in pairs.items()])
    table = bench("report", file)[1].partition("against peer")[2]
    assert words(table, "ours")[1:9] == ["5", "5", "4", "4", "2", "1", "0.25", "0.50"]
    table = bench("report", file, "--against", "ours", "--html", "r.html")[1]
    assert words(table.partition("against ours")[2], "peer")[1:7] == ["5", "4", "5", "4", "1", "2"]
    assert "against ours" in Path("r.html").read_text(encoding="utf-8")


def test_worst_cases_count_the_far_slower_and_name_the_largest_ratio(bench):
    iterations = {"A": (41, 10), "B": (40, 10), "C": (9, 0), "D": (1, 50)}
    rows = [row("unsolved", "ours", iterations=3000), row("unsolved", "peer", 1.0)]
    for name, (ours, theirs) in iterations.items():
        rows += [row(name, "ours", ours, iterations=ours), row(name, "peer", 2, iterations=theirs)]
    output = bench("report", save("r", [*rows, row("E", "apart", 1.0)]), "--against", "peer")[1]
    table = output.partition("worst cases against peer")[2]
    assert " ".join(words(table, "ours")[1:9]) == "1 25.0% 20.50 on A 10.00 on C"
    assert words(table, "apart")[1:] == ["-"] * 5


def test_compare_sets_the_whole_time_against_solver_time_alone(bench):
    peer = replace(row("A", "peer", 8.0), seconds=99.0, load_seconds=99.0)
    ours = replace(row("A", "ours", 1.0), seconds=3.0, load_seconds=1.0)
    output = bench("compare", save("r", [ours, peer]), "--before", "peer")[1]
    assert "with loading and evaluations / solver time: 0.50" in output
