import gzip
import json
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.bench_command import LINE_SIF

from cutest_bench.results import Row, open_results, read_rows
from cutest_bench.sweep.resume import content_of

FORMAT_1 = Path(__file__).with_name("format_1.jsonl")
ROW = Row(problem="P", configuration="c", status="optimal", solved=True, objective=1.5)


def test_format_1_stays_readable(bench):
    """Never regenerate this file: it stands for the results that users have stored."""
    rows = read_rows(FORMAT_1)
    assert [(row.problem, row.configuration, row.status, row.solved) for row in rows] == [
        ("electrons size=4", "ipfilter", "optimal", True),
        ("electrons size=4", "ipopt max_iter=2", "iteration_limit", False),
        ("chain size=2", "ipfilter", "error", False),
        ("chain size=2", "ipopt max_iter=2", "error", False),
    ]
    assert rows[0].objective == pytest.approx(6 / (8 / 3) ** 0.5)
    assert (rows[1].options, rows[1].parameters, rows[1].n) == ({"max_iter": 2}, {"size": 4}, 12)
    assert bench("report", FORMAT_1, "--html", "page.html", "--csv", "rows.csv")[0] == 0


def test_format_2_stays_readable(bench):
    """Never regenerate this file either."""
    rows = read_rows(FORMAT_1.with_name("format_2.jsonl"))
    assert [(row.case, row.configuration, row.solved, row.folder) for row in rows] == [
        ("electrons size=4", "ipfilter", True, None),
        ("LINE.SIF (shake 2, units 1)", "ipfilter scales=file", True, "/models"),
    ]
    assert [row.objective for row in rows] == pytest.approx([6 / (8 / 3) ** 0.5, 2], rel=1e-4)
    # The digests must not change, or stored sweeps would start again.
    Path("LINE.SIF").write_bytes(LINE_SIF.encode())
    assert rows[0].content == content_of(None, {"size": 4})
    assert rows[1].content == content_of(Path("LINE.SIF"), {})


def test_format_3_stays_readable():
    """Nor this one."""
    (row,) = read_rows(FORMAT_1.with_name("format_3.jsonl"))
    assert (row.case, row.format, row.solved) == ("electrons size=4 (start offset:1)", 3, True)
    assert row.objective == pytest.approx(6 / (8 / 3) ** 0.5)


def test_a_compressed_file_is_read_but_not_added_to(tmp_path):
    (path := tmp_path / "r.jsonl.gz").write_bytes(gzip.compress(ROW.to_line().encode()))
    assert read_rows(path) == [ROW]
    with pytest.raises(ValueError, match="unpacked"), open_results(path):
        pass


@given(st.text(), st.floats(allow_nan=False, allow_infinity=False), st.none() | st.integers())
def test_a_row_survives_its_line(text, number, shake):
    row = Row(problem=text, configuration=text, status="error", objective=number, shake=shake)
    assert row.to_line().count("\n") == 1
    assert Row.from_line(row.to_line()) == row


def test_lines_are_strict_json():
    row = Row(
        problem="P", configuration="c", status="s", objective=float("nan"), options={"t": 1e999}
    )
    stored = json.loads(row.to_line())
    assert (stored["objective"], stored["options"]) == (None, {"t": "inf"})


def test_a_field_from_a_later_release_is_ignored():
    assert Row.from_line(ROW.to_line().replace('"solved"', '"new": 1, "solved"')) == ROW


@pytest.mark.parametrize(("kept", "rows"), [(3, 1), (60, 1), (-1, 2)])
def test_a_write_cut_short_loses_no_finished_row(tmp_path, kept, rows):
    (path := tmp_path / "r.jsonl").write_text(ROW.to_line() + ROW.to_line()[:kept])
    with open_results(path) as results:
        assert len(results.rows) == rows
        results.append(ROW)
    assert read_rows(path) == [ROW] * (rows + 1)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("my notes", "line 1: this is not a row"),
        (ROW.to_line() + "[" * 10_000 + "\n", "line 2: this is not a row"),
        (ROW.to_line().replace('"format": 3', '"format": 4'), "line 1: format 4 needs a newer"),
        (ROW.to_line().replace("1.5", '"1.5"'), "line 1: the field 'objective'"),
        ('{"format": 1}\n', "line 1: the field 'problem'"),
    ],
    ids=range(5),
)
def test_another_file_is_refused_and_left_alone(tmp_path, text, message):
    (path := tmp_path / "r.jsonl").write_text(text)
    with pytest.raises(ValueError, match=f"r.jsonl, {message}"), open_results(path):
        pass
    assert path.read_text() == text


def test_a_file_saved_as_utf16_is_read_but_not_added_to(tmp_path):
    (path := tmp_path / "r.jsonl").write_text(ROW.to_line(), encoding="utf-16", newline="\r\n")
    assert read_rows(path) == [ROW]
    with pytest.raises(ValueError, match="UTF-8"), open_results(path):
        pass
