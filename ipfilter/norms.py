"""The max-norm, as kernels take it."""

from linsolve.compiled import inner_kernel


@inner_kernel
def larger(so_far: float, value: float) -> float:
    """A running max-norm. Unlike `max`, it keeps a NaN, which must never pass for a small error."""
    size = abs(value)
    return size if size > so_far or size != size else so_far
