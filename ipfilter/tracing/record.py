"""Running the user's functions once on traced values."""

import dis
import gc
import weakref
from collections.abc import Callable, Mapping
from contextlib import nullcontext
from typing import Any, NamedTuple

import numpy as np

from ipfilter.expressions.graph import Graph
from ipfilter.expressions.operations import Positions
from ipfilter.expressions.simplify import simplified
from ipfilter.tracing import (  # noqa: F401  # each registers its rules
    elementwise,
    formulas,
    labelled,
    linear_algebra,
    reductions,
    scipy_rules,
    sparse,
    special,
    splines,
)
from ipfilter.tracing.arrays import Array, cells_of
from ipfilter.tracing.buffers import write_back
from ipfilter.tracing.dispatch import Traced
from ipfilter.tracing.frames import Untraceable, is_users, line_of
from ipfilter.tracing.nodes import nodes_of
from ipfilter.tracing.patches import Codes, standing_in
from ipfilter.tracing.recording import THREAD, Recording
from ipfilter.tracing.watching import watching
from linsolve.sparse import Vector

# What code raises, or has raised for it, when a value is not of the kind that it expects.
_COMPLAINTS = TypeError, ValueError, AttributeError, LookupError, ArithmeticError, AssertionError
_COMPLAINTS += NotImplementedError, RecursionError, MemoryError, Warning  # type: ignore[assignment]
_RAISE = dis.opmap["RAISE_VARARGS"]
_MOST_REPLACED = 100  # kept values, since the search for their holders takes time for each


class Record(NamedTuple):
    """The simplified graph. `outputs` and `doubts` are for each function."""

    graph: Graph
    merged: Vector  # see `simplified`
    outputs: dict[str, Positions]
    guards: Positions
    doubts: dict[str, Untraceable | None]
    steps: int  # of Python, or 0 if the functions printed traced values
    recording: "weakref.ref[Recording]"


def record(
    functions: Mapping[str, Callable[..., Any]], x: Vector, codes: Codes, watches: bool
) -> Record:
    """`codes` are those that the functions ran on real numbers."""
    if THREAD.recording is not None:
        THREAD.recording.refuse("it runs a solve of its own")
    THREAD.recording = recording = Recording(x, watches)
    outputs, doubts = {}, dict[str, Untraceable | None]()
    try:
        with standing_in(codes) as stand_ins, watching(stand_ins) if watches else nullcontext():
            for name, function in functions.items():
                recording.doubt, recording.was_refused = None, False
                outputs[name], doubts[name] = _outputs(name, function, recording), recording.doubt
        wanted = [*outputs.values(), np.unique(np.array(recording.guards, np.uint32))]
        raw, values = recording.graph()
        steps = 0 if recording.was_shown else recording.steps
    finally:
        THREAD.recording = None
        write_back(recording)
        recording.close()
    graph, nodes, merged = simplified(raw, x.size, values, np.concatenate(wanted) - 1)
    *parts, guards = np.split(nodes, np.cumsum([part.size for part in outputs.values()]))
    outputs = dict(zip(outputs, parts, strict=True))
    return Record(graph, merged, outputs, guards, doubts, steps, weakref.ref(recording))


def _outputs(name: str, function: Callable[..., Any], recording: Recording) -> Positions:
    try:
        returned = function(Array(recording, recording.variables.copy()))
        cells = cells_of(returned).ravel()
        return nodes_of(cells).astype(np.uint32)
    except Exception as error:
        if _is_users_own(error) and not recording.was_refused:
            raise
        text = str(error).strip().partition("\n")[0].rstrip(".")
        reason = f"traced values cause {type(error).__name__}: {text}".rstrip(": ")
        failure = Untraceable(reason, line_of(error))
        if recording.was_refused and recording.doubt:
            failure = recording.doubt
        failure.function, failure.is_final = name, recording.was_refused
        raise failure from None


def _is_users_own(error: Exception) -> bool:
    """Whether the user's code raised it for a reason of its own, as when a budget is spent."""
    step = error.__traceback__
    while step and step.tb_next:
        step = step.tb_next
    is_complaint = isinstance(error, (*_COMPLAINTS, Untraceable)) or error.__context__
    is_explicit = step and step.tb_frame.f_code.co_code[step.tb_lasti] == _RAISE
    return bool(step and is_explicit and is_users(step.tb_frame.f_globals) and not is_complaint)


def replace_kept_values(recording: Recording | None) -> None:
    """Put real numbers in the place of the traced ones that the user's lists and objects hold."""
    if recording is None:
        return
    kept = {id(each): each for each in gc.get_referrers(recording) if isinstance(each, Traced)}
    if not kept or len(kept) > _MOST_REPLACED:
        return
    for owner in gc.get_referrers(*kept.values()):
        holder: Any = owner if type(owner) in (list, dict) else getattr(owner, "__dict__", None)
        if holder is not kept and type(holder) in (list, dict):
            for key, value in list(holder.items() if type(holder) is dict else enumerate(holder)):
                if id(value) in kept:
                    holder[key] = value.plain().copy()
