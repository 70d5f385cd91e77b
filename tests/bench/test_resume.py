"""Which problems a sweep means, and which of them it has done."""

import gzip
import lzma
import shutil
from pathlib import Path

import pytest
from support.bench_command import LINE_SIF

from cutest_bench.catalogue import load
from cutest_bench.commands import run
from cutest_bench.results import Row, read_rows
from cutest_bench.sweep.attempt import solve

FORMAT_1 = Path(__file__).with_name("format_1.jsonl")

# Named after a problem of `small`, which has N = 10 there.
SIZED = """\
NAME          LUKVLE1
 IE N                   {}             $-PARAMETER
 IE 1                   1
VARIABLES
 DO I         1                        N
 X  X(I)
 ND
ENDATA
"""
# Minimise (x - 3)^2, with the scaling_factor 0.001 on x.
SCALED_NL = (
    "g3 1 1 0\n1 0 1 0 0\n0 1\n0 0\n0 1 0\n0 0 0 1\n0 0 0 0 0\n0 1\n0 0\n0 0 0 0 0\n"
    "S4 1 scaling_factor\n0 0.001\nO0 0\no5\no0\nv0\nn-3\nn2\nb\n3\nk0\nG0 1\n0 0\n"
)


@pytest.fixture
def sweep(bench, monkeypatch):
    """Runs `run` without its processes, and gives the rows that it added."""

    def solved_here(tasks, jobs):
        for task in tasks:
            fields = {}
            solve(task, fields.update)
            yield task.row(**fields)

    def sweep(*words):
        results = Path("results.jsonl")
        before = len(read_rows(results)) if results.exists() else 0
        code, output = bench("run", *words)
        assert code == 0, output
        return read_rows(results)[before:]

    monkeypatch.setattr(run, "run_here", solved_here)
    return sweep


def write(name, text):
    Path(name).parent.mkdir(exist_ok=True)
    Path(name).write_bytes(text if isinstance(text, bytes) else text.encode())
    return name


def counted(bench):
    """The problems, those solved and those with no answer, as the report gives them."""
    words = bench("report", "results.jsonl")[1].splitlines()[1].split()
    return int(words[1]), int(words[2]), int(words[6])


def test_another_file_of_the_same_name_is_solved_afresh(sweep, bench):
    summer = write("summer/A.SIF", LINE_SIF)
    winter = write("winter/A.SIF", LINE_SIF.replace("2.0            $", "4.0            $"))
    assert [row.objective for row in sweep(summer) + sweep(winter)] == pytest.approx([2, 8], 1e-6)
    assert sweep(summer) == sweep(winter) == []
    assert counted(bench) == (2, 2, 0)


def test_a_moved_or_compressed_file_is_the_same_problem(sweep):
    assert len(sweep(write("here/A.SIF", LINE_SIF))) == 1
    assert sweep(write("there/A.SIF.gz", gzip.compress(LINE_SIF.encode()))) == []


def test_a_repaired_file_replaces_its_error(sweep, bench):
    assert [row.status for row in sweep(write("A.SIF", LINE_SIF[:99]))] == ["error"]
    assert sweep("A.SIF") == []
    assert [row.solved for row in sweep(write("A.SIF", LINE_SIF))] == [True]
    assert counted(bench) == (1, 1, 0)


def test_each_seed_of_the_units_is_a_solve_of_its_own(sweep):
    words = ["chain", "--size", 4, "-o", "max_iter=0"]
    rows = sweep(*words) + sweep(*words, "--units", 0) + sweep(*words, "--units", 0)
    assert [row.case for row in rows] == ["chain size=4", "chain size=4 (units 0)"]
    # Both are judged at the start, in the first units.
    problem = load("chain", size=4)
    assert [row.objective for row in rows] == pytest.approx([problem.objective(problem.x0)] * 2)


def test_each_start_is_a_solve_of_its_own_and_is_judged_from_the_first_origin(sweep):
    words = ["LINE", "--sif-dir", Path(write("copy/LINE.SIF", LINE_SIF)).parent, "--start"]
    rows = [
        row for start in ("tiny:1", "tiny:2", "dust:1", "offset:1") for row in sweep(*words, start)
    ]
    rows += sweep(*words, "offset:1", "--units", 1)
    assert [row.case for row in rows[-2:]] == [
        "LINE (start offset:1)",
        "LINE (units 1, start offset:1)",
    ]
    assert [row.objective for row in rows] == pytest.approx([2] * 5, 1e-4)
    assert sweep(*words, "Dust:01") == []


