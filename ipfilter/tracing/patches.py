"""Putting the stand-ins in place for the length of a trace, and taking them away again.

A module's own dictionary is never changed. It gets a class whose properties give a stand-in only
to the thread that traces. Names that the user has imported, and the builtins, are set in the
user's own globals.
"""

import builtins
import ctypes
import dis
import gc
import inspect
import sys
import threading
from collections.abc import Callable, Hashable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cache, lru_cache, partial
from itertools import pairwise
from types import CodeType, FrameType, ModuleType
from typing import Any

import numpy as np

from ipfilter.tracing.dispatch import HOOKS
from ipfilter.tracing.frames import is_users, package_of
from ipfilter.tracing.recording import THREAD
from ipfilter.tracing.stand_ins import FOR_LIBRARIES, FOR_USERS, METHODS, Maker, when_traced

Codes = dict[CodeType, dict[str, Any]]  # the user's code that has run, with its globals
Undo = Callable[[], object]

_HELPED = ("numpy", "scipy")  # libraries whose Python code gets stand-ins too
_DOT = when_traced(np.dot)
_LOCK = threading.Lock()
_INSTALLED: dict[Hashable, tuple[int, Undo]] = {}  # with the count of traces that use each


@contextmanager
def noting_code(codes: Codes) -> Iterator[None]:
    """Add to `codes` the user's functions that this thread calls."""

    def note(frame: Any, event: str, argument: Any) -> None:
        if frame.f_code not in codes and is_users(frame.f_globals):
            codes[frame.f_code] = frame.f_globals

    with hooked(note):
        yield


@contextmanager
def hooked(hook: Callable[..., Any]) -> Iterator[None]:
    before = sys.gettrace()
    sys.settrace(hook)
    try:
        yield
    finally:
        sys.settrace(before)


@contextmanager
def standing_in(codes: Codes) -> Iterator[dict[int, Any]]:
    """Gives the stand-ins by the identity of their originals."""
    stand_ins = _by_identity(FOR_USERS)
    with ExitStack() as stack:
        for name in FOR_USERS.keys() & sys.modules.keys() - {"builtins"}:
            stack.enter_context(_shared(name, partial(_hook_module, name)))
        for key, make in METHODS.items():
            owner: Any = getattr(sys.modules.get(key[0]), key[1], None)
            if owner is not None and hasattr(owner, key[2]):
                stack.enter_context(_shared(key, partial(_replace_method, owner, key[2], make)))
        if any("dot" in code.co_names for code in codes):
            stack.enter_context(_shared("dot", _replace_dot))
        for names, name in {
            (id(n), k): (n, k) for c, n in codes.items() for k in c.co_names
        }.values():
            value = names.get(name, vars(builtins).get(name))
            if id(value) in stand_ins or (id(names), name) in _INSTALLED:
                install = partial(_replace_name, names, name, stand_ins.get(id(value), value))
                stack.enter_context(_shared((id(names), name), install))
        yield stand_ins


@contextmanager
def _shared(key: Hashable, install: Callable[[], Undo]) -> Iterator[None]:
    with _LOCK:
        count, undo = _INSTALLED.get(key) or (0, install())
        _INSTALLED[key] = count + 1, undo
    try:
        yield
    finally:
        with _LOCK:
            count, undo = _INSTALLED.pop(key)
            if count > 1:
                _INSTALLED[key] = count - 1, undo
            else:
                undo()


_MADE: dict[tuple[Maker, int], tuple[Any, Any]] = {}  # with the original, which keeps its identity


def _made(make: Maker, original: Any) -> Any:
    if (key := (make, id(original))) not in _MADE:
        _MADE[key] = original, make(original)
    return _MADE[key][1]


def _by_identity(table: dict[str, dict[str, Maker]]) -> dict[int, Any]:
    return {
        id(original): _made(make, original)
        for module in table.keys() & sys.modules.keys()
        for name, make in table[module].items()
        if (original := vars(sys.modules[module]).get(name)) is not None
    }


class _Reader:
    """The attribute that each instruction of a function reads, if it may get stand-ins."""

    def __init__(self, frame: FrameType) -> None:
        self._code, self.is_users = frame.f_code, is_users(frame.f_globals)
        is_served = self.is_users or package_of(frame.f_globals) in _HELPED
        is_function = frame.f_code.co_flags & inspect.CO_OPTIMIZED  # a module would keep them
        self.attributes = _attributes(frame.f_code) if is_served and is_function else {}


@lru_cache(maxsize=1024)
def _attributes(code: CodeType) -> dict[int, str]:
    return {
        offset: each.argval
        for each, following in pairwise(dis.get_instructions(code))
        if each.opname in ("LOAD_ATTR", "LOAD_METHOD", "IMPORT_FROM")
        for offset in range(each.offset, following.offset, 2)
    }


@cache
def _hooked_class(module: str, base: type) -> type:
    names, helped = vars(sys.modules[module]), FOR_LIBRARIES.get(module, {})

    def attribute(name: str, make: Maker) -> property:
        def get(_: ModuleType) -> Any:
            original = names[name]
            if (recording := THREAD.recording) is None:
                return original
            frame = sys._getframe(1)
            if (known := recording.readers.get(id(frame.f_code))) is None:
                known = recording.readers[id(frame.f_code)] = _Reader(frame)
            # Compiled code has no frame of its own, and would take a traced array for a real one.
            if known.attributes.get(frame.f_lasti) != name:
                return original
            if known.is_users:
                return _made(make, original)
            return _made(helped[name], original) if name in helped else original

        return property(
            get, lambda _, value: names.__setitem__(name, value), lambda _: names.pop(name)
        )

    makers = FOR_USERS[module].items()
    return type("module", (base,), {n: attribute(n, make) for n, make in makers if n in names})


def _hook_module(name: str) -> Undo:
    module = sys.modules[name]
    base: Any = type(module)
    module.__class__ = _hooked_class(name, base)
    return partial(setattr, module, "__class__", base)


def _replace_method(owner: type, name: str, make: Maker) -> Undo:
    own = vars(owner).get(name)
    setattr(owner, name, _made(make, getattr(owner, name)))
    return partial(delattr, owner, name) if own is None else partial(setattr, owner, name, own)


def _replace_dot() -> Undo:
    """`A.dot(x)` is compiled code that looks for no hook, in a class that takes no `setattr`."""
    (names,), original = gc.get_referents(vars(np.ndarray)), np.ndarray.dot

    def put(method: Any) -> None:
        names["dot"] = method
        ctypes.pythonapi.PyType_Modified(ctypes.py_object(np.ndarray))

    put(_made(_DOT, original))
    return partial(put, original)


def _replace_name(names: dict[str, Any], name: str, stand_in: Any) -> Undo:
    before = {name: names[name]} if name in names else {}
    names[name] = stand_in

    def undo() -> None:
        if names.get(name) is stand_in:
            names.update(before) if before else names.pop(name)

    return undo


HOOKS["stand-in"] = lambda value: _by_identity({"numpy": FOR_USERS["numpy"]}).get(id(value))
