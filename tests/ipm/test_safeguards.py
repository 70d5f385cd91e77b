"""Each safeguard against the same solve without it."""

from types import SimpleNamespace

import numpy as np
import pytest
from support import problems
from support.jets import exact
from support.problems import quadratic
from support.safeguards import returning

import cutest_bench
import ipfilter
from ipfilter import Problem, Status
from ipfilter.methods.filter import Pair
from ipfilter.methods.ipm import newton, optimality, parameter, safeguards
from ipfilter.methods.ipm.line_search import LineSearch
from ipfilter.methods.ipm.loop import InteriorPoint
from ipfilter.methods.ipm.state import BarrierState


def powells_equations():
    """His badly scaled pair (1970)."""
    return exact(
        lambda x: 0.0,
        [0, 1],
        lambda x: [1e4 * x[0] * x[1] - 1, np.exp(-x[0]) + np.exp(-x[1]) - 1.0001],
        constraint_bounds=(0, 0),
    )


def test_filter_is_flushed_when_mu_changes(monkeypatch):
    seen, values, line_search = [], [0.1], InteriorPoint.line_search

    def watched(self, step, mu):
        self.filter.entries.append(mark := Pair(1e9, 1e9))
        move = line_search(self, step, mu)
        seen.append((mu != values[-1], mark in self.filter.entries))
        values.append(mu)
        return move

    monkeypatch.setattr(InteriorPoint, "line_search", watched)
    ipfilter.solve(quadratic([1.0], linear=[1], bounds=(0, None)), mu_strategy="monotone")
    assert any(changed for changed, _ in seen)
    assert all(changed != kept for changed, kept in seen)


def test_the_watchdog_cuts_a_run_of_short_steps(compare, monkeypatch):
    monkeypatch.setattr(optimality, "projected_newton_iterates", returning([]))
    guarded, bare = compare(
        powells_equations(), safeguards.Watchdog, "is_due", False, nlp_scaling_method="none"
    )
    assert guarded.success
    assert guarded.nit < bare.nit


def test_soft_restoration_finishes_where_noise_hides_the_descent(compare):
    problem = problems.scalar(
        lambda x: 1 + (x - 1) ** 2 + 1e-9 * (x != 1 + 1e-5),
        lambda x: 2 * (x - 1),
        lambda x: 2,
        1 + 1e-5,
    )
    guarded, bare = compare(problem, safeguards.SoftRestoration, "attempt", returning(None))
    assert guarded.status is Status.OPTIMAL
    assert bare.status is not Status.OPTIMAL


def test_multipliers_stay_bounded_without_an_interior(compare):
    """The rocket's first height is held at its own lower bound."""
    problem = cutest_bench.load("rocket", size=100)
    problem.linear_constraints = None  # or presolve would fix that height
    guarded, bare = compare(
        problem,
        newton,
        "_STABILISATION",
        0.0,
        mu_strategy="monotone",
        nlp_scaling_method="gradient-based",
    )
    assert guarded.fun == pytest.approx(-1.01283, abs=1e-5)  # COPS 3.0, Dolan, Moré and Munson
    assert guarded.history["dual_error"].max() < 1e-3 * bare.history["dual_error"].max()


def test_diverging_multipliers_are_given_up(compare):
    """The least eigenvalue of diag(1, 2) lies on a bound, where the rows leave no interior."""
    shift = np.array([1.0, 2.0])

    def hessian(x, y, weight):
        lower = np.diag([0, 2 * y[0], 2 * y[0]])
        lower[1:, 0] = y[1:]
        return lower

    problem = Problem(
        lambda x: x[0],
        [1, 0.5**0.5, 0.5**0.5],
        gradient=lambda x: [1, 0, 0],
        constraints=lambda x: np.r_[x[1:] @ x[1:] - 1, (x[0] - shift) * x[1:]],
        jacobian=lambda x: np.vstack([np.r_[0, 2 * x[1:]], np.c_[x[1:], np.diag(x[0] - shift)]]),
        hessian=hessian,
        bounds=(-1, 1),
        constraint_bounds=(0, 0),
    )
    guarded, bare = compare(problem, BarrierState, "multipliers_have_diverged", returning(False))
    assert guarded.fun == pytest.approx(1)
    assert guarded.nit < bare.nit


@pytest.mark.parametrize("distance", [1e-2, 1e-3])
def test_multipliers_that_only_feed_the_shift_are_dropped(compare, distance):
    """Near the circle's centre its row has hardly a slope, so the first multiplier is huge."""
    problem = exact(np.sum, [distance, 2 * distance], lambda x: [x @ x], constraint_bounds=(2, 2))
    guarded, bare = compare(
        problem, optimality, "without_runaway_multipliers", lambda state, newton: state
    )
    assert guarded.x == pytest.approx([-1, -1])
    assert guarded.nit < bare.nit


def test_mu_is_held_up_under_negative_curvature(compare):
    guarded, bare = compare(
        cutest_bench.load("beam", size=1500),
        parameter.AdaptiveRule,
        "MOST_HOLDS",
        0,
        nlp_scaling_method="gradient-based",
    )
    assert guarded.success
    assert guarded.nit < bare.nit


