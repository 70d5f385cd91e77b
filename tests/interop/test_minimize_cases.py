"""The inputs that have broken other solvers, through `minimize` and without derivatives."""

import numpy as np
import pytest
from scipy.optimize import Bounds, NonlinearConstraint
from support import cases

from ipfilter import Status
from ipfilter.interop.scipy import minimize


class TestWithoutDerivatives(cases.Cases):
    accuracy = 1e-5

    def minimize(self, *arguments, **keywords):
        return minimize(*arguments, method=self.method, **keywords)

    def solve(self, problem, **options):
        rows = problem.constraints and NonlinearConstraint(
            problem.constraints, *problem.constraint_bounds
        )
        return self.minimize(
            problem.objective,
            problem.x0,
            bounds=Bounds(*problem.bounds),
            constraints=rows,
            options=options,
        )

    # SciPy's constraints have no names, so messages give their places in the list.

    def test_infeasible_from_an_integer_start(self):
        rows = [
            {"type": "eq", "fun": lambda x: x[0] + x[1] - 1},
            {"type": "ineq", "fun": lambda x: x[0] - 2},
        ]
        result = self.minimize(lambda x: x @ x, [1, 2], bounds=[(0, None)] * 2, constraints=rows)
        assert result.status is Status.INFEASIBLE
        violations = abs(result.x.sum() - 1), max(0, 2 - result.x[0])
        assert sum(violations) == pytest.approx(1, abs=1e-4)
        assert result.constr_violation == pytest.approx(max(violations))
        assert f"constraints[{np.argmax(violations)}]" in result.message

    def test_undefined_constraint_is_named(self):
        rows = [{"type": "ineq", "fun": sum}, {"type": "ineq", "fun": lambda x: [1, np.nan]}]
        result = self.minimize(sum, [1], constraints=rows)
        assert result.status is Status.EVALUATION_ERROR
        assert "constraints[1][1]" in result.message

    def test_wrong_shape_names_the_function_and_both_shapes(self):
        with pytest.raises(ValueError, match=r"objective.*\(2,\).*\(1,\)"):
            self.minimize(lambda x: x, [1, 2])

    @pytest.mark.parametrize(
        ("x0", "bounds", "entry"),
        [
            ([1, 2, 3], [(1, 1.1), (2, 1.9), (3, 3.5)], r"lower\[1\]"),
            ([1, 2], [(0, 1), (np.inf, None)], r"lower\[1\]"),
            ([1, np.nan], None, r"x0\[1\]"),
        ],
    )
    def test_crossed_bounds_are_refused_before_any_evaluation(self, x0, bounds, entry):
        with pytest.raises(ValueError, match=entry):
            self.minimize(
                pytest.fail, x0, bounds=bounds, constraints={"type": "eq", "fun": pytest.fail}
            )

    @pytest.mark.parametrize("x0", [[3, 3], np.float32([3, 3]), np.array([[3.0], [3.0]])])
    @pytest.mark.parametrize("upper", [None, 1e20])
    def test_loose_types(self, x0, upper):
        result = self.minimize(
            lambda x: np.array([(x[0] - 1) ** 2 + (x[1] - 2) ** 2]),
            x0,
            bounds=[(0, upper)],
            tol=np.float32(1e-8),
            options={"maxiter": np.int64(500)},
        )
        assert result.x == pytest.approx([1, 2], abs=self.accuracy)

    def test_differences_of_some_constraints_stay_in_the_box(self):
        def inside(x):
            assert 0 <= x.min() <= x.max() <= 1
            return x.sum()

        rows = [
            {"type": "ineq", "fun": inside},
            {"type": "ineq", "fun": lambda x: x[0] + 1, "jac": lambda x: [1, 0]},
        ]
        result = self.minimize(lambda x: x[0] - x[1], [0, 1], bounds=[(0, 1)], constraints=rows)
        assert result.x == pytest.approx([0, 1], abs=self.accuracy)


class TestWithoutDerivativesBySqp(TestWithoutDerivatives):
    method = "sqp"
