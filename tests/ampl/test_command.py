"""The `ipfilter` command, for a person and for a modelling system."""

import gzip
import os
import sys
from pathlib import Path

import pytest
from support.nl_files import HS71_OBJECTIVE, HS71_X, Model, hs71

import _ipfilter_command
import ipfilter
from ipfilter.interop.ampl.command import main

ROOT = Path(__file__).parents[2]


def nearest(sense=0, **keywords):
    """The point nearest (3, 4) with x + y <= 2 and x >= 1 is (1, 1)."""
    distance = "o16 " * sense + "o0 o5 o1 v0 n3 n2 o5 o1 v1 n4 n2"
    keywords = {"bounds": [(1, None), (None, 5)], "x0": [0, 0]} | keywords
    row = "n0", {0: 1, 1: 1}, (None, 2)
    return Model(objectives=[(distance, {}, sense)], rows=[row], **keywords)


def solution(*words):
    """Solve model.nl. Gives the message, the duals, x, the result code and the suffixes."""
    assert main(["model", "-AMPL", *words]) == 0
    message, rest = Path("model.sol").read_text().split("\n\nOptions\n3\n1\n1\n0\n")
    numbers, tail = rest.split("objno 0 ")
    m, m_again, n, n_again, *numbers = map(float, numbers.split())
    assert (m, n, m + n) == (m_again, n_again, len(numbers))
    code, *blocks = tail.split("suffix 4 ")
    suffixes = {}
    for sizes, name, *lines in map(str.splitlines, blocks):
        assert sizes == f"{len(lines)} {len(name) + 1} 0 0"
        suffixes[name] = {int(index): float(value) for index, value in map(str.split, lines)}
    return message, numbers[: int(m)], numbers[int(m) :], int(code), suffixes


def test_a_person_gets_the_log_and_no_file(tmp_path, capsys):
    Path("hs71.nl.gz").write_bytes(gzip.compress(hs71().binary()))
    assert main(["hs71.nl.gz"]) == 0
    out = capsys.readouterr().out
    assert "iter" in out and "OPTIMAL" in out
    assert float(out.split("Objective...............:")[1].split()[1]) == pytest.approx(
        HS71_OBJECTIVE
    )
    assert os.listdir() == ["hs71.nl.gz"]
    assert main(["hs71", "max_iter=1", "print_level=0", "-s"]) == 1
    assert capsys.readouterr().out.startswith(f"ipfilter {ipfilter.__version__}: ITERATION_LIMIT")
    assert "objno 0 400" in Path("hs71.sol").read_text()


@pytest.mark.parametrize("sense", [0, 1])
def test_duals_are_derivatives_of_the_optimum(tmp_path, sense):
    nearest(sense).write(tmp_path)
    message, duals, x, code, suffixes = solution()
    sign = 1 - 2 * sense
    assert (code, x, duals) == (0, pytest.approx([1, 1]), pytest.approx([-6 * sign]))
    assert suffixes["ipopt_zL_out"] == pytest.approx({0: 2 * sign})
    assert float(message.split()[-1]) == pytest.approx(13 * sign)


@pytest.mark.parametrize(
    ("model", "words", "code"),
    [
        (nearest(bounds=[(1, None), (2, None)]), [], 200),
        (nearest(bounds=[(1, 0), (None, None)]), [], 200),
        (Model([0], "v0"), [], 300),
        (hs71(), ["maxit", "2"], 400),
        (hs71(), ["max_cpu_time=1e-9"], 401),
        (Model([-1], "o43 v0"), [], 550),
    ],
)
def test_result_codes(tmp_path, model, words, code):
    model.write(tmp_path)
    assert solution(*words)[3] == code


def test_ampls_own_options_are_handed_back(tmp_path):
    Path("model.nl").write_bytes(nearest().text().replace(b"g3 1 1 0", b"g3 1 3 0 1e-5"))
    main(["model", "-AMPL"])
    assert "\nOptions\n5\n1\n3\n0\n1\n1\n2\n2\n1e-5\n" in Path("model.sol").read_text()


def test_each_source_of_options_overrides_the_one_before_and_the_file_all(tmp_path, monkeypatch):
    hs71().write(tmp_path)

    def iterations(*words):
        return int(solution(*words)[0].split()[-4])

    monkeypatch.setenv("ipopt_options", "max_iter = 2 output_file='my log.txt'")
    assert iterations() == 2
    assert "ITERATION_LIMIT" in Path("my log.txt").read_text()
    monkeypatch.setenv("ipfilter_options", "verbose=no max_iter 3")
    assert iterations() == 3
    assert iterations("max_iter=5", "MAX_ITER=0") == 0
    Path("ipopt.opt").write_text("# limits\r\nmax_iter 1 # few\r\ntol 1d-9\r\n", "utf-8-sig")
    assert iterations("max_iter=0") == 1
    Path("other.opt").write_text("\nmax_itr 5\n")
    assert main(["model", "option_file_name=other.opt"]) == 2


