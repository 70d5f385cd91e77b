"""Compiled code on disk: one checked file for each kernel and signature.

Numba's own cache aborts on a damaged file, shares an index between processes without a lock, and
keeps stale code when a constant or a kernel in another file has changed.
"""

import hashlib
import os
import pickle
import sys
import uuid
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

import numba
import numpy as np
import platformdirs
from numba.core import compiler, serialize, sigutils
from numba.core.caching import NullCache

_CHECKSUM_BYTES = hashlib.sha256().digest_size
_SETTINGS = "BOUNDSCHECK", "OPT", "LOOP_VECTORIZE", "SLP_VECTORIZE", "DEBUGINFO_DEFAULT"


def folder() -> Path:
    root = os.environ.get("NUMBA_CACHE_DIR") or platformdirs.user_cache_dir("ipfilter")
    return Path(root, "kernels")


def is_writable() -> bool:
    with suppress(OSError):
        folder().mkdir(parents=True, exist_ok=True)
    return folder().is_dir() and os.access(folder(), os.W_OK)


class KernelCache(NullCache):
    """What a Numba dispatcher asks before it compiles, and tells afterwards."""

    def __init__(self, kernel: Any) -> None:
        self._kernel = kernel

    def holds(self, signature: Any) -> bool:
        return self._read(signature) is not None

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        if (stored := self._read(sig)) is None:
            return None
        if self._kernel.options["_nrt"]:  # other code needs none of the compiler's slow set-up
            target_context.refresh()
        return compiler.CompileResult._rebuild(target_context, *pickle.loads(stored))

    def save_overload(self, sig: Any, data: Any) -> None:
        if data.library.has_dynamic_globals or not is_writable():
            return
        stored, path = serialize.dumps(data._reduce()), self._path(sig)
        draft = path.with_suffix(f".{uuid.uuid4().hex[:8]}")
        try:
            draft.write_bytes(hashlib.sha256(stored).digest() + stored)
            draft.replace(path)
        except OSError:
            with suppress(OSError):
                draft.unlink()

    def _read(self, signature: Any) -> bytes | None:
        try:
            content = self._path(signature).read_bytes()
        except OSError:
            return None
        checksum, stored = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
        return stored if hashlib.sha256(stored).digest() == checksum else None

    def _path(self, signature: Any) -> Path:
        types = [*_describe_types(sigutils.normalize_signature(signature)[0])]
        digest = hashlib.sha256(f"{self._identity}{types}".encode()).hexdigest()
        return folder() / f"{self._kernel.function.__name__}-{digest[:24]}.nbc"

    @cached_property
    def _identity(self) -> str:
        """All that the machine code depends on, but for the signature."""
        processor = self._kernel.dispatcher.targetctx.codegen().magic_tuple()
        settings = [repr(getattr(numba.config, name, None)) for name in _SETTINGS]
        versions = sys.version, numba.__version__, np.__version__
        return repr((processor, settings, versions, [*_describe(self._kernel, (), set())]))


def _describe_types(types: Any) -> Iterator[Any]:
    for each in types:
        yield str(each)
        if hasattr(each, "instance_class"):
            yield each.instance_class.__module__, each.fields
        if hasattr(each, "types"):
            yield from _describe_types(each.types)


def _describe(value: Any, names: tuple[str, ...], seen: set[int]) -> Iterator[Any]:
    """A value that a kernel uses, and all that it uses in turn. `names` are the user's own."""
    if isinstance(value, np.ndarray):
        yield value.dtype.str, value.shape, hashlib.sha256(value.tobytes()).hexdigest()
    elif isinstance(value, tuple | list):
        for item in value:
            yield from _describe(item, names, seen)
    elif isinstance(value, CodeType):
        yield value.co_code, value.co_names
        yield from _describe(value.co_consts, names, seen)
    elif isinstance(value, ModuleType):
        yield value.__name__
        if value.__name__.partition(".")[0] not in ("numpy", "numba"):
            members = [vars(value).get(name) for name in names]
            yield from _describe([m for m in members if not isinstance(m, ModuleType)], (), seen)
    elif hasattr(getattr(value, "__wrapped__", None), "__code__"):
        function = value.__wrapped__
        yield function.__module__, function.__qualname__, getattr(value, "options", None)
        if id(function) not in seen:
            seen.add(id(function))
            names = tuple(_names(function.__code__))
            cells = [cell.cell_contents for cell in function.__closure__ or ()]
            used = [function.__globals__.get(name) for name in names]
            yield from _describe(
                [function.__code__, function.__defaults__, cells, used], names, seen
            )
    elif callable(value):
        yield [getattr(value, key, None) for key in ("__module__", "__qualname__", "_fields")]
    else:
        yield sorted(map(repr, value)) if isinstance(value, frozenset) else repr(value)


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)