def test_the_solver_is_handed_the_start(sweep, monkeypatch):
    def start_seen(problem, solver, options, seconds, units):
        x0 = (units.restated(problem) if units else problem).x0
        return {"status": "optimal", "message": "", "objective": abs(x0).max()}

    monkeypatch.setattr("cutest_bench.sweep.attempt.measure", start_seen)
    (tiny,), (offset,) = (sweep("chain", "--size", 4, "--start", s) for s in ("tiny:1", "offset:1"))
    assert tiny.objective < 1e-5 and offset.objective > 98


def test_format_2_resumes(sweep):
    shutil.copy(FORMAT_1.with_name("format_2.jsonl"), "results.jsonl")
    assert sweep("electrons", "--size", 4) == []
    assert len(sweep("electrons", "--size", 4, "--start", "dust:1")) == 1


def test_format_1_resumes_and_keeps_its_rows(sweep, bench):
    shutil.copy(FORMAT_1, "results.jsonl")
    assert sweep("electrons", "--size", 4) == sweep("chain", "--size", 2) == []
    assert [row.format for row in sweep("chain", "--size", 4)] == [3]
    assert Path("results.jsonl").read_text().startswith(FORMAT_1.read_text())
    assert "format 1 (4) were judged by an earlier" in bench("report", "results.jsonl")[1]


@pytest.mark.parametrize(
    ("default", "status", "again"), [(10, "optimal", 0), (50, "optimal", 1), (10, "error", 1)]
)
def test_a_row_of_format_1_counts_unless_the_problem_may_differ(sweep, default, status, again):
    write("copy/LUKVLE1.SIF", SIZED.format(default))
    limits = {"time_limit": 60.0, "memory_limit": 4096.0}
    old = Row(problem="LUKVLE1", configuration="ipfilter", status=status, format=1, **limits)
    write("results.jsonl", old.to_line())
    assert len(sweep("--set", "small", "--sif-dir", "copy")) == again
    assert sweep("--set", "small", "--sif-dir", "copy") == []


@pytest.mark.parametrize("default", [10, 50000])
def test_a_set_has_the_same_names_and_sizes_in_any_copy(sweep, default):
    write("copy/LUKVLE1.SIF", SIZED.format(default))
    write("copy/TRY-B.SIF", LINE_SIF)
    rows = sweep("--set", "small", "--sif-dir", "copy")
    assert [(row.problem, row.n) for row in rows] == [("LUKVLE1", 10), ("TRYmB", 2)]
    (row,) = sweep("--set", "small", "--sif-dir", "copy", "-p", "N=3")
    assert (row.problem, row.n) == ("LUKVLE1 N=3", 3)


def test_a_problem_is_kept_apart_at_the_size_of_its_file_and_of_a_set(sweep):
    write("copy/LUKVLE1.SIF", SIZED.format(20))
    rows = sweep("LUKVLE1", "--set", "small", "--sif-dir", "copy")
    assert [(row.problem, row.n) for row in rows] == [("LUKVLE1", 20), ("LUKVLE1 N=10", 10)]


def test_a_copy_that_cannot_take_the_size_is_named_and_left_out(bench):
    write("copy/LUKVLE1.SIF", LINE_SIF)
    write("copy/HS71.SIF", LINE_SIF)
    output = bench("list", "--set", "small", "--sif-dir", "copy", "--plain")[1]
    assert output.startswith("HS71\n")
    assert "cannot take the set's sizes: LUKVLE1\n" in output


def test_a_folder_is_swept_with_or_without_the_scales_of_its_files(sweep, monkeypatch):
    write("models/bowl.nl.xz", lzma.compress(SCALED_NL.encode()))
    write("models/line.sif", LINE_SIF)
    write("models/notes.txt", "")
    rows = sweep("models")
    assert [(row.problem, row.solved) for row in rows] == [("bowl.nl", True), ("line.sif", True)]

    def scales_seen(problem, *others):
        return {"status": "optimal", "message": str(problem.variable_scales)}

    monkeypatch.setattr("cutest_bench.sweep.attempt.measure", scales_seen)
    (plain,) = sweep("models/bowl.nl.xz", "--time-limit", 9)
    (scaled,) = sweep("models/bowl.nl.xz", "--scales")
    assert (plain.configuration, plain.message) == ("ipfilter", "None")
    assert (scaled.configuration, scaled.message) == ("ipfilter scales=file", "[0.001]")
