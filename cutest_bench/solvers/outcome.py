"""What every solver hands back, in the same words."""

from dataclasses import dataclass

from numpy.typing import ArrayLike


@dataclass(frozen=True)
class Outcome:
    x: ArrayLike
    y: ArrayLike
    """Constraint multipliers, for the Lagrangian f + y'c."""
    status: str
    """The name of an `ipfilter.Status` in lower case, or "failed" or "refused"."""
    iterations: int
    message: str = ""
    linear_solver: str | None = None
    factorizations: int | None = None
    factorization_seconds: float | None = None
    solver_seconds: float | None = None
    """Given only by a solver whose own clock leaves out more of our adapter than the meter can."""
