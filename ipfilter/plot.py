"""The picture behind `Result.plot`."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from linsolve.extras import require
from linsolve.sparse import Vector

_ERRORS = {"primal_error": "primal", "dual_error": "dual"}
_PARAMETERS = {"mu": "barrier parameter", "radius": "trust radius", "penalty": "penalty"}
_MOST_MARKERS = 60
_WIDE_RANGE = 1e3  # of the objective's sizes, beyond which a linear axis hides the end


def plot_history(history: Mapping[str, Vector], axes: Any = None) -> Any:
    """Draw on three Matplotlib axes, or on a new figure. Returns the axes."""
    if axes is None:
        pyplot = require("matplotlib.pyplot", "plot")
        _, axes = pyplot.subplots(3, sharex=True, figsize=(6.4, 6.4), layout="constrained")
    if np.size(axes) != 3:
        raise ValueError(f"axes must be three Matplotlib axes, not {np.size(axes)}")
    top, middle, bottom = np.ravel(axes)

    _draw_objective(top, history["objective"])
    _draw_on_log_scale(middle, history, _ERRORS, "scaled error")
    _draw_on_log_scale(bottom, history, _PARAMETERS, "parameter")
    for panel in (top, middle, bottom):
        _shade_restoration(panel, history["restoring"], is_labelled=panel is top)
        panel.grid(alpha=0.3)
        panel.xaxis.get_major_locator().set_params(integer=True)
    if history["restoring"].any():
        top.legend()
    bottom.set_xlabel("iteration")
    return axes


def _draw(panel: Any, values: Vector, **style: str) -> None:
    panel.plot(values, marker="." if values.size <= _MOST_MARKERS else "", **style)


def _draw_objective(panel: Any, values: Vector) -> None:
    _draw(panel, values)
    panel.set_ylabel("objective")
    finite = values[np.isfinite(values)]
    if finite.size and finite.min() > 0 and finite.max() > _WIDE_RANGE * finite.min():
        panel.set_yscale("log")
    elif finite.size and abs(finite).max() > _WIDE_RANGE * max(1.0, abs(finite).min()):
        panel.set_yscale("symlog")


def _draw_on_log_scale(
    panel: Any, history: Mapping[str, Vector], labels: Mapping[str, str], title: str
) -> None:
    """Zeros leave gaps, and a measure that the method does not have is left out."""
    drawn = [name for name in labels if (history[name] > 0).any()]
    for name in drawn:
        values = np.where(history[name] > 0, history[name], np.nan)
        _draw(panel, values, label=labels[name], color=f"C{list(labels).index(name)}")
    if drawn:
        panel.set_yscale("log")
    if len(drawn) == 1 and labels is _PARAMETERS:
        title = labels[drawn[0]]
    elif drawn:
        panel.legend()
    panel.set_ylabel(title)


def _shade_restoration(panel: Any, restoring: Vector, is_labelled: bool) -> None:
    spans = np.flatnonzero(np.diff(restoring, prepend=0, append=0)).reshape(-1, 2) - 0.5
    for number, (first, last) in enumerate(spans):
        label = "restoration" if is_labelled and number == 0 else None
        panel.axvspan(first, last, color="0.9", zorder=0, label=label)
