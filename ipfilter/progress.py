"""What a callback sees of an iteration: an `Iterate`, whose `progress` is a `Progress`.

A `Progress` has the columns of the log. `step_size` is the largest entry of the full step,
`primal_step` and `dual_step` are the shares of it that were taken, `shift` is what was added to
the Hessian's diagonal, and `trials` counts the points tried.

Examples:
    >>> def good_enough(iterate: Iterate) -> bool:
    ...     progress: Progress = iterate.progress
    ...     return iterate.fun < 2 and not progress.restoring
    >>> problem = ipfilter.Problem(lambda x: x @ x, [3.0], bounds=(1, None))
    >>> print(ipfilter.solve(problem, callback=good_enough).status)
    STOPPED
"""

from ipfilter.driver.progress import Iterate, Progress

__all__ = ["Iterate", "Progress"]
