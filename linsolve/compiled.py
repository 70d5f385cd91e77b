"""Kernels: loops that are written once in Python, and run as machine code when that is ready.

    @kernel
    def add_multiple(target: Vector, source: Vector, weight: float) -> None:
        for index in range(target.size):
            target[index] += weight * source[index]

**What a call does.** It runs the code that Numba compiled for its arguments' types, from memory or
from the cache on disk. If there is none and the arrays are small, it runs the source uncompiled,
and another process fills the cache meanwhile, so that no call waits and no thread competes for the
interpreter. If the arrays are large, the call waits for the compiler and says so once, while
other processes compile the kernels that come later.

**Writing one.**

- Arguments are positional: numbers, arrays, and tuples or named tuples of these.
- The annotations are the signature that `linsolve.warm_up` compiles. An array is contiguous,
  writable and of one dimension, or a `Matrix`. A call with other types, such as an int for a
  float, works too, but is compiled apart.
- A kernel allocates nothing, so its caller passes the outputs. Slices are free. With
  `@kernel(allocates=True)` it may make arrays, but it then compiles, loads and starts more slowly.
- A helper that only kernels call is an `@inner_kernel`, which compiles sooner and is inlined.
- Both ways of running give the same bits, and divide by zero as NumPy does. To keep that so, write
  sums and small whole powers out, widen an integer with `np.int64` before it could wrap around,
  and leave `fastmath` off. A kernel that cannot is `@kernel(always_compiled=True)`.
- Numba tests a signed index for counting from the end. In a hot loop, make it unsigned.

`IPFILTER_KERNELS=compiled` makes every call wait for the compiler, in silence, and
`IPFILTER_KERNELS=interpreted` makes none use it. Numba is imported at the first call.
"""

import importlib
import os
import sys
from collections.abc import Callable
from functools import cached_property, partial, update_wrapper
from operator import attrgetter
from time import perf_counter
from typing import Any, TypeVar, overload

from linsolve.compiling import interpreter
from linsolve.compiling.background import Job, background
from linsolve.extras import can_compile

Function = TypeVar("Function", bound=Callable[..., Any])

NOTICE = "ipfilter: compiling for this machine. It takes some seconds, and is done only once."
_MOST_INTERPRETED = 30_000  # entries of an array; a pass over as many takes some 20 ms
_LOOK_AGAIN = 0.1  # seconds between looks at the cache for a kernel that runs uncompiled
_DEFAULTS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
_KERNELS: list["Kernel"] = []


@overload
def kernel(function: Function, /) -> Function: ...
@overload
def kernel(**options: Any) -> Callable[[Function], Function]: ...
def kernel(function: Any = None, /, **options: Any) -> Any:
    """Make a function a kernel. `options` are those of `Kernel`."""
    return partial(kernel, **options) if function is None else Kernel(function, **options)


class Kernel:
    """A function with its compiled and its uncompiled form.

    Args:
        function: The source of both forms.
        allocates: Whether it makes arrays.
        always_compiled: Whether every call waits for the compiler.
        seldom: Whether many large solves do without it, so that it is compiled ahead last.
        uncompiled: What runs in its place if only Numba can run it, as when it calls C.
        options: For `numba.njit`.
    """

    # A call goes straight to `_run`, with no Python frame between.
    __call__: Any = property(attrgetter("_run"))

    def __init__(
        self,
        function: Callable[..., Any],
        allocates: bool = False,
        always_compiled: bool = False,
        seldom: bool = False,
        uncompiled: Callable[..., Any] | None = None,
        **options: Any,
    ) -> None:
        update_wrapper(self, function)
        self.function, self.uncompiled, self.seldom = function, uncompiled, seldom
        self.options: dict[str, Any] = _DEFAULTS | {"_nrt": allocates} | options
        self.is_inner = bool(options.get("no_cpython_wrapper"))
        self._always_compiled = always_compiled
        self._run: Callable[..., Any] = self._first_call
        self._next_look = 0.0
        _KERNELS.append(self)

    def __reduce__(self) -> str:
        return self.function.__qualname__

    @cached_property
    def dispatcher(self) -> Any:
        """Numba's table of compiled forms, with our cache and our answer to a missing form."""
        import numba

        from linsolve.compiling.cache import KernelCache

        dispatcher: Any = numba.njit(**self.options)(self.function)
        dispatcher._cache = KernelCache(self)
        self._compile_for, dispatcher._compile_for_args = dispatcher._compile_for_args, self._choose
        return dispatcher

    @property
    def _numba_type_(self) -> Any:
        """How Numba sees this kernel in the source of another."""
        return self.dispatcher._numba_type_

    def _first_call(self, *arguments: Any) -> Any:
        is_wanted = self._always_compiled or _mode() != "interpreted"
        can_run_compiled = is_wanted and not self.is_inner and can_compile()
        self._run = self.dispatcher if can_run_compiled else partial(interpreter.run, self)
        return self._run(*arguments)

    def _choose(self, *arguments: Any) -> Callable[..., Any]:
        """What to run on arguments for whose types no code is loaded."""
        may_interpret = _mode() != "compiled" and not self._always_compiled
        is_small = may_interpret and _longest(arguments) <= _MOST_INTERPRETED
        if is_small and perf_counter() < self._next_look:
            return self._interpret
        job = Job(self, tuple(map(self.dispatcher.typeof_pyval, arguments)))
        if not job.is_cached():
            if is_small and background.takes(job, _missing_jobs):
                self._next_look = perf_counter() + _LOOK_AGAIN
                return self._interpret
            if _mode() != "compiled":
                _announce()
                background.help_with(_missing_jobs)
        return self._compile_for(*arguments)

    def _interpret(self, *arguments: Any) -> Any:
        began = perf_counter()
        result = interpreter.run(self, *arguments)
        background.uncompiled_seconds += perf_counter() - began
        return result


inner_kernel = kernel(no_cpython_wrapper=True, forceinline=True)


def load_kernels() -> None:
    """Load every kernel that has been imported, and compile those that are not cached."""
    if _mode() == "interpreted" or not can_compile():
        return
    if _mode() != "compiled":
        background.help_with(_missing_jobs)
    for job in reversed(declared_jobs()):
        job.compile_if_valid()
    background.stop()


def declared_jobs() -> list[Job]:
    """Each imported kernel that Python calls, with the signature that its annotations give.

    Those that a solve needs last come first, so that another process has them ready in time.
    """
    from linsolve.compiling.signatures import declared_signature

    importlib.import_module("linsolve.backends.multifrontal.backend")
    kernels = [each for each in reversed(_KERNELS) if not each.is_inner]
    kernels.sort(key=lambda each: (each.seldom, not each.__module__.startswith("linsolve.")))
    pairs = ((each, declared_signature(each.function)) for each in kernels)
    return [Job(each, signature) for each, signature in pairs if signature is not None]


def _missing_jobs() -> list[Job]:
    return [job for job in declared_jobs() if not job.is_cached()]


def _mode() -> str:
    return os.environ.get("IPFILTER_KERNELS", "").lower()


def _longest(value: Any) -> int:
    if isinstance(value, tuple):
        return max(map(_longest, value), default=0)
    return getattr(value, "size", 0)


_announced = False


def _announce() -> None:
    global _announced
    if not _announced and sys.stderr is not None:
        print(NOTICE, file=sys.stderr, flush=True)
    _announced = True
