"""The check behind every success: is there a lower point beside this stationary one?"""

import numpy as np

from ipfilter.driver.best import NOTICEABLE
from ipfilter.driver.run import Run
from ipfilter.driver.termination import Outcome
from ipfilter.driver.valley import lower_on_the_level
from ipfilter.model import Estimate, EvaluationError
from ipfilter.result import Status
from linsolve import InertiaCorrector
from linsolve.curvature import Operator, least_curvature
from linsolve.sparse import SparseMatrix, Vector, dot, largest, reach, sum_into

_SHORT_STEP = 3e-3  # over which the curvature cannot change enough to hide such a decrease
_NOISE = 1e-7  # a scaled multiplier
_ON_A_BOUND, _NEAR_A_BOUND = 1e-8, 1e-3
_FIRM = 1e4  # times the Hessian's size: a Sigma that holds its variable or row as an equality would
_PRODUCTS, _DIFFERENCES, _MATRIX_FREE_PRODUCTS = 20, 3, 50
_DIFFERENCE_STEP = 1e-4
_HUGE_MULTIPLIER = 1e2  # its terms, over the gradient
_STILL_GROWING = 1.1  # in the last step
_CUSP_STEP = 1e-2


def way_down(run: Run, solution: Outcome) -> Estimate | None:
    """A point to go on from, if the solution is a saddle, a cusp or a plateau."""
    estimate = solution.estimate
    if not (run.method.uses_derivatives and estimate.point.model.n) or run.options.mu_target:
        return None
    try:
        if not (solution.status is Status.OPTIMAL or run.is_solution(estimate)):
            return None  # the user has asked to stop short of a solution
        if solution.previous and (beyond := _beyond_cusp(estimate, solution.previous)):
            return beyond
        beside = None if _was_convex_nearby(solution) else Curvature(run, estimate).lower_point()
        return beside or lower_on_the_level(run, estimate)
    except EvaluationError:
        return None


def _was_convex_nearby(solution: Outcome) -> bool:
    """The method's last factorisation is the check, if that was of this Hessian or one like it."""
    report, previous, (point, y, _) = solution.report, solution.previous, solution.estimate
    model, derivatives = point.model, point.model.derivatives
    if not (report and report.is_convex and previous and derivatives.hessian_is_exact):
        return False
    step = (point.evaluation.x - previous.point.evaluation.x) / model.units.variables
    if largest(model.variables.pick(step)) <= _SHORT_STEP:
        return True
    before = derivatives.latest_hessian
    model.hessian(point, y)
    now = derivatives.latest_hessian
    assert now is not None
    return (
        before is not None
        and np.array_equal(before[0].sparse.values, now[0].sparse.values)
        and np.array_equal(
            previous.point.evaluation.jacobian.values, point.evaluation.jacobian.values
        )
    )


