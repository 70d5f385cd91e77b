"""`method="auglag"` and `"penalty"`: an augmented Lagrangian that factors no matrix."""

from ipfilter.driver.method import Method
from ipfilter.driver.run import Run
from ipfilter.methods.auglag.rounds import Rounds

AUGLAG: Method[Run] = Method(
    "auglag",
    lambda run, start: Rounds(run, start, keeps_multipliers=True).iterates(),
    ("penalty", "radius", "step_size"),
    factors=False,
    patience=50,
)
PENALTY = AUGLAG._replace(
    name="penalty",
    iterates=lambda run, start: Rounds(run, start, keeps_multipliers=False).iterates(),
)