@pytest.mark.parametrize("word", ['mu_strategy="adaptive"', "output_file='a b'", "MAX_ITER=100"])
def test_options_as_other_programs_pass_them(tmp_path, word):
    hs71().write(tmp_path)
    assert solution(word)[2] == pytest.approx(HS71_X)
    assert Path("a b").exists() == ("a b" in word)


def test_under_the_name_ipopt(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["/usr/bin/ipopt"])
    assert main(["-v"]) == 0
    assert capsys.readouterr().out.startswith("Ipopt 3.14.0 ")
    hs71(discrete=(0, 1, 0, 0, 0)).write(tmp_path)
    assert solution()[2] == pytest.approx(HS71_X)
    assert "Integrality" in capsys.readouterr().err


def test_a_warm_start_from_the_file(tmp_path):
    nearest(x0=[1, 1], duals={0: -6}, suffixes={(4, "ipopt_zL_in"): {0: 2}}).write(tmp_path)
    cold, warm = (
        int(solution(f"warm_start_init_point={word}")[0].split()[-4]) for word in ("no", "yes")
    )
    assert warm <= 1 < cold


def test_integers_are_refused_or_relaxed(tmp_path, capsys):
    hs71(discrete=(0, 1, 0, 0, 0)).write(tmp_path)
    assert main(["model", "-AMPL"]) == 2
    assert "(variable 3). relax_integers=yes" in capsys.readouterr().err
    assert solution("relax_integers=yes", "linear_solver=ma57")[2] == pytest.approx(HS71_X)
    assert capsys.readouterr().err.startswith("ipfilter: warning: Ipopt's option linear_solver")


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ([], "name a model"),
        (["absent.nl"], "absent.nl: No such file"),
        (["model", "-x"], "unknown flag -x"),
        (["model", "toll=1"], "Did you mean 'tol'?"),
        (["model", "tol"], "tol has no value"),
        (["model", "tol=small"], "tol must be a number"),
        (["model", "objno=2"], "has 1 objectives"),
        (["model", "objno=first"], "objno must be a whole number"),
        (["model", "relax_integers=maybe"], "must be yes or no"),
    ],
)
def test_bad_input_gets_a_line(tmp_path, capsys, words, cause):
    hs71().write(tmp_path)
    assert main(words) == 2
    assert cause in capsys.readouterr().err


def test_version_and_list_of_options(capsys):
    assert main(["-v"]) == 0
    assert capsys.readouterr().out == f"ipfilter {ipfilter.__version__}\n"
    for flag in ("-=", "--print-options"):
        assert main([flag]) == 0
        names = {line.split()[0] for line in capsys.readouterr().out.splitlines() if line}
        assert {"max_iter", "relax_integers", "ma57_pivtol"} <= names


@pytest.mark.parametrize("argv", [["ipfilter", "-v"], ["ipfilter", "--version"], ["ipopt", "-v"]])
def test_the_launcher_gives_the_same_version_without_the_package(argv, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", argv)
    monkeypatch.setattr(_ipfilter_command, "version", lambda _: ipfilter.__version__)
    assert main() == 0
    expected = capsys.readouterr().out
    monkeypatch.setitem(sys.modules, "ipfilter.interop.ampl", None)
    assert (_ipfilter_command.main(), capsys.readouterr().out) == (0, expected)


@pytest.mark.skipif(os.name == "nt", reason="the command is a shell script here")
def test_through_pyomos_generic_driver(tmp_path, monkeypatch):
    pyo = pytest.importorskip("pyomo.environ")
    (script := tmp_path / "ipfilter").write_text(
        f'#!/bin/sh\nexec "{sys.executable}" -m ipfilter "$@"'
    )
    script.chmod(0o755)
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(bounds=(1, None)), pyo.Var()
    model.total = pyo.Constraint(expr=model.x + model.y <= 2)
    model.goal = pyo.Objective(expr=-((model.x - 3) ** 2) - (model.y - 4) ** 2, sense=pyo.maximize)
    model.dual, model.ipopt_zL_out = (pyo.Suffix(direction=pyo.Suffix.IMPORT) for _ in range(2))
    solver = pyo.SolverFactory("asl:ipfilter", executable=str(script))
    solver._version = (0, 1)  # asking for it has a time limit, which a busy machine may miss
    pyo.assert_optimal_termination(solver.solve(model, options={"tol": 1e-9}))
    assert (model.x.value, model.y.value) == pytest.approx((1, 1))
    assert (model.dual[model.total], model.ipopt_zL_out[model.x]) == pytest.approx((6, -2))
