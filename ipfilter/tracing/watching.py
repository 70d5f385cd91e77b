"""A slower trace, which watches the user's code line by line, as a debugger does.

`full = fixed.copy(); full[free] = x` writes to an array that no stand-in made. So before each line
runs, an array that it writes to is exchanged for its shadow, and so is any other name of the same
memory. A local name for a function such as `math.sin` is exchanged for its stand-in.
"""

import dis
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from types import CodeType, FrameType
from typing import Any, NamedTuple

import numpy as np

from ipfilter.tracing.arrays import Array, Complex
from ipfilter.tracing.buffers import can_shadow, new_shadow, shadow
from ipfilter.tracing.frames import is_users
from ipfilter.tracing.patches import hooked

_STORES = ("STORE_SUBSCR", "STORE_SLICE")
_LOADS = ("LOAD_FAST", "LOAD_DEREF", "LOAD_GLOBAL", "LOAD_NAME", "STORE_FAST_LOAD_FAST")
_MOST_ITEMS = 100  # of a list or dictionary in which arrays are looked for


class _Use(NamedTuple):
    """A name with the attributes that follow it, as in `self.grid.values`."""

    path: list[str]
    is_written: bool


def _uses_by_line(code: CodeType) -> dict[int | None, list[_Use]]:
    instructions = [each for each in dis.get_instructions(code) if each.positions]

    def start(instruction: Any) -> tuple[int, int]:
        return instruction.positions.lineno, instruction.positions.col_offset

    stores = {start(each) for each in instructions if each.opname in _STORES}
    lines = {line for line, _ in stores}
    uses: dict[int | None, list[_Use]] = defaultdict(list)
    path: list[str] = []
    for each in instructions:
        line = start(each)[0]
        if each.opname.startswith(_LOADS):
            # Two names in one instruction have the position of the first.
            for place, name in enumerate(np.ravel(each.argval).tolist()):
                path = [name]
                uses[line].append(_Use(path, line in lines if place else start(each) in stores))
        elif each.opname == "LOAD_ATTR":
            path.append(each.argval)
        elif each.opname != "EXTENDED_ARG":
            path = []
    return uses


class _Watcher:
    def __init__(self, stand_ins: dict[int, Any]) -> None:
        self._stand_ins, self._originals = stand_ins, {}  # type: ignore[var-annotated]
        self._uses: dict[CodeType, dict[int | None, list[_Use]]] = {}
        self._exchanged: dict[tuple[int, Any], tuple[Any, Any]] = {}

    def on_call(self, frame: FrameType, event: str, argument: Any) -> Any:
        if not is_users(frame.f_globals):
            return None
        if frame.f_code not in self._uses:
            self._uses[frame.f_code] = _uses_by_line(frame.f_code)
        return self._on_step

    def _on_step(self, frame: FrameType, event: str, argument: Any) -> Any:
        own = frame.f_locals
        if event == "return":  # these outlive the call
            for name in frame.f_code.co_freevars + frame.f_code.co_cellvars:
                self._restore(own, name)
        elif event == "line":
            for path, is_written in self._uses[frame.f_code].get(frame.f_lineno, ()):
                holder, name = own if path[0] in own else frame.f_globals, path[0]
                for attribute in path[1:]:
                    value = holder.get(name)
                    if type(value) in (Array, Complex) or attribute not in getattr(
                        value, "__dict__", ()
                    ):
                        break
                    holder, name = vars(value), attribute
                if holder is own or type(holder) is dict:
                    self._exchange(holder, name, holder.get(name), is_written, holder is not own)
        return self._on_step

    def _exchange(self, holder: Any, key: Any, value: Any, is_written: bool, lasts: bool) -> None:
        new = None
        if type(value) is np.ndarray:
            new = new_shadow(value) if is_written and can_shadow(value) else shadow(value)
        elif type(value) in (dict, list) and len(value) <= _MOST_ITEMS:
            for inner, item in list(value.items() if type(value) is dict else enumerate(value)):
                if type(item) is np.ndarray:
                    self._exchange(value, inner, item, is_written, True)
        elif not lasts and (new := self._stand_ins.get(id(value))) is not None:
            self._originals[id(new)] = value
        if new is not None:
            holder[key] = new
            if lasts:
                self._exchanged[id(holder), key] = holder, key

    def _restore(self, holder: Any, key: Any) -> None:
        try:
            value = holder[key]
        except LookupError:
            return
        if type(value) in (Array, Complex) and value.origin is not None:
            holder[key] = value.origin
        elif id(value) in self._originals:
            holder[key] = self._originals[id(value)]

    def restore_all(self) -> None:
        for holder, key in self._exchanged.values():
            self._restore(holder, key)


@contextmanager
def watching(stand_ins: dict[int, Any]) -> Iterator[None]:
    watcher = _Watcher(stand_ins)
    try:
        with hooked(watcher.on_call):
            yield
    finally:
        watcher.restore_all()
