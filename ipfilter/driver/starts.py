"""The first evaluations: at the user's start, or as near to it as the functions are defined."""

from contextlib import suppress

import numpy as np

from ipfilter.derivatives.source import Derivatives, Evaluation
from ipfilter.driver.run import Run
from ipfilter.model import EvaluationError
from ipfilter.model.presolve import has_room
from ipfilter.model.start import first_point, substitutes
from linsolve.sparse import Mask, Vector


class Starts:
    """Evaluations at the user's start, as pushed inside its bounds."""

    def __init__(self, run: Run, derivatives: Derivatives, x0: Vector, is_warm: bool) -> None:
        self._run, self.derivatives, self._is_warm = run, derivatives, is_warm
        self._push = run.options.bound_push if run.method.starts_inside and not is_warm else 0.0
        self._evaluations: dict[bytes, Evaluation] = {}
        bounds = run.workspace.functions.problem.bounds
        self.confine(x0, *bounds, has_room(*bounds))

    def confine(self, x0: Vector, lower: Vector, upper: Vector, is_free: Mask) -> None:
        self.x0, self.is_free = first_point(x0, (lower, upper), 0.0), is_free
        self._bounds = lower, upper

    def pushed(self, sizes: Vector) -> Evaluation:
        """By a share of `sizes`, or of each variable's own value if that push is too long."""
        x = first_point(self.x0, self._bounds, self._push, sizes) if self._push else self.x0
        if (key := x.tobytes()) not in self._evaluations:
            try:
                self._evaluations[key] = self._defined_near(x)
            except EvaluationError:
                nearer = first_point(self.x0, self._bounds, self._push, abs(self.x0))
                if np.array_equal(nearer, x):
                    raise
                self._evaluations[key] = self._defined_near(nearer)
        return self._evaluations[key]

    def keep_only(self, *wanted: Evaluation) -> None:
        """Each holds a Jacobian, which on a large model is too much to keep for a retry."""
        self._evaluations = {key: at for key, at in self._evaluations.items() if at in wanted}

    def _defined_near(self, x: Vector) -> Evaluation:
        """At x, or else off its bounds, or else, if only a derivative is undefined, beside it."""
        at = Evaluation(self.derivatives, x)
        try:
            return self._evaluated(at)
        except EvaluationError as error:
            failure, has_values = error, {"objective", "constraints"} <= vars(at).keys()
        for is_beside, other in enumerate(
            substitutes(x, self._bounds, self._run.options.bound_push)
        ):
            other = np.where(self.is_free, other, x)
            if (is_beside and not has_values) or np.array_equal(other, x):
                continue
            with suppress(EvaluationError):
                at = self._evaluated(Evaluation(self.derivatives, other))
                if is_beside or not self._push:
                    self._run.remarks.append(f"At the start, {failure}, so it was moved a little.")
                return at
        raise failure

    def _evaluated(self, at: Evaluation) -> Evaluation:
        at.constraints, at.objective  # noqa: B018
        if self._run.method.uses_derivatives and self.is_free.any():
            at.gradient, at.jacobian  # noqa: B018
            if not (self._push or self._is_warm) and self._run.uses_hessian(self.derivatives):
                self.derivatives.objective_hessian(at)
        return at
