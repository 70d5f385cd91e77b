"""A problem in other units: what a modeller who chose pascals and dollars would have written."""

import zlib
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ipfilter import Problem

# A random factor lies between 10^-d and 10^d, evenly in its logarithm.
OBJECTIVE_DECADES, VARIABLE_DECADES, CONSTRAINT_DECADES = 8, 5, 6

SCALES = ("objective_scale", "variable_scales", "constraint_scales")


def generator(name: str, seed: int) -> np.random.Generator:
    """A problem's random numbers: the same for every solver and on every machine."""
    return np.random.default_rng([seed, zlib.crc32(name.encode())])


class Units(NamedTuple):
    """The factors that take the objective, each variable and each constraint to new units."""

    objective: float
    variables: np.ndarray
    constraints: np.ndarray
    origin: np.ndarray | float = 0.0
    """Added to each variable before its factor, as from degrees Celsius to kelvins."""

    @classmethod
    def unchanged(cls, problem: Problem) -> "Units":
        return cls(1.0, np.ones(problem.n), np.ones(problem.m))

    @classmethod
    def random(cls, problem: Problem, name: str, seed: int) -> "Units":
        random = generator(name, seed)

        def factors(decades: int, count: int) -> np.ndarray:
            return 10.0 ** random.uniform(-decades, decades, count)

        return cls(
            factors(OBJECTIVE_DECADES, 1).item(),
            factors(VARIABLE_DECADES, problem.n),
            factors(CONSTRAINT_DECADES, problem.m),
        )

    @classmethod
    def of_scales(cls, problem: Problem) -> "Units":
        """The problem's own scales, with 1 for any that it leaves out."""

        def factors(scales: Any, count: int) -> np.ndarray:
            given = np.broadcast_to(1.0 if scales is None else scales, count)
            return np.nan_to_num(given.astype(float), nan=1.0)

        return cls(
            factors(problem.objective_scale, 1).item(),
            factors(problem.variable_scales, problem.n),
            factors(problem.constraint_scales, problem.m),
        )

    def original(self, x: ArrayLike, y: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        """A point of the restated problem and its multipliers, in the first units."""
        return self._first(x), np.multiply(y, self.constraints) / self.objective

    def _first(self, x: ArrayLike) -> np.ndarray:
        return np.divide(x, self.variables) - self.origin

    def restated(self, problem: Any) -> Problem:
        """The problem in these units. Its derivatives return values on their patterns.

        Scales that it has are converted, so that they lead to the same scaled problem.
        """
        (per_f, per_x, per_c, origin), first = self, self._first
        parts: dict[str, Any] = {
            name: None if (scales := getattr(problem, name)) is None else scales / factor
            for name, factor in zip(SCALES, (per_f, per_x, per_c), strict=True)
        }
        if problem.m:
            rows, columns = problem.jacobian_pattern
            per_entry = per_c[rows] / per_x[columns]
            parts |= {
                "constraints": lambda x: per_c * problem.constraints(first(x)),
                "jacobian": lambda x: per_entry * problem.jacobian(first(x)),
                "jacobian_pattern": problem.jacobian_pattern,
                "constraint_bounds": [per_c * side for side in problem.constraint_bounds],
                "constraint_names": problem.constraint_names,
                "linear_constraints": problem.linear_constraints,
            }
        if problem.hessian is not None:
            per_pair = per_x[problem.hessian_pattern[0]] * per_x[problem.hessian_pattern[1]]
            parts["hessian_pattern"] = problem.hessian_pattern
            parts["hessian"] = lambda x, y, weight: (
                problem.hessian(first(x), per_c * y, per_f * weight) / per_pair
            )
        return Problem(
            lambda x: per_f * problem.objective(first(x)),
            per_x * (problem.x0 + origin),
            gradient=lambda x: per_f * problem.gradient(first(x)) / per_x,
            bounds=[per_x * (side + origin) for side in problem.bounds],
            variable_names=problem.variable_names,
            name=problem.name,
            **parts,
        )
