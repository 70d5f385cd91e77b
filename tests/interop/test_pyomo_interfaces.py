"""Pyomo's newer interface, Pyomo's Ipopt solvers under `replace_ipopt`, and IDAES on both."""

import pickle
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest

import ipfilter

pyo = pytest.importorskip("pyomo.environ")
pytest.importorskip("pyomo.contrib.solver.common")
pytest.importorskip("ipfilter.interop.pyomo")
from pyomo.contrib.solver.common.factory import SolverFactory as NewFactory  # noqa: E402
from pyomo.contrib.solver.common.util import NoOptimalSolutionError, NoSolutionError  # noqa: E402

ROOT = Path(__file__).parents[2]
needs_idaes = pytest.mark.skipif(not find_spec("idaes"), reason="IDAES is not installed")


def circle():
    """The largest x + y with x^2 + y^2 <= 25 and x <= 3 is 7, at (3, 4)."""
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(bounds=(None, 3)), pyo.Var()
    model.inside = pyo.Constraint(expr=model.x**2 + model.y**2 <= 25)
    model.goal = pyo.Objective(expr=model.x + model.y, sense=pyo.maximize)
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return model


def test_the_new_interface(capsys):
    solver, model = NewFactory("ipfilter"), circle()
    assert solver.available()
    results = solver.solve(model, load_solutions=False, solver_options={"tol": 1e-9})
    assert (results.incumbent_objective, model.x.value) == (pytest.approx(7), None)
    assert "OPTIMAL" in results.solver_log and not capsys.readouterr().out
    loader = results.solution_loader
    assert loader.get_duals() == {model.inside: pytest.approx(1 / 8)}
    assert loader.get_reduced_costs([model.x])[model.x] == pytest.approx(1 / 4)
    loader.load_vars([model.y])
    assert (model.x.value, model.y.value) == (None, pytest.approx(4))
    pyo.assert_optimal_termination(pickle.loads(pickle.dumps(solver)).solve(model, tee=True))
    assert (model.x.value, model.dual[model.inside]) == pytest.approx((3, 1 / 8))
    assert "OPTIMAL" in capsys.readouterr().out


def test_failures_in_the_new_interface():
    solver, model = NewFactory("ipfilter"), circle()
    with pytest.raises(NoOptimalSolutionError):
        solver.solve(model, time_limit=1e-9)
    solver.config.raise_exception_on_nonoptimal_result = False
    results = solver.solve(model, solver_options={"max_iter": 1})
    assert (results.termination_condition.name, results.extra_info.iteration_count) == (
        "iterationLimit",
        1,
    )
    model.x.setlb(4)
    with pytest.raises(NoSolutionError):
        solver.solve(model)
    assert (
        solver.solve(model, load_solutions=False).termination_condition.name == "provenInfeasible"
    )


@pytest.mark.parametrize(
    "make",
    [
        lambda: pyo.SolverFactory("ipopt"),
        lambda: pyo.SolverFactory("ipopt_v2"),
        lambda: NewFactory("ipopt"),
    ],
    ids=["ipopt", "ipopt_v2", "contrib"],
)
def test_ipopt_is_replaced_and_comes_back(make):
    earlier = make()
    before = [dict(vars(kind)) for kind in type(earlier).__mro__]
    with ipfilter.replace_ipopt(max_iter=100) as replacement:
        for solver in (earlier, make()):
            assert solver.available() and solver.version() >= (3, 14)
            assert solver.has_linear_solver("ma27") and not solver.has_linear_solver("ma1")
            pyo.assert_optimal_termination(solver.solve(model := circle()))
            assert (model.y.value, model.dual[model.inside]) == pytest.approx((4, 1 / 8))
    assert replacement.statuses == {ipfilter.Status.OPTIMAL: 2}
    assert [dict(vars(kind)) for kind in type(earlier).__mro__] == before


def test_what_ipopt_does_in_its_own_way(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with ipfilter.replace_ipopt(max_iter=1):
        solver, model = pyo.SolverFactory("ipopt", executable="/absent/ipopt"), circle()
        assert solver.solve(model).solver.iterations == 1
        Path("ipopt.opt").write_text("max_iter 2")
        assert solver.solve(model).solver.iterations == 2
        solver.options["max_iter"] = 100
        assert solver.solve(model).solver.iterations == 2
        Path("ipopt.opt").unlink()
        model.y.domain = pyo.Integers
        with pytest.warns(UserWarning, match="Integrality"):
            pyo.assert_optimal_termination(solver.solve(model))
        model.x.fix(4)
        assert solver.solve(model).solver.termination_condition == "infeasible"


def run(program, *arguments):
    command = [sys.executable, "-c", f"import sys; sys.path.insert(0, {str(ROOT)!r})\n{program}"]
    done = subprocess.run([*command, *arguments], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout[-3000:] + done.stderr[-3000:]
    return done.stdout


@needs_idaes
def test_idaes_by_our_name(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run("""
import pyomo.environ as pyo
import ipfilter.interop.pyomo
from idaes.core.initialization import BlockTriangularizationInitializer
from idaes.core.solvers import get_solver

model = pyo.ConcreteModel()
model.x, model.y = pyo.Var(initialize=1), pyo.Var(initialize=2)
model.product = pyo.Constraint(expr=model.x * model.y == 12)
model.squares = pyo.Constraint(expr=model.x**2 + model.y**2 == 25)
model.fix_initialization_states = lambda: None
BlockTriangularizationInitializer(block_solver="ipfilter").initialize(model)
assert abs(model.x.value - 3) < 1e-6
solver = get_solver("ipfilter", {"max_iter": 0}, {"linear_presolve": True})
model.x.value = 1
assert solver.solve(model).solver.termination_condition == "maxIterations"
""")


@needs_idaes
def test_idaes_own_tests_pass_in_place_of_ipopt(tmp_path, monkeypatch):
    """Those of two units on one property package, less the checks that need IDAES's binaries."""
    monkeypatch.chdir(tmp_path)
    models = Path(find_spec("idaes").origin).parent / "models" / "unit_models" / "tests"
    program = """
import ipfilter, pytest
with ipfilter.replace_ipopt() as replacement:
    code = pytest.main(["-q", "-p", "no:cacheprovider", *sys.argv[1:]])
print(replacement)
sys.exit(code)
"""
    chosen = f"{models}/test_flash.py::TestBTXIdeal", f"{models}/test_heater.py::TestBTX"
    assert "solves in place of Ipopt" in run(program, *chosen, "-k", "not numerical_issues")
