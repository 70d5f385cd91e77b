"""Each script in `examples/` runs, draws its picture, and gives an answer known by other means."""

from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import optimize

import ipfilter

EXAMPLES = Path(__file__).parents[1] / "examples"


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "Agg")
    pyplot = pytest.importorskip("matplotlib.pyplot")

    def run(name):
        script, names = EXAMPLES / f"{name}.py", {"__name__": "__main__"}
        monkeypatch.setattr("sys.argv", [str(script)])
        exec(compile(script.read_text(encoding="utf-8"), script, "exec"), names)
        assert Path(f"{name}.png").stat().st_size
        return SimpleNamespace(**names)

    yield run
    pyplot.close("all")


def test_every_example_has_a_test_here():
    tests = Path(__file__).read_text(encoding="utf-8")
    assert [path.name for path in EXAMPLES.glob("*.py") if f'run("{path.stem}")' not in tests] == []


def test_the_orbit_is_that_of_bryson_and_ho(run):
    result = run("trajectory").result
    assert result.success and -result.fun == pytest.approx(1.525, abs=1e-3)


def test_the_controller_reaches_its_target_within_the_coolants_limits(run):
    example = run("controller")
    assert (abs(example.state - example.TARGET[:2]) < [0.02, 0.5]).all()
    assert (abs(example.curves[2] - 300) <= 20).all()
    assert np.median(example.iterations) < example.iterations[0]


def test_the_prices_are_the_slopes_of_the_least_cost(run):
    example = run("grid_prices")
    problem, dearest = example.problem, np.flatnonzero(example.is_balance)[example.prices.argmax()]
    megawatts = 0.01
    more = megawatts / example.BASE * (np.arange(problem.m) == dearest)
    problem.constraint_bounds = [side + more for side in problem.constraint_bounds]
    rise = ipfilter.solve(problem, start=example.result).fun - example.result.fun
    assert rise / megawatts == pytest.approx(example.prices.max(), rel=1e-2)


def test_the_fit_agrees_with_one_of_the_closed_form(run):
    def closed_form(time, first, second):
        return first / (first - second) * (np.exp(-second * time) - np.exp(-first * time))

    example = run("parameter_fit")
    times = example.time[example.sampled]
    constants, covariance = optimize.curve_fit(closed_form, times, example.measured, [1, 0.5])
    assert example.constants == pytest.approx(constants, rel=1e-3)
    # SciPy's covariance leaves out the curvature that the residuals add.
    assert np.diag(example.covariance) == pytest.approx(np.diag(covariance), rel=0.1)


def test_the_reformer_obeys_the_law_of_mass_action(run):
    pytest.importorskip("pyomo")
    example = run("pyomo_equilibrium")
    reactions = np.array([[-1, -1, 1, 0, 3], [0, -1, -1, 1, 1]])  # reforming, and the shift
    potentials = np.log(example.pressures[:, None] * example.fractions)
    potentials += np.array(list(example.FORMATION.values())) / example.RT
    np.testing.assert_allclose(potentials @ reactions.T, 0, atol=1e-5)


def test_the_heating_is_the_projection_of_its_multiplier(run):
    example = run("heated_plate")
    result = example.result
    assert result.success and set(result.derivatives.values()) == {"traced"}
    np.testing.assert_allclose(example.heat_balance(result.x), 0, atol=1e-6)
    projection = np.clip(result.y / example.PRICE, 0, example.MOST_HEATING)
    assert np.mean(abs(example.heating - projection)) < 1e-3 * example.MOST_HEATING


def test_outages_travel_and_a_failed_one_loses_no_other(run):
    distributed = pytest.importorskip("distributed")
    example = run("outages")
    results, spur = example.results, example.grid.tails.size - 1
    assert results[spur].status is ipfilter.Status.INFEASIBLE  # its bus has no other supply
    assert all(results[line].success for line in range(spur))
    assert results[0].derivatives["hessian"] == "traced"

    dearest = max(range(spur), key=lambda line: results[line].fun)
    grid = example.Grid()
    grid.admittance[dearest] = 0
    cold = ipfilter.solve(grid.problem(), tracing="always")
    assert example.whole.fun * 1.001 < results[dearest].fun == pytest.approx(cold.fun, rel=1e-6)

    local = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    with distributed.Client(processes=False, n_workers=1, **local) as client:
        broken = example.each_outage(client, example.study, [spur + 1, 0])
    assert isinstance(broken[spur + 1], IndexError) and broken[0].success
