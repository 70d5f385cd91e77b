import os

import numpy as np
import pytest
from support import problems

import ipfilter
from cutest_bench import derivative_free, sif
from cutest_bench.derivative_free import black_box, has_reached, known_optimum, main

needs_collection = pytest.mark.skipif(not os.environ.get("MASTSIF"), reason="MASTSIF is not set")


def test_reaching_needs_both_the_objective_and_feasibility():
    problem = problems.circle()
    assert has_reached(problem, np.array([-1.0, -1.0]), -2)
    assert not has_reached(problem, np.array([1.0, -1.0]), -2)
    assert not has_reached(problem, np.array([-1.0, -1.0001]), -2)


def test_noise_is_relative_and_depends_on_the_point_alone():
    exact = problems.hs71()
    box = black_box(exact, 1e-6)
    assert box.gradient is box.jacobian is box.hessian is None
    points = np.random.default_rng(0).uniform(1, 5, (400, 4))
    for name in ("objective", "constraints"):
        noisy, clean = getattr(box, name), getattr(exact, name)
        assert np.std([noisy(x) / clean(x) for x in points]) == pytest.approx(1e-6, rel=0.15)
        assert np.array_equal(noisy(points[0]), noisy(points[0]))


def test_the_least_stated_value_is_the_optimum(tmp_path, monkeypatch):
    monkeypatch.setenv("MASTSIF", str(tmp_path))
    (tmp_path / "HS2.SIF").write_bytes(b"*LO SOLTN  4.0D+01\r\n*LO SOLTN   -.5\r\n")
    (tmp_path / "HS3.SIF").write_text("* Solution\n")
    assert known_optimum("HS2") == -0.5
    assert known_optimum("HS3") is None


def test_a_folder_without_problems_is_an_error(tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("MASTSIF", str(tmp_path))
    with pytest.raises(SystemExit):
        main([])
    assert "no problem to run" in capsys.readouterr().err


@needs_collection
@pytest.mark.parametrize("name", sorted(set(derivative_free.CORRECTED_OPTIMA) - {"HS55"}))
def test_corrected_optima_are_those_of_the_files(name):
    result = ipfilter.solve(sif.load(name))
    assert result.fun == pytest.approx(known_optimum(name), rel=1e-5)


@needs_collection
def test_command(capsys):
    assert main(["hs6", "HS21", "--noise", "0", "--solvers", "dfo", "cobyqa"]) == 0
    rows = [line.split()[:3] for line in capsys.readouterr().out.splitlines()[1:]]
    assert rows == [["dfo", "0", "2/2"], ["cobyqa", "0", "2/2"]]