class Curvature:
    """That of the Lagrangian plus Sigma, which for each bound is its multiplier over its distance.

    So a bound that is pressed on holds the search, and one that is merely touched does not.
    """

    def __init__(self, run: Run, estimate: Estimate) -> None:
        self._run, self._estimate = run, estimate
        self._point, self._y, z = estimate
        self._model = model = self._point.model
        self._lower, self._upper = lower, upper = model.room_around(self._point)
        multipliers = np.concatenate([z, self._y])
        distances = np.maximum(np.where(multipliers < 0, -lower, upper), _ON_A_BOUND)
        sigma = np.where(abs(multipliers) > _NOISE, abs(multipliers) / distances, 0.0)
        sigma[lower == upper] = np.inf
        self._sigma = sigma

    def lower_point(self) -> Estimate | None:
        seed = np.sin(np.arange(1.0, self._model.n + 1) ** 2)
        if not (
            self._is_exact or self._point.gradient.any() or self._y.any() or self._varies(seed)
        ):
            return None
        search = self._by_factors(seed) if self._run.method.factors else self._by_products(seed)
        if search is None:
            return None
        direction, curvature = least_curvature(*search[:2], seed, search[2])
        return self._step_along(direction, curvature) if curvature < 0 else None

    def _varies(self, direction: Vector) -> bool:
        """Whether the objective does. One value is cheaper than differences of gradients."""
        model, x = self._model, self._point.x + _NEAR_A_BOUND * direction
        return model.point(np.clip(x, model.lower, model.upper)).objective != self._point.objective

    @property
    def _is_exact(self) -> bool:
        return self._model.derivatives.hessian_is_exact

    def _by_factors(self, seed: Vector) -> tuple[Operator, Operator, int] | None:
        """The inertia answers. A quasi-Newton matrix cannot, so then it only guides the search."""
        model, n, system = self._model, self._model.n, self._run.workspace.system()
        hessian = model.hessian(self._point, self._y)
        if self._is_exact and _is_diagonally_dominant(hessian.sparse, self._sigma[:n]):
            return None
        dual_diagonal = 1 / np.maximum(self._sigma[n:], _ON_A_BOUND**2)
        system.update(
            hessian.sparse, self._point.jacobian, self._sigma[:n], dual_diagonal, hessian.low_rank
        )
        corrector, no_rows = InertiaCorrector(system), np.zeros(model.m)
        if self._is_exact and system.factor() == system.wanted_inertia:
            return None
        if corrector.solve(seed, no_rows, rough=True) is None:
            return None
        product = hessian.times if self._is_exact else self._differenced
        times = self._with_sigma(product, self._firm_sigma(largest(hessian.sparse.values)))
        most = _PRODUCTS if self._is_exact else _DIFFERENCES
        return times, lambda vector: system.solve(vector, no_rows).primal, most

    def _by_products(self, seed: Vector) -> tuple[Operator, Operator, int]:
        model, n, most = self._model, self._model.n, _MATRIX_FREE_PRODUCTS
        if model.problem.hessp is not None:
            product = model.hessian_product(self._point, self._y)
        elif self._is_exact:
            product = model.hessian(self._point, self._y).times
        else:
            product, most = self._differenced, _PRODUCTS
        size = largest(product(seed)) or 1.0
        sigma = self._firm_sigma(size)
        pattern, values = self._point.jacobian
        diagonal = size + sum_into(pattern.columns, sigma[n:][pattern.rows] * values**2, n)
        inverse = (sigma[:n] < _FIRM * size) / (diagonal + sigma[:n])
        return self._with_sigma(product, sigma), lambda vector: inverse * vector, most

    def _firm_sigma(self, hessian_size: float) -> Vector:
        """No larger than it takes to hold, since the rounding of a product grows with it."""
        norms = np.concatenate([np.ones(self._model.n), self._point.jacobian.row_maxima()])
        return np.minimum(self._sigma, _FIRM * hessian_size / np.maximum(norms, _ON_A_BOUND) ** 2)

    def _with_sigma(self, product: Operator, sigma: Vector) -> Operator:
        jacobian, (on_variables, on_rows) = self._point.jacobian, np.split(sigma, [self._model.n])
        return lambda vector: (
            product(vector)
            + on_variables * vector
            + jacobian.transposed_times(on_rows * jacobian.times(vector))
        )

    def _differenced(self, vector: Vector) -> Vector:
        """The Hessian's product, from the Lagrangian's gradient a little way along the vector."""
        point, model = self._point, self._model
        length = _DIFFERENCE_STEP * max(1.0, largest(point.x)) ** 0.5 / largest(vector)
        tries = [
            (side * length, np.clip(point.x + side * length * vector, model.lower, model.upper))
            for side in (1, -1)
        ]
        length, x = min(tries, key=lambda to: largest(to[1] - point.x - to[0] * vector))
        moved = model.point(x)
        moved.evaluation.adapts = False
        return (moved.lagrangian_gradient(self._y) - point.lagrangian_gradient(self._y)) / length

    def _step_along(self, direction: Vector, curvature: float) -> Estimate | None:
        """Shorten the step until the Lagrangian's values confirm the curvature."""
        point, (_, y, z) = self._point, self._estimate
        least = NOTICEABLE * max(1.0, abs(point.objective))
        ways = sorted((self._way(side * direction) for side in (1, -1)), key=lambda way: way[0])
        for _, kept, length in ways:
            while (predicted := -curvature * dot(kept, kept) * length**2 / 2) > least:
                try:
                    trial = self._model.point(point.x + length * kept)
                    change = trial.objective - point.objective + length * dot(z, kept)
                    if change + dot(y, trial.constraints - point.constraints) <= -predicted / 2:
                        trial.gradient, trial.jacobian  # noqa: B018  # they must be defined
                        return Estimate(trial, y, z)
                except EvaluationError:
                    pass
                length /= 4
        return None

    def _way(self, direction: Vector) -> tuple[float, Vector, float]:
        """How much nearby bounds oppose a direction, what they leave of it, and a length."""
        n = self._model.n
        changes = np.concatenate([direction, self._point.jacobian.times(direction)])
        room = np.where(changes < 0, -self._lower, self._upper)
        is_near = room < _NEAR_A_BOUND
        length = reach(room[~is_near], -abs(changes[~is_near])) / 2
        kept = np.where(is_near[:n], 0.0, direction)
        return largest(changes[is_near]), kept, min(length, max(1.0, largest(self._point.x)))


def _is_diagonally_dominant(triangle: SparseMatrix, added: Vector) -> bool:
    """Then the matrix is positive semidefinite, and needs no factorisation."""
    pattern, values = triangle
    diagonal = sum_into(pattern.diagonal_rows, values[pattern.diagonal_entries], added.size)
    row_sums = SparseMatrix(pattern, abs(values)).symmetric_times(np.ones(added.size))
    return bool((diagonal + added >= row_sums - abs(diagonal)).all())


def _beyond_cusp(solution: Estimate, previous: Estimate) -> Estimate | None:
    """Where rows touch, multipliers grow without limit, and the way on may be straight ahead.

    The sign is that the objective keeps falling along the last step, while the rows hold to first
    order. At a regular solution it could not.
    """
    point, y, _ = solution
    model, (pattern, entries), slope = point.model, point.jacobian, largest(point.gradient)
    if not largest(entries * y[pattern.rows]) > _HUGE_MULTIPLIER * slope > 0:
        return None
    step = point.x - previous.point.x
    if not (step.any() and largest(y) > _STILL_GROWING * largest(previous.y)):
        return None
    x = point.x + _CUSP_STEP * step / largest(step)
    ahead = model.point(np.clip(x, model.lower, model.upper))
    if point.objective - ahead.objective > max(0.1 * _CUSP_STEP, 10 * ahead.violation) * slope:
        return Estimate.without_multipliers(ahead)
    return None
