"""What the driver and a method say to each other."""

from collections.abc import Callable, Iterator
from enum import Enum, auto
from typing import Generic, NamedTuple, TypeAlias, TypeVar

from ipfilter.driver.progress import Progress
from ipfilter.model import Estimate
from ipfilter.result import Status
from linsolve.sparse import Vector

LEAST_VIOLATION_ERROR = 1e-4  # the error at which the violation counts as stationary
NEGLIGIBLE_OBJECTIVE = 1e-5  # scaled: the least against which a duality gap is measured
NEARLY_ACCEPTABLE = 100  # times acceptable_tol: the error of a solution that can get no better


class Approach(Enum):
    """How a method is asked to set out. One that has no such way sets out cold."""

    COLD = auto()  # without multipliers
    WARM = auto()  # from the solution of a similar problem
    RESUME = auto()  # from a point of this solve, whose multipliers hold
    RESTORE = auto()  # first become feasible, in another way than the usual one
    CAUTIOUS = auto()  # with the method's other strategy, since the usual one has failed


class Start(NamedTuple):
    estimate: Estimate
    approach: Approach
    given: Vector | None = None  # the user's x, if the estimate is that pushed inside its bounds


class Report(NamedTuple):
    """One iterate. The first of an attempt is its start."""

    estimate: Estimate
    progress: Progress
    error: float  # scaled, to hold against tol
    is_convex: bool = False  # whether the step here came from a model without negative curvature
    is_new: bool = True  # False if only the multipliers have changed, so that it is no iteration
    is_provisional: bool = False  # the method may yet go back on this step
    seeks_feasibility: bool = False  # then its multipliers and error are those of least violation


class DeadEnd(NamedTuple):
    """Why a method has no further step.

    `INFEASIBLE` claims a stationary point of the violation, and `UNBOUNDED` a certificate.
    """

    status: Status = Status.STALLED
    remark: str = ""


Iterates: TypeAlias = Iterator[Report | DeadEnd]
Given = TypeVar("Given")  # the `Run`, which holds its method and so cannot be imported here


class Method(NamedTuple, Generic[Given]):
    """A way of making steps. The driver draws `iterates` for as long as it wants more."""

    name: str
    iterates: Callable[[Given, Start], Iterates]
    columns: tuple[str, ...]  # the fields of `Progress` that its log shows
    starts_inside: bool = False  # of the bounds
    uses_derivatives: bool = True
    factors: bool = True  # False promises that no matrix of the problem is factored
    is_direct: bool = False  # it solves the whole problem as one subproblem, with certificates
    patience: int = 25  # iterations without a gain that are still normal
    check_size: Callable[[int, int | None], None] | None = None  # of variables and rows
