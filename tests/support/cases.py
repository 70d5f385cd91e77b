"""Inputs that have broken other solvers. Each method's tests subclass `Cases`."""

import math

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from support import problems
from support.problems import quadratic, scalar

import ipfilter
from ipfilter import Problem, Status


def watched(problem):
    """Record every point at which one of the problem's functions is called."""
    points = []

    def recording(function):
        def call(x, *rest):
            points.append(x.copy())
            return function(x, *rest)

        return function and call

    for name in ("objective", "gradient", "constraints", "jacobian", "hessian"):
        setattr(problem, name, recording(getattr(problem, name)))
    return points


def nearest_on_line():
    """x = (0, 1), y = 2."""
    return quadratic(
        np.array([5.0, 5.0]), 2 * np.eye(2), [-2, -4], 5, [[1, 1]], constraint_bounds=([1], [1])
    )


def raising(error):
    def log(value):
        if value <= 0:
            raise error("outside the domain")
        return math.log(value)

    return log


class Cases:
    method = "ipm"
    accuracy = 1e-6
    missing = ()  # derivatives to take away

    def solve(self, problem, **options):
        for name in self.missing:
            setattr(problem, name, None)
        return ipfilter.solve(problem, method=self.method, **options)

    def assert_solves(self, problem, x, **options):
        result = self.solve(problem, **options)
        assert result.success, result.message
        assert_allclose(result.x, x, rtol=0, atol=self.accuracy)
        return result

    def test_infeasible_from_an_integer_start(self):
        problem = quadratic(
            np.array([1, 2]),
            2 * np.eye(2),
            rows=[[1, 1], [1, 0]],
            constraint_bounds=([1, 2], [1, None]),
            bounds=(0, None),
            constraint_names=["total", "floor"],
        )
        result = self.solve(problem)
        assert result.status is Status.INFEASIBLE
        assert not result.success
        violations = {"total": abs(result.x.sum() - 1), "floor": max(0, 2 - result.x[0])}
        assert sum(violations.values()) == pytest.approx(1, abs=100 * self.accuracy)
        assert all(name in result.message for name in violations if violations[name] > 1e-3)

    def test_unbounded(self):
        result = self.solve(quadratic([0.0], linear=[1]))
        assert result.status is Status.UNBOUNDED
        assert result.nit < 300

    def test_more_equalities_than_variables(self):
        swap = np.array([[0.0, 1], [1, 0]])
        problem = Problem(
            problems.rosenbrock_value,
            [1, 4],
            gradient=problems.rosenbrock_gradient,
            constraints=lambda x: [x.sum(), x.prod(), x.prod()],
            jacobian=lambda x: [[1, 1], x[::-1], x[::-1]],
            hessian=lambda x, y, w: w * problems.rosenbrock_hessian(x) + (y[1] + y[2]) * swap,
            constraint_bounds=([10, 20, 20], [10, 20, 20]),
        )
        result = self.assert_solves(problem, [5 - 5**0.5, 5 + 5**0.5])
        assert result.fun == pytest.approx(19.3726936916, rel=100 * self.accuracy)

    def test_repeated_equality(self):
        problem = quadratic(
            np.zeros(3), np.diag([2, 4, 6]), rows=np.ones((2, 3)), constraint_bounds=(11, 11)
        )
        result = self.assert_solves(problem, [6, 3, 2])
        assert result.y.sum() == pytest.approx(-12, rel=10 * self.accuracy)

    def test_all_variables_fixed(self):
        result = self.solve(quadratic([5], linear=[-1], bounds=(1, 1)))
        assert result.success
        assert_array_equal(result.x, [1])
        problem = quadratic([5], linear=[-1], bounds=(1, 1), rows=[[1]], constraint_bounds=(2, 2))
        assert self.solve(problem).status is Status.INFEASIBLE

    def test_stationary_point_that_is_not_minimal(self):
        problem = quadratic(
            [2, 2], -2 * np.eye(2), rows=[[1, 1]], constraint_bounds=(None, 10), bounds=(0, 100)
        )
        result = self.solve(problem)
        assert result.success
        assert result.fun == pytest.approx(-100, rel=self.accuracy)

    @pytest.mark.parametrize("log", [np.log, math.log, raising(ZeroDivisionError)])
    def test_undefined_at_a_trial_point(self, log):
        problem = scalar(lambda x: x - log(x), lambda x: 1 - 1 / x, lambda x: x**-2, 3.0)
        self.assert_solves(problem, [1])

    @pytest.mark.parametrize("log", [np.log, math.log])
    def test_undefined_at_the_start(self, log):
        result = self.solve(scalar(lambda x: x - log(x), lambda x: 1 - 1 / x, lambda x: x**-2, -3))
        assert result.status is Status.EVALUATION_ERROR
        assert "objective" in result.message
        assert_array_equal(result.x, [-3])

    def test_undefined_constraint_is_named(self):
        problem = quadratic([1.0], [[2]], rows=[[1], [1]], constraint_bounds=([0, 0], None))
        problem.constraints, problem.constraint_names = lambda x: [1, np.nan], ["fine", "broken"]
        result = self.solve(problem)
        assert result.status is Status.EVALUATION_ERROR
        assert "constraints" in result.message
        assert "broken" in result.message

    def test_no_step_evaluates(self):
        problem = scalar(lambda x: x if x == 3 else np.nan, lambda x: 1.0, lambda x: 1.0, 3.0)
        result = self.solve(problem)
        assert result.status is Status.EVALUATION_ERROR
        assert "objective" in result.message
        assert_array_equal(result.x, [3])

    def test_other_exceptions_reach_the_caller(self):
        log = raising(KeyError)
        with pytest.raises(KeyError, match="outside the domain"):
            self.solve(scalar(log, lambda x: 1 / x, lambda x: 0, -1.0))

    def test_finite_value_with_an_infinite_gradient(self):
        problem = scalar(
            lambda x: x * np.log(x) if x else 0.0,
            lambda x: np.log(x) + 1,
            lambda x: 1 / x,
            2.0,
            bounds=(0, None),
        )
        self.assert_solves(problem, [1 / np.e])

    def test_start_on_a_bound(self):
        problem = quadratic([0, 0.5], 2 * np.eye(2), bounds=(0, 1))
        points = watched(problem)
        result = self.solve(problem)
        assert result.success
        assert_allclose(result.x, 0, atol=1e-3)
        assert 0 <= np.min([*points, result.x]) <= np.max(points) <= 1

    def test_very_narrow_box(self):
        result = self.solve(quadratic([1e-12], linear=[1e12], bounds=(0.5e-12, 1.5e-12)))
        assert result.success
        assert 0.5e-12 <= result.x[0] <= 0.5e-12 * (1 + 1e-4)

    @pytest.mark.parametrize(("weight", "row"), [(1, 1), (1e-6, 1), (1e6, 1), (1, 1e-6), (1, 1e6)])
    def test_steep_objective(self, weight, row):
        terms, centre = np.c_[np.linspace(-5, 5, 10), np.ones(10)], np.array([2, 0.1])
        hessian = 2e4 * weight * terms.T @ terms
        problem = Problem(
            lambda x: (x - centre) @ hessian @ (x - centre) / 2,
            [1, 0.05],
            gradient=lambda x: hessian @ (x - centre),
            hessian=lambda x, y, w: w * hessian,
            constraints=lambda x: [row * (x[0] - x[1])],
            jacobian=lambda x: [[row, -row]],
            bounds=(0, [3, 1]),
            constraint_bounds=(0, None),
        )
        self.assert_solves(problem, centre)

    @pytest.mark.parametrize("habit", ["overwrites its argument", "returns one buffer"])
    def test_arrays_shared_with_the_user(self, habit):
        def misbehaving(function):
            buffer = []

            def call(x, *rest):
                value = np.array(function(x, *rest), float)
                if habit == "overwrites its argument":
                    for argument in (x, *rest[:1]):
                        argument[:] = 1e9
                    return value
                buffer[:] = buffer or [value]
                buffer[0][...] = value
                return buffer[0]

            return call

        problem, kept = nearest_on_line(), []
        for name in ("objective", "gradient", "constraints", "jacobian", "hessian"):
            setattr(problem, name, misbehaving(getattr(problem, name)))
        result = self.assert_solves(
            problem, [0, 1], callback=lambda iterate: kept.append((iterate.x, iterate.x.copy()))
        )
        assert result.y == pytest.approx([2], rel=10 * self.accuracy)
        assert_array_equal(problem.x0, [5, 5])
        assert len(kept) > 1
        for shared, copy in kept:
            assert_array_equal(shared, copy)

    def test_hessian_as_either_triangle_or_whole(self):
        whole, paths = np.array([[4.0, 3], [3, 4]]), []
        for part in (np.tril(whole), np.triu(whole), whole, sp.coo_array(np.triu(whole))):
            problem = quadratic([0, 0], whole, [-10, -11])
            problem.hessian = lambda x, y, weight, part=part: weight * part
            paths.append([])
            self.assert_solves(problem, [1, 2], callback=lambda at: paths[-1].append(at.x))
            assert_array_equal(paths[-1], paths[0])

    def test_sparsity_that_changes(self):
        problem = Problem(
            lambda x: (x[0] - 2) ** 2 + (x[1] - 1) ** 2,
            [0, 0],
            gradient=lambda x: 2 * (x - [2, 1]),
            constraints=lambda x: [x @ x],
            jacobian=lambda x: sp.csr_array([2 * x]),
            hessian=lambda x, y, weight: sp.csr_array(2 * (weight + y[0]) * np.eye(2)),
            constraint_bounds=(None, 1),
        )
        self.assert_solves(problem, np.array([2, 1]) / 5**0.5)

    @pytest.mark.parametrize("x0", [[3, 3], np.float32([3, 3]), np.array([[3.0], [3.0]])])
    @pytest.mark.parametrize("upper", [None, 1e20, np.inf, [None, 1e20]])
    def test_loose_types(self, x0, upper):
        problem = quadratic(x0, 2 * np.eye(2), [-2, -4], bounds=(0, upper))
        objective = problem.objective
        problem.objective = lambda x: np.array([objective(x)])
        self.assert_solves(problem, [1, 2], max_iter=np.int64(500), tol=np.float32(1e-8))

    def test_wrong_shape_names_the_function_and_both_shapes(self):
        problem = nearest_on_line()
        problem.constraints = lambda x: np.zeros(3)
        with pytest.raises(ValueError, match=r"constraints.*\(3,\).*\(1,\)"):
            self.solve(problem)

    def test_iteration_limit_keeps_the_point_reached(self):
        seen = []
        result = self.solve(problems.hs71(), max_iter=2, callback=lambda at: seen.append(at.x))
        assert (result.status, result.nit) == (Status.ITERATION_LIMIT, 2)
        assert any(np.array_equal(result.x, x) for x in seen)
        assert result.y.shape == (2,)

    def test_time_limit(self):
        assert self.solve(problems.hs71(), max_wall_time=1e-9).status is Status.TIME_LIMIT

    def test_callback_can_stop(self):
        result = self.solve(problems.hs71(), callback=lambda iterate: iterate.nit == 2)
        assert (result.status, result.nit) == (Status.STOPPED, 2)

    def test_keyboard_interrupt_keeps_the_point_reached(self):
        problem, seen = problems.hs71(), []
        objective = problem.objective

        def interrupted(x):
            if len(seen) == 3:
                raise KeyboardInterrupt
            return objective(x)

        problem.objective = interrupted
        result = self.solve(problem, callback=lambda iterate: seen.append(iterate.x))
        assert result.status is Status.STOPPED
        assert any(np.array_equal(result.x, x) for x in seen)
        assert result.fun == objective(result.x)

    def test_silent_unless_asked(self, capsys):
        self.solve(problems.hs71())
        assert capsys.readouterr() == ("", "")
        result = self.solve(problems.hs71(), verbose=True)
        printed = capsys.readouterr().out
        assert result.message in printed
        assert sum(line[:5].strip().isdigit() for line in printed.splitlines()) == result.nit + 1
