"""The two sets of units that a solve may use, and which of them it tries first."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from ipfilter.derivatives.source import Derivatives, Evaluation
from ipfilter.driver.run import Run
from ipfilter.lazy import lazy
from ipfilter.model import EvaluationError
from ipfilter.model.presolve import Presolve
from ipfilter.model.scaling import Magnitudes, inferred_units, own_units, row_residuals
from ipfilter.model.start import beside
from ipfilter.model.units import Units
from linsolve.sparse import Vector

_ORDINARY = 4.0  # decades from one: slopes within them show no need for other units
_CLEARLY_BETTER = 0.25  # decades of imbalance
_PROBE = 0.1  # how far from the start the slopes are looked at again


class UnitChoice:
    """`pushed(sizes)` evaluates at the start, moved inside its bounds by a share of those sizes."""

    def __init__(
        self,
        run: Run,
        derivatives: Derivatives,
        presolve: Presolve,
        x0: Vector,
        sizes: Vector,
        pushed: Callable[[Vector], Evaluation],
    ) -> None:
        self._run, self._derivatives, self._presolve = run, derivatives, presolve
        self._x0, self._sizes, self._pushed = x0, sizes, pushed
        self.are_inferred = False  # those of the first attempt

    @lazy
    def given(self) -> Units:
        problem = self._derivatives.functions.problem
        return Units.of_scales(problem, problem)

    @lazy
    def has_choice(self) -> bool:
        """Scales that the user gives for all variables are the units: nothing is left to infer."""
        is_automatic = self._run.options.nlp_scaling_method == "automatic"
        return is_automatic and self._has_slopes and bool(np.isnan(self.given.variables).any())

    def prefer_inferred(self) -> bool:
        """Only if a slope is extreme, at the start and beside it, and inference mends that."""
        self.are_inferred = self.has_choice and self._inference_is_better()
        return self.are_inferred

    def _inference_is_better(self) -> bool:
        if self._slopes.extremity() <= _ORDINARY:
            return False
        if self._nearby is None:  # a move of that length is too long for this model
            return True
        slopes = self._slopes.at_least(self._nearby)
        if slopes.extremity() <= _ORDINARY:
            return False
        try:
            units, at = self.inferred
        except EvaluationError:
            return False
        imbalance = Magnitudes.at(at, self._presolve).imbalance(units.variables)
        return bool(imbalance + _CLEARLY_BETTER < slopes.imbalance(self._sizes))

    @lazy
    def own(self) -> tuple[Units, Evaluation]:
        """With the evaluation at the start, once that has been pushed by them."""
        method, given = self._run.options.nlp_scaling_method, self.given
        at = self._pushed(self._sizes)
        if method == "none" or not self._has_slopes:
            units = own_units(given._replace(variables=self._sizes), None)
        else:
            nearby = (lambda: self._nearby) if method == "automatic" else (lambda: None)
            units = own_units(
                given, self._slopes, nearby, lambda: row_residuals(at, self._presolve)
            )
        return units, at

    @lazy
    def inferred(self) -> tuple[Units, Evaluation]:
        """Likewise."""
        x0 = self._x0
        first = self._pushed(abs(x0))  # a push in the model's own units may be far too long
        units = self.inferred_at(first, x0)
        return units, self._pushed(units.variables)

    def inferred_at(self, at: Evaluation, x0: Vector) -> Units:
        derivatives, hessian = self._derivatives, None
        if self._run.uses_hessian(derivatives) and derivatives.functions.problem.gradient:
            with suppress(EvaluationError):
                hessian = derivatives.objective_hessian(at)
        return inferred_units(at, x0, self._presolve, self.given, hessian)

    def forget_slopes(self) -> None:
        """They are as large as two Jacobians, and only a retry could want them again."""
        for name in "_slopes", "_nearby":
            vars(self).pop(name, None)

    @property
    def _has_slopes(self) -> bool:
        return self._run.method.uses_derivatives and bool(self._presolve.is_free.any())

    @lazy
    def _slopes(self) -> Magnitudes:
        return Magnitudes.at(self._pushed(self._sizes), self._presolve)

    @lazy
    def _nearby(self) -> Magnitudes | None:
        presolve, x = self._presolve, self._pushed(self._sizes).x
        x = beside(x, (presolve.lower, presolve.upper), _PROBE * self._sizes * presolve.is_free)
        try:
            return Magnitudes.at(self._derivatives.nearby(x), presolve)
        except EvaluationError:
            return None