def test_shifted_steps_do_not_buy_their_gain_with_violation(compare):
    """Charges repel, so leaving the sphere lowers the energy. Any one path is a matter of luck."""
    totals = np.zeros(2)
    for size in (30, 40, 60, 80):
        problem = cutest_bench.load("electrons", size=size)
        guarded, bare = compare(problem, LineSearch, "_buys_its_gain", returning(False))
        assert guarded.success
        totals += guarded.nfev, bare.nfev
    assert totals[0] < totals[1]


def test_a_variable_that_cancels_out_stays_where_it_is(compare):
    """Its slope and curvature are what rounding might leave of terms near one."""
    problem = Problem(
        lambda x: np.cosh(x[0] - 2),
        [0, 1],
        gradient=lambda x: [np.sinh(x[0] - 2), 1e-17],
        hessian=lambda x, y, weight: weight * np.diag([np.cosh(x[0] - 2), 1e-30]),
    )
    guarded, bare = compare(problem, newton, "_RUNAWAY", np.inf, nlp_scaling_method="none")
    assert guarded.success
    assert guarded.x == pytest.approx([2, 1])
    assert abs(bare.x[1]) > 1e8


def test_equations_end_at_the_first_feasible_point():
    problem = quadratic([1, 1], rows=[[1, 2]], constraint_bounds=(4, 4), bounds=(0, None))
    result = ipfilter.solve(problem)
    assert result.success
    assert (result.history["primal_error"][:-1] > 1e-8).all()
    assert not result.y.any()


def test_projected_steps_change_many_active_bounds_at_once(compare):
    before, after = np.linspace(-1, 1, 40), np.linspace(-0.6, 1.4, 40)
    old = ipfilter.solve(quadratic(np.ones(40), np.eye(40), before, bounds=(0, None)))
    problem = quadratic(np.ones(40), np.eye(40), after, bounds=(0, None))
    result = ipfilter.solve(problem, start=old)
    np.testing.assert_allclose(result.x, np.maximum(-after, 0), atol=1e-5)
    assert result.nit < np.count_nonzero((before < 0) & (after > 0))

    old = ipfilter.solve(cutest_bench.load("grid", size=100))
    problem = cutest_bench.load("grid", size=100, load=1.01)
    guarded, bare = compare(problem, optimality, "projected_newton_moves", returning([]), start=old)
    assert guarded.fun == pytest.approx(bare.fun)
    assert guarded.nit < bare.nit


def test_diverging_projected_steps_leave_the_start_to_the_line_search():
    """Newton's method on sqrt(1 + x^2) diverges from |x| > 1."""

    def centred_at(c):
        return problems.scalar(
            lambda x: np.hypot(1, x - c),
            lambda x: (x - c) / np.hypot(1, x - c),
            lambda x: np.hypot(1, x - c) ** -3,
            0.0,
        )

    result = ipfilter.solve(centred_at(3.0), start=ipfilter.solve(centred_at(0.0)))
    assert result.x == pytest.approx([3])


@pytest.mark.parametrize(("multiplier", "falls"), [(1e3, False), (1e7, True)])
def test_mu_falls_where_the_barrier_problem_has_no_solution(multiplier, falls):
    run = SimpleNamespace(idle=0, tolerance=1e-8)
    state = SimpleNamespace(
        problem=SimpleNamespace(least_mu=0.0),
        z=np.ones(1),
        gap_unit=1.0,
        largest_y=multiplier,
        barrier_error=returning(1e3),
    )
    rule = parameter.MonotoneRule(run, state, 0.1)
    values = [rule.update(state, None) for _ in range(20)]
    assert values[:10] == [0.1] * 10
    assert (values[-1] < 0.1) == falls


def test_no_mesh_of_the_rocket_is_a_cliff():
    """On some meshes the first steps jam against the bounds. A lower mu would pin them there."""
    results = [ipfilter.solve(cutest_bench.load("rocket", size=size)) for size in (300, 400, 500)]
    assert all(result.success and result.nit < 120 for result in results)


def train_in_the_hills(steps):
    """Kautsky and Nichols (1983): over a hill, from rest to rest, with the least energy."""
    step, nodes = 4.8 / steps, steps + 1

    def energy(z):
        _, speed, power, _ = z.reshape(4, nodes)
        return step * (power @ speed)

    def defects(z):
        place, speed, power, brake = z.reshape(4, nodes)
        slope = 2 / np.pi * (np.arctan((place - 2) / 0.05) + np.arctan((place - 4) / 0.05))
        force = power - brake + slope - (0.3 + 0.14 * speed + 0.16 * speed**2)
        moves = [
            np.diff(x) - step * (v[1:] + v[:-1]) / 2 for x, v in [(place, speed), (speed, force)]
        ]
        return np.concatenate([*moves, [place[0], speed[0], place[-1] - 6, speed[-1]]])

    start = np.concatenate([np.linspace(0, 6, nodes), np.repeat([6 / steps, 0, 0], nodes)])
    bounds = np.repeat([[-np.inf, -np.inf, 0, 0], [np.inf, np.inf, 10, 2]], nodes, axis=1)
    return Problem(
        energy, start, constraints=defects, constraint_bounds=(0, 0), bounds=tuple(bounds)
    )


def test_restoration_ends_a_crawl_along_a_fine_mesh(compare):
    guarded, bare = compare(train_in_the_hills(1500), safeguards.Crawl, "MOST_IN_A_ROW", np.inf)
    assert guarded.fun == pytest.approx(12.31, abs=0.01)  # as CUTEst gives it for TRAINH
    assert guarded.nit < bare.nit / 2
