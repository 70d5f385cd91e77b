"""The units in which a method measures the objective, the variables and the rows."""

from typing import NamedTuple

import numpy as np

from ipfilter import inputs
from ipfilter.problem import Problem
from linsolve.sparse import Vector


class Units(NamedTuple):
    """How much of each, in the problem's own units, counts as one. A scale is the reciprocal."""

    objective: float
    variables: Vector
    rows: Vector

    @classmethod
    def of_scales(cls, owner: object, problem: Problem, prefix: str = "") -> "Units":
        """From the scales of a problem or a result. NaN marks those that it does not give."""

        def read(name: str, size: int) -> Vector:
            scales = inputs.as_scales(getattr(owner, name, None), prefix + name, size)
            return np.full(size, np.nan) if scales is None else 1 / scales

        return cls(
            read("objective_scale", 1).item(),
            read("variable_scales", problem.n),
            read("constraint_scales", problem.m),
        )

    @staticmethod
    def are_given_by(problem: Problem) -> bool:
        """Whether it states any scale."""
        return not (
            problem.objective_scale is problem.variable_scales is problem.constraint_scales is None
        )

    def completed_by(self, other: "Units") -> "Units":
        return Units(
            other.objective if np.isnan(self.objective) else self.objective,
            np.where(np.isnan(self.variables), other.variables, self.variables),
            np.where(np.isnan(self.rows), other.rows, self.rows),
        )
