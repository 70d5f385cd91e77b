"""What one iteration shows of itself: to the log, the history and the callback."""

from math import nan
from typing import NamedTuple

from ipfilter.driver.answer import Answer
from ipfilter.model import Estimate


class Progress(NamedTuple):
    """A method's own measures, in its scaled units. NaN marks what it does not have."""

    primal_error: float
    dual_error: float
    mu: float = nan
    radius: float = nan
    penalty: float = nan
    step_size: float = nan  # max-norm of the full step that led here
    primal_step: float = nan  # the share of it that was taken
    dual_step: float = nan
    shift: float = nan  # added to the Hessian's diagonal
    trials: int = 0
    restoring: bool = False


class Iterate(Answer):
    """What a callback sees. Its arrays are the callback's to keep.

    It has `nit`, `progress`, and in the problem's own units `x`, `fun`, `constraints`, `y`,
    `z_lower`, `z_upper`, `violation`, `stationarity` and `complementarity`. At the first iterate
    of a further attempt, `new_attempt` is a sentence that says why it began. It is empty otherwise.
    """

    def __init__(
        self, estimate: Estimate, nit: int, progress: Progress, new_attempt: str = ""
    ) -> None:
        super().__init__(estimate)
        self.nit, self.progress, self.new_attempt = nit, progress, new_attempt
